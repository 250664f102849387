"""`pdegp fit flow`."""

from typing import TYPE_CHECKING, Any

from pdegp_jax.equations.common.command import Command, ModelAndData
from pdegp_jax.equations.common.options import NOISE, SOLVER, Option, parameter

if TYPE_CHECKING:
    from pdegp_jax.equations.common.table import Table


def _make_model(table: "Table", **options: Any) -> ModelAndData:
    from pdegp_jax.equations.flow.models import flow

    data = table.vectors()
    return flow(data, **options), data


COMMAND = Command(
    "A velocity or another steady vector field: its gaps filled, its vorticity and divergence.",
    (
        parameter("divergence", "Its size under the prior; 0 for none at all."),
        parameter("curl", "Its size under the prior; 0 for none at all."),
        parameter("length", "That of each part's potential, in m."),
        NOISE,
        Option("smoothness", "2.5, or 3.5 or 4.5 for a smooth field.", "NU", kind=float),
        SOLVER,
    ),
    _make_model,
    vectors=(2, 3),
)
