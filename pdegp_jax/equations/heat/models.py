"""The model of time series of temperature, or of anything else that diffuses."""

import numpy as np
import numpyro.distributions as dist
from jax.typing import ArrayLike

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common.defaults import PriorLike, prior_or_default
from pdegp_jax.equations.common.offsets import offset_priors, offset_size_prior
from pdegp_jax.equations.common.sensors import Tolerances, mask_gross_outliers, with_sensor_model
from pdegp_jax.equations.common.sources import (
    as_point_sources,
    with_wide_prior,
)
from pdegp_jax.equations.heat import rod
from pdegp_jax.equations.heat.equation import Heat
from pdegp_jax.equations.heat.medium import Medium, make_medium
from pdegp_jax.equations.heat.visits import visit_borders
from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.sources import Unknown
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model, ready_made
from pdegp_jax.inference.point_sources import PointSources
from pdegp_jax.inference.priors import is_inferred
from pdegp_jax.solvers.kalman.repeats import find_repeats
from pdegp_jax.solvers.kalman.solver import Kalman
from pdegp_jax.support import checks

# The standard deviations of the amplitude's logarithm at the outlet and at the inlet, for sensors
# that record one after another. `_amplitude_prior` says why the outlet's is narrow.
_OUTLET_INLET_LOG_STDS = (0.1, 1.5)


@ready_made
def heat(
    data: Observations,
    diffusivity: PriorLike = None,
    loss: PriorLike = 0.0,
    offsets: bool | PriorLike = False,
    start: float | None = None,
    sources: ArrayLike | None = None,
    kernel: str | None = None,
    *,
    velocity: PriorLike = 0.0,
    layers: ArrayLike | None = None,
    window: float | str | None = None,
    capacity_ratio: float | None = None,
    amplitude: PriorLike = None,
    noise: PriorLike = None,
    bounds: tuple[float, float] | None = None,
    degree: int | None = None,
    tolerances: Tolerances = False,
    outliers: bool = False,
) -> Model:
    """A solution of ∂u/∂t = D Δu - v ∂u/∂x - h (u - ambient), with time as the last coordinate.

    In 1D the default is a rod, wall or soil column that is driven through both ends in an unknown
    way. Its cost is linear in the number of readings, for any times, gaps and missing readings.
    If the readings are a few logs of a borehole, each log may have its own calibration.

    Args:
        data: The readings, in any order.
        diffusivity: The diffusivity D. By default log-uniform over what the readings can resolve.
        loss: The rate h of side losses towards an unknown ambient level. None infers it.
        offsets: Whether each sensor has a calibration offset; or their standard deviation. Sensors
            are told apart by `data.sensor`, or else by position.
        start: The time origin; by default the first reading's time, and for "exterior" one step
            earlier.
        sources: Positions and moments of instantaneous sources, shape (m, d + 1).
        kernel: "driven" (the default in 1D), the paper's "natural" (the default otherwise) and
            "exterior", or "squared_exponential" for comparison.
        velocity: The flow's velocity v in m/s, positive towards larger x: downward, if x is depth.
            None infers it.
        layers: The positions of the borders between layers. "diffusivity" then has an entry for
            each layer. They are taken to have the same heat capacity per volume.
        window: A length of time, in seconds or as text such as "3d". "velocity" then has an entry
            for each window of that length, and D is shared.
        capacity_ratio: The bed's heat capacity per volume over that of water. Results then have
            "darcy_flux" in m/s, and "darcy_flux_per_day" in m/day.
        amplitude: The size of the field; for "driven", of the changes at each of the two ends.
        noise: Standard deviation of a reading's error.
        bounds: In 1D, the interval in which to predict; by default that between the sensors.
        degree: The degree of the polynomials between sensors in the driven model. A warning says if
            the default does not suffice.
        tolerances: True if each sensor may be a little misplaced, mis-scaled and late. A dictionary
            states standard deviations: "position", "gain", "phase", "delay" and "leftover".
        outliers: Whether to detect outliers among the readings. They are left out of the fit, and
            `result.outliers` lists them.

    Examples:
        >>> x, t = (v.ravel() for v in np.meshgrid(np.linspace(0, 1, 5), np.linspace(0, 1, 40)))
        >>> wave = np.exp(-2 * x) * np.cos(8 * t - 2 * x)  # D = 1
        >>> data = pg.observe(np.c_[x, t], wave + np.random.default_rng(0).normal(0, 0.005, 200))
        >>> print(f"{pg.fit_map(pg.models.heat(data), data).params['diffusivity']:.1f}")
        1.0
    """
    data = mask_gross_outliers(data, outliers, timed=True)
    x, dimensions = np.asarray(data.x), data.x.shape[1] - 1
    if dimensions not in (1, 2, 3):
        raise ValueError(
            f"`data.x` needs 1 to 3 coordinates of space and then the time; got shape {x.shape}."
        )
    choices = ("driven", "natural", "exterior") if dimensions == 1 else ("natural",)
    kernel = kernel or choices[0]
    checks.one_of("kernel", kernel, (*choices, "squared_exponential"))
    places, times = np.unique(x[:, :-1], axis=0), np.unique(x[:, -1])
    if len(times) < 2 or len(places) < 2:
        raise ValueError(
            f"The heat model needs at least two positions and two times; got {len(places)} and "
            f"{len(times)}. Time is the last coordinate. One sensor near a heater needs "
            "`models.heat_pulse`."
        )
    step, duration = float(np.median(np.diff(times))), float(np.ptp(times))
    gap, span = defaults.spacing(places, "diffusivity"), defaults.diameter(places)
    level, centred = defaults.level_and_residuals(data)
    size = defaults.typical_size(centred, data)

    origin = _time_origin(start, x[:, -1], step if kernel == "exterior" else 0)
    medium, flow_priors = make_medium(data, origin, velocity, layers, window, capacity_ratio)
    _require_supported_medium(medium, kernel, sources)

    diffusivity = (
        _diffusivity_prior(medium, gap, span, step, duration)
        if diffusivity is None
        else diffusivity
    )
    count = None if medium is None else medium.layer_count
    priors = {
        "diffusivity": prior_or_default(
            "diffusivity", diffusivity, lambda: None, checks.positive, count
        ),
        **flow_priors,
        "loss": prior_or_default(
            "loss", loss, lambda: dist.HalfCauchy(1 / np.sqrt(step * duration))
        ),
    }
    ends = 2 if kernel == "driven" else None
    sizes = np.full(ends or (), size)
    priors["amplitude"] = prior_or_default(
        "amplitude", amplitude, lambda: _amplitude_prior(sizes, medium), fields=ends
    )
    priors["noise"] = prior_or_default("noise", noise, lambda: defaults.noise_prior(size))
    if kernel == "driven":
        priors["timescale"] = defaults.size_prior(np.sqrt(step * duration))
        priors["initial"] = defaults.size_prior(size)
    elif is_inferred(priors["loss"]) or priors["loss"] != 0:
        raise ValueError(
            f"Only the driven kernel has side losses: leave out `loss` with {kernel!r}."
        )
    elif kernel != "exterior":
        priors["length"] = defaults.size_prior(np.sqrt(gap * span))
    calibration_priors, sensors = offset_priors(offsets, data, size, tolerances)

    interval = rod.interval(data, bounds, kernel, medium) if dimensions == 1 else None
    is_one_series = kernel == "driven" and (medium is None or medium.windows is None)
    if (borders := visit_borders(data) if is_one_series else None) is not None:
        calibration_priors["shift_std"] = offset_size_prior(size)
    equation = Heat(
        kernel=kernel,
        point_sources=_point_sources(sources, data, centred, priors, span),
        start=origin,
        level=level,
        level_std=defaults.LEVEL_STD_BEYOND_READINGS * size,
        bounds=interval,
        mesh=rod.mesh(places[:, 0], interval, degree, medium) if kernel == "driven" else None,
        sensors=sensors,
        solver=Kalman(find_repeats(data, keep_pattern=True)) if is_one_series else None,
        medium=medium,
        visit_borders=borders,
    )
    return with_sensor_model(
        Model(priors | calibration_priors, equation), data, tolerances, outliers
    )


def _diffusivity_prior(
    medium: Medium | None, gap: float, span: float, step: float, duration: float
) -> dist.Distribution:
    """Return a log-uniform prior over the diffusivities that the readings can resolve.

    At the lowest, heat barely reaches the next sensor within the time series. At the highest, it
    crosses all sensors within one time step.
    """
    low, high = gap**2 / duration / 100, 30 * span**2 / step
    if medium is None or not medium.moving:
        return dist.LogUniform(low, high)
    # A flow carries the signal to the next sensor, so a smaller diffusivity can be resolved. If the
    # sensors record one after another, diffusion must not outrun the flow.
    return dist.LogUniform(low / 10, high if medium.slowest is None else gap * abs(medium.slowest))


def _amplitude_prior(sizes: np.ndarray, medium: Medium | None) -> dist.Distribution:
    if medium is None or medium.slowest is None:
        return defaults.size_prior(sizes)
    # The outlet gets a narrow prior. Changes there far larger than the readings' would reach
    # upstream, and could explain any readings of the last sensor.
    is_outlet = np.arange(2) == int(medium.slowest > 0)
    return dist.LogNormal(np.log(sizes), np.where(is_outlet, *_OUTLET_INLET_LOG_STDS))


def _require_supported_medium(
    medium: Medium | None, kernel: str, sources: ArrayLike | None
) -> None:
    if medium is None:
        return
    if kernel != "driven":
        raise ValueError(
            "`velocity` and `layers` need one coordinate of space, and the driven kernel."
        )
    if sources is not None and (medium.layers is not None or medium.windows is not None):
        raise ValueError("`sources` need one uniform medium: leave out `layers` and `window`.")


def _time_origin(start: float | None, times: np.ndarray, lead: float) -> np.ndarray:
    """Return the checked `start`, or by default the time `lead` before the first reading."""
    if start is None:
        return np.asarray(times.min() - lead)
    origin = np.asarray(checks.scalar(checks.finite, "start", start))
    if times.min() < origin or (lead and times.min() == origin):
        raise ValueError(
            f"Row {times.argmin()} has the time {times.min():.12g}, which is not after `start`, "
            f"{origin:.12g}. Give an earlier `start`, or drop the row."
        )
    return origin


def _point_sources(
    sources: ArrayLike | None, data: Observations, centred: np.ndarray, priors: Params, span: float
) -> PointSources:
    if isinstance(sources, Unknown):
        raise ValueError("The heat model needs known `sources`: each a position and then a time.")
    point_sources, _ = as_point_sources(sources, data)
    if sources is None or not any(is_inferred(priors[name]) for name in priors.keys() & Heat.units):
        return point_sources
    # A unit of heat spread over the sensors' span, which does not depend on the diffusivity.
    spread = np.full((len(point_sources.known), len(data.x)), span ** (1 - data.x.shape[1]))
    return with_wide_prior(point_sources, data, centred, lambda: spread)
