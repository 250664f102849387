"""Forms in which a kernel offers itself to the solvers whose cost is linear in the readings."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from pdegp_jax.support.pytrees import pytree


@pytree
class Features:
    """k(x, x2) = at(x) · at(x2), to rounding, wherever `covers` holds for both points."""

    at: Callable[[Array], Array]
    covers: Callable[[Array], Array]


@pytree
class StateSpace:
    """k(x, x2) = Σ left(x) · right(x2) · exp(-decay · (t - t2)) for t ≥ t2, the last coordinate."""

    left: Callable[[Array], Array]
    right: Callable[[Array], Array]
    decay: Array


def everywhere(_: Array) -> Array:
    return jnp.array(True)
