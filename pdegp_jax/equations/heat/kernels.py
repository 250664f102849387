"""Kernels whose samples solve ∂u/∂t = D Δu - h u. Time is the last coordinate."""

import math
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import erfc
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.fields.generic_kernels import gaussian
from pdegp_jax.fields.kernel import Kernel, make_kernel, nan_unless, with_features
from pdegp_jax.special.trigonometric import polynomial, sincos
from pdegp_jax.support import checks
from pdegp_jax.support.checks import finite, non_negative, positive, scalar
from pdegp_jax.support.geometry import origin, relative, space_dimension, squared_distance

_BEFORE_ORIGIN_MESSAGE = (
    "This heat kernel is valid only after its time origin: give an earlier `center` (`start` in a "
    "model), or leave the point out."
)
_OUTSIDE_ROD_MESSAGE = (
    "The driven kernel is valid only between `low` and `high`, from its time origin on: widen the "
    "interval, give an earlier `center`, or leave the point out."
)
# The sine modes of the driven kernel's initial state. Those left out hold under 1% of its variance,
# and decay fastest.
_INITIAL_STATE_MODES = 64
# The Taylor coefficients of sinh(q)/q in q², highest first. Ten reach rounding error for q² ≤ 1.
_SINH_OVER_ARGUMENT = [1 / math.factorial(2 * i + 1) for i in reversed(range(10))]
# How far outside the rod a point may lie, as a fraction of its length, so that a grid may end on
# the rod's ends despite rounding.
ROD_ROUNDING_MARGIN = 1e-9


def heat(
    diffusivity: ArrayLike,
    length: ArrayLike | None = None,
    *,
    amplitude: ArrayLike = 1.0,
    center: ArrayLike | None = None,
) -> Kernel:
    r"""The kernel of heat that was placed everywhere at t = 0 and has spread since.

    In d = 1 to 3 dimensions, and for t > 0 (Albert 2019, section 3.3):

    $$
    k = (2πS)^{-d/2} \exp \frac{-r^2}{2S}, \quad S = 2D(t + t')
    $$

    With `length`, the initial state is smooth on that length ℓ, and for t ≥ 0:

    $$
    k = (ℓ^2/S)^{d/2} \exp \frac{-r^2}{2S}, \quad S = ℓ^2 + 2D(t + t')
    $$

    Time is the last coordinate. In all heat kernels `center` is the time origin: one number, or a
    point whose last coordinate is that time.

    Examples:
        >>> print(f"{pg.kernels.heat(1.0, length=2.0)([0, 1], [0, 5]):.6f}")
        0.500000
    """
    length = None if length is None else scalar(positive, "length", length)
    arguments = scalar(positive, "diffusivity", diffusivity), length, origin(center)
    return make_kernel(_natural, *arguments, amplitude=amplitude, limits=_BEFORE_ORIGIN_MESSAGE)


def heat_exterior(
    diffusivity: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    *,
    amplitude: ArrayLike = 1.0,
    center: ArrayLike | None = None,
) -> Kernel:
    """The 1D `heat` kernel with no initial heat between `low` and `high`.

    See Albert 2019, section 3.3.
    """
    arguments = (
        scalar(positive, "diffusivity", diffusivity),
        *_checked_interval(low, high),
        origin(center),
    )
    return make_kernel(_exterior, *arguments, amplitude=amplitude, limits=_BEFORE_ORIGIN_MESSAGE)


class _Rod(NamedTuple):
    """The parameters of the `heat_driven` kernel."""

    diffusivity: Array
    loss: Array
    low: Array
    high: Array
    center: Array | None
    frequencies: Array
    spectrum: Array  # the standard deviation of each wave


def heat_driven(
    diffusivity: ArrayLike,
    low: ArrayLike,
    high: ArrayLike,
    duration: ArrayLike,
    timescale: ArrayLike,
    loss: ArrayLike = 0.0,
    *,
    amplitude: ArrayLike = 1.0,
    center: ArrayLike | None = None,
    frequencies: int = 256,
) -> Kernel:
    """The kernel of a rod, wall or soil column on [low, high] that is driven through both ends.

    A sample is a sum of exact solutions: thermal waves from each end with the spectrum
    1/(1 + ω⁴τ⁴), τ = `timescale`; the decaying modes of an unknown initial state; and the steady
    profiles. `loss` is the rate h of side losses, and u is measured from the ambient level.

    The waves repeat after twice `duration` plus ten timescales. The default number of
    `frequencies` serves durations up to about 50 timescales; `models.heat` has no such limit.

    Examples:
        >>> kernel = pg.kernels.heat_driven(1e-4, 0.0, 0.2, duration=600.0, timescale=60.0)
        >>> print(f"{kernel([0.0, 10.0], [0.0, 10.0]):.3f}")  # waves and steady level, 1 each
        2.000
    """
    timescale = scalar(positive, "timescale", timescale)
    step = 2 * math.pi / (2 * scalar(positive, "duration", duration) + 10 * timescale)
    # The midpoint rule avoids ω = 0, where the waves have no derivative in D.
    angular = step * (np.arange(checks.count("frequencies", frequencies)) + 0.5)
    spectrum = (step / math.pi * drive_spectrum(angular, timescale)) ** 0.5
    physics = scalar(positive, "diffusivity", diffusivity), scalar(non_negative, "loss", loss)
    rod = _Rod(*physics, *_checked_interval(low, high), origin(center), angular, spectrum)
    kernel = make_kernel(_driven, rod, amplitude=amplitude, limits=_OUTSIDE_ROD_MESSAGE)
    return with_features(kernel, Partial(_driven_basis, rod))


def drive_spectrum(angular: Array, timescale: Array) -> Array:
    """Return the power spectrum of the signal that drives an end, at angular frequencies.

    The signal has unit variance, and the ω⁻⁴ tail of a Matérn 3/2 process. Unlike Matérn's, the
    spectrum's poles are complex, so they never coincide with a mode's rate of decay.
    """
    return 2 * math.sqrt(2) * timescale / (1 + (angular * timescale) ** 4)


def from_far_end(along: Array, q: Array) -> Array:
    """Return sinh(q · along)/sinh(q): the profile that is 0 at one end and 1 at the other."""
    return (jnp.exp(q * (along - 1)) - jnp.exp(-q * (along + 1))) / -jnp.expm1(-2 * q)


def _checked_interval(low: ArrayLike, high: ArrayLike) -> tuple[Array, Array]:
    low, high = scalar(finite, "low", low), scalar(finite, "high", high)
    if checks.is_traced((low, high)):
        return low, high * nan_unless(low < high)
    if not low < high:
        raise ValueError(f"`low` must be below `high`; got {low} and {high}.")
    return low, high


def _since_origin(x: Array, center: Array | None) -> Array:
    if center is not None and len(center) == 1:
        return jnp.concatenate([x[:-1], x[-1:] - center])
    return relative(x, center)


def _natural(
    diffusivity: Array, length: Array | None, center: Array | None, x: Array, x2: Array
) -> Array:
    dimensions = space_dimension(x, "The heat kernel")
    times = (_since_origin(point, center)[-1] for point in (x, x2))
    t, t2 = (time * nan_unless(time > 0 if length is None else time >= 0) for time in times)
    spread = 2 * diffusivity * (t + t2) + (0 if length is None else length**2)
    peak = 1 / (2 * math.pi * spread) if length is None else length**2 / spread
    return peak ** (dimensions / 2) * jnp.exp(-squared_distance(x[:-1], x2[:-1]) / (2 * spread))


def _exterior(
    diffusivity: Array, low: Array, high: Array, center: Array | None, x: Array, x2: Array
) -> Array:
    space_dimension(x, "The exterior heat kernel", (1,))
    (place, t), (place2, t2) = _since_origin(x, center), _since_origin(x2, center)
    middle, width = (
        (place * t2 + place2 * t) / (t + t2),
        jnp.sqrt(4 * diffusivity * t * t2 / (t + t2)),
    )
    # The paper's 1 - (erf - erf)/2 would cancel to nothing inside the interval.
    outside = (erfc((high - middle) / width) + erfc((middle - low) / width)) / 2
    return outside * _natural(diffusivity, None, center, x, x2)


def _driven(rod: _Rod, x: Array, x2: Array) -> Array:
    return _driven_basis(rod, x) @ _driven_basis(rod, x2)


def _driven_basis(rod: _Rod, x: Array) -> Array:
    """Return the driven kernel's basis at x: thermal waves, steady profiles and decaying modes."""
    space_dimension(x, "The driven heat kernel", (1,))
    (place, t), length = _since_origin(x, rod.center), rod.high - rod.low
    along, diffusion_time = (place - rod.low) / length, length**2 / rod.diffusivity
    q = jnp.sqrt((1j * rod.frequencies + rod.loss) * diffusion_time)
    sine, cosine = sincos(rod.frequencies * t)
    waves = [rod.spectrum * (cosine + 1j * sine) * from_far_end(a, q) for a in (1 - along, along)]
    steady = jnp.stack([_steady_profile(a, rod.loss * diffusion_time) for a in (1 - along, along)])
    # The initial state is a Brownian bridge with unit variance at the middle. It may be steep at
    # the ends.
    order = math.pi * np.arange(1, _INITIAL_STATE_MODES + 1)
    decay = jnp.exp(-(order**2 / diffusion_time + rod.loss) * t)
    initial = math.sqrt(8) / order * sincos(order * along)[0] * decay
    valid = (jnp.abs(along - 0.5) <= 0.5 + ROD_ROUNDING_MARGIN) & (t >= 0)
    parts = [*map(jnp.real, waves), *map(jnp.imag, waves), steady, initial]
    return jnp.concatenate(parts) * nan_unless(valid)


def _steady_profile(along: Array, square: Array) -> Array:
    """Return `from_far_end` for a real q² = `square`.

    A series takes over near 0, where the square root has no derivative.
    """
    small = jnp.minimum(square, 1.0)
    near = (
        along
        * polynomial(_SINH_OVER_ARGUMENT, small * along**2)
        / polynomial(_SINH_OVER_ARGUMENT, small)
    )
    return jnp.where(square < 0.9, near, from_far_end(along, jnp.sqrt(jnp.maximum(square, 0.5))))


def space_time_squared_exponential(length: Array, timescale: Array, amplitude: Array) -> Kernel:
    """Return a squared exponential kernel with separate scales for space and time.

    The kernel ignores the heat equation, and serves as a baseline for comparison.
    """
    return make_kernel(_space_time_gaussian, length, timescale, amplitude=amplitude)


def _space_time_gaussian(length: Array, timescale: Array, x: Array, x2: Array) -> Array:
    return gaussian(length, x[:-1], x2[:-1]) * gaussian(timescale, x[-1:], x2[-1:])
