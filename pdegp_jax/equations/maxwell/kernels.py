"""The kernel of a source-free electric field, and the field of a dipole."""

import math

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.equations.common.lobes import Spectrum, lobe_moment
from pdegp_jax.fields.isotropic import without_divergence
from pdegp_jax.fields.kernel import Kernel, vector_kernel
from pdegp_jax.special.bessel import normalised_j
from pdegp_jax.special.trigonometric import sincos
from pdegp_jax.support.checks import positive, scalar
from pdegp_jax.support.geometry import dimension, distance, dot


def maxwell(wavenumber: ArrayLike, *, amplitude: ArrayLike = 1.0) -> Kernel:
    r"""The kernel of transverse plane waves of all directions and polarisations, in 3D.

    $$
    K = \frac{3}{2} \left(I + \frac{∇∇^T}{k^2}\right) \frac{\sin kr}{kr}
    $$

    Its samples solve ∇×∇×E = k²E. `amplitude` is the root mean square of each component.

    Examples:
        >>> print(pg.kernels.maxwell(np.pi)([0, 0, 0], [1, 0, 0]).diagonal().round(3))
        [ 0.304 -0.152 -0.152]
    """
    return vector_kernel(
        Partial(_transverse_waves, scalar(positive, "wavenumber", wavenumber)), amplitude
    )


def with_lobes(wavenumber: Array, spectrum: Spectrum, amplitude: ArrayLike) -> Kernel:
    """Return the kernel of unpolarised waves with a diffuse part plus the spectrum's lobes."""
    return vector_kernel(Partial(_lobed_waves, wavenumber, spectrum), amplitude)


def dipole(wavenumber: Array, factor: Array, x: Array, position: Array) -> Array:
    """Return `factor` times the 3 × 3 dyadic Green's function (I + ∇∇ᵀ/k²) exp(-ikr)/4πr."""
    r = distance(x, position)
    unit, near = (x - position) / r, 1 / (wavenumber * r)
    sine, cosine = sincos(wavenumber * r)
    radial, induced = jnp.outer(unit, unit), lax.complex(near**2, near)
    pattern = np.eye(3) - radial + induced * (3 * radial - np.eye(3))
    return factor * lax.complex(cosine, -sine) / (4 * math.pi * r) * pattern


def _transverse_waves(wavenumber: Array, x: Array, a: Array, x2: Array, b: Array) -> Array:
    dimension(x, "The Maxwell kernel", (3,))
    return without_divergence(lambda s: normalised_j(1.5, wavenumber**2 * s), x, a, x2, b)


def _lobed_waves(k: Array, spectrum: Spectrum, x: Array, a: Array, x2: Array, b: Array) -> Array:
    def of_lobe(vector: Array) -> Array:
        # The mean of (I - d dᵀ) exp(q·d), where d dᵀ is the second derivative by q.
        value, slope, curvature = (lobe_moment(order, k, vector, x, x2) for order in range(3))
        q = lax.complex(vector, k * (x - x2))
        return 1.5 * ((value - 2 * slope) * dot(a, b) - 4 * curvature * dot(a, q) * dot(b, q))

    return spectrum.diffuse * _transverse_waves(k, x, a, x2, b) + spectrum.sum(of_lobe)
