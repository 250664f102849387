"""General-purpose kernels that obey no differential equation."""

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.fields.kernel import Kernel, make_kernel, with_features
from pdegp_jax.support.checks import positive, scalar
from pdegp_jax.support.geometry import squared_distance


def squared_exponential(length: ArrayLike, *, amplitude: ArrayLike = 1.0) -> Kernel:
    r"""A kernel that obeys no equation, for comparison (Rasmussen and Williams 2006, section 4.2).

    $$
    k = \exp \frac{-r^2}{2ℓ^2}
    $$

    Examples:
        >>> print(f"{pg.kernels.squared_exponential(1.0)(0.0, 1.0):.6f}")
        0.606531
    """
    length = scalar(positive, "length", length)
    return make_kernel(gaussian, length, amplitude=amplitude)


def constant(*, amplitude: ArrayLike = 1.0) -> Kernel:
    """An unknown level with the standard deviation `amplitude`, to add to another kernel."""
    return with_features(make_kernel(_constant, amplitude=amplitude), Partial(_one))


def _constant(x: Array, x2: Array) -> Array:
    return jnp.ones(())


def _one(x: Array) -> Array:
    return jnp.ones(1)


def gaussian(length: Array, x: Array, x2: Array) -> Array:
    """Return exp(-|x - x2|² / (2 length²)), the squared exponential of unit amplitude."""
    return jnp.exp(-0.5 / length**2 * squared_distance(x, x2))
