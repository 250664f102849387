"""The command `pdegp fit heat`."""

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
    "Estimate the diffusivity and the field from time series of temperature or concentration.",
    (
        parameter("diffusivity", "The diffusivity D in m²/s."),
        switch(
            "loss",
            "Infer the rate of side losses to the surroundings.",
            spelling_in_messages="loss=None",
        ),
        parameter("loss_rate", "The rate of side losses in 1/s."),
        switch(
            "velocity",
            "Infer the velocity of a flow, positive towards larger x.",
            spelling_in_messages="velocity=None",
        ),
        parameter(
            "velocity_value", "The velocity of the flow in m/s.", logarithmic=False, signed=True
        ),
        Option(
            "window",
            "Infer a separate velocity for each time window of this length.",
            "3d|12h|...",
            duration,
        ),
        Option(
            "capacity_ratio",
            "The bed's volumetric heat capacity divided by water's. Adds the Darcy flux to the "
            "results.",
            "R",
            number,
        ),
        Option("layers", "The positions of the borders between layers, in m.", "X,X,...", numbers),
        Option(
            "pulse",
            "Fit a heat pulse: the times in s at which a heater at x = 0 goes on and off.",
            "ON:OFF",
            span,
            spelling_in_messages="models.heat_pulse",
        ),
        Option("heater", "The shape of the pulse's heater; by default a line.", "line|point|plane"),
        Option(
            "power",
            "The heater's power in W/m (line), W (point) or W/m² (plane). Adds the heat capacity "
            "and the conductivity to the results.",
            "P",
            number,
        ),
        switch(
            "offsets",
            "Allow a calibration offset for each sensor.",
            spelling_in_messages="offsets=True",
        ),
        Option("start", "The time origin in s.", "T", number),
        Option("bounds", "The positions of the rod's ends, in m.", "LOW:HIGH", span),
        Option(
            "degree",
            "The mesh's polynomial degree. Raise it only if a warning asks for that.",
            "N",
            kind=int,
        ),
        AMPLITUDE,
        NOISE,
        Option("kernel", "The kernel: driven, natural, exterior or squared_exponential.", "NAME"),
        SOURCE._replace(
            help="The position and time of a release of heat; repeat for more.", metavar="X,T"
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
