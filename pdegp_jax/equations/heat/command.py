"""`pdegp fit heat`."""

from typing import TYPE_CHECKING, Any

from pdegp_jax.equations.common.command import Command, ModelAndData
from pdegp_jax.equations.common.options import (
    AMPLITUDE,
    NOISE,
    Option,
    duration,
    number,
    numbers,
    parameter,
    span,
    switch,
)
from pdegp_jax.equations.common.source_options import SOURCE

if TYPE_CHECKING:
    from pdegp_jax.equations.common.table import Table


_PULSE_OPTIONS = {"pulse", "heater", "power"}
_OPTIONS_OF_BOTH_MODELS = {"diffusivity", "offsets", "noise", "tolerances", "outliers"}


def _make_model(table: "Table", **options: Any) -> ModelAndData:
    from pdegp_jax.equations.heat.models import heat
    from pdegp_jax.equations.heat.pulse_model import heat_pulse

    data = table.observations()
    if "pulse" in options:
        if others := sorted(options.keys() - _PULSE_OPTIONS - _OPTIONS_OF_BOTH_MODELS):
            raise ValueError(f"`{others[0]}` does not go with `pulse`.")
        return heat_pulse(data, **options), data
    if others := sorted(options.keys() & _PULSE_OPTIONS):
        raise ValueError(f"`{others[0]}` needs `pulse`, the times at which the heater is on.")
    if options.keys() & {"window", "capacity_ratio"}:
        options["velocity"] = True
    for name, given in (("loss", "loss_rate"), ("velocity", "velocity_value")):
        options[name] = options.pop(given, None if options.get(name) else 0.0)
    return heat(data, **options), data


COMMAND = Command(
    "Temperature records, or anything else that diffuses: the diffusivity and the field.",
    (
        parameter("diffusivity", "D in m²/s."),
        switch("loss", "Infer side losses.", stands_for="loss=None"),
        parameter("loss_rate", "Their rate in 1/s."),
        switch("velocity", "Infer a flow, positive towards larger x.", stands_for="velocity=None"),
        parameter("velocity_value", "Its velocity in m/s.", logarithmic=False, signed=True),
        Option("window", "A velocity for each such stretch of time.", "3d|12h|...", duration),
        Option(
            "capacity_ratio", "The bed's heat capacity over water's: the Darcy flux.", "R", number
        ),
        Option("layers", "The borders between layers, in m.", "X,X,...", numbers),
        Option(
            "pulse",
            "The times in s of a heater at x = 0.",
            "ON:OFF",
            span,
            stands_for="models.heat_pulse",
        ),
        Option("heater", "Its shape; by default a line.", "line|point|plane"),
        Option("power", "Its power in W/m, W or W/m²: the heat capacity.", "P", number),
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
    _make_model,
    timed=True,
    forms=(
        "u_t = D * Δu",
        "u_t = D * u_xx - h * u",
        *(f"u_t = D * u_xx {sign} v * u_x{loss}" for sign in "+-" for loss in ("", " - h * u")),
    ),
)
