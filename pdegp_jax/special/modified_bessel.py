"""Means of exp(z cos θ) over directions in 2D and 3D, for complex z, as functions of z²."""

import math

import jax.numpy as jnp
from jax import Array

from pdegp_jax.special.trigonometric import polynomial

# At |z| = 14 rounding in the series and the error of the expansion are both about 1e-12.
_I0_SERIES_LIMIT = 14.0
# Coefficients, highest power first: I₀ in z², its asymptotic expansion in 1/z, sinh(z)/z in z².
_I0_SERIES = [1 / (4**i * math.factorial(i) ** 2) for i in reversed(range(36))]
_I0_FAR = [
    math.prod((2 * j + 1) ** 2 / (8 * (j + 1)) for j in range(i)) for i in reversed(range(26))
]
_SINH_SERIES = [1 / math.factorial(2 * i + 1) for i in reversed(range(10))]


def scaled_mean_exponential(dimension: int, square: Array, shift: Array) -> Array:
    """Return exp(-shift) times I₀(z) in 2D, or times sinh(z)/z in 3D, at z² = `square`.

    It cannot overflow for Re z ≤ shift.
    """
    limit, series = (_I0_SERIES_LIMIT**2, _I0_SERIES) if dimension == 2 else (1.0, _SINH_SERIES)
    is_near = jnp.abs(square) < limit
    near = jnp.exp(-shift) * polynomial(series, jnp.where(is_near, square, 0))
    z = jnp.sqrt(jnp.where(is_near, limit, square))
    growing, decaying = jnp.exp(z - shift), jnp.exp(-z - shift)
    if dimension == 3:
        return jnp.where(is_near, near, (growing - decaying) / (2 * z))
    # DLMF 10.40.5
    side = jnp.where(z.imag < 0, -1j, 1j)
    far = growing * polynomial(_I0_FAR, 1 / z) + side * decaying * polynomial(_I0_FAR, -1 / z)
    return jnp.where(is_near, near, far / jnp.sqrt(2 * math.pi * z))
