"""The differential operator."""

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.fields.derivatives import Field, Operator, laplacian, partial_derivative
from pdegp_jax.support.checks import non_negative, positive, scalar


def heat(diffusivity: ArrayLike, loss: ArrayLike = 0.0) -> Operator:
    """∂u/∂t - D Δu + h u, where time is the last coordinate and h is `loss`.

    Examples:
        >>> print(pg.operators.heat(0.5)(lambda x: x[0] ** 2 + x[1], np.ones(2)))
        0.0
    """
    return Partial(
        _heat, scalar(positive, "diffusivity", diffusivity), scalar(non_negative, "loss", loss)
    )


def _heat(diffusivity: Array, loss: Array, field: Field, x: Array) -> Array:
    x = jnp.asarray(x, dtype=float)
    time = x.shape[-1] - 1
    return (
        partial_derivative(field, time)(x)
        - diffusivity * laplacian(field, x, time)
        + loss * field(x)
    )
