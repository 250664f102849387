"""The part of the field that a distributed source f adds, and what readings of f say of it.

That part is a smooth sum of waves with standard normal weights, and f is what the equation's
operator makes of the same waves.
"""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import solve_triangular

from pdegp_jax.equations.pde import lattice
from pdegp_jax.equations.pde.terms import Orders
from pdegp_jax.fields.gp import with_rounding_floor
from pdegp_jax.fields.observations import Observations
from pdegp_jax.special.trigonometric import sincos
from pdegp_jax.support import linalg
from pdegp_jax.support.pytrees import pytree


@pytree
class Waves:
    """Fourier features: the real and imaginary parts of sizes · exp(i frequencies·ξ)."""

    frequencies: Array
    sizes: Array

    def __call__(self, point: Array) -> Array:
        sine, cosine = sincos(self.frequencies @ point)
        real, imaginary = self.sizes.real, self.sizes.imag
        return jnp.concatenate([real * cosine - imaginary * sine, real * sine + imaginary * cosine])


@pytree
class PosteriorWeights:
    """The waves' weights given the readings of f: their mean and a root of their covariance."""

    mean: Array
    log_density: Array  # the log marginal likelihood of the readings of f
    left: Array
    right: Array | None  # the root is 1 - left · right, or else `left` itself

    def times_root(self, features: Array) -> Array:
        """Multiply features from the right by the root of the covariance."""
        product = features @ self.left
        return product if self.right is None else features - product @ self.right


def forced_waves(
    orders: Sequence[Orders],
    coefficients: Array,
    counts: Sequence[int],
    amplitude: Array,
    lengths: Array,
) -> tuple[Waves, Waves]:
    """Return the waves of the forced field, and the waves of f that P makes of them.

    The forced field has the spectrum of a squared exponential kernel.
    """
    frequencies, cells = lattice.lattice(counts)
    variances = jax.nn.log_softmax(np.log(cells) - 0.5 * frequencies**2 @ lengths**2)
    sizes = amplitude * jnp.exp(variances / 2)
    symbols = ((1j * frequencies[:, None]) ** np.array(orders)).prod(2) @ coefficients
    return Waves(jnp.asarray(frequencies), sizes), Waves(jnp.asarray(frequencies), symbols * sizes)


def condition_weights(design: Array, readings: Observations, noise: Array) -> PosteriorWeights:
    """Condition standard normal weights on readings of f, by Bayesian linear regression.

    `design` has shape (readings, features). The smaller of its two Gram matrices is factorised.
    """
    rows, columns = design.shape
    variance = noise**2 + (0 if readings.sigma is None else readings.sigma**2)
    noise = jnp.sqrt(with_rounding_floor(variance, (design**2).sum(1), rows))
    design, y = design / noise[:, None], (readings.y / noise)[:, None]
    is_tall = rows > columns
    gram = design.T @ design if is_tall else design @ design.T
    identity = jnp.eye(len(gram))
    cholesky = jnp.linalg.cholesky(gram + identity)
    if is_tall:
        left, right = solve_triangular(cholesky, identity, lower=True).T, None
        mean = linalg.product(left, linalg.product(left.T, linalg.product(design.T, y)))
    else:  # with L Lᵀ = 1 + A Aᵀ, a root is 1 - Aᵀ L⁻ᵀ (L + 1)⁻¹ A
        whitened, y_whitened = linalg.whiten(cholesky, design, y)
        left, right = whitened.T, solve_triangular(cholesky + identity, design, lower=True)
        mean = linalg.product(left, y_whitened)
    squares = linalg.square(y - linalg.product(design, mean)).sum() + linalg.square(mean).sum()
    log_det = 2 * (linalg.log_det(cholesky) + jnp.log(noise).sum())
    share = linalg.exponent(y)
    log_density = -share * (squares + log_det + rows * math.log(math.pi / share))
    return PosteriorWeights(mean[:, 0], log_density, left, right)
