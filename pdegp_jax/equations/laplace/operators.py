"""The Laplace operator, for checking that a field solves the equation."""

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from pdegp_jax.fields.derivatives import Field, Operator, laplacian


def laplace() -> Operator:
    """The Laplace operator, which maps u to Δu.

    Examples:
        >>> print(pg.operators.laplace()(lambda x: x @ x, np.ones(3)))
        6.0
    """
    return Partial(_laplace)


def _laplace(field: Field, x: Array) -> Array:
    x = jnp.asarray(x, dtype=float)
    return laplacian(field, x, x.shape[-1])
