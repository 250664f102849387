"""The declaration through which an equation becomes a subcommand of `pdegp fit`.

`pdegp --help` reads every command. To keep that fast, a command imports its model only inside
`make_model`.
"""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

from pdegp_jax.equations.common.options import Option

if TYPE_CHECKING:
    from pdegp_jax.fields.observations import Observations
    from pdegp_jax.inference.model import Model

ModelAndData = tuple["Model", "Observations"]


class Demo(NamedTuple):
    """A simulated measurement for `pdegp demo`, and the options with which to fit it."""

    description: str
    file: str
    columns: dict[str, Any]
    typed: dict[str, str | list[str]]  # the options, as a user would type them


class Command(NamedTuple):
    """An equation's subcommand: its help, its options, and the kinds of readings it accepts."""

    help: str
    options: tuple[Option, ...]
    # Takes a `Table`, and the options that were given as keyword arguments.
    make_model: Callable[..., ModelAndData]
    timed: bool = False  # whether time is a coordinate
    # For an equation whose coordinates depend on its options. Takes the options as keyword
    # arguments, and returns the letters of the coordinates that they need, such as "xt".
    needs: Callable[..., str] | None = None
    # The equation as text, so that a user who types it hears of this model. Δ is the Laplacian.
    forms: tuple[str, ...] = ()
    phasors: bool = False  # whether the readings may be complex amplitudes
    spectral: bool = False  # whether the readings may be at several frequencies
    vectors: tuple[int, ...] = ()  # for a vector field, the dimensions that it may have
    demo: Callable[[], Demo] | None = None
