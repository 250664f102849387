"""The exponential integral E₁, in a fixed number of steps.

JAX's own version loops until every entry of a batch has converged.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdegp_jax.special.trigonometric import polynomial

# Above this x the series loses digits to cancellation; below, the fraction converges slowly.
_EXP1_SERIES_LIMIT = 3.0
# Levels of the continued fraction, enough for the smallest x at which it is used.
_CONTINUED_FRACTION_DEPTH = 32
# Coefficients of (E₁(x) + γ + ln x) / x, highest power first.
_SERIES = [(-1) ** (n + 1) / (n * math.factorial(n)) for n in reversed(range(1, 30))]


@jax.custom_jvp
def exp1(x: Array) -> Array:
    """Return E₁(x) for x > 0, by a power series for small x and a continued fraction for large."""
    small, large = jnp.minimum(x, _EXP1_SERIES_LIMIT), jnp.maximum(x, _EXP1_SERIES_LIMIT)
    fraction = large + 2 * _CONTINUED_FRACTION_DEPTH + 1
    for n in range(_CONTINUED_FRACTION_DEPTH, 0, -1):
        fraction = large + 2 * n - 1 - n**2 / fraction
    series = small * polynomial(_SERIES, small) - np.euler_gamma - jnp.log(small)
    return jnp.where(x < _EXP1_SERIES_LIMIT, series, jnp.exp(-large) / fraction)


exp1.defjvps(lambda change, _, x: -change * jnp.exp(-x) / x)
