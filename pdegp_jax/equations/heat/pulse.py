"""The `Equation` behind `models.heat_pulse`."""

import math
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc
from jax.tree_util import Partial

from pdegp_jax.equations.common.offsets import require_same_sensors
from pdegp_jax.fields.generic_kernels import constant
from pdegp_jax.fields.gp import GP, changed
from pdegp_jax.fields.kernel import nan_unless
from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.sources import basis
from pdegp_jax.inference.equation import (
    Description,
    Equation,
    Params,
    SearchHints,
)
from pdegp_jax.inference.sensors.model import std_name
from pdegp_jax.special.exponential_integral import exp1
from pdegp_jax.support.diagnostic import Diagnostic
from pdegp_jax.support.pytrees import pytree, static

# The number of dimensions into which each shape of heater spreads its heat.
HEATER_DIMENSIONS = {"plane": 1, "line": 2, "point": 3}


@pytree
class Pulse(Equation):
    """A heater that is on for a while, in an infinite medium at a uniform initial temperature."""

    title = "Heat pulse"
    units: ClassVar[dict[str, str]] = {
        "diffusivity": "m²/s",
        "heat_capacity": "J/(m³ K)",
        "conductivity": "W/(m K)",
    }
    timed = True

    heater: str = static()  # "plane", "line" or "point"
    times: Any  # when the heater goes on and off
    power: Any  # None if it is unknown
    strength_std: Any  # the prior standard deviation of the strength, used if the power is unknown
    level: Any  # the prior mean of the initial temperature
    level_std: Any  # the prior standard deviation of the initial temperature
    sensors: Any  # the distinct positions, if these identify the sensors' offsets; else None

    def __call__(self, params: Params) -> GP:
        rise = Partial(_RISES[self.heater], params["diffusivity"])
        solution = Partial(_pulse_response, rise, self.times)
        if self.power is None:
            source = basis(solution, prior_std=self.strength_std)
        else:
            source = basis(solution, prior_mean=self.power / params["heat_capacity"], prior_std=0.0)
        start = constant(amplitude=self.level_std)
        gp = GP(start, params["noise"], source, offset_std=params.get("offset_std"))
        return changed(gp, level=self.level, sensor_positions=self.sensors)

    def search_hints(self) -> SearchHints:
        return SearchHints(
            scanned="diffusivity", phase=lambda values, data: np.log(values), needs_all_rows=True
        )

    def describe(self, priors: Params, data: Observations) -> Description:
        usual = super().describe(priors, data)
        return usual._replace(
            conventions=[
                f"x is the distance from a {self.heater} heater that holds no heat itself.",
                "The strength is its power over the medium's heat capacity per volume."
                if self.power is None
                else "The heat capacity is per volume, and takes the stated power as exact.",
            ],
            derived=_conductivity,
            undetermined_remedy=(
                "Record until the rise has passed its peak, and check the times in `pulse`."
            ),
            misfit_remedy=(
                "Check the times in `pulse`, and the `heater`. The temperature may also drift, "
                "water may flow, or the heat may have reached the edge of the sample: use the "
                "earlier readings only."
            ),
        )

    def require_matching_data(self, data: Observations) -> None:
        require_same_sensors(self.sensors, data)

    def check(self, params: Params, data: Observations) -> list[Diagnostic]:
        if std_name("position") in params:
            return []
        return [
            Diagnostic(
                "exact_distance",
                "The intervals take the distance from the heater as exact, but needles bend, and "
                "1% of it is 2% of the diffusivity.",
                "State how well you know it, as the position in `tolerances`.",
            )
        ]


def _conductivity(params: Params) -> Params:
    if not {"diffusivity", "heat_capacity"} <= params.keys():
        return {}
    return {"conductivity": params["diffusivity"] * params["heat_capacity"]}


def _pulse_response(rise: Partial, times: Array, x: Array) -> Array:
    """Return the temperature rise at x = (distance, time) for a pulse of unit strength.

    The pulse is a heater that is switched on for good, minus one that is switched on later.
    """
    elapsed, distance = x[-1] - times, jnp.abs(x[0]) * nan_unless(x[0] != 0)
    on, off = jnp.where(elapsed > 0, rise(distance, jnp.where(elapsed > 0, elapsed, 1)), 0)
    return on - off


# The fundamental solution in one, two and three dimensions, integrated over time.


def _plane_rise(diffusivity: Array, r: Array, t: Array) -> Array:
    z = r / jnp.sqrt(4 * diffusivity * t)
    return jnp.sqrt(t / diffusivity) * (jnp.exp(-(z**2)) / math.sqrt(math.pi) - z * erfc(z))


def _line_rise(diffusivity: Array, r: Array, t: Array) -> Array:
    return exp1(r**2 / (4 * diffusivity * t)) / (4 * math.pi * diffusivity)


def _point_rise(diffusivity: Array, r: Array, t: Array) -> Array:
    return erfc(r / jnp.sqrt(4 * diffusivity * t)) / (4 * math.pi * diffusivity * r)


_RISES = {"plane": _plane_rise, "line": _line_rise, "point": _point_rise}
