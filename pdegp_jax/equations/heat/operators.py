"""The differential operator of the heat equation."""

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.fields.derivatives import Field, Operator, laplacian, partial_derivative
from pdegp_jax.support.checks import finite, non_negative, positive, scalar


def heat(diffusivity: ArrayLike, loss: ArrayLike = 0.0, *, velocity: ArrayLike = 0.0) -> Operator:
    """The operator ∂u/∂t - D Δu + v ∂u/∂x + h u, where time is the last coordinate and h is `loss`.

    Examples:
        >>> print(pg.operators.heat(0.5)(lambda x: x[0] ** 2 + x[1], np.ones(2)))
        0.0
    """
    return Partial(_heat, *coefficients(diffusivity, loss, velocity))


def coefficients(diffusivity: ArrayLike, loss: ArrayLike, velocity: ArrayLike) -> tuple[Array, ...]:
    """Check the diffusivity, the loss rate and the velocity, and return them as scalars."""
    return (
        scalar(positive, "diffusivity", diffusivity),
        scalar(non_negative, "loss", loss),
        scalar(finite, "velocity", velocity),
    )


def _heat(diffusivity: Array, loss: Array, velocity: Array, field: Field, x: Array) -> Array:
    x = jnp.asarray(x, dtype=float)
    time = x.shape[-1] - 1
    return (
        partial_derivative(field, time)(x)
        - diffusivity * laplacian(field, x, time)
        + velocity * partial_derivative(field, 0)(x)
        + loss * field(x)
    )
