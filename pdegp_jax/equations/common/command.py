"""What an equation tells `pdegp fit`.

`pdegp --help` reads every command. So a command imports its model only when it is posed.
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
    typed: dict[str, str | list[str]]


class Command(NamedTuple):
    help: str
    options: tuple[Option, ...]
    make_model: Callable[
        ..., ModelAndData
    ]  # of a `Table` and, by name, the options that were given
    timed: bool = False  # whether time is a coordinate
    # If the options say what the coordinates are: those that they need, given these by name.
    needs: Callable[..., str] | None = None
    # The equation as text, so that a user who types it hears of this model. Δ is the Laplacian.
    forms: tuple[str, ...] = ()
    phasors: bool = False  # whether the readings may be such
    spectral: bool = False  # and at several frequencies
    vectors: tuple[int, ...] = ()  # for a vector field, the dimensions that it may have
    demo: Callable[[], Demo] | None = None
