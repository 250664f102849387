"""Fundamental solutions `green(x, position)`, signed so that L G = δ."""

import math
from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.special import j0, y0
from pdegp_jax.special.trigonometric import sincos
from pdegp_jax.support.checks import non_negative, positive, scalar
from pdegp_jax.support.geometry import (
    as_pair,
    dimension,
    distance,
    space_dimension,
    squared_distance,
)

__all__ = ["heat", "helmholtz", "laplace"]


_Green = Callable[[ArrayLike, ArrayLike], Array]


def laplace(*, length: ArrayLike = 1.0) -> _Green:
    """The solution of ΔG = δ: r/2 in 1D, ln(r/length)/2π in 2D and -1/4πr in 3D.

    >>> print(f"{pg.greens.laplace()([np.e, 0], [0, 0]) * 2 * np.pi:.6f}")
    1.000000
    """
    return Partial(_laplace, scalar(positive, "length", length))


def helmholtz(wavenumber: ArrayLike) -> _Green:
    """The outgoing solution of (Δ + k²) G = δ, for the time dependence exp(+iωt) of `numpy.fft`.

    It is i e^{-ikr}/2k in 1D, (Y₀(kr) + i J₀(kr))/4 in 2D and -e^{-ikr}/4πr in 3D. A model of
    real data uses the real part.

    >>> print(f"{pg.greens.helmholtz(np.pi)([0, 0, 1], [0, 0, 0]).real * 4 * np.pi:.6f}")
    1.000000
    """
    return Partial(_helmholtz, scalar(positive, "wavenumber", wavenumber))


def heat(diffusivity: ArrayLike, loss: ArrayLike = 0.0) -> _Green:
    """A unit of heat released at `position`, whose last coordinate is the moment of release.

    A time t later it is (4πDt)^(-d/2) exp(-r²/4Dt - ht), with h = `loss`. Until then it is 0.

    >>> print(f"{pg.greens.heat(1 / (4 * np.pi))([0, 4], [0, 0]):.6f}")
    0.500000
    """
    return Partial(
        _heat, scalar(positive, "diffusivity", diffusivity), scalar(non_negative, "loss", loss)
    )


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


def _heat(diffusivity: Array, loss: Array, x: ArrayLike, position: ArrayLike) -> Array:
    x, position = as_pair(x, position)
    dimensions = space_dimension(x, "The heat equation's fundamental solution")
    released = x[-1] > position[-1]
    t = jnp.where(released, x[-1] - position[-1], 1)
    spread = 4 * diffusivity * t
    falloff = jnp.exp(-squared_distance(x[:-1], position[:-1]) / spread - loss * t)
    return jnp.where(released, falloff * (math.pi * spread) ** (-dimensions / 2), 0)


def _helmholtz(wavenumber: Array, x: ArrayLike, position: ArrayLike) -> Array:
    x, position = as_pair(x, position)
    r = distance(x, position)
    phase = wavenumber * r
    match dimension(x, "The Helmholtz fundamental solution"):
        case 1:
            return lax.complex(*sincos(phase)) / (2 * wavenumber)
        case 2:
            return lax.complex(y0(phase) / 4, j0(phase) / 4)
        case _:
            spreading = 1 / (4 * math.pi * r)
            sine, cosine = sincos(phase)
            return lax.complex(-spreading * cosine, spreading * sine)
