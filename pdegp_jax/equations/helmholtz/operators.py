"""The Helmholtz operator, for checking that a field solves the equation."""

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.fields.derivatives import Field, Operator, laplacian
from pdegp_jax.support.checks import positive, scalar


def helmholtz(wavenumber: ArrayLike) -> Operator:
    """The Helmholtz operator, which maps u to Δu + k²u.

    Examples:
        >>> print(pg.operators.helmholtz(2.0)(lambda x: x @ x, np.ones(1)))
        6.0
    """
    return Partial(_helmholtz, scalar(positive, "wavenumber", wavenumber))


def _helmholtz(wavenumber: Array, field: Field, x: Array) -> Array:
    x = jnp.asarray(x, dtype=float)
    return laplacian(field, x, x.shape[-1]) + wavenumber**2 * field(x)
