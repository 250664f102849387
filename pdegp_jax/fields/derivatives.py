"""Derivatives of a field, from which each equation makes its operator."""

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

    # A loop that JAX traces once, since the field may hold a whole solver.
    return jax.lax.map(along, jnp.arange(axes)).sum(0)


def partial_derivative(field: Field, axis: int | Array) -> Field:
    return lambda x: jax.jvp(field, (x,), (jnp.zeros_like(x).at[..., axis].set(1),))[1]
