"""The exponential integral E₁, in a fixed number of steps.

JAX's own version loops until every entry of a batch has converged.
"""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdegp_jax.special.trigonometric import polynomial

_SWITCH, _DEPTH = 3.0, 32
_SERIES = [(-1) ** (n + 1) / (n * math.factorial(n)) for n in reversed(range(1, 30))]


@jax.custom_jvp
def exp1(x: Array) -> Array:
    """Return E₁(x) for x > 0, by a power series for small x and a continued fraction for large."""
    small, large = jnp.minimum(x, _SWITCH), jnp.maximum(x, _SWITCH)
    fraction = large + 2 * _DEPTH + 1
    for n in range(_DEPTH, 0, -1):
        fraction = large + 2 * n - 1 - n**2 / fraction
    series = small * polynomial(_SERIES, small) - np.euler_gamma - jnp.log(small)
    return jnp.where(x < _SWITCH, series, jnp.exp(-large) / fraction)


exp1.defjvps(lambda change, _, x: -change * jnp.exp(-x) / x)
