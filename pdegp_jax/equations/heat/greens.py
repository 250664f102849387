"""The Green's function (fundamental solution) of the heat equation."""

import math

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.equations.heat.operators import coefficients
from pdegp_jax.fields.sources import Green
from pdegp_jax.support.geometry import (
    as_pair,
    space_dimension,
    squared_distance,
)


def heat(diffusivity: ArrayLike, loss: ArrayLike = 0.0, *, velocity: ArrayLike = 0.0) -> Green:
    r"""The field of a unit of heat released at `position`, whose last coordinate is the time.

    The field is 0 until the release. A time t later, in d dimensions and with h = `loss`:

    $$
    G = (4πDt)^{-d/2} \exp\left(-\frac{r^2}{4Dt} - ht\right)
    $$

    With a `velocity` along the first coordinate, r is measured from the point to which the flow has
    carried the heat.

    Examples:
        >>> print(f"{pg.greens.heat(1 / (4 * np.pi))([0, 4], [0, 0]):.6f}")
        0.500000
    """
    return Partial(_heat, *coefficients(diffusivity, loss, velocity))


def _heat(
    diffusivity: Array, loss: Array, velocity: Array, x: ArrayLike, position: ArrayLike
) -> Array:
    x, position = as_pair(x, position)
    dimensions = space_dimension(x, "The heat equation's fundamental solution")
    released = x[-1] > position[-1]
    t = jnp.where(released, x[-1] - position[-1], 1)
    spread = 4 * diffusivity * t
    carried = position[:-1].at[0].add(velocity * t)
    falloff = jnp.exp(-squared_distance(x[:-1], carried) / spread - loss * t)
    return jnp.where(released, falloff * (math.pi * spread) ** (-dimensions / 2), 0)
