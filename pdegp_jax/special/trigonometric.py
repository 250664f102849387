"""Sine and cosine as polynomials: XLA's own float64 versions are scalar calls on the CPU."""

import math
from collections.abc import Sequence

import jax
import jax.numpy as jnp
from jax import Array

# π in three parts; the first two are so short that their products with n < 2**27 are exact.
_PI_PARTS = (3.1415926218032837, 3.1786509424591713e-08, 1.2246467991473532e-16)
# Taylor coefficients of sin(x)/x and cos(x) in x², enough for full precision up to |x| = π/2.
_SINE = [(-1) ** i / math.factorial(2 * i + 1) for i in reversed(range(11))]
_COSINE = [(-1) ** i / math.factorial(2 * i) for i in reversed(range(11))]


def polynomial(coefficients: Sequence[float], t: Array) -> Array:
    """Evaluate a polynomial, highest power first, by Horner's rule.

    The loop is unrolled so that XLA fuses it with the operations around it.
    """
    total = jnp.full_like(t, coefficients[0])
    for coefficient in coefficients[1:]:
        total = total * t + coefficient
    return total


@jax.custom_jvp
@jax.jit
def sincos(x: Array) -> tuple[Array, Array]:
    """Return sin(x) and cos(x), to 1e-15 up to |x| = 4e8 and to x's rounding error beyond."""
    half_turns = jnp.round(x * (1 / math.pi))
    for part in _PI_PARTS:
        x = x - half_turns * part
    x = jnp.clip(x, -1.6, 1.6)  # keeps the polynomials bounded where x has lost all digits
    sign = 1 - 2 * (half_turns - 2 * jnp.floor(0.5 * half_turns))
    return sign * x * polynomial(_SINE, x * x), sign * polynomial(_COSINE, x * x)


@sincos.defjvp
def _sincos_jvp(
    primals: tuple[Array], tangents: tuple[Array]
) -> tuple[tuple[Array, Array], tuple[Array, Array]]:
    sine, cosine = sincos(*primals)
    return (sine, cosine), (cosine * tangents[0], -sine * tangents[0])
