"""The options of `pdegp fit laplace`, and how they become a model."""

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
    "Gravity, magnetic and electric fields, or a steady temperature: infer field and sources.",
    (
        parameter("scale", "The kernel's radius or depth."),
        AMPLITUDE,
        NOISE,
        Option(
            "kernel",
            "The kernel: dipole, log or cartesian (2D), ball or halfspace (3D), or "
            "squared_exponential.",
            "NAME",
        ),
        Option(
            "depths",
            "The number of source depths of the halfspace kernel; by default chosen by the fit.",
            "N",
            kind=int,
        ),
        SOLVER,
        SOURCE,
        *SEARCH,
    ),
    _make_model,
    forms=("Δu = 0",),
)
