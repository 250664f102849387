"""The solver for many readings of a rough field (docs/method.md, "Nearby readings").

The likelihood takes each block of readings given its neighbours alone (Vecchia 1988). That also
preconditions conjugate gradients for the exact mean. It takes no sources and no offsets.
"""

import dataclasses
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
from pdegp_jax.regression.linear import blank_rows, in_chunks, product, square
from pdegp_jax.regression.status import Status, failure_of

_TOLERANCE, _MOST_ITERATIONS = 1e-4, 300  # of the whitened residuals
_CHUNK = 64


class Factor(NamedTuple):
    alpha: Array  # K⁻¹ y, (n, fields)
    precision: Array  # about the diagonal of K⁻¹
    patches: Array  # L⁻¹ of each


def log_likelihood(gp: GP, data: Observations) -> Array:
    plan, bare = _plan(gp), changed(gp, kernel=dataclasses.replace(gp.kernel, representation=None))

    def of_block(rows: tuple[Array, Array]) -> Array:
        joint, given = (_rows(data, own) for own in (jnp.concatenate(rows), rows[0]))
        return _dense_density(bare, joint) - _dense_density(bare, given)

    total = lax.map(of_block, (plan.given, plan.blocks)).sum()
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)


def factorise(gp: GP, data: Observations) -> tuple[Factor, Array]:
    plan, noise = _plan(gp), noise_variance(gp, data)
    rows = jnp.hstack([plan.given, plan.blocks])
    of_rows = partial(_whitener, gp, data, noise)
    whiteners = lax.map(partial(of_rows, count=plan.blocks.shape[1]), rows)
    readings = blank_rows(linear.as_real(data.y.T), data.mask)

    def whiten(columns: Array) -> Array:
        return whiteners @ columns[rows]

    def unwhiten(parts: Array) -> Array:
        return jnp.zeros_like(readings).at[rows].add(whiteners.mT @ parts)

    def whitened_covariance(parts: Array) -> Array:
        columns = unwhiten(parts)
        return whiten(_times_kernel(gp, data, columns) + noise[:, None] * columns)

    wanted = whiten(readings)
    found, _ = cg(whitened_covariance, wanted, wanted, tol=_TOLERANCE, maxiter=_MOST_ITERATIONS)
    left = square(whitened_covariance(found) - wanted).sum()
    own = {
        Status.NOT_POSITIVE_DEFINITE: ~jnp.isfinite(whiteners).all()[None],
        Status.NOT_CONVERGED: ~(left <= (10 * _TOLERANCE) ** 2 * square(wanted).sum())[None],
    }
    alpha = linear.as_complex(unwhiten(found)) if jnp.iscomplexobj(data.y) else unwhiten(found)
    diagonal = jnp.zeros(len(data.x)).at[rows].add(square(whiteners).sum(1))
    patches = lax.map(partial(of_rows, count=plan.patches.shape[1]), plan.patches)
    return Factor(alpha, diagonal, patches), failure_of(gp, data, own)


def log_likelihood_from(gp: GP, data: Observations, factor: Factor) -> Array:
    return log_likelihood(gp, data)


def predict(
    gp: GP, data: Observations, factor: Factor, functionals: Functionals, full_cov: bool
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
    return factor.alpha[:0], jnp.zeros((0, 0))


def precision(gp: GP, data: Observations, factor: Factor) -> tuple[Array, Array]:
    return factor.alpha.T, factor.precision


_dense_density = with_early_gradient(dense.log_likelihood)


def _plan(gp: GP) -> Neighbours:
    assert isinstance(gp.kernel.representation, Neighbours)
    return jax.tree.map(jnp.asarray, gp.kernel.representation)


def _rows(data: Observations, rows: Array) -> Observations:
    """The row -1 is a missing reading."""
    part = jax.tree.map(lambda leaf: jnp.asarray(leaf)[rows], dataclasses.replace(data, y=data.y.T))
    mask = rows < 0 if part.mask is None else (rows < 0) | part.mask
    return dataclasses.replace(part, y=part.y.T, mask=mask)


def _whitener(gp: GP, data: Observations, noise: Array, rows: Array, count: int) -> Array:
    """The last `count` rows of L⁻¹, with zeros for missing readings."""
    part = _rows(data, rows)
    assert part.mask is not None
    cov = covariance(gp, part.functionals, part.functionals, data.y)
    cov = jnp.where(part.mask[None] | part.mask[:, None], 0, cov)
    cov += jnp.diag(jnp.where(part.mask, 1, noise[rows]))
    cholesky = lax.linalg.cholesky(cov.T, symmetrize_input=False)
    inverse = lax.linalg.triangular_solve(cholesky, np.eye(len(rows))[-count:], lower=True)
    return jnp.where(part.mask[None], 0, inverse)


def _times_kernel(gp: GP, data: Observations, columns: Array) -> Array:
    """K is made anew, a few rows at a time, so that the memory stays linear in the readings."""

    def of_chunk(chunk: Functionals) -> Array:
        return covariance(gp, chunk, data.functionals, data.y) @ columns

    chunks = jax.tree.map(partial(in_chunks, size=_CHUNK), data.functionals)
    return lax.map(of_chunk, chunks).reshape(-1, columns.shape[1])[: len(columns)]
