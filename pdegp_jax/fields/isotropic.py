"""Vector kernels from an isotropic potential (docs/method.md, "Vector fields").

A `profile` f(r²) is the slope of the potential's kernel by r², scaled to be 1 at r = 0. Each
component then has unit variance.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from pdegp_jax.support.geometry import dimension, dot, squared_distance

Profile = Callable[[Array], Array]


def without_curl(profile: Profile, x: Array, a: Array, x2: Array, b: Array) -> Array:
    """a · ∇∇'ᵀk b."""
    value, slope = _with_slope(profile, x, x2)
    return value * dot(a, b) + 2 * slope * _along(a, x, x2) * _along(b, x, x2)


def without_divergence(profile: Profile, x: Array, a: Array, x2: Array, b: Array) -> Array:
    """a · (tr(∇∇'ᵀk) I - ∇∇'ᵀk) b, over d - 1."""
    value, slope = _with_slope(profile, x, x2)
    across = squared_distance(x, x2) * dot(a, b) - _along(a, x, x2) * _along(b, x, x2)
    return value * dot(a, b) + 2 / (len(x) - 1) * slope * across


def _with_slope(profile: Profile, x: Array, x2: Array) -> tuple[Array, Array]:
    dimension(x, "A vector kernel", (2, 3))
    return jax.jvp(profile, (squared_distance(x, x2),), (jnp.ones(()),))


def _along(a: Array, x: Array, x2: Array) -> Array:
    return sum((a[i] * (x[i] - x2[i]) for i in range(1, len(x))), a[0] * (x[0] - x2[0]))
