"""`pdegp fit laplace`."""

from typing import TYPE_CHECKING, Any

from pdegp_jax.equations.common.command import Command, ModelAndData
from pdegp_jax.equations.common.options import (
    AMPLITUDE,
    NOISE,
    SOLVER,
    Option,
    parameter,
)
from pdegp_jax.equations.common.source_options import SEARCH, SOURCE

if TYPE_CHECKING:
    from pdegp_jax.equations.common.table import Table


def _make_model(table: "Table", **options: Any) -> ModelAndData:
    from pdegp_jax.equations.laplace.models import laplace

    data = table.observations()
    return laplace(data, **options), data


COMMAND = Command(
    "Gravity, magnetic and electric fields, or a steady temperature: the field and its sources.",
    (
        parameter("scale", "The kernel's radius or depth."),
        AMPLITUDE,
        NOISE,
        Option(
            "kernel",
            "In 2D dipole, log or cartesian; in 3D ball or halfspace; or squared_exponential.",
            "NAME",
        ),
        Option(
            "depths", "How many, for halfspace; by default as the evidence asks.", "N", kind=int
        ),
        SOLVER,
        SOURCE,
        *SEARCH,
    ),
    _make_model,
    forms=("Δu = 0",),
)
