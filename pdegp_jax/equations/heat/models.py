"""The model of temperature records, and of anything else that diffuses."""

from typing import Any, ClassVar

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common import sources as point_sources
from pdegp_jax.equations.common.defaults import PriorLike, chosen
from pdegp_jax.equations.heat import greens, kernels, rod
from pdegp_jax.equations.heat.state_space import Drive, Mesh, driven_states, mesh_error
from pdegp_jax.fields.generic_kernels import constant, stretched_exponential
from pdegp_jax.fields.kernel import Kernel
from pdegp_jax.fields.observations import Observations, require_observations
from pdegp_jax.fields.sources import Unknown
from pdegp_jax.inference.model import Model, Params, Recipe, is_inferred
from pdegp_jax.inference.placement import Placement
from pdegp_jax.regression.gp import GP, with_level, with_sensors_at
from pdegp_jax.support import checks
from pdegp_jax.support.pytrees import pytree, static

_LEVEL_SPREAD = 10.0  # in standard deviations of the readings: the ambient level may be far off
_OFFSET_SHARE = 0.05
_TOLERATED_MESH_ERROR = 0.5  # of the noise


@pytree
class Heat(Recipe):
    title = "Heat equation"
    scanned = "diffusivity"
    units: ClassVar[dict[str, str]] = {"diffusivity": "m²/s", "loss": "1/s"}
    timed = True
    to_determine = (
        "A steady state holds no information on it: record a change, such as heating one end, that "
        "reaches the other sensors with a visible delay."
    )
    to_fit = (
        "Allow for side losses with `loss=None` and for calibration errors with `offsets=True`, "
        "and compare the estimates. The material may also not be uniform."
    )

    kernel: str = static()
    placement: Placement
    start: Any
    level: Any
    level_std: Any
    bounds: Any  # (2,) in 1D
    mesh: Mesh | None  # of the driven kernel
    sensors: Any  # the distinct positions, if they label the offsets

    def __call__(self, params: Params) -> GP:
        sources = self.placement.sources(greens.heat(params["diffusivity"], params["loss"]), params)
        gp = GP(self._kernel(params), params["noise"], sources, offset_std=params.get("offset_std"))
        return with_sensors_at(with_level(gp, self.level), self.sensors)

    def phase(self, scanned: np.ndarray, data: Observations) -> np.ndarray:
        return np.log(scanned)

    def require_fits(self, data: Observations) -> None:
        if self.sensors is not None and data.sensor is None:
            places = np.unique(np.asarray(data.x)[:, :-1], axis=0)
            if not np.array_equal(places, self.sensors):
                raise ValueError(
                    "The model's offsets are for other sensors: make it from these data."
                )

    def caveats(self, params: Params, data: Observations) -> list[str]:
        warnings, places = [], np.unique(np.asarray(data.x)[:, :-1], axis=0)
        if self.mesh is not None and len(places) == 2:
            warnings.append(
                "With only two sensors, the diffusivity rests on an assumption about the far end: "
                f"that the material spans {self.bounds[0]:.4g} to {self.bounds[1]:.4g}, with "
                "little change entering from there. Add a third sensor, or give the true ends as "
                "`bounds`."
            )
        if self.mesh is not None:
            error = float(_mesh_error(self, params, places[:: -(-len(places) // 50), 0]))
            stated = 0 if data.sigma is None else np.median(np.asarray(data.sigma))
            if error > _TOLERATED_MESH_ERROR * np.hypot(float(params["noise"]), stated):
                warnings.append(
                    f"The modes do not suffice for so precise a record: their error of {error:.2g} "
                    f"rivals the noise. Raise `degree` from {self.mesh.coefficients.shape[1] - 1}."
                )
        return warnings

    def _kernel(self, params: Params) -> Kernel:
        diffusivity, amplitude = params["diffusivity"], params["amplitude"]
        if self.mesh is not None:
            return driven_states(self.mesh, diffusivity, params["loss"], self._drive(params))
        if self.kernel == "natural":
            kernel = kernels.heat(
                diffusivity, params["length"], amplitude=amplitude, center=self.start
            )
        elif self.kernel == "exterior":
            # The formula has the unit 1/length; this makes `amplitude` a temperature.
            amplitude = amplitude * (self.bounds[1] - self.bounds[0]) ** 0.5
            kernel = kernels.heat_exterior(
                diffusivity, *self.bounds, amplitude=amplitude, center=self.start
            )
        else:
            kernel = stretched_exponential(
                params["length"], params["length"] ** 2 / diffusivity, amplitude
            )
        return kernel + constant(amplitude=self.level_std)

    def _drive(self, params: Params) -> Drive:
        return Drive(
            params["amplitude"], params["timescale"], params["initial"], self.level_std, self.start
        )


def heat(
    data: Observations,
    diffusivity: PriorLike = None,
    loss: PriorLike = 0.0,
    offsets: bool | PriorLike = False,
    start: float | None = None,
    sources: ArrayLike | None = None,
    kernel: str | None = None,
    *,
    amplitude: PriorLike = None,
    noise: PriorLike = None,
    bounds: tuple[float, float] | None = None,
    degree: int | None = None,
) -> Model:
    """A solution of ∂u/∂t = D Δu - h (u - ambient), with time as the last coordinate.

    In 1D the default is a rod, wall or soil column that is driven through both ends in an unknown
    way. Its cost is linear in the length of the record, for any times, gaps and missing readings.

    Args:
        data: The readings, in any order.
        diffusivity: D. By default log-uniform over what the record can resolve.
        loss: The rate h of side losses towards an unknown ambient level. None infers it.
        offsets: Whether each sensor has a calibration offset; or their standard deviation. Sensors
            are told apart by `data.sensor`, or else by position.
        start: The time origin; by default the first reading's time, and for "exterior" one step
            earlier.
        sources: Positions and moments of instantaneous sources, shape (m, d + 1).
        kernel: "driven" (the default in 1D), the paper's "natural" (the default otherwise) and
            "exterior", or "squared_exponential" for comparison.
        amplitude: The size of the field; for "driven", of the changes at each of the two ends.
        noise: Standard deviation of a reading's error.
        bounds: In 1D, the interval in which to predict; by default that between the sensors.
        degree: Of the polynomials between sensors in the driven model. A warning says if the
            default does not suffice.
    """
    require_observations(data)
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
            f"{len(times)}. Time is the last coordinate."
        )
    step, duration = float(np.median(np.diff(times))), float(np.ptp(times))
    gap, span = defaults.spacing(places, "diffusivity"), defaults.diameter(places)
    level, centred = defaults.level_and_rest(data)
    size = defaults.typical_size(centred, data)

    # From barely reaching the next sensor within the record, to crossing all well within a step.
    resolvable = dist.LogUniform(gap**2 / duration / 100, 30 * span**2 / step)
    priors = {
        "diffusivity": chosen("diffusivity", diffusivity, lambda: resolvable, checks.positive),
        "loss": chosen("loss", loss, lambda: dist.HalfCauchy(1 / np.sqrt(step * duration))),
    }
    ends = 2 if kernel == "driven" else None
    sizes = np.full(ends or (), size)
    priors["amplitude"] = chosen(
        "amplitude", amplitude, lambda: defaults.size_prior(sizes), fields=ends
    )
    priors["noise"] = chosen("noise", noise, lambda: defaults.noise_prior(size))
    if kernel == "driven":
        priors["timescale"] = defaults.size_prior(np.sqrt(step * duration))
        priors["initial"] = defaults.size_prior(size)
    elif is_inferred(priors["loss"]) or priors["loss"] != 0:
        raise ValueError(
            f"Only the driven kernel has side losses: leave out `loss` with {kernel!r}."
        )
    elif kernel != "exterior":
        priors["length"] = defaults.size_prior(np.sqrt(gap * span))
    if has_offsets := not (
        offsets is None or (isinstance(offsets, bool | np.bool_) and not offsets)
    ):
        given = None if isinstance(offsets, bool | np.bool_) else offsets
        priors["offset_std"] = chosen(
            "offsets", given, lambda: defaults.size_prior(_OFFSET_SHARE * size)
        )

    interval = rod.interval(data, bounds, kernel) if dimensions == 1 else None
    recipe = Heat(
        kernel=kernel,
        placement=_placement(sources, data, centred, priors, span),
        start=_start(start, x[:, -1], step if kernel == "exterior" else 0),
        level=level,
        level_std=_LEVEL_SPREAD * size,
        bounds=interval,
        mesh=rod.mesh(places[:, 0], interval, degree) if kernel == "driven" else None,
        sensors=places if has_offsets and data.sensor is None else None,
    )
    return Model(priors, recipe)


def _start(start: float | None, times: np.ndarray, lead: float) -> np.ndarray:
    if start is None:
        return np.asarray(times.min() - lead)
    origin = np.asarray(checks.scalar(checks.finite, "start", start))
    if times.min() < origin or (lead and times.min() == origin):
        raise ValueError(
            f"Row {times.argmin()} has the time {times.min():.12g}, which is not after `start`, "
            f"{origin:.12g}. Give an earlier `start`, or drop the row."
        )
    return origin


def _placement(
    sources: ArrayLike | None, data: Observations, centred: np.ndarray, priors: Params, span: float
) -> Placement:
    if isinstance(sources, Unknown):
        raise ValueError("The heat model needs known `sources`: each a position and then a time.")
    placement, _ = point_sources.placed(sources, data)
    if sources is None or not any(is_inferred(priors[name]) for name in ("diffusivity", "loss")):
        return placement
    # A unit of heat spread over the sensors' span, which does not depend on the diffusivity.
    spread = np.full((len(placement.known), len(data.x)), span ** (1 - data.x.shape[1]))
    return point_sources.with_wide_prior(placement, data, centred, lambda: spread)


@jax.jit
def _mesh_error(recipe: Heat, params: Params, places: Array) -> Array:
    assert recipe.mesh is not None
    physics = params["diffusivity"], params["loss"]
    return jnp.max(mesh_error(recipe.mesh, *physics, recipe._drive(params), places))
