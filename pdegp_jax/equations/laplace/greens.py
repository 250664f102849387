"""The fundamental solution (free-space Green's function) of Laplace's equation."""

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
    r"""The solution of ΔG = δ, with r₀ = `length`.

    $$
    \frac{r}{2} \text{ in 1D}, \quad \frac{\ln(r/r_0)}{2π} \text{ in 2D}, \quad
    \frac{-1}{4πr} \text{ in 3D}
    $$

    Examples:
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
