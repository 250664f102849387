"""Vector kernels derived from an isotropic potential (docs/method.md, "Vector fields").

A `profile` f(r²) is the derivative of the potential's kernel k with respect to r², scaled to be 1
at r = 0. Each component then has unit variance.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

from pdegp_jax.support.geometry import dimension, dot, squared_distance

Profile = Callable[[Array], Array]


def without_curl(profile: Profile, x: Array, a: Array, x2: Array, b: Array) -> Array:
    """Return a · K(x, x2) b for the curl-free kernel K = ∇∇'ᵀk."""
    value, slope = _with_slope(profile, x, x2)
    return value * dot(a, b) + 2 * slope * dot(a, x - x2) * dot(b, x - x2)


def without_divergence(profile: Profile, x: Array, a: Array, x2: Array, b: Array) -> Array:
    """Return a · K(x, x2) b for the divergence-free kernel K = (tr(∇∇'ᵀk) I - ∇∇'ᵀk) / (d - 1)."""
    value, slope = _with_slope(profile, x, x2)
    across = squared_distance(x, x2) * dot(a, b) - dot(a, x - x2) * dot(b, x - x2)
    return value * dot(a, b) + 2 / (len(x) - 1) * slope * across


def _with_slope(profile: Profile, x: Array, x2: Array) -> tuple[Array, Array]:
    dimension(x, "A vector kernel", (2, 3))
    return jax.jvp(profile, (squared_distance(x, x2),), (jnp.ones(()),))
