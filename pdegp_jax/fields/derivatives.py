"""Derivatives of a field, from which each equation builds its differential operator."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array

Field = Callable[[Array], Array]
Operator = Callable[[Field, Array], Array]


def laplacian(field: Field, x: Array, axes: int) -> Array:
    """The sum of the second derivatives along the first `axes` coordinates."""

    def along(axis: Array) -> Array:
        return partial_derivative(partial_derivative(field, axis), axis)(x)

    # `lax.map` traces the field only once, which matters because it may contain a whole solver.
    return jax.lax.map(along, jnp.arange(axes)).sum(0)


def partial_derivative(field: Field, axis: int | Array) -> Field:
    """Return the function x ↦ ∂field/∂x[axis], by forward-mode differentiation."""
    return lambda x: jax.jvp(field, (x,), (jnp.zeros_like(x).at[..., axis].set(1),))[1]
