"""The isotropic kernel as a finite sum of plane waves (docs/method.md, "Weight space")."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike
from scipy.optimize import brentq
from scipy.special import jv

from pdegp_jax.fields.kernel import Kernel, with_features
from pdegp_jax.special.trigonometric import sincos
from pdegp_jax.support.geometry import dot, squared_distance

_PLANE_WAVE_QUADRATURE_ERROR = 1e-16  # the first Bessel term left out is at the level of rounding
_SPARE_QUADRATURE_DEGREES = 2  # so that two derivatives of the field are exact too


def quadrature_degree(phase: float) -> int:
    """Return the degree of quadrature over directions that is exact to k · distance = `phase`."""
    orders = np.arange(math.ceil(phase), 2 * phase + 40)
    needed = (
        orders[np.argmax(np.abs(jv(orders, phase)) < _PLANE_WAVE_QUADRATURE_ERROR)]
        + _SPARE_QUADRATURE_DEGREES
    )
    # A few sizes per octave, so that similar problems share compiled code.
    step = 2 ** max(2, math.floor(math.log2(needed)) - 2)
    return step * math.ceil(needed / step)


def largest_phase(degree: int) -> float:
    """Return the largest k · distance for which a quadrature of this degree is exact."""
    order = degree - _SPARE_QUADRATURE_DEGREES
    return brentq(lambda phase: jv(order, phase) - _PLANE_WAVE_QUADRATURE_ERROR, 0, order)


def feature_count(dimensions: int, degree: int) -> int:
    """Return the number of real features, a cosine and a sine for each direction."""
    return {1: 2, 2: degree, 3: degree**2 // 2}[dimensions]


def with_plane_waves(kernel: Kernel, degree: int, center: Array, phase: ArrayLike) -> Kernel:
    """Add plane-wave features to an isotropic kernel, valid within `phase`/2k of `center`."""
    (wavenumber,), (directions, weights) = kernel.arguments, _directions(len(center), degree)
    at = Partial(_plane_waves, wavenumber * directions, np.sqrt(weights), center)
    radius = jnp.inf if len(center) == 1 else phase / (2 * wavenumber)
    limits = (
        "A model for many readings serves only their region and its prior's range of wavenumbers: "
        "make it from these data."
    )
    return with_features(kernel, at, Partial(_within, center, radius), limits)


def _directions(dimensions: int, degree: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the unit vectors and weights of a quadrature for the mean of even functions.

    The rule is exact below `degree`, which must be a multiple of 4.
    """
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
