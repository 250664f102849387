"""Kernels whose samples solve Δu = 0. The 2D ones are from Albert (2019), section 3.1."""

import math
from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.fields.kernel import Kernel, make_kernel, nan_unless, with_features
from pdegp_jax.special.trigonometric import sincos
from pdegp_jax.support.checks import finite, positive, scalar
from pdegp_jax.support.geometry import dimension, dot, origin, relative

_INSIDE = (
    "This Laplace kernel is valid only nearer to its center than `scale`: give a larger `scale`, "
    "or leave the point out."
)
_ABOVE = (
    "The half-space kernel is valid only above its sources, which in a fit lie the depth 'scale' "
    "below the lowest sensor, and otherwise `depth` below the kernel's center. Choose a greater "
    "height, or put the sources at a larger `depth`."
)
_OVERFLOW = "The Cartesian kernel overflows far from its center: give a larger `scale`."
# The size of the first term left out: below rounding, with room for two derivatives.
_HARMONIC_SERIES_ERROR = 1e-19


def laplace_dipole(
    scale: ArrayLike, *, amplitude: ArrayLike = 1.0, center: ArrayLike | None = None
) -> Kernel:
    r"""The 2D kernel given by a dipole at the mirror point of x', valid for |x| < s = `scale`.

    $$
    k = \frac{1 - a}{1 - 2a + b}, \quad a = \frac{x · x'}{s^2}, \quad b = \frac{|x|^2 |x'|^2}{s^4}
    $$

    It is the sum of $(rr'/s^2)^m \cos m(θ - θ')$ over m ≥ 0 (Albert 2019, section 3.1).

    Examples:
        >>> print(f"{pg.kernels.laplace_dipole(2.0)([1, 0], [1, 0]):.6f}")
        1.333333
    """
    return make_kernel(
        _dipole, *_scale_and_center(scale, center), amplitude=amplitude, limits=_INSIDE
    )


def laplace_log(
    scale: ArrayLike, *, amplitude: ArrayLike = 1.0, center: ArrayLike | None = None
) -> Kernel:
    r"""The 2D kernel given by a monopole at the mirror point of x', valid for |x| < `scale`.

    $$
    k = 1 - \frac{1}{2} \ln(1 - 2a + b)
    $$

    Here a and b are as in `laplace_dipole`, and order m has the weight 1/m.
    """
    return make_kernel(
        _logarithmic, *_scale_and_center(scale, center), amplitude=amplitude, limits=_INSIDE
    )


def laplace_cartesian(
    scale: ArrayLike,
    angle: ArrayLike = 0.0,
    *,
    amplitude: ArrayLike = 1.0,
    center: ArrayLike | None = None,
) -> Kernel:
    r"""The kernel of 2D fields that oscillate along y and grow along x, over s = `scale`.

    $$
    k = \frac{1}{2} \operatorname{Re} \exp \frac{((x + x') + i(y - y'))^2}{s^2}
    $$

    Both points are first turned by `-angle`. The paper puts the rotation into the exponent, which
    does not give a covariance.
    """
    angle = scalar(finite, "angle", angle)
    return make_kernel(
        _cartesian, *_scale_and_center(scale, center), angle, amplitude=amplitude, limits=_OVERFLOW
    )


def laplace_ball(
    scale: ArrayLike, *, amplitude: ArrayLike = 1.0, center: ArrayLike | None = None
) -> Kernel:
    r"""The kernel of harmonic fields inside a ball in 3D, valid for |x| < `scale`.

    $$
    k = \frac{1}{\sqrt{1 - 2a + b}}
    $$

    Here a and b are as in `laplace_dipole`.
    """
    return make_kernel(
        _ball, *_scale_and_center(scale, center), amplitude=amplitude, limits=_INSIDE
    )


def laplace_halfspace(
    depth: ArrayLike, *, amplitude: ArrayLike = 1.0, center: ArrayLike | None = None
) -> Kernel:
    r"""The kernel of the field above sources at the depth d, as in gravity and magnetic surveys.

    $$
    k = \frac{2d}{\sqrt{(x - x')^2 + (y - y')^2 + (z + z' + 2d)^2}}
    $$

    It is for 3D with z pointing up, and valid for z > -d.

    Examples:
        >>> print(f"{pg.kernels.laplace_halfspace(2.0)([0, 0, 0], [3, 0, 0]):.6f}")
        0.800000
    """
    depth = scalar(positive, "depth", depth)
    return make_kernel(_halfspace, depth, origin(center), amplitude=amplitude, limits=_ABOVE)


def laplace_line(scale: ArrayLike, *, amplitude: ArrayLike, center: ArrayLike) -> Kernel:
    """The 1D kernel 1 + xx'/s², whose samples are straight lines, the only solutions in 1D."""
    return make_kernel(_line, *_scale_and_center(scale, center), amplitude=amplitude)


def polar_order(radius_over_scale: float) -> int:
    """Return how many terms of the polar kernels' series give full precision within this radius."""
    return math.ceil(math.log(_HARMONIC_SERIES_ERROR) / (2 * math.log(radius_over_scale)))


def with_harmonics(kernel: Kernel, order: int) -> Kernel:
    """Add harmonic polynomials up to `order` as features to a dipole or logarithmic kernel."""
    weights = np.arange(1.0, order + 1) ** (-0.5 if kernel.formula is _logarithmic else 0)
    covers = Partial(_converges, *kernel.arguments, _HARMONIC_SERIES_ERROR ** (1 / order))
    limits = "A model for many readings serves only their region: make it from these data."
    return with_features(kernel, Partial(_harmonics, *kernel.arguments, weights), covers, limits)


def _scale_and_center(scale: ArrayLike, center: ArrayLike | None) -> tuple[Array, Array | None]:
    return scalar(positive, "scale", scale), origin(center)


def _mirror_terms(
    owner: str, dimensions: int, scale: Array, center: Array | None, x: Array, x2: Array
) -> tuple[Array, Array]:
    """Return a and 1 - 2a + b, as `laplace_dipole` defines them. The latter is NaN beyond `scale`.

    Both are polynomials, so unlike the mirror point they are finite at the center.
    """
    dimension(x, owner, (dimensions,))
    x, x2 = relative(x, center) / scale, relative(x2, center) / scale
    square, square2 = (dot(p, p) * nan_unless(dot(p, p) < 1) for p in (x, x2))
    return dot(x, x2), 1 - 2 * dot(x, x2) + square * square2


_in_disc = partial(_mirror_terms, "This Laplace kernel", 2)


def _dipole(scale: Array, center: Array | None, x: Array, x2: Array) -> Array:
    product, gap = _in_disc(scale, center, x, x2)
    return (1 - product) / gap


def _logarithmic(scale: Array, center: Array | None, x: Array, x2: Array) -> Array:
    return 1 - 0.5 * jnp.log(_in_disc(scale, center, x, x2)[1])


def _ball(scale: Array, center: Array | None, x: Array, x2: Array) -> Array:
    return 1 / jnp.sqrt(_mirror_terms("The ball kernel", 3, scale, center, x, x2)[1])


def _cartesian(scale: Array, center: Array | None, angle: Array, x: Array, x2: Array) -> Array:
    dimension(x, "The Cartesian Laplace kernel", (2,))
    axis, normal = jnp.array([[1, 0], [0, 1]]) * jnp.cos(angle) + jnp.array(
        [[0, 1], [-1, 0]]
    ) * jnp.sin(angle)
    x, x2 = relative(x, center) / scale, relative(x2, center) / scale
    along, across = dot(axis, x) + dot(axis, x2), dot(normal, x) - dot(normal, x2)
    return 0.5 * jnp.exp(along**2 - across**2) * sincos(2 * along * across)[1]


def _halfspace(depth: Array, center: Array | None, x: Array, x2: Array) -> Array:
    dimension(x, "The half-space kernel", (3,))
    heights = (relative(point, center)[2] + depth for point in (x, x2))
    height, height2 = (h * nan_unless(h > 0) for h in heights)
    return 2 * depth / jnp.sqrt((x[0] - x2[0]) ** 2 + (x[1] - x2[1]) ** 2 + (height + height2) ** 2)


def _line(scale: Array, center: Array | None, x: Array, x2: Array) -> Array:
    return 1 + dot(relative(x, center), relative(x2, center)) / scale**2


def _harmonics(scale: Array, center: Array | None, weights: Array, x: Array) -> Array:
    x = relative(x, center) / scale
    powers = lax.complex(x[:1], x[1:])
    while len(powers) < len(weights):  # by doubling, since the derivative of ** fails at 0
        powers = jnp.concatenate([powers, powers * powers[-1]])
    powers = weights * powers[: len(weights)]
    return jnp.concatenate([jnp.ones(1), powers.real, powers.imag])


def _converges(scale: Array, center: Array | None, largest_square: Array, x: Array) -> Array:
    x = relative(x, center) / scale
    return dot(x, x) <= largest_square
