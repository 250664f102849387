"""Means of exp(z cos θ) over directions, for complex z, as functions of z².

The arithmetic is on real and imaginary parts, since XLA does not vectorise complex functions.
"""

import math
from collections.abc import Sequence
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdegp_jax.special.trigonometric import sincos

# In an even dimension, the |z| at which rounding in the series and the error of the asymptotic
# expansion are both about 1e-12, and the terms of that expansion up to its smallest.
_ASYMPTOTIC_FROM, _ASYMPTOTIC_TERMS = 14.0, 26

_Parts = tuple[Array, Array]  # the real and the imaginary part


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def scaled_mean_exponential(dimension: int, square: Array, shift: Array) -> Array:
    """Return exp(-shift) times the mean of exp(z cos θ) over all directions, at z² = `square`.

    That mean is I₀(z) in 2D and sinh(z)/z in 3D. Its derivative by z² is the mean in two more
    dimensions, over twice the dimension (DLMF 10.29.4). It cannot overflow for Re z ≤ shift.
    """
    return lax.complex(*_scaled_mean(dimension, square.real, square.imag, shift))


@scaled_mean_exponential.defjvp
def _scaled_mean_exponential_jvp(
    dimension: int, primals: tuple[Array, Array], tangents: tuple[Array, Array]
) -> tuple[Array, Array]:
    value, slope = (scaled_mean_exponential(n, *primals) for n in (dimension, dimension + 2))
    real, imaginary = _times((slope.real, slope.imag), (tangents[0].real, tangents[0].imag))
    return value, lax.complex(
        real / (2 * dimension) - value.real * tangents[1],
        imaginary / (2 * dimension) - value.imag * tangents[1],
    )


@partial(jax.jit, static_argnums=0)
def _scaled_mean(dimension: int, real: Array, imaginary: Array, shift: Array) -> _Parts:
    # In an odd dimension the expansion is exact, but its terms cancel where |z| is small.
    order = dimension / 2 - 1
    limit = (order + 0.5 if dimension % 2 else _ASYMPTOTIC_FROM) ** 2
    is_near = real**2 + imaginary**2 < limit**2
    near = _estrin(
        _series_in_square(order, limit),
        (jnp.where(is_near, real, 0), jnp.where(is_near, imaginary, 0)),
    )
    # The function of the conjugate is the conjugate, so z can stay in the first quadrant.
    z = _root(jnp.where(is_near, limit, real), jnp.abs(imaginary))
    far, scale = _asymptotic(dimension, z, shift), jnp.exp(-shift)
    return (
        jnp.where(is_near, scale * near[0], far[0]),
        jnp.where(is_near, scale * near[1], jnp.where(imaginary < 0, -far[1], far[1])),
    )


def _asymptotic(dimension: int, z: _Parts, shift: Array) -> _Parts:
    """Return the scaled mean for z in the first quadrant, by DLMF 10.40.5."""
    order, norm = dimension / 2 - 1, 1 / (z[0] ** 2 + z[1] ** 2)
    terms = [math.gamma(order + 1) * 2**order / math.sqrt(2 * math.pi)]
    for j in range(1, dimension // 2 if dimension % 2 else _ASYMPTOTIC_TERMS):
        terms.append(terms[-1] * (4 * order**2 - (2 * j - 1) ** 2) / (8 * j))
    inverse, (sine, cosine) = (z[0] * norm, -z[1] * norm), sincos(z[1])
    up, down, turn = jnp.exp(z[0] - shift), jnp.exp(-z[0] - shift), 1j ** (dimension - 1)
    growing = _times((up * cosine, up * sine), _estrin(terms, (-inverse[0], -inverse[1])))
    decaying = _times((down * cosine, -down * sine), _estrin(terms, inverse))
    total = (
        growing[0] + turn.real * decaying[0] - turn.imag * decaying[1],
        growing[1] + turn.real * decaying[1] + turn.imag * decaying[0],
    )
    if dimension % 2 == 0:
        real, imaginary = _root(inverse[0], -inverse[1])
        total = _times(total, (real, -imaginary))
    for _ in range((dimension - 1) // 2):
        total = _times(total, inverse)
    return total


def _series_in_square(order: float, limit: float) -> list[float]:
    """Return the coefficients in z², lowest first, for full precision up to |z²| = `limit`."""
    terms = [1.0]
    while terms[-1] * limit ** (len(terms) - 1) > 1e-16:
        terms.append(terms[-1] / (4 * len(terms) * (len(terms) + order)))
    return terms


def _estrin(coefficients: Sequence[float], t: _Parts) -> _Parts:
    """Evaluate a polynomial with real coefficients, lowest power first, at a complex point.

    Horner's scheme would be one long chain, on which the compiler of JAX 0.12 can spend hours.
    """
    padded = [*coefficients, 0.0]
    terms = [(a + b * t[0], b * t[1]) for a, b in zip(padded[::2], padded[1::2], strict=False)]
    while len(terms) > 1:
        t = _times(t, t)
        pairs = zip(terms[::2], (_times(t, term) for term in terms[1::2]), strict=False)
        terms = [(a[0] + b[0], a[1] + b[1]) for a, b in pairs] + terms[-1:] * (len(terms) % 2)
    return terms[0]


def _times(a: _Parts, b: _Parts) -> _Parts:
    return a[0] * b[0] - a[1] * b[1], a[0] * b[1] + a[1] * b[0]


def _root(real: Array, imaginary: Array) -> _Parts:
    """Return the principal square root of a nonzero number in the upper half plane."""
    larger = jnp.sqrt((jnp.sqrt(real**2 + imaginary**2) + jnp.abs(real)) / 2)
    smaller = imaginary / (2 * larger)
    return jnp.where(real < 0, smaller, larger), jnp.where(real < 0, larger, smaller)
