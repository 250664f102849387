"""The public verbs that span the layers."""

import logging
from functools import partial
from typing import Any, TypeVar

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from pdegp_jax.diagnostics.checks import with_warnings
from pdegp_jax.fields.derivatives import Operator
from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.targets import functionals_for, points_for
from pdegp_jax.inference import estimates, excerpts, mixture
from pdegp_jax.inference.batch import Fits, fit_each, stacked
from pdegp_jax.inference.estimates import Result, at_optimum, checked
from pdegp_jax.inference.mixture import Mixture
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.nuts import checked_settings
from pdegp_jax.inference.results import Fit, Posterior, draw_posterior, find_map
from pdegp_jax.regression import prediction
from pdegp_jax.regression.estimate import Estimate, shaped
from pdegp_jax.support import checks
from pdegp_jax.support.pytrees import as_closure

_Inferred = TypeVar("_Inferred", Fit, Posterior)

_logger = logging.getLogger("pdegp_jax")


def fit_map(model: Model, data: Observations) -> Fit:
    """The parameters of highest posterior density, found without a starting guess.

    The physical parameter is scanned over its prior, and optax's L-BFGS refines every peak that
    could matter. `fit.params` holds the optimum and `fit.warnings` any doubts, which are also
    logged. Predictions from a fit ignore the parameters' uncertainty, unless the model has
    `tolerances`: with few sensors, `sample`.

    Examples:
        >>> x = np.linspace(0, 1, 20)
        >>> data = pg.observe(x, np.sin(7 * x))
        >>> fit = pg.fit_map(pg.models.helmholtz(data, dist.Uniform(1, 30), noise=0.01), data)
        >>> print(f"{pg.predict(fit, [2.0]).mean[0]:.2f} {np.sin(14):.2f}")
        0.99 0.99
    """
    return _logged(with_warnings(find_map(model, data)))


def fit_map_batch(model: Model, data: Observations) -> Fits:
    """A separate `fit_map` for each field along the first axis of `data.y`, compiled once.

    `fits[i]` is the fit of field i, `fits.params[name]` has the fields along its first axis, and
    `predict` and `strengths` take `fits` whole. Under `jax.distributed`, every process makes the
    same call, fits its share of the fields, waits for the others and gets all results.
    """
    fits = fit_each(model, data, lambda *problem: with_warnings(find_map(*problem)))
    for warning in fits.warnings:
        _logger.warning(warning)
    return fits


def sample(
    key: Array,
    model: Model,
    data: Observations,
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 250,
    target_accept: float | None = None,
    progress: bool = True,
) -> Posterior:
    """Draw the parameters from their posterior with NumPyro's NUTS (Hoffman and Gelman 2014).

    The search of `fit_map` starts and preconditions the chains, which also jump between the modes
    that it finds. Chains run in parallel on the available cores. `draws` and `warmup` count
    iterations per chain. A `target_accept` nearer 1 takes shorter steps; by default it is 0.8, and
    the run starts again with 0.99 if more than one draw in a thousand diverges.

    `posterior.draws[name]` has shape (chain, draw, ...). `posterior.warnings` lists any doubts,
    which are also logged.
    """
    checks.random_key(key)
    settings = checked_settings(chains, warmup, draws, target_accept, progress)
    return _logged(with_warnings(draw_posterior(key, model, data, settings)))


def predict(
    result: Result | Fits,
    x: ArrayLike,
    *,
    direction: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    full_cov: bool = False,
    max_draws: int = 500,
) -> Estimate | Mixture:
    """The field at the points `x`, without measurement noise.

    Args:
        result: From `condition`, `fit_map`, `fit_map_batch` or `sample`.
        x: Points, shape (m, d), or (m,) in 1D, with degrees and dates if the readings had them. For
            a stacked meshgrid, shape (..., d), its axes take the place of m in the answer.
        direction: With `weight`, predicts `weight·u + direction·∇u` as in `observe`. For a vector
            field, its component along this direction.
        full_cov: Also compute the (m, m) covariance.
        max_draws: A posterior is averaged over at most this many evenly spaced draws.

    Returns:
        `.mean` and `.std` of shape (..., m), `.interval(level)`, and `.cov` if asked for. Whole
        vectors have shape (..., m, d), and their covariance has m·d rows.
    """
    if isinstance(result, Fits):
        options: Any = {"direction": direction, "weight": weight, "full_cov": full_cov}
        return stacked(result, [predict(fit, x, **options) for fit in result])
    functionals, shape = functionals_for(checked(result).data, x, direction, weight)
    return shaped(estimates.predict(result, functionals, full_cov, max_draws), shape)


def strengths(result: Result | Fits, *, max_draws: int = 500) -> Estimate | Mixture:
    """The sources' strengths, in the order given: `.mean`, `.std`, `.cov` and `.interval(level)`.

    Examples:
        >>> green, x = pg.greens.helmholtz(3.0), np.linspace(-1, 1, 9)
        >>> data = pg.observe(x, 2 * np.sin(3 * abs(x - 0.1)) / 6 + np.cos(3 * x))
        >>> gp = pg.GP(pg.kernels.helmholtz(3.0), 1e-4, pg.sources.monopoles(green, [0.1]))
        >>> print(f"{pg.strengths(pg.condition(gp, data)).mean[0]:.3f}")
        2.000
    """
    if isinstance(result, Fits):
        return stacked(result, [strengths(fit) for fit in result])
    return estimates.strengths(checked(result), max_draws)


def draw(
    key: Array,
    result: Result,
    x: ArrayLike,
    count: int = 1,
    *,
    direction: ArrayLike | None = None,
    weight: ArrayLike | None = None,
) -> Array:
    """Joint samples of the field at the points `x`, shape (count, ..., m) or (count, ..., m, d).

    Each one solves the equation. The cost grows with the cube of the number of points.
    """
    checks.random_key(key)
    count = checks.count("count", count)
    functionals, shape = functionals_for(checked(result).data, x, direction, weight)
    samples = estimates.draw(key, result, functionals, count)
    return samples.reshape(samples.shape[:-1] + shape)


def source_density(
    result: Result, x: ArrayLike, operator: Operator, *, max_draws: int = 100
) -> Array:
    """L ū: the sources that the mean field implies at the points `x`, shape (..., m).

    It is zero to rounding if the kernel solves the equation of `operator`, one of `pg.operators`,
    and otherwise shows the spurious sources (Albert 2019, figure 2).

    Examples:
        >>> gp = pg.GP(pg.kernels.squared_exponential(1.0))
        >>> result = pg.condition(gp, pg.observe([0.0], [1.0]))
        >>> print(f"{pg.source_density(result, [0.0], pg.operators.laplace())[0]:.6f}")
        -1.000000
    """
    points, shape = points_for(checked(result).data, x)
    if result.data.of_vectors:
        raise ValueError("The sources of a vector field are its `pg.divergence` and `pg.curl`.")
    operator = as_closure(
        "operator", operator, "operator(field, x), such as pg.operators.laplace()"
    )
    if excerpts.is_excerpt(result):
        parts = excerpts.parts(result)
        return jnp.concatenate([source_density(p, x, operator, max_draws=max_draws) for p in parts])
    density = partial(prediction.source_density, x=points, operator=operator)
    if not mixture.is_mixture(result):
        found = density(at_optimum(result))
    else:
        draws = mixture.thinned(result, max_draws)
        found = jnp.asarray(sum(mixture.over_solved(result, draws, density)) / len(draws))
    return found.reshape(found.shape[:-1] + shape)


def _logged(result: _Inferred) -> _Inferred:
    for warning in result.warnings:
        _logger.warning(warning)
    return result
