"""The fundamental solution (free-space Green's function) of the Helmholtz equation."""

import math

from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.fields.sources import Green
from pdegp_jax.special import j0, y0
from pdegp_jax.special.trigonometric import sincos
from pdegp_jax.support.checks import positive, scalar
from pdegp_jax.support.geometry import (
    as_pair,
    dimension,
    distance,
)


def helmholtz(wavenumber: ArrayLike) -> Green:
    r"""The outgoing solution of (Δ + k²) G = δ, for the time dependence exp(+iωt) of `numpy.fft`.

    $$
    \frac{i e^{-ikr}}{2k} \text{ in 1D}, \quad \frac{Y_0(kr) + i J_0(kr)}{4} \text{ in 2D}, \quad
    \frac{-e^{-ikr}}{4πr} \text{ in 3D}
    $$

    A model of real data uses the real part.

    Examples:
        >>> print(f"{pg.greens.helmholtz(np.pi)([0, 0, 1], [0, 0, 0]).real * 4 * np.pi:.6f}")
        1.000000
    """
    return Partial(_helmholtz, scalar(positive, "wavenumber", wavenumber))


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
