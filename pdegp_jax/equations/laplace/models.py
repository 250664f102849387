"""The model of potentials: steady temperature, gravity, electric and magnetic fields."""

import math

import numpy as np
import numpyro.distributions as dist

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common.defaults import PriorLike, prior_or_default
from pdegp_jax.equations.common.sensors import Tolerances, mask_gross_outliers, with_sensor_model
from pdegp_jax.equations.common.solver import choose_solver, require_size
from pdegp_jax.equations.common.sources import (
    SourcesLike,
    as_point_sources,
    distances,
    require_clear_of_sensors,
    with_wide_prior,
)
from pdegp_jax.equations.laplace.depths import MOST_DEPTHS, next_layer_priors, regional_priors
from pdegp_jax.equations.laplace.equation import Laplace
from pdegp_jax.equations.laplace.kernels import polar_order
from pdegp_jax.fields.observations import Observations, is_geographic, require_observations
from pdegp_jax.inference.model import Model, ready_made
from pdegp_jax.inference.point_sources import PointSources
from pdegp_jax.inference.priors import is_inferred
from pdegp_jax.support import checks

_KERNELS_BY_DIMENSION = {1: ("line",), 2: ("dipole", "log", "cartesian"), 3: ("ball", "halfspace")}
_BOUNDED_KERNELS = ("dipole", "log", "ball")  # valid only within `scale` of the center
# The default prior's least `scale`, in half diagonals of the sensors' box. It keeps the kernel's
# singularities clear of that box.
_LEAST_SCALE_IN_RADII = 1.25
# Above this many readings, the half-space kernel gets the Vecchia solver by default.
_MOST_DENSE_HALFSPACE_ROWS = 2000
# The other kernels get it above this many, where a dense covariance takes 800 MB.
_MOST_DENSE_POTENTIAL_ROWS = 10_000
_MOST_POTENTIAL_READINGS = 1_200_000  # more are refused in 3D, to bound time and memory
_LEAST_ROWS_TO_ADD_DEPTHS = 100  # fewer readings could hardly tell layers apart
_FLAT_SURVEY_HEIGHT_RATIO = 0.1  # a survey's heights span less than this share of its width


@ready_made
def laplace(
    data: Observations,
    scale: PriorLike = None,
    sources: SourcesLike = None,
    kernel: str | None = None,
    *,
    amplitude: PriorLike = None,
    noise: PriorLike = None,
    depths: int | None = None,
    solver: str = "auto",
    tolerances: Tolerances = False,
    outliers: bool = False,
) -> Model:
    """A solution of Δu = 0 about an unknown level, plus point sources (Albert 2019, section 3.1).

    Args:
        data: Values, derivatives or whole gradients of the potential.
        scale: The radius about the middle of the sensors' box within which the field is regular;
            for "halfspace", the depth of its sources below the lowest sensor. The default prior
            keeps every singularity outside that box.
        sources: Known positions, shape (m, d), or `pg.sources.unknown(...)`.
        kernel: In 2D "dipole" (the default), "log" or "cartesian"; in 3D "ball" (the default) or
            "halfspace"; and "squared_exponential" with the length `scale`, for comparison. A survey
            gets "halfspace" by default: one in degrees, or a flat one of over 10,000 readings.
        amplitude: The size of the source-free field.
        noise: Standard deviation of a reading's error, beyond `data.sigma`.
        depths: For "halfspace", at how many depths the sources lie, up to 3. By default there are
            as many as the evidence supports, with a regional one below them, and the uncertainty
            follows the local roughness. Giving `scale` or `amplitude` turns all of that off.
        solver: "dense" is exact. "vecchia", also called "nearby", scales linearly, for fields in
            3D without `sources`. It is the default above 2,000 readings for "halfspace", and
            otherwise above 10,000.
        tolerances: True if each sensor may be a little misplaced, mis-scaled and late. A dictionary
            states standard deviations: "position", "gain", "phase", "delay" and "leftover".
        outliers: Whether to detect outliers among the readings. They are left out of the fit, and
            `result.outliers` lists them.

    Examples:
        >>> x = np.random.default_rng(0).uniform(-1, 1, (20, 2))
        >>> data = pg.observe(x, x[:, 0] ** 2 - x[:, 1] ** 2)
        >>> fit = pg.fit_map(pg.models.laplace(data, noise=1e-3), data)
        >>> print(f"{pg.predict(fit, [[0.5, 0.0]]).mean[0]:.2f}")
        0.25
    """
    require_observations(data)
    require_size(
        data, _MOST_POTENTIAL_READINGS if data.x.shape[1] == 3 else len(data.x), "A potential in 3D"
    )
    whole, data = data, mask_gross_outliers(data, outliers)
    is_prior_open = scale is None and amplitude is None
    x, dimensions = np.asarray(data.x), data.x.shape[1]
    if dimensions not in _KERNELS_BY_DIMENSION:
        raise ValueError(f"The Laplace model cannot take points of shape {x.shape}.")
    kernel = kernel or (
        "halfspace" if scale is None and _is_survey(data) else _KERNELS_BY_DIMENSION[dimensions][0]
    )
    checks.one_of("kernel", kernel, (*_KERNELS_BY_DIMENSION[dimensions], "squared_exponential"))
    center, radius = defaults.center(x), defaults.diameter(x) / 2
    if kernel == "halfspace":
        center[2] = x[:, 2].min()
    scale = prior_or_default("scale", scale, lambda: _scale_prior(x, kernel), checks.positive)
    farthest, (least, most) = (
        np.linalg.norm(x - center, axis=1).max(),
        defaults.plausible_range(scale),
    )
    if kernel in _BOUNDED_KERNELS and most <= farthest:
        raise ValueError(
            f"`scale` must exceed {farthest:.6g}, the distance from the middle of the sensors to "
            f"the farthest one; got {'at most ' * is_inferred(scale)}{most:.6g}."
        )

    typical = float(defaults.typical_value(scale))
    gain = defaults.reading_gain(data, 1 / typical)
    level, centred = defaults.level_and_residuals(data)
    field_size = defaults.typical_size(centred / np.where(gain, gain, np.inf), data)
    priors = {
        "scale": scale,
        "amplitude": prior_or_default(
            "amplitude", amplitude, lambda: defaults.size_prior(field_size)
        ),
        "noise": prior_or_default(
            "noise", noise, lambda: defaults.noise_prior(defaults.typical_size(centred, data))
        ),
    }
    learns_spectrum = is_prior_open and kernel == "halfspace"
    priors |= regional_priors() if learns_spectrum else {}
    for _ in range(_checked_depths(depths, kernel) - 1):
        priors |= next_layer_priors(priors)
    point_sources, positions = as_point_sources(sources, data)
    require_clear_of_sensors(point_sources, data)
    if point_sources.box is not None:
        point_sources = with_wide_prior(
            point_sources, data, centred, lambda: _source_responses(point_sources, data)
        )
    order = polar_order(radius / least) if kernel in ("dipole", "log") and 0 < radius < least else 0
    order = 16 * math.ceil(order / 16)  # so that similar problems share compiled code
    order = order if defaults.expansion_is_cheaper(2 * order + 2, len(x)) else 0
    chooses_depths = learns_spectrum and depths is None and len(x) >= _LEAST_ROWS_TO_ADD_DEPTHS
    most_dense = _MOST_DENSE_HALFSPACE_ROWS if kernel == "halfspace" else _MOST_DENSE_POTENTIAL_ROWS
    obstacle = "" if dimensions == 3 else "a potential in fewer than three dimensions"
    equation = Laplace(
        kernel=kernel,
        point_sources=point_sources,
        center=center,
        reference_length=2 * radius or typical,
        level=level,
        level_std=defaults.LEVEL_STD_AMONG_READINGS * field_size,
        order=order,
        solver=choose_solver(solver, whole, most_dense, sources is not None, obstacle),
        most_depths=MOST_DEPTHS if chooses_depths and sources is None else None,
        follows_roughness=learns_spectrum and sources is None,
    )
    return with_sensor_model(Model(priors | positions, equation), data, tolerances, outliers)


def _is_survey(data: Observations) -> bool:
    """Return whether 3D readings are in degrees, or are very many and nearly at one height."""
    extent = np.ptp(np.asarray(data.x), axis=0)
    if len(extent) != 3:
        return False
    is_flat = extent[2] < _FLAT_SURVEY_HEIGHT_RATIO * extent[:2].max()
    return is_geographic(data) or (len(data.x) > _MOST_DENSE_POTENTIAL_ROWS and is_flat)


def _checked_depths(depths: int | None, kernel: str) -> int:
    if depths is not None and kernel != "halfspace":
        raise ValueError(f'`depths` is for the `kernel` "halfspace", and this one is "{kernel}".')
    if depths is not None and checks.count("depths", depths) > MOST_DEPTHS:
        raise ValueError(f"`depths` may be at most {MOST_DEPTHS}; got {depths}.")
    return depths or 1


def _scale_prior(x: np.ndarray, kernel: str) -> dist.Distribution:
    gap, radius = defaults.spacing(x, needed_for="scale"), defaults.diameter(x) / 2
    if kernel in ("halfspace", "squared_exponential"):
        return dist.LogUniform(gap / 4, 20 * radius)
    return dist.LogUniform(
        (_LEAST_SCALE_IN_RADII if kernel in _BOUNDED_KERNELS else 0.5) * radius, 30 * radius
    )


def _source_responses(point_sources: PointSources, data: Observations) -> list[np.ndarray]:
    """Return roughly what each sensor reads from a source of unit strength."""
    (r,) = distances(point_sources, data)
    size = 1 / (2 * math.pi) if data.x.shape[1] == 2 else 1 / (4 * math.pi * r)
    return [size * defaults.reading_gain(data, 1 / np.median(r))]
