"""The model of a heat-pulse probe."""

import numpy as np
import numpyro.distributions as dist

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common.defaults import PriorLike, prior_or_default
from pdegp_jax.equations.common.offsets import offset_priors
from pdegp_jax.equations.common.sensors import Tolerances, mask_gross_outliers, with_sensor_model
from pdegp_jax.equations.heat.pulse import HEATER_DIMENSIONS, Pulse
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.model import Model, ready_made
from pdegp_jax.support import checks

# The prior standard deviation of the heater's strength, in units of a rough estimate. It is very
# wide because little of the heat may have reached the sensors.
_PULSE_STRENGTH_STD_FACTOR = 1e4
# The standard deviation of the heat capacity's logarithm. The median rests on that rough estimate,
# so 95% of the prior spans a factor of about 360 either way.
_HEAT_CAPACITY_LOG_STD = 3.0


@ready_made
def heat_pulse(
    data: Observations,
    pulse: tuple[float, float],
    heater: str = "line",
    *,
    power: float | None = None,
    diffusivity: PriorLike = None,
    offsets: bool | PriorLike = False,
    noise: PriorLike = None,
    tolerances: Tolerances = False,
    outliers: bool = False,
) -> Model:
    """The temperature near a heater that is on for a while, in a medium that starts uniform.

    One sensor is enough for the diffusivity D.

    Args:
        data: Readings at rows (distance from the heater, time).
        pulse: The times at which the heater goes on and off.
        heater: "line" for a needle, "point", or "plane" with the medium on both sides.
        power: The heater's power: in W/m for a line, W for a point, and W/m² for a plane. Results
            then have the "heat_capacity" per volume and the "conductivity". Without it, the
            heater's strength is inferred.
        diffusivity: The diffusivity D. By default log-uniform over what the readings can resolve.
        offsets: Whether several sensors each have a calibration offset; or its standard deviation.
        noise: Standard deviation of a reading's error.
        tolerances: The sensors' errors, as in `heat`. `{"position": 0.0002}` says that a distance
            is known to 0.2 mm.
        outliers: Whether a few readings may be outliers, as in `heat`.

    Examples:
        >>> from scipy.special import erfc
        >>> t = np.linspace(0.01, 2, 100)
        >>> y = erfc(1 / np.sqrt(4 * t)) + np.random.default_rng(0).normal(0, 0.002, 100)  # D = 1
        >>> data = pg.observe(np.c_[np.ones(100), t], y)
        >>> fit = pg.fit_map(pg.models.heat_pulse(data, (0, 2), "point"), data)
        >>> print(f"{fit.params['diffusivity']:.1f}")
        1.0
    """
    data = mask_gross_outliers(data, outliers, timed=True)
    checks.one_of("heater", heater, tuple(HEATER_DIMENSIONS))
    distances, t, (on, off) = _checked_inputs(data, pulse)
    level, centred = defaults.level_and_residuals(data)
    size, later = defaults.typical_size(centred, data), np.unique(t[t > on])
    step, duration = np.median(np.diff(later)), later[-1] - on
    resolvable = dist.LogUniform(
        distances.min() ** 2 / duration / 100, 10 * distances.max() ** 2 / step
    )
    priors = {
        "diffusivity": prior_or_default(
            "diffusivity", diffusivity, lambda: resolvable, checks.positive
        )
    }
    # The strength is the power over the heat capacity. This one would warm the medium by about
    # `size`, out to the nearest sensor.
    strength = size * distances.min() ** HEATER_DIMENSIONS[heater] / min(off - on, duration)
    watts = None if power is None else np.asarray(checks.scalar(checks.positive, "power", power))
    if watts is not None:
        priors["heat_capacity"] = dist.LogNormal(
            np.log(watts / strength / 30), _HEAT_CAPACITY_LOG_STD
        )
    priors["noise"] = prior_or_default("noise", noise, lambda: defaults.noise_prior(size))
    several = len(np.unique(np.asarray(data.x)[:, 0])) > 1 or data.sensor_count > 1
    calibration_priors, sensors = (
        offset_priors(offsets, data, size, tolerances) if several else ({}, None)
    )
    equation = Pulse(
        heater=heater,
        times=np.array([on, off]),
        power=watts,
        strength_std=np.asarray(_PULSE_STRENGTH_STD_FACTOR * strength),
        level=level,
        level_std=defaults.LEVEL_STD_ALONE * size,
        sensors=sensors,
    )
    return with_sensor_model(
        Model(priors | calibration_priors, equation), data, tolerances, outliers
    )


def _checked_inputs(
    data: Observations, pulse: tuple[float, float]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Check the arguments; return the rows' distances and times, and the pulse's two times."""
    x, times = np.asarray(data.x), np.asarray(checks.finite("pulse", pulse))
    if x.shape[1] != 2 or np.iscomplexobj(data.y):
        raise ValueError(
            "A heat pulse needs real readings at rows (distance from the heater, time); got rows "
            f"of {x.shape[1]} coordinate(s)."
        )
    if not x[:, 0].all():
        raise ValueError(
            f"Row {np.argmin(np.abs(x[:, 0]))} lies on the heater, where the model does not hold. "
            "A sensor's position is its distance from the heater."
        )
    if times.shape != (2,) or times[0] >= times[1]:
        raise ValueError(f"`pulse` must be two times, on and then off; got {pulse!r:.60}.")
    if len(np.unique(x[x[:, 1] > times[0], 1])) < 3:
        raise ValueError(
            f"`pulse` begins at {times[0]:.12g}, but the readings run from {x[:, 1].min():.12g} to "
            f"{x[:, 1].max():.12g}. Give it on their clock, with at least three times after it."
        )
    return np.abs(x[:, 0]), x[:, 1], times
