"""The fundamental solution."""

import math

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.fields.sources import Green
from pdegp_jax.support.checks import positive, scalar
from pdegp_jax.support.geometry import (
    as_pair,
    dimension,
    distance,
)


def laplace(*, length: ArrayLike = 1.0) -> Green:
    """The solution of ΔG = δ: r/2 in 1D, ln(r/length)/2π in 2D and -1/4πr in 3D.

    >>> print(f"{pg.greens.laplace()([np.e, 0], [0, 0]) * 2 * np.pi:.6f}")
    1.000000
    """
    return Partial(_laplace, scalar(positive, "length", length))


def _laplace(length: Array, x: ArrayLike, position: ArrayLike) -> Array:
    x, position = as_pair(x, position)
    r = distance(x, position)
    match dimension(x, "The Laplace fundamental solution"):
        case 1:
            return r / 2
        case 2:
            return jnp.log(r / length) / (2 * math.pi)
        case _:
            return -1 / (4 * math.pi * r)
