"""Kernels whose samples solve Δu + k²u = 0."""

from jax import Array
from jax.typing import ArrayLike

from pdegp_jax.equations.common.lobes import Spectrum, lobe_moment
from pdegp_jax.fields.kernel import Kernel, make_kernel
from pdegp_jax.special.bessel import normalised_j
from pdegp_jax.support.checks import finite, non_negative, positive, require, scalar
from pdegp_jax.support.geometry import dimension, squared_distance


def helmholtz(wavenumber: ArrayLike, *, amplitude: ArrayLike = 1.0) -> Kernel:
    r"""The kernel of plane waves from all directions alike (Albert 2019, section 3.2).

    $$
    \cos kr \text{ in 1D}, \quad J_0(kr) \text{ in 2D}, \quad \frac{\sin kr}{kr} \text{ in 3D}
    $$

    The dimension is that of the points, and must be that of the physics: give a planar or line
    array in a room all three coordinates.

    Examples:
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
    r"""The kernel of plane waves whose direction d has the von Mises-Fisher weight exp(β d·η).

    $$
    \frac{I_0(z)}{I_0(β)} \text{ in 2D}, \quad \frac{β \sinh z}{z \sinh β} \text{ in 3D}, \quad
    z^2 = β^2 - k^2 r^2 + 2iβk \, η · (x - x')
    $$

    `direction` is η, of any length, and points towards the source; `concentration` is β. The
    kernel is complex, for exp(+iωt), and equals `helmholtz` at β = 0.

    Examples:
        >>> kernel = pg.kernels.helmholtz_directional(np.pi, [1, 0], 1e6)  # nearly one plane wave
        >>> print(f"{kernel([0.5, 0], [0, 0]).imag:.4f}")
        1.0000
    """
    direction = finite("direction", direction)
    if direction.shape not in ((2,), (3,)):
        raise ValueError(f"`direction` must be a vector in 2D or 3D; got shape {direction.shape}.")
    length = require("direction", (direction**2).sum() ** 0.5, lambda v: v > 0, "longer than zero")
    arrival = scalar(non_negative, "concentration", concentration) * direction / length
    return directional_from_vector(wavenumber, arrival, amplitude)


def directional_from_vector(wavenumber: ArrayLike, arrival: Array, amplitude: ArrayLike) -> Kernel:
    """Return the directional kernel for `arrival` = βη, in which it is smooth even at β = 0."""
    wavenumber = scalar(positive, "wavenumber", wavenumber)
    return make_kernel(_directional, wavenumber, arrival, amplitude=amplitude)


def with_lobes(wavenumber: Array, spectrum: Spectrum, amplitude: ArrayLike) -> Kernel:
    """Return the kernel of plane waves whose power is a diffuse part plus the spectrum's lobes."""
    return make_kernel(_lobed, wavenumber, spectrum, amplitude=amplitude)


def _lobed(wavenumber: Array, spectrum: Spectrum, x: Array, x2: Array) -> Array:
    lobes = spectrum.sum(lambda arrival: _directional(wavenumber, arrival, x, x2))
    return spectrum.diffuse * _isotropic(wavenumber, x, x2) + lobes


def _directional(wavenumber: Array, arrival: Array, x: Array, x2: Array) -> Array:
    dimension(x, f"A kernel with a direction in {len(arrival)}D", (len(arrival),))
    return lobe_moment(0, wavenumber, arrival, x, x2)


def _isotropic(wavenumber: Array, x: Array, x2: Array) -> Array:
    order = dimension(x, "The Helmholtz kernel") / 2 - 1
    return normalised_j(order, wavenumber**2 * squared_distance(x, x2))
