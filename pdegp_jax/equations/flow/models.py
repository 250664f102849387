"""The model of a steady vector field: a velocity, or a static magnetic or electric field."""

from functools import partial
from typing import Any

import numpy as np
import numpyro.distributions as dist
from scipy.spatial.distance import pdist

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common.defaults import PriorLike, prior_or_default
from pdegp_jax.equations.common.sensors import Tolerances, mask_gross_outliers, with_sensor_model
from pdegp_jax.equations.common.solver import choose_solver, require_size
from pdegp_jax.equations.flow.blind import blind_fields
from pdegp_jax.equations.flow.equation import Flow, fluctuation_size
from pdegp_jax.equations.flow.kernels import POTENTIAL_SMOOTHNESSES, RadialProfile
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.model import Model, ready_made
from pdegp_jax.inference.priors import is_inferred
from pdegp_jax.support import checks

# Above this many rows, the dense solver's cubic cost makes the Vecchia solver the default.
_MAX_DENSE_FLOW_ROWS = 1200
# More rows in a frame are refused at once, to bound the time and the memory of a fit.
_MAX_FLOW_ROWS = 400_000
# The prior standard deviation of the uniform part, in units of the readings' root mean square, so
# that this part alone can account for the readings.
_UNIFORM_FLOW_STD_FACTOR = 2.0
# The shares average over the distances between sensors, for which a coarse summary suffices.
_DISTANCE_SAMPLE_POINTS = 300  # the sensors whose pairs are measured
_DISTANCE_QUANTILE_COUNT = 32  # the quantiles that stand for all those distances


@ready_made
def flow(
    data: Observations,
    *,
    divergence: PriorLike = None,
    curl: PriorLike = None,
    length: PriorLike = None,
    noise: PriorLike = None,
    smoothness: float = 2.5,
    solver: str = "auto",
    tolerances: Tolerances = False,
    outliers: bool = False,
) -> Model:
    """A steady vector field in 2D or 3D: a uniform part, a divergence-free and a curl-free one.

    The sizes of the last two parts are inferred, and `summary` gives their `divergence_free_share`
    and `curl_free_share`. This predicts measured fields better than an exact constraint does.
    If the sensors are blind to a smooth field, as those on a line are to a shear across it, that
    field is added with a wide prior, and a fit warns of what cannot be seen.

    Args:
        data: Readings from `observe_vectors`. Frames along the leading axes share all parameters.
        divergence: The root mean square of ∇·v under the prior, `divergence_scale` in results.
            With 0, every sample is divergence-free.
        curl: The root mean square of |∇×v| under the prior, `curl_scale` in results. With 0, every
            sample is the gradient of a potential.
        length: The length scale of each part's Matérn potential, `divergence_length` and
            `curl_length` in results.
        noise: Standard deviation of a component's error, beyond `data.sigma`.
        smoothness: The Matérn order: 2.5 for measurements, 3.5 or 4.5 for smooth fields.
        solver: "dense" is exact. "vecchia", also called "nearby", scales linearly. It is the
            default above 1,200 readings.
        tolerances: True if each sensor may be a little misplaced, mis-scaled and tilted. A
            dictionary states standard deviations: "position", "gain", "phase" and "leftover".
        outliers: Whether to detect outliers among the readings. They are left out of the fit, and
            `result.outliers` lists them.

    Examples:
        >>> x = np.random.default_rng(0).uniform(-1, 1, (20, 2))
        >>> data = pg.observe_vectors(x, x[:, ::-1] * [-1, 1])  # a turning disc
        >>> fit = pg.fit_map(pg.models.flow(data, divergence=0, noise=0.01), data)
        >>> print(f"{pg.curl(fit, [[0.0, 0.0]]).mean[0]:.1f}")
        2.0
    """
    unmasked, data = data, mask_gross_outliers(data, outliers, vectors=True)
    checks.one_of("smoothness", smoothness, POTENTIAL_SMOOTHNESSES)
    require_size(data, _MAX_FLOW_ROWS, "A flow")
    dimension = data.x.shape[1]
    if not (extent := defaults.diameter(data.x)):
        raise ValueError("All readings are at one point, and a flow needs several.")
    size = fluctuation_size(data)
    length = prior_or_default(
        "length", length, lambda: dist.LogNormal(np.log(extent), 1.0), checks.positive
    )
    rms_derivative = RadialProfile(defaults.typical_value(length), smoothness).rms_derivative(
        dimension
    )
    priors: dict[str, Any] = {}
    for part, given in (("curl", curl), ("divergence", divergence)):
        prior = prior_or_default(part, given, partial(defaults.size_prior, size * rms_derivative))
        priors |= (
            {f"{part}_scale": prior, f"{part}_length": length}
            if is_inferred(prior) or prior
            else {}
        )
    if not priors:
        raise ValueError(
            "Without divergence and curl, the field is the gradient of a harmonic potential: use "
            "`models.laplace`, with the vectors as its `gradient`."
        )
    parts = tuple(part for part in ("curl", "divergence") if f"{part}_scale" in priors)
    infers_shares = len(parts) > 1 and any(map(is_inferred, priors.values()))
    equation = Flow(
        parts=parts,
        smoothness=float(smoothness),
        dimension=dimension,
        uniform_std=_UNIFORM_FLOW_STD_FACTOR * defaults.typical_size(data.y, data),
        distances=_distance_quantiles(np.asarray(data.x)) if infers_shares else None,
        solver=choose_solver(solver, unmasked, _MAX_DENSE_FLOW_ROWS),
        blind=blind_fields(data, parts),
    )
    priors["noise"] = prior_or_default("noise", noise, lambda: defaults.noise_prior(size))
    return with_sensor_model(Model(priors, equation), data, tolerances, outliers)


def _distance_quantiles(x: np.ndarray) -> np.ndarray:
    subset = np.random.default_rng(0).permutation(np.unique(x, axis=0))[:_DISTANCE_SAMPLE_POINTS]
    return np.quantile(
        pdist(subset), (np.arange(_DISTANCE_QUANTILE_COUNT) + 0.5) / _DISTANCE_QUANTILE_COUNT
    )
