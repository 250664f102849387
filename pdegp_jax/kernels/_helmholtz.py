"""Kernels whose samples solve Δu + k²u = 0."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import jv

from pdegp_jax.fields.kernel import Kernel, make_kernel, with_features
from pdegp_jax.special.bessel import normalised_j
from pdegp_jax.special.modified_bessel import scaled_mean_exponential
from pdegp_jax.special.trigonometric import sincos
from pdegp_jax.support.checks import finite, non_negative, positive, require, scalar
from pdegp_jax.support.geometry import dimension, dot, squared_distance

_QUADRATURE_ERROR = 1e-16
_SPARE_DEGREES = 2  # for derivatives of the field


def helmholtz(wavenumber: ArrayLike, *, amplitude: ArrayLike = 1.0) -> Kernel:
    """Plane waves from all directions alike: cos(kr) in 1D, J₀(kr) in 2D, sin(kr)/kr in 3D.

    The dimension is that of the points, and must be that of the physics: give a planar or line
    array in a room all three coordinates. Used as in Albert (2019), section 3.2.

    >>> kernel = pg.kernels.helmholtz(2.0, amplitude=3.0)
    >>> print(f"{kernel([0, 0, 0], [0, 0, 0.5]):.6f} {9 * np.sin(1):.6f}")
    7.573239 7.573239
    """
    return make_kernel(_isotropic, scalar(positive, "wavenumber", wavenumber), amplitude=amplitude)


def helmholtz_directional(
    wavenumber: ArrayLike,
    direction: ArrayLike,
    concentration: ArrayLike,
    *,
    amplitude: ArrayLike = 1.0,
) -> Kernel:
    """Plane waves that arrive from direction d with the von Mises-Fisher weight exp(β d·η).

    `direction` is η, of any length, and points towards the source; `concentration` is β. With
    z² = β² - k²r² + 2iβk η·(x - x') the kernel is I₀(z)/I₀(β) in 2D and (sinh z/z)/(sinh β/β) in
    3D. It is complex, for exp(+iωt), and equals `helmholtz` at β = 0.

    >>> kernel = pg.kernels.helmholtz_directional(np.pi, [1, 0], 1e6)  # nearly one plane wave
    >>> print(f"{kernel([0.5, 0], [0, 0]).imag:.4f}")
    1.0000
    """
    direction = finite("direction", direction)
    if direction.shape not in ((2,), (3,)):
        raise ValueError(f"`direction` must be a vector in 2D or 3D; got shape {direction.shape}.")
    length = require("direction", (direction**2).sum() ** 0.5, lambda v: v > 0, "longer than zero")
    arrival = scalar(non_negative, "concentration", concentration) * direction / length
    return arriving(wavenumber, arrival, amplitude)


def arriving(wavenumber: ArrayLike, arrival: Array, amplitude: ArrayLike) -> Kernel:
    """The directional kernel in terms of βη, in which it is smooth also at β = 0."""
    wavenumber = scalar(positive, "wavenumber", wavenumber)
    return make_kernel(_directional, wavenumber, arrival, amplitude=amplitude)


def quadrature_degree(phase: float) -> int:
    """The degree over directions that gives full precision across k · distance = `phase`."""
    orders = np.arange(math.ceil(phase), 2 * phase + 40)
    needed = orders[np.argmax(np.abs(jv(orders, phase)) < _QUADRATURE_ERROR)] + _SPARE_DEGREES
    # A few sizes per octave, so that similar problems share compiled code.
    step = 2 ** max(2, math.floor(math.log2(needed)) - 2)
    return step * math.ceil(needed / step)


def largest_phase(degree: int) -> float:
    """The inverse of `quadrature_degree`."""
    order = degree - _SPARE_DEGREES
    return brentq(lambda phase: jv(order, phase) - _QUADRATURE_ERROR, 0, order)


def plane_wave_count(dimensions: int, degree: int) -> int:
    """The number of features."""
    return {1: 2, 2: degree, 3: degree**2 // 2}[dimensions]


def with_plane_waves(kernel: Kernel, degree: int, center: Array, phase: ArrayLike) -> Kernel:
    """An isotropic kernel that also offers plane waves, within `phase`/2k of `center`."""
    (wavenumber,), (directions, weights) = kernel._arguments, _directions(len(center), degree)
    at = Partial(_plane_waves, wavenumber * directions, np.sqrt(weights), center)
    radius = jnp.inf if len(center) == 1 else phase / (2 * wavenumber)
    limits = (
        "A model for many readings serves only their region and its prior's range of wavenumbers: "
        "make it from these data."
    )
    return with_features(kernel, at, Partial(_within, center, radius), limits)


def _directions(dimensions: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """A rule for the mean of even functions, exact below `degree`, a multiple of 4."""
    if dimensions == 1:
        return np.ones((1, 1)), np.ones(1)
    angles = 2 * math.pi * np.arange(degree) / degree
    ring = np.column_stack([np.cos(angles), np.sin(angles)])
    if dimensions == 2:
        return ring[: degree // 2], np.full(degree // 2, 2 / degree)
    heights, weights = (v[degree // 4 :] for v in np.polynomial.legendre.leggauss(degree // 2))
    rings = [np.column_stack([ring * math.sqrt(1 - z**2), np.full(degree, z)]) for z in heights]
    return np.vstack(rings), np.repeat(weights, degree) / degree


def _plane_waves(wave_vectors: Array, weights: Array, center: Array, x: Array) -> Array:
    sine, cosine = sincos(dot(wave_vectors.T, x - center))
    return jnp.concatenate([weights * cosine, weights * sine])


def _within(center: Array, radius: Array, x: Array) -> Array:
    return squared_distance(x, center) <= radius**2


def _directional(wavenumber: Array, arrival: Array, x: Array, x2: Array) -> Array:
    dimensions = dimension(x, f"A kernel with a direction in {len(arrival)}D", (len(arrival),))
    peak = dot(arrival, arrival)
    shift = jnp.sqrt(lax.stop_gradient(peak))  # it cancels
    square = lax.complex(
        peak - wavenumber**2 * squared_distance(x, x2), 2 * wavenumber * dot(arrival, x - x2)
    )
    normaliser = scaled_mean_exponential(dimensions, peak + 0j, shift).real
    return scaled_mean_exponential(dimensions, square, shift) / normaliser


def _isotropic(wavenumber: Array, x: Array, x2: Array) -> Array:
    order = dimension(x, "The Helmholtz kernel") / 2 - 1
    return normalised_j(order, wavenumber**2 * squared_distance(x, x2))
