"""`pdegp fit heat`."""

from typing import TYPE_CHECKING, Any

from pdegp_jax.equations.common.command import Command, Problem
from pdegp_jax.equations.common.options import (
    AMPLITUDE,
    NOISE,
    Option,
    number,
    parameter,
    span,
    switch,
)
from pdegp_jax.equations.common.source_options import SOURCE

if TYPE_CHECKING:
    from pdegp_jax.equations.common.table import Table


def _pose(table: "Table", loss: bool = False, loss_rate: Any = None, **options: Any) -> Problem:
    from pdegp_jax.equations.heat.models import heat

    data = table.observations()
    return heat(data, loss=0.0 if loss_rate is None and not loss else loss_rate, **options), data


COMMAND = Command(
    "Temperature records, or anything else that diffuses: the diffusivity and the field.",
    (
        parameter("diffusivity", "D in m²/s."),
        switch("loss", "Infer side losses.", stands_for="loss=None"),
        parameter("loss_rate", "Their rate in 1/s."),
        switch("offsets", "Allow an offset per sensor.", stands_for="offsets=True"),
        Option("start", "The time origin in s.", "T", number),
        Option("bounds", "The ends of the rod.", "LOW:HIGH", span),
        Option("degree", "Of the mesh; only if a warning asks for it.", "N", kind=int),
        AMPLITUDE,
        NOISE,
        Option("kernel", "driven, natural, exterior or squared_exponential.", "NAME"),
        SOURCE._replace(
            help="A release of heat, by place and time; repeat for more.", metavar="X,T"
        ),
    ),
    _pose,
    timed=True,
)
