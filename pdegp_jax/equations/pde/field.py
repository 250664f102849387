"""The features and the known part of the field, as functions of a point in the user's units."""

import math
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from pdegp_jax.equations.pde.forcing import PosteriorWeights, Waves
from pdegp_jax.equations.pde.modes import Exponentials
from pdegp_jax.equations.pde.region import Region
from pdegp_jax.equations.pde.terms import Orders
from pdegp_jax.support.pytrees import pytree, static


@pytree
class Basis:
    """The field's features at a point: free solutions, then any constant, then any forced waves."""

    region: Region
    modes: list[Exponentials]
    level_std: Any  # None unless a constant solves the equation
    waves: Waves | None
    weights: PosteriorWeights | None

    def __call__(self, x: Array) -> Array:
        point = self.region.scaled(x)
        parts = [modes(point) for modes in self.modes]
        if self.level_std is not None:
            parts.append(jnp.reshape(self.level_std, 1))
        if self.waves is not None:
            parts.append(_conditioned(self.weights, self.waves(point)))
        return self.region.inside(x) * jnp.concatenate(parts)


@pytree
class SourceBasis:
    """The features of f that share the weights of a `Basis`, zero but for the forced waves."""

    field_basis: Basis
    waves: Waves

    def __call__(self, x: Array) -> Array:
        basis = self.field_basis
        forced = _conditioned(basis.weights, self.waves(basis.region.scaled(x)))
        return basis.region.inside(x) * jnp.pad(forced, (len(basis(x)) - len(forced), 0))


@pytree
class Polynomial:
    """A sum of monomials in the scaled coordinates, each with its `powers` and its factor."""

    powers: tuple[Orders, ...] = static()
    factors: Array

    def __call__(self, point: Array) -> Array:
        monomials = [math.prod(x**n for x, n in zip(point, p, strict=True)) for p in self.powers]
        return self.factors @ jnp.stack(monomials)


@pytree
class Trend:
    """The prior mean: the response to a uniform source, plus that to the measured part of f."""

    region: Region
    polynomial: Polynomial | None
    waves: Waves | None
    weights: Array | None

    def __call__(self, x: Array) -> Array:
        point = self.region.scaled(x)
        known = jnp.zeros(()) if self.polynomial is None else self.polynomial(point)
        if self.waves is None or self.weights is None:
            return known
        return known + self.waves(point) @ self.weights


def particular_solution(orders: Sequence[Orders], coefficients: Array, source: Array) -> Polynomial:
    """Return a polynomial that solves P u = `source`, for a uniform source.

    Only the lowest derivatives contribute, meaning those that are not derivatives of another term.
    The source is shared among them so that u is least.
    """
    below = np.all(np.array(orders)[:, None] >= np.array(orders)[None], axis=2)
    lowest = np.flatnonzero(below.sum(1) == 1)
    own, powers = coefficients[lowest], tuple(orders[i] for i in lowest.tolist())
    factorials = np.array([math.prod(map(math.factorial, p)) for p in powers])
    return Polynomial(powers, source * own / (own @ own) / factorials)


def _conditioned(weights: PosteriorWeights | None, features: Array) -> Array:
    """Scale the forced features to their covariance given the readings of f, if there are any."""
    return features if weights is None else weights.times_root(features)
