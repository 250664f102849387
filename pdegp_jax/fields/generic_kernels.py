"""Kernels that know no equation."""

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.fields.kernel import Kernel, make_kernel, with_features
from pdegp_jax.support.checks import positive, scalar
from pdegp_jax.support.geometry import squared_distance


def squared_exponential(length: ArrayLike, *, amplitude: ArrayLike = 1.0) -> Kernel:
    """exp(-r² / 2 length²), for comparison (Rasmussen and Williams 2006, section 4.2).

    >>> print(f"{pg.kernels.squared_exponential(1.0)(0.0, 1.0):.6f}")
    0.606531
    """
    length = scalar(positive, "length", length)
    return make_kernel(_squared_exponential, length, amplitude=amplitude)


def constant(*, amplitude: ArrayLike = 1.0) -> Kernel:
    """An unknown level with the standard deviation `amplitude`, to add to another kernel."""
    return with_features(make_kernel(_constant, amplitude=amplitude), Partial(_one))


def stretched_exponential(length: Array, timescale: Array, amplitude: Array) -> Kernel:
    """The squared exponential with a length of its own for time, the last coordinate."""
    return make_kernel(_stretched, length, timescale, amplitude=amplitude)


def _stretched(length: Array, timescale: Array, x: Array, x2: Array) -> Array:
    in_space = _squared_exponential(length, x[:-1], x2[:-1])
    return in_space * _squared_exponential(timescale, x[-1:], x2[-1:])


def _constant(x: Array, x2: Array) -> Array:
    return jnp.ones(())


def _one(x: Array) -> Array:
    return jnp.ones(1)


def _squared_exponential(length: Array, x: Array, x2: Array) -> Array:
    return jnp.exp(-0.5 / length**2 * squared_distance(x, x2))
