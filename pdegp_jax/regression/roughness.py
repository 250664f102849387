"""A map of where a field is rougher or quieter than its prior, and the uncertainty that follows.

The map holds the errors of readings that were predicted across gaps of several widths. The
posterior variance at a point is multiplied by their mean square nearby, among those whose gap is
like the point's own distance from the readings. See "Uncertainty that follows the field" in
docs/method.md.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdegp_jax.regression.estimate import Estimate
from pdegp_jax.support.compiled import compiled
from pdegp_jax.support.linalg import adjoint, square
from pdegp_jax.support.pytrees import pytree

# An error's weight falls off like a bell with a standard deviation of about one gap, which takes in
# some ten errors. Fewer would be noisy, and more would reach from rough ground into quiet.
_ROUGHNESS_REACH_IN_GAPS, _ROUGHNESS_TAIL_POWER = 4.0, 8
# The prior's own variance counts as this share of one error, and so takes over far from them all.
_ROUGHNESS_PRIOR_COUNT = 0.25
_ROUGHNESS_PAIRS_AT_ONCE = 2**18  # of points and errors: 2 MB, which stays in the cache
# Rounds that match a covariance to the variances. Each shrinks the mismatch by about a half.
_VARIANCE_MATCHING_ROUNDS = 100
# Eigenvalues of a correlation matrix below this share of the largest are rounding error.
_CORRELATION_EIGENVALUE_CUTOFF = 1e-14


@pytree
class Roughness:
    """Held-out errors from all over a survey. The first four fields have a row for each error."""

    points: Any  # (errors, d)
    gaps: Any  # the distance to the nearest reading that took part in the prediction
    squares: Any  # the squared error over the variance that the prior gives it
    shares: Any  # the part of that variance that is the field's, and not the noise's
    of_readings: Any  # (rows,): the factor on the variance at each reading, without its own errors
    dof: Any = None  # of Student's t, if the errors have heavier tails than the map explains


def error_weights(squared_distances: Any, gap: Any, gaps: Any) -> Any:
    """Return how much errors across `gaps` say about one across `gap`, at these distances."""
    product = gap * gaps
    likeness = (2 * product / (gap**2 + gaps**2)) ** 2
    spread = 1 + squared_distances / (_ROUGHNESS_REACH_IN_GAPS**2 * product)
    return likeness / spread**_ROUGHNESS_TAIL_POWER


def variance_factor(weights: Any, squares: Any, shares: Any) -> Any:
    """Return the factor on the field's variance that errors along the last axis call for."""
    weights = weights * shares**2  # the Fisher information of an error on that factor

    def mean(values: Any) -> Any:
        prior = _ROUGHNESS_PRIOR_COUNT
        return (prior + (weights * values).sum(-1)) / (prior + weights.sum(-1))

    # An excess is the field's alone, and so larger than it looks beside the noise. A shortfall is
    # taken as it looks, since the noise too may be smaller in a quiet place.
    excess = mean(squares) - 1
    return 1 + excess / mean(shares) ** (excess > 0)


def scaled_by_roughness(roughness: Roughness | None, x: Array, field: Estimate) -> Estimate:
    """Rescale the uncertainty of one field at the points `x`. None leaves it unchanged."""
    if roughness is None:
        return field
    rescaled = _rescaled(field, _variance_factors(roughness, x))
    return dataclasses.replace(rescaled, dof=roughness.dof)


@compiled
def _variance_factors(roughness: Roughness, x: Array) -> Array:
    low, high = roughness.points.min(0), roughness.points.max(0)

    def at(point: Array) -> Array:
        squared = jnp.asarray(
            sum((own - point[i]) ** 2 for i, own in enumerate(roughness.points.T))
        )
        gap = jnp.sqrt(jnp.maximum(squared.min(), roughness.gaps.min() ** 2))
        weights = error_weights(squared, gap, roughness.gaps)
        factor = variance_factor(weights, roughness.squares, roughness.shares)
        # Above or beside the survey, unseen ground adds to the error, and it may not be quiet.
        beyond = square(point - jnp.clip(point, low, high)).sum()
        reach = jnp.average(roughness.gaps**2, weights=weights)
        return factor + jnp.maximum(1 - factor, 0) * beyond / (beyond + reach)

    return lax.map(at, x, batch_size=max(_ROUGHNESS_PAIRS_AT_ONCE // len(roughness.gaps), 1))


@compiled
def _rescaled(field: Estimate, factors: Array) -> Estimate:
    """Multiply the variances by the factors, and keep the samples solutions of the equation.

    A solution times a varying factor is no solution. So the factors act on the white noise from
    which the symmetric root of the correlation makes a sample. The new covariance is then below a
    multiple of the old one, and whatever had no variance, such as a Laplacian, still has none.
    """
    if field.cov is None:
        return Estimate(field.mean, field.std * jnp.sqrt(factors), None, field.status)
    sizes = jnp.where(field.std > 0, field.std, 1)
    correlation = field.cov / jnp.outer(sizes, sizes)
    # A point where the field is undefined must not spoil the others, since the error names it.
    root = _symmetric_root(jnp.where(jnp.isfinite(correlation), correlation, 0))
    shares = square(root)

    # Each point's variance is a local mean of the noise's, so undo that blur (Richardson-Lucy).
    def sharpened(_: int, powers: Array) -> Array:
        reached, totals = shares @ powers, shares.sum(0)
        ratios = factors / jnp.where(reached > 0, reached, 1)
        return powers * (ratios @ shares) / jnp.where(totals > 0, totals, 1)

    powers = lax.fori_loop(0, _VARIANCE_MATCHING_ROUNDS, sharpened, factors)
    root = field.std[:, None] * root
    cov = (root * powers[None]) @ adjoint(root)
    return Estimate(field.mean, jnp.sqrt(jnp.diagonal(cov).real), cov, field.status)


def _roots_and_vectors(matrix: Array) -> tuple[Array, Array]:
    values, vectors = jnp.linalg.eigh(matrix)
    is_kept = values > _CORRELATION_EIGENVALUE_CUTOFF * values[-1]
    return jnp.sqrt(jnp.where(is_kept, values, 0)), vectors


@jax.custom_jvp
def _symmetric_root(matrix: Array) -> Array:
    roots, vectors = _roots_and_vectors(matrix)
    return (vectors * roots[None]) @ adjoint(vectors)


@_symmetric_root.defjvp
def _symmetric_root_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    """Solve R dR + dR R = dM. The derivative of `eigh` would fail where eigenvalues are equal."""
    roots, vectors = _roots_and_vectors(primals[0])
    sums = roots[:, None] + roots[None]
    inner = adjoint(vectors) @ tangents[0] @ vectors / jnp.where(sums > 0, sums, jnp.inf)
    return (vectors * roots[None]) @ adjoint(vectors), vectors @ inner @ adjoint(vectors)
