"""Differential operators `operator(field, x)`, for `source_density`.

`field` maps a point (d,) to a number, or points (m, d) to a value for each.
"""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.support.checks import non_negative, positive, scalar

__all__ = ["heat", "helmholtz", "laplace"]

Field = Callable[[Array], Array]
Operator = Callable[[Field, Array], Array]


def laplace() -> Operator:
    """Δu.

    >>> print(pg.operators.laplace()(lambda x: x @ x, np.ones(3)))
    6.0
    """
    return Partial(_helmholtz, 0.0)


def helmholtz(wavenumber: ArrayLike) -> Operator:
    """Δu + k²u."""
    return Partial(_helmholtz, scalar(positive, "wavenumber", wavenumber))


def heat(diffusivity: ArrayLike, loss: ArrayLike = 0.0) -> Operator:
    """∂u/∂t - D Δu + h u, where time is the last coordinate and h is `loss`."""
    return Partial(
        _heat, scalar(positive, "diffusivity", diffusivity), scalar(non_negative, "loss", loss)
    )


def _helmholtz(wavenumber: Array, field: Field, x: Array) -> Array:
    x = jnp.asarray(x, dtype=float)
    return _laplacian(field, x, x.shape[-1]) + wavenumber**2 * field(x)


def _heat(diffusivity: Array, loss: Array, field: Field, x: Array) -> Array:
    x = jnp.asarray(x, dtype=float)
    time = x.shape[-1] - 1
    return _partial(field, time)(x) - diffusivity * _laplacian(field, x, time) + loss * field(x)


def _laplacian(field: Field, x: Array, axes: int) -> Array:
    # A loop that JAX traces once, since the field may hold a whole solver.
    return jax.lax.map(lambda axis: _partial(_partial(field, axis), axis)(x), jnp.arange(axes)).sum(
        0
    )


def _partial(field: Field, axis: int | Array) -> Field:
    return lambda x: jax.jvp(field, (x,), (jnp.zeros_like(x).at[..., axis].set(1),))[1]
