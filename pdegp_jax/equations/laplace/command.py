"""`pdegp fit laplace`."""

from typing import Any

from pdegp_jax.equations.common.command import Command, Problem
from pdegp_jax.equations.common.options import (
    AMPLITUDE,
    NOISE,
    Option,
    parameter,
)
from pdegp_jax.equations.common.source_options import SEARCH, SOURCE
from pdegp_jax.equations.common.table import Table
from pdegp_jax.equations.laplace.models import laplace


def _pose(table: Table, **options: Any) -> Problem:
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
        SOURCE,
        *SEARCH,
    ),
    _pose,
)
