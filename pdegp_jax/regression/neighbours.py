"""The solver for many readings of a rough field (docs/method.md, "Nearby readings").

The likelihood takes each block of readings given its neighbours alone (Vecchia 1988). That also
preconditions conjugate gradients for the exact mean. It takes no sources and no offsets.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.sparse.linalg import cg

from pdegp_jax.fields.observations import Functionals, Observations
from pdegp_jax.fields.representations import Neighbours
from pdegp_jax.regression import dense, linear
from pdegp_jax.regression.early_gradient import with_early_gradient
from pdegp_jax.regression.gp import GP, changed, covariance, noise_variance, variance
from pdegp_jax.regression.linear import in_chunks, product, square
from pdegp_jax.regression.status import Status, failure_of

_TOLERANCE, _MOST_ITERATIONS = 2e-5, 400  # of the whitened residuals
_CHUNK, _MOST_STORED = 16, 10_000  # rows; the latter take 0.8 GB


class Factor(NamedTuple):
    """Enough for the likelihood and the checks, which are repeated far more often than maps."""

    whiteners: Array  # of each block: W, where K⁻¹ ≈ WᵀW


class Completed(NamedTuple):
    """What predictions need."""

    whiteners: Array
    alpha: Array  # K⁻¹ y, (n, fields)
    patches: Array  # L⁻¹ of each


def log_likelihood(gp: GP, data: Observations) -> Array:
    plan, bare = _plan(gp), changed(gp, kernel=dataclasses.replace(gp.kernel, representation=None))

    def of_block(rows: tuple[Array, Array]) -> Array:
        joint, given = (_rows(data, own) for own in (jnp.concatenate(rows), rows[0]))
        return _dense_density(bare, joint) - _dense_density(bare, given)

    total = lax.map(of_block, (plan.given, plan.blocks)).sum()
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)


def factorise(gp: GP, data: Observations) -> tuple[Factor, Array]:
    of_block = partial(_whitener, gp, data, noise_variance(gp, data), _plan(gp).blocks.shape[1])
    whiteners = lax.map(of_block, _members(gp))
    failed = ~jnp.isfinite(whiteners).all()[None]
    return Factor(whiteners), failure_of(gp, data, {Status.NOT_POSITIVE_DEFINITE: failed})


def complete(gp: GP, data: Observations, factor: Factor) -> tuple[Completed, Array]:
    """Solves (W K Wᵀ) z = W y, whose matrix is near the identity. Also gives a failure code."""
    noise, patches = noise_variance(gp, data), _plan(gp).patches
    whiten, unwhiten = (partial(step, gp, factor.whiteners) for step in (_whiten, _unwhiten))
    times_kernel = _kernel_product(gp, data)

    def whitened_covariance(parts: Array) -> Array:
        columns = unwhiten(parts)
        return whiten(times_kernel(columns) + noise[:, None] * columns)

    wanted = whiten(data.y.T)
    found, _ = cg(whitened_covariance, wanted, tol=_TOLERANCE, maxiter=_MOST_ITERATIONS)
    left = square(whitened_covariance(found) - wanted).sum()
    converged = left <= (10 * _TOLERANCE) ** 2 * square(wanted).sum()
    found = jnp.where(converged, found, jnp.nan)  # for callers that do not look at the status
    inverses = lax.map(partial(_whitener, gp, data, noise, patches.shape[1]), patches)
    return (
        Completed(factor.whiteners, _like(data.y, unwhiten(found)), inverses),
        failure_of(gp, data, {Status.NOT_CONVERGED: ~converged[None]}),
    )


def log_likelihood_from(gp: GP, data: Observations, factor: Factor) -> Array:
    return log_likelihood(gp, data)


def predict(
    gp: GP, data: Observations, factor: Completed, functionals: Functionals, full_cov: bool
) -> tuple[Array, Array]:
    """The variance is that given a patch of the readings, so never too small."""
    if full_cov:  # which no one patch can give
        return dense.predict(gp, data, dense.factorise(gp, data)[0], functionals, full_cov)
    plan, cross = _plan(gp), covariance(gp, functionals, data.functionals, data.y)

    def explained(entry: tuple[Array, Array]) -> Array:
        point, row = entry
        patch = jnp.argmin(square(plan.centers - point[None]).sum(1))
        return square(product(factor.patches[patch], row[plan.patches[patch], None])).sum()

    spread = variance(gp, functionals) - lax.map(explained, (functionals.x, cross))
    return product(cross, factor.alpha).T, jnp.maximum(spread, 0)


def source_weights(factor: Factor) -> tuple[Array, Array]:
    return jnp.zeros((0, 1)), jnp.zeros((0, 0))


def precision(gp: GP, data: Observations, factor: Factor) -> tuple[Array, Array]:
    alpha = _unwhiten(gp, factor.whiteners, _whiten(gp, factor.whiteners, data.y.T))
    diagonal = jnp.zeros(len(data.x)).at[_members(gp)].add(square(factor.whiteners).sum(1))
    return _like(data.y, alpha).T, diagonal


_dense_density = with_early_gradient(dense.log_likelihood)


def _plan(gp: GP) -> Neighbours:
    assert isinstance(gp.kernel.representation, Neighbours)
    return jax.tree.map(jnp.asarray, gp.kernel.representation)


def _members(gp: GP) -> Array:
    return jnp.hstack([_plan(gp).given, _plan(gp).blocks])


def _whiten(gp: GP, whiteners: Array, columns: Array) -> Array:
    return whiteners @ linear.as_real(jnp.asarray(columns))[_members(gp)]


def _unwhiten(gp: GP, whiteners: Array, parts: Array) -> Array:
    columns = jnp.zeros((len(_plan(gp).points), parts.shape[-1]))
    return columns.at[_members(gp)].add(whiteners.mT @ parts)


def _like(readings: Array, columns: Array) -> Array:
    return linear.as_complex(columns) if jnp.iscomplexobj(readings) else columns


def _rows(data: Observations, rows: Array) -> Observations:
    """The row -1 is a missing reading."""
    part = jax.tree.map(lambda leaf: jnp.asarray(leaf)[rows], dataclasses.replace(data, y=data.y.T))
    mask = rows < 0 if part.mask is None else (rows < 0) | part.mask
    return dataclasses.replace(part, y=part.y.T, mask=mask)


def _whitener(gp: GP, data: Observations, noise: Array, count: int, rows: Array) -> Array:
    """The last `count` rows of L⁻¹, with zeros for missing readings."""
    part = _rows(data, rows)
    assert part.mask is not None
    cov = covariance(gp, part.functionals, part.functionals, data.y)
    cov = jnp.where(part.mask[None] | part.mask[:, None], 0, cov)
    cov += jnp.diag(jnp.where(part.mask, 1, noise[rows]))
    cholesky = lax.linalg.cholesky(cov.T, symmetrize_input=False)
    inverse = lax.linalg.triangular_solve(cholesky, np.eye(len(rows))[-count:], lower=True)
    return jnp.where(part.mask[None], 0, inverse)


def _kernel_product(gp: GP, data: Observations) -> Callable[[Array], Array]:
    """K times some columns. A large K is made anew each time, a few rows at once."""
    chunks = jax.tree.map(partial(in_chunks, size=_CHUNK), data.functionals)

    def of_chunk(chunk: Functionals) -> Array:
        return covariance(gp, chunk, data.functionals, data.y)

    stored = lax.map(of_chunk, chunks) if len(data.x) <= _MOST_STORED else None

    def times(columns: Array) -> Array:
        if stored is None:
            rows = lax.map(lambda chunk: of_chunk(chunk) @ columns, chunks)
        else:
            rows = stored.reshape(-1, len(columns)) @ columns
        return rows.reshape(-1, columns.shape[1])[: len(columns)]

    return times
