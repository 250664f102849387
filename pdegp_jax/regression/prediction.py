"""Predictions from a conditioned GP: the field, the source strengths and joint samples."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.fields.derivatives import Operator
from pdegp_jax.fields.gp import GP
from pdegp_jax.fields.observations import Functionals, Observations
from pdegp_jax.fields.reference import Reference, in_degrees
from pdegp_jax.regression.conditioning import Conditioned, solved, with_covariances
from pdegp_jax.regression.estimate import Estimate
from pdegp_jax.regression.per_field import ungroup
from pdegp_jax.regression.roughness import scaled_by_roughness
from pdegp_jax.solvers.status import Status
from pdegp_jax.support import checks
from pdegp_jax.support.compiled import compiled
from pdegp_jax.support.devices import map_in_parallel
from pdegp_jax.support.linalg import adjoint
from pdegp_jax.support.memory import require_memory
from pdegp_jax.support.parallel import parallel_map

# Prediction points times readings. A smaller prediction is not worth the overhead of splitting it.
_MIN_PARALLEL_PREDICTION_PAIRS = 10**7
# Posterior samples ignore eigenvalues below this fraction of the largest. It is a few hundred times
# the machine epsilon, where they are only rounding error.
_DRAW_EIGENVALUE_CUTOFF = 1e-13
# The points in one compiled call: for a few points, for many fields, and otherwise. A block's empty
# part is skipped, but its memory is written.
_PREDICTION_BLOCK_POINTS = (32, 512, 8192)
_MEAN_BLOCK_POINTS = 128  # of the mean alone: one tile of the sum over all readings
_MAX_LARGE_BLOCK_FIELDS = 16  # so that a block's mean and sd take at most 3 MB


def predict(
    result: Conditioned,
    functionals: Functionals,
    full_cov: bool = False,
    reference: Reference | None = None,
) -> Estimate:
    """Return the posterior moments of the functionals. Outside jit, a failure raises an error.

    `reference` lets the error name a point in degrees. A fit conditions on data without theirs, so
    that all places share compiled code.
    """
    result = with_covariances(result) if full_cov else solved(result)
    result.raise_on_failure()
    field = (
        predict_unchecked(result, functionals, True)
        if full_cov
        else predict_in_parallel(result, functionals)
    )
    if not checks.is_traced(field) and np.asarray(field.status) != Status.OK:
        _raise_at_first_non_finite(result, functionals.x, np.add(field.mean, field.std), reference)
    return field


def predict_in_parallel(result: Conditioned, functionals: Functionals) -> Estimate:
    """Predict like `predict_unchecked`, spreading many points over the local devices or cores."""
    points, result = len(functionals.x), solved(result)
    is_small = points * len(result.data.x) < _MIN_PARALLEL_PREDICTION_PAIRS
    # A direct solver's large matrix products already use all cores.
    gains_nothing = jax.local_device_count() == 1 and not result.solver.is_iterative
    if is_small or gains_nothing or checks.is_traced((result, functionals)):
        return predict_unchecked(result, functionals, False)
    order = np.argsort(np.asarray(functionals.x)[:, 0], kind="stable")  # keeps patches together
    in_order, back = jax.device_get(functionals).at_rows(order), np.argsort(order)
    mean, std, status = map_in_parallel(
        _predict_points_first, in_order, result, points, jax.local_devices()
    )
    mean, std = (jax.device_put(np.moveaxis(np.asarray(own)[back], 0, -1)) for own in (mean, std))
    dof = None if result.roughness is None else result.roughness.dof
    return Estimate(mean, std, None, status.max(), dof)


def _predict_points_first(
    functionals: Functionals, result: Conditioned
) -> tuple[Array, Array, Array]:
    """Return the mean, std and status with the points on the first axis, for `map_in_parallel`."""
    field = predict_unchecked(result, functionals, False)
    mean, std = jnp.moveaxis(field.mean, -1, 0), jnp.moveaxis(field.std, -1, 0)
    return mean, std, field.status.repeat(len(mean))


def predict_mean(
    result: Conditioned, functionals: Functionals, reference: Reference | None
) -> Array:
    """Return the posterior mean of the functionals. Failures are treated as by `predict`."""
    (result := solved(result)).raise_on_failure()
    found = mean_unchecked(result, functionals)
    if not checks.is_traced(found) and not np.isfinite(found).all():
        _raise_at_first_non_finite(result, functionals.x, np.asarray(found), reference)
    return found


def mean_unchecked(result: Conditioned, functionals: Functionals) -> Array:
    """Return the posterior mean of the functionals, with NaN where the field is undefined."""
    if not result.solver.is_iterative:  # the variance then costs less than more code to compile
        return predict_unchecked(result, functionals, False).mean
    result, points = solved(result).streamlined(), len(functionals.x)
    if checks.is_traced((result, functionals)) or not checks.is_eager():
        return _mean(result, functionals)
    places = np.minimum(np.arange(points + -points % _MEAN_BLOCK_POINTS), points - 1)
    functionals, result = jax.device_get(functionals), jax.device_put(result)
    blocks = [functionals.at_rows(own) for own in places.reshape(-1, _MEAN_BLOCK_POINTS)]
    mean_of = _mean.bound(result, blocks[0])
    with parallel_map(mean_of.memory_bytes) as parallel:
        means = parallel(lambda block: np.asarray(mean_of(block)), blocks)
    return jax.device_put(np.concatenate(means, axis=-1)[..., :points])


@compiled
def _mean(result: Conditioned, functionals: Functionals) -> Array:
    of_group = partial(result.solver.predict_mean, functionals=functionals)
    return ungroup(result.per_group(of_group), result.data)


def source_density(
    result: Conditioned, x: Array, operator: Operator, reference: Reference | None = None
) -> Array:
    """Apply the differential `operator` to the posterior mean at the points `x`."""
    result.raise_on_failure()
    density = _source_density(result, x, operator)
    if not checks.is_traced(density) and not np.isfinite(density).all():
        _raise_at_first_non_finite(result, x, np.asarray(density), reference)
    return density


def _raise_at_first_non_finite(
    result: Conditioned, x: Array, values: np.ndarray, reference: Reference | None
) -> None:
    """Raise `ValueError`, naming the first point with a non-finite value and the likely causes."""
    row = int(np.argmin(np.isfinite(values).reshape(-1, len(x)).all(axis=0)))
    causes = [result.limits] if result.limits else []
    if result.source_count:
        causes.append("If it lies on a source, the field is infinite there: leave it out.")
    # A vector field has several consecutive rows per point, so count the changes of position.
    point = (
        np.diff(np.asarray(x)[: row + 1], axis=0).any(1).sum() if result.data.of_vectors else row
    )
    place = in_degrees(reference or result.data.reference, x[row : row + 1])[0]
    raise ValueError(
        f"The field is not finite at point {point}, x = {checks.format_point(place)}. "
        + (" ".join(causes) or "The kernel is not finite there.")
    )


@compiled
def _source_density(result: Conditioned, x: Array, operator: Operator) -> Array:
    return operator(lambda points: predict_unchecked(result, Functionals(points), False).mean, x)


def strengths(result: Conditioned) -> Estimate:
    """Return the posterior moments of the source strengths, with their covariance."""
    result.raise_on_failure()
    if not (found := _strengths(result.streamlined())).mean.shape[-1]:
        raise ValueError("The model has no sources, so no strengths: give it `sources`.")
    return found


def draw(
    key: Array,
    result: Conditioned,
    functionals: Functionals,
    count: int,
    reference: Reference | None = None,
) -> Array:
    """Return `count` joint posterior samples of the functionals, shape (count, ..., m)."""
    field = predict(result, functionals, full_cov=True, reference=reference)
    return _draw(key, field, count=count)


def predict_unchecked(
    result: Conditioned, functionals: Functionals, full_cov: bool, chunk_size: int | None = None
) -> Estimate:
    """Return the posterior moments of the functionals, with NaN where the field is undefined."""
    result = with_covariances(result) if full_cov else solved(result)
    points, rows = len(functionals.x), len(result.data.x)
    fields, even = result.data.y.size // rows, result.streamlined()
    entries = points * (fields * points + rows) if full_cov else points * fields
    remedy = "Predict at fewer points at a time" + (", or without `full_cov`." if full_cov else ".")
    require_memory(f"A prediction at {points} points", 32 * entries, remedy)
    if full_cov or result.solver.is_iterative or checks.is_traced((result, functionals)):
        field = _predict(even, functionals, None, full_cov=full_cov, chunk_size=chunk_size)
    else:
        field = _predict_in_blocks(even, functionals, fields)
    return scaled_by_roughness(result.roughness, functionals.x, field)


def _predict_in_blocks(result: Conditioned, functionals: Functionals, fields: int) -> Estimate:
    """Predict concrete points in blocks of a few sizes, so that any number shares compiled code."""
    points, functionals = len(functionals.x), jax.device_get(functionals)
    few, many, most = _PREDICTION_BLOCK_POINTS
    size = few if points <= few else most if fields <= _MAX_LARGE_BLOCK_FIELDS else many

    def of_block(start: int) -> Estimate:
        own = functionals.at_rows(np.minimum(start + np.arange(size), points - 1))
        return _predict(result, own, min(points - start, size), full_cov=False, chunk_size=None)

    blocks = [of_block(start) for start in range(0, points, size)]
    xp = checks.array_module(blocks)  # traced within a user's own `jit`
    mean, std = (
        xp.concatenate(parts, axis=-1)[..., :points]
        for parts in zip(*((block.mean, block.std) for block in blocks), strict=True)
    )
    status = xp.asarray([block.status for block in blocks]).max()
    return jax.device_put(Estimate(mean, std, None, status))


@compiled
def _predict(
    result: Conditioned,
    functionals: Functionals,
    count: Array | int | None,
    *,
    full_cov: bool,
    chunk_size: int | None,
) -> Estimate:
    """Predict the first `count` functionals, or all if that is None, without any roughness."""
    wanted = len(functionals.x) if count is None else count

    def of_group(gp: GP, data: Observations, state: Any) -> tuple[Array, Array]:
        if full_cov:
            mean, spread = result.solver.predict(gp, data, state, functionals, True)
        else:
            mean, spread = result.solver.predict_in_chunks(
                gp, data, state, functionals, wanted, chunk_size
            )
        return mean, spread[None]

    return _estimate(result, *result.per_group(of_group))


@compiled
def _strengths(result: Conditioned) -> Estimate:
    def of_group(gp: GP, data: Observations, state: Any) -> tuple[Array, Array]:
        mean, root = gp.sources.prior(data.x.shape[1])
        weights, spread = (root @ part[: len(mean)] for part in result.solver.source_weights(state))
        return (mean[:, None] + weights).T, (spread @ adjoint(spread))[None]

    return _estimate(result, *result.per_group(of_group))


def _estimate(result: Conditioned, mean: Array, spread: Array) -> Estimate:
    """Build an `Estimate` from per-group means and `spread`, either variances or covariances."""
    mean, spread = ungroup(mean, result.data), ungroup(spread, result.data)
    cov = spread if spread.ndim > mean.ndim else None
    variance = spread if cov is None else jnp.diagonal(cov, axis1=-2, axis2=-1).real
    std = jnp.sqrt(jnp.maximum(variance, 0))
    own_status = jnp.where(jnp.isfinite(mean + std).all(), Status.OK, Status.FIELD_NOT_FINITE)
    return Estimate(mean, std, cov, jnp.where(result.status, result.status, own_status))


@compiled
def _draw(key: Array, field: Estimate, *, count: int) -> Array:
    # The covariance has low rank, so a Cholesky factor would need jitter. That would add noise to
    # the samples, which would then no longer solve the equation.
    def of_field(entry: tuple[Array, Array]) -> Array:
        cov, noise = entry
        values, vectors = jnp.linalg.eigh(cov)
        # Eigenvalues at the level of rounding error would add such noise too.
        values = jnp.where(values > _DRAW_EIGENVALUE_CUTOFF * values[-1], values, 0)
        return noise @ (vectors * jnp.sqrt(values)[None, :]).T

    assert field.cov is not None
    points = field.mean.shape[-1]
    covs = field.cov.reshape(-1, points, points)
    noise = jax.random.normal(key, (len(covs), count, points), field.mean.dtype)
    deviations = lax.map(of_field, (covs, noise)).swapaxes(0, 1)
    return field.mean[None] + deviations.reshape(count, *field.mean.shape)
