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
from pdegp_jax.support.devices import map_in_parallel
from pdegp_jax.support.linalg import adjoint
from pdegp_jax.support.memory import require_memory

# Prediction points times readings. A smaller prediction is not worth the overhead of splitting it.
_MIN_PARALLEL_PREDICTION_PAIRS = 10**7
# Posterior samples ignore eigenvalues below this fraction of the largest. It is a few hundred times
# the machine epsilon, where they are only rounding error.
_DRAW_EIGENVALUE_CUTOFF = 1e-13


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
    if not checks.is_traced(field) and field.status != Status.OK:
        _raise_at_first_non_finite(
            result, functionals.x, np.asarray(field.mean + field.std), reference
        )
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


@jax.jit
def _source_density(result: Conditioned, x: Array, operator: Operator) -> Array:
    return operator(lambda points: predict_unchecked(result, Functionals(points), False).mean, x)


def strengths(result: Conditioned) -> Estimate:
    """Return the posterior moments of the source strengths, with their covariance."""
    result.raise_on_failure()
    if not (found := _strengths(result)).mean.shape[-1]:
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
    return _draw(key, predict(result, functionals, full_cov=True, reference=reference), count)


def predict_unchecked(
    result: Conditioned, functionals: Functionals, full_cov: bool, chunk_size: int | None = None
) -> Estimate:
    """Return the posterior moments of the functionals, with NaN where the field is undefined."""
    field = _predict_evenly(result.with_roughness(None), functionals, full_cov, chunk_size)
    return scaled_by_roughness(result.roughness, functionals.x, field)


@partial(jax.jit, static_argnums=(2, 3))
def _predict_evenly(
    result: Conditioned, functionals: Functionals, full_cov: bool, chunk_size: int | None
) -> Estimate:
    result = with_covariances(result) if full_cov else solved(result)
    points, (rows, _), fields = (
        len(functionals.x),
        result.data.x.shape,
        result.data.y.size // len(result.data.x),
    )
    entries = points * (fields * points + rows) if full_cov else points * fields
    remedy = "Predict at fewer points at a time" + (", or without `full_cov`." if full_cov else ".")
    require_memory(f"A prediction at {points} points", 32 * entries, remedy)

    def of_group(gp: GP, data: Observations, state: Any) -> tuple[Array, Array]:
        if full_cov:
            mean, spread = result.solver.predict(gp, data, state, functionals, True)
        else:
            mean, spread = result.solver.predict_in_chunks(gp, data, state, functionals, chunk_size)
        return mean, spread[None]

    return _estimate(result, *result.per_group(of_group))


@jax.jit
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


@partial(jax.jit, static_argnums=2)
def _draw(key: Array, field: Estimate, count: int) -> Array:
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
