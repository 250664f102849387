"""The command `pdegp fit flow`."""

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
    "Fill the gaps in a velocity or other steady vector field; map its vorticity and divergence.",
    (
        parameter(
            "divergence", "The divergence's RMS under the prior; 0 for a divergence-free field."
        ),
        parameter("curl", "The curl's RMS under the prior; 0 for a curl-free field."),
        parameter("length", "The length scale of the field's Matérn potentials, in m."),
        NOISE,
        Option(
            "smoothness",
            "The Matérn order: 2.5 (the default), or 3.5 or 4.5 for a smooth field.",
            "NU",
            kind=float,
        ),
        SOLVER,
    ),
    _make_model,
    vectors=(2, 3),
)
