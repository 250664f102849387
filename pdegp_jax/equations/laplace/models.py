"""The model of potentials: steady temperature, gravity, electric and magnetic fields."""

import math
from typing import Any

import numpy as np
import numpyro.distributions as dist

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common import sources as point_sources
from pdegp_jax.equations.common.defaults import PriorLike, chosen
from pdegp_jax.equations.common.sources import SourcesLike
from pdegp_jax.equations.laplace import greens, kernels
from pdegp_jax.equations.laplace.kernels import laplace_line, polar_order, with_harmonics
from pdegp_jax.fields.generic_kernels import constant, squared_exponential
from pdegp_jax.fields.observations import Observations, require_observations
from pdegp_jax.inference.model import Model, Params, Recipe, is_inferred
from pdegp_jax.inference.placement import Placement
from pdegp_jax.regression.gp import GP, with_level
from pdegp_jax.support import checks
from pdegp_jax.support.pytrees import pytree, static

_FACTORIES: dict[str, Any] = {
    "line": laplace_line,
    "dipole": kernels.laplace_dipole,
    "log": kernels.laplace_log,
    "cartesian": kernels.laplace_cartesian,
    "ball": kernels.laplace_ball,
    "halfspace": kernels.laplace_halfspace,
}
_BY_DIMENSION = {1: ("line",), 2: ("dipole", "log", "cartesian"), 3: ("ball", "halfspace")}
_ROUND = ("dipole", "log", "ball")
_CLEARANCE = 1.25  # the least scale, in half diagonals of the sensors' box


@pytree
class Laplace(Recipe):
    title = "Laplace equation"
    scanned = "scale"
    to_fit = (
        "There may be sources among the sensors: give them as `sources`, or look for them with "
        "`pg.sources.unknown`. Otherwise try another `kernel`."
    )

    kernel: str = static()
    placement: Placement
    center: Any
    reference_length: Any  # r₀ in ln(r/r₀)
    level: Any
    level_std: Any
    order: int = static(default=0)  # of the series for many readings; 0 for none

    def __call__(self, params: Params) -> GP:
        scale, amplitude = params["scale"], params["amplitude"]
        if self.kernel == "squared_exponential":
            kernel = squared_exponential(scale, amplitude=amplitude)
        else:
            kernel = _FACTORIES[self.kernel](scale, amplitude=amplitude, center=self.center)
        if self.order:
            kernel = with_harmonics(kernel, self.order)
        sources = self.placement.sources(greens.laplace(length=self.reference_length), params)
        gp = GP(kernel + constant(amplitude=self.level_std), params["noise"], sources)
        return with_level(gp, self.level)


def laplace(
    data: Observations,
    scale: PriorLike = None,
    sources: SourcesLike = None,
    kernel: str | None = None,
    *,
    amplitude: PriorLike = None,
    noise: PriorLike = None,
) -> Model:
    """A solution of Δu = 0 about an unknown level, plus point sources (Albert 2019, section 3.1).

    Args:
        data: Values, derivatives or whole gradients of the potential.
        scale: The radius about the middle of the sensors' box within which the field is regular;
            for "halfspace", the depth of its sources below the lowest sensor. The default prior
            keeps every singularity outside that box.
        sources: Known positions, shape (m, d), or `pg.sources.unknown(...)`.
        kernel: In 2D "dipole" (the default), "log" or "cartesian"; in 3D "ball" (the default) or
            "halfspace"; and "squared_exponential" with the length `scale`, for comparison.
        amplitude: The size of the source-free field.
        noise: Standard deviation of a reading's error, beyond `data.sigma`.

    >>> x = np.random.default_rng(0).uniform(-1, 1, (20, 2))
    >>> data = pg.observe(x, x[:, 0] ** 2 - x[:, 1] ** 2)
    >>> fit = pg.fit_map(pg.models.laplace(data, noise=1e-3), data)
    >>> print(f"{pg.predict(fit, [[0.5, 0.0]]).mean[0]:.2f}")
    0.25
    """
    require_observations(data)
    x, dimensions = np.asarray(data.x), data.x.shape[1]
    if dimensions not in _BY_DIMENSION:
        raise ValueError(f"The Laplace model cannot take points of shape {x.shape}.")
    kernel = kernel or _BY_DIMENSION[dimensions][0]
    checks.one_of("kernel", kernel, (*_BY_DIMENSION[dimensions], "squared_exponential"))
    center, radius = defaults.center(x), defaults.diameter(x) / 2
    if kernel == "halfspace":
        center[2] = x[:, 2].min()
    scale = chosen("scale", scale, lambda: _scale_prior(x, kernel), checks.positive)
    farthest, (least, most) = np.linalg.norm(x - center, axis=1).max(), defaults.extremes(scale)
    if kernel in _ROUND and most <= farthest:
        raise ValueError(
            f"`scale` must exceed {farthest:.6g}, the distance from the middle of the sensors to "
            f"the farthest one; got {'at most ' * is_inferred(scale)}{most:.6g}."
        )

    typical = float(defaults.typical_value(scale))
    gain = defaults.probe_gain(data, 1 / typical)
    level, centred = defaults.level_and_rest(data)
    field_size = defaults.typical_size(centred / np.where(gain, gain, np.inf), data)
    priors = {
        "scale": scale,
        "amplitude": chosen("amplitude", amplitude, lambda: defaults.size_prior(field_size)),
        "noise": chosen(
            "noise", noise, lambda: defaults.noise_prior(defaults.typical_size(centred, data))
        ),
    }
    placement, positions = point_sources.placed(sources, data)
    point_sources.require_clear_of_sensors(placement, data)
    if placement.box is not None:
        placement = point_sources.with_wide_prior(
            placement, data, centred, lambda: _responses(placement, data)
        )
    order = polar_order(radius / least) if kernel in ("dipole", "log") and 0 < radius < least else 0
    order = 16 * math.ceil(order / 16)  # so that similar problems share compiled code
    order = order if defaults.expansion_pays(2 * order + 2, len(x)) else 0
    recipe = Laplace(kernel, placement, center, 2 * radius or typical, level, 3 * field_size, order)
    return Model(priors | positions, recipe)


def _scale_prior(x: np.ndarray, kernel: str) -> dist.Distribution:
    gap, radius = defaults.spacing(x, needed_for="scale"), defaults.diameter(x) / 2
    if kernel in ("halfspace", "squared_exponential"):
        return dist.LogUniform(gap / 4, 20 * radius)
    return dist.LogUniform((_CLEARANCE if kernel in _ROUND else 0.5) * radius, 30 * radius)


def _responses(placement: Placement, data: Observations) -> list[np.ndarray]:
    (r,) = point_sources.distances(placement, data)
    size = 1 / (2 * math.pi) if data.x.shape[1] == 2 else 1 / (4 * math.pi * r)
    return [size * defaults.probe_gain(data, 1 / np.median(r))]
