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
from pdegp_jax.fields.representations import Boxes, Neighbours
from pdegp_jax.regression import dense, linear
from pdegp_jax.regression.early_gradient import with_early_gradient
from pdegp_jax.regression.gp import GP, covariance, known_and_basis, noise_variance
from pdegp_jax.regression.linear import blank_rows, square
from pdegp_jax.regression.patches import posterior_variance
from pdegp_jax.regression.skeletons import direct_product, fast_product
from pdegp_jax.regression.status import Status, failure_of

# Residuals in units of the noise. The mean is off by about as many of its standard deviations.
_AIMED_AT, _ACCEPTED = 2e-3, 3e-2
_MOST_ITERATIONS, _VERIFIED_ROWS = 500, 512
_GIVEN_IN_LIKELIHOOD = 96  # the rest pay only in the preconditioner


class Factor(NamedTuple):
    """Enough for the likelihood and the checks, which are repeated far more often than maps."""

    whiteners: Array  # of each block: W, where K⁻¹ ≈ WᵀW


class Completed(NamedTuple):
    """What predictions need."""

    alpha: Array  # K⁻¹ y, (n, fields)
    diagonal: Array  # of K⁻¹


def log_likelihood(gp: GP, data: Observations) -> Array:
    """Of the judged blocks. For the few parameters, more would add time and little else."""
    plan = _plan(gp)

    def of_block(block: Array) -> Array:
        rows = plan.given[block, :_GIVEN_IN_LIKELIHOOD]
        joint, given = _rows(data, jnp.concatenate([rows, plan.blocks[block]])), _rows(data, rows)
        return _dense_density(gp, joint) - _dense_density(gp, given)

    total = lax.map(lambda b: lax.cond(b < 0, lambda _: 0.0, of_block, b), plan.judged).sum()
    return jnp.where(jnp.isfinite(total), total, -jnp.inf)


def factorise(gp: GP, data: Observations) -> tuple[Factor, Array]:
    of_block = partial(_whitener, gp, data, noise_variance(gp, data), _plan(gp).blocks.shape[1])
    whiteners = lax.map(of_block, _members(gp))
    failed = ~jnp.isfinite(whiteners).all()[None]
    return Factor(whiteners), failure_of(gp, data, {Status.NOT_POSITIVE_DEFINITE: failed})


def complete(
    boxes: Boxes | None, gp: GP, data: Observations, factor: Factor
) -> tuple[Completed, Array]:
    """Solves for the readings in units of their noise. Also gives a failure code."""
    scale = blank_rows(noise_variance(gp, data)[:, None] ** -0.5, data.mask)
    size = blank_rows(noise_variance(gp, data)[:, None] ** 0.5, data.mask)
    times_kernel = fast_product(gp, data, jax.tree.map(jnp.asarray, boxes or _plan(gp).boxes))
    wanted = scale * linear.as_real(_centred(gp, data))
    spread = lax.stop_gradient(jnp.sqrt(square(wanted).sum() / (scale > 0).sum() / wanted.shape[1]))
    found, _ = cg(
        lambda columns: scale * times_kernel(scale * columns) + columns,
        wanted,
        tol=_AIMED_AT / jnp.maximum(spread, 1),
        maxiter=_MOST_ITERATIONS,
        M=lambda columns: size * _nearly_inverse(gp, factor, size * columns),
    )
    # With the kernel itself, which also shows whether the skeletons were large enough.
    rows = np.random.default_rng(0).permutation(len(data.x))[:_VERIFIED_ROWS]
    seen = direct_product(gp, data.functionals.at_rows(rows), data, scale * found)
    converged = square(wanted[rows] - scale[rows] * seen - found[rows]).mean() <= _ACCEPTED**2
    alpha = jnp.where(converged, scale * found, jnp.nan)  # for callers that ignore the status
    return (
        Completed(_like(data.y, alpha), _diagonal(gp, factor)),
        failure_of(gp, data, {Status.NOT_CONVERGED: ~converged[None]}),
    )


def log_likelihood_from(gp: GP, data: Observations, factor: Factor | Completed) -> Array:
    return log_likelihood(gp, data)


def predict(
    gp: GP, data: Observations, factor: Completed, functionals: Functionals, full_cov: bool
) -> tuple[Array, Array]:
    """The mean is one sum over all readings, and so solves the equation everywhere."""
    if full_cov:  # which no one patch can give
        return dense.predict(gp, data, dense.factorise(gp, data)[0], functionals, full_cov)
    known = known_and_basis(gp, functionals, data.y)[0]
    mean = known[:, None] + direct_product(gp, functionals, data, factor.alpha)
    return mean.T, posterior_variance(gp, data, _plan(gp), functionals)


def source_weights(factor: Factor | Completed) -> tuple[Array, Array]:
    return jnp.zeros((0, 1)), jnp.zeros((0, 0))


def precision(gp: GP, data: Observations, factor: Factor | Completed) -> tuple[Array, Array]:
    if isinstance(factor, Completed):
        return factor.alpha.T, factor.diagonal
    alpha = _nearly_inverse(gp, factor, linear.as_real(_centred(gp, data)))
    return _like(data.y, alpha).T, _diagonal(gp, factor)


_dense_density = with_early_gradient(dense.log_likelihood)


def _plan(gp: GP) -> Neighbours:
    assert isinstance(gp.kernel.representation, Neighbours)
    return jax.tree.map(jnp.asarray, gp.kernel.representation)


def _members(gp: GP) -> Array:
    return jnp.hstack([_plan(gp).given, _plan(gp).blocks])


def _centred(gp: GP, data: Observations) -> Array:
    known = known_and_basis(gp, data.functionals, data.y)[0]
    return blank_rows(data.y.T - known[:, None], data.mask)


def _nearly_inverse(gp: GP, factor: Factor, columns: Array) -> Array:
    whitened = factor.whiteners @ columns[_members(gp)]
    return jnp.zeros_like(columns).at[_members(gp)].add((whitened.mT @ factor.whiteners).mT)


def _diagonal(gp: GP, factor: Factor) -> Array:
    return jnp.zeros(len(_plan(gp).points)).at[_members(gp)].add(square(factor.whiteners).sum(1))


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
