"""The exterior kernel: waves that radiate from sources inside a sphere.

Examples are a loudspeaker's field, or an ear's by reciprocity.
"""

import dataclasses
import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax import Array, lax
from jax.tree_util import Partial

from pdegp_jax.equations.common import defaults
from pdegp_jax.fields.kernel import Kernel, finite_kernel, nan_unless
from pdegp_jax.inference.equation import Params
from pdegp_jax.special.harmonics import harmonics, indices
from pdegp_jax.support.pytrees import pytree, static

_LIMITS = (
    "The exterior kernel holds outside the sphere of size `radius` that encloses the sources. Its "
    "model is only for the sensors from which it was made."
)
_HIGHEST_HARMONIC_ORDER = 48  # bounds the cost, since order n makes (n + 1)² features
# N sensors resolve orders up to about √N. The series goes this many further, and higher orders
# would look like noise.
_EXTRA_HARMONIC_ORDERS = 14
# Sensors do not surround the sources if one is within this share of their median radius.
_LEAST_SENSOR_RADIUS_SHARE = 0.3
# Sensors lie on the shell if their radii are equal to within this share, as after rounding.
_THIN_SHELL_TOLERANCE = 1e-6


@pytree
class Shell:
    """The sphere on or near which the sensors lie."""

    order: int = static()  # the highest order of the spherical harmonics
    is_thin: bool = static()  # whether all sensors lie on it, which makes a fit far faster
    center: Any
    distance: Any  # the median distance of the sensors from the center

    def __post_init__(self) -> None:
        """Check the order, since a saved file may hold any value."""
        if not 0 < self.order <= _HIGHEST_HARMONIC_ORDER:
            raise ValueError("the exterior kernel has an impossible order")

    def kernel(self, wavenumber: Array, params: Params) -> Kernel:
        """Return the exterior kernel, a finite sum of outgoing spherical waves."""
        sizes = params["amplitude"] * jnp.exp(self._log_power_shares(wavenumber, params) / 2)
        kernel = finite_kernel(
            Partial(_outgoing_features, self, sizes, wavenumber, params["radius"]), _LIMITS
        )
        if not self.is_thin:
            return kernel
        on_shell = finite_kernel(Partial(_features_on_shell, self, sizes), _LIMITS)
        return dataclasses.replace(kernel, among_sensors=on_shell)

    def _log_power_shares(self, k: Array, params: Params) -> Array:
        """Return the logarithm of each spherical harmonic's share of the power on the shell.

        The formula is in docs/method.md, "The exterior kernel".
        """
        (n, m), orders = indices(self.order), np.arange(self.order + 1)
        ratios = _hankel_ratios(self.order, k, params["radius"], self.distance)
        log_power = jnp.log(ratios.real**2 + ratios.imag**2 + 1e-200)
        log_power -= params["decay"] * np.log(orders + 1)
        radiated = jnp.exp(log_power - jax.nn.logsumexp(log_power, b=2.0 * orders + 1))
        scattered = jnp.cumsum(radiated[::-1])[::-1] / (self.order + 1 - orders)
        scattered_share = -jnp.expm1(-((k * params["ring_offset"]) ** 2))
        return jnp.log(
            (1 - scattered_share) * radiated[n] + scattered_share * scattered[abs(m)] + 1e-100
        )


def fit_shell(x: np.ndarray) -> tuple[Shell, Params]:
    """Fit a sphere to the sensors by least squares, and return it with the kernel's priors."""
    x = np.unique(x, axis=0)
    offsets = x - x.mean(0)
    center = x.mean(0) + np.linalg.lstsq(2 * offsets, (offsets**2).sum(1), rcond=1e-3)[0]
    distances = np.linalg.norm(x - center, axis=1)
    if distances.min() <= _LEAST_SENSOR_RADIUS_SHARE * (median_distance := np.median(distances)):
        raise ValueError(
            "The exterior kernel needs sensors around the sources, on or near a sphere or a circle."
        )
    order = min(len(x) ** 0.5 + _EXTRA_HARMONIC_ORDERS, _HIGHEST_HARMONIC_ORDER)
    is_thin = bool(np.all(np.abs(distances / median_distance - 1) <= _THIN_SHELL_TOLERANCE))
    return Shell(math.ceil(order), is_thin, center, median_distance), {
        "radius": dist.LogUniform(0.01 * distances.min(), 0.95 * distances.min()),
        "decay": dist.Normal(1.0, 2.0),
        "ring_offset": defaults.size_prior(0.005 * distances.min()),
    }


def _outgoing_features(shell: Shell, sizes: Array, k: Array, radius: Array, x: Array) -> Array:
    r, order = jnp.linalg.norm(x - shell.center), shell.order
    radial = _hankel_ratios(order, k, shell.distance, r) * nan_unless(r >= radius)
    return sizes * harmonics(order, (x - shell.center) / r) * radial[indices(order)[0]]


def _features_on_shell(shell: Shell, sizes: Array, x: Array) -> Array:
    """Return the outgoing features on the shell itself, where they are real, and NaN elsewhere."""
    r = jnp.linalg.norm(x - shell.center)
    is_on_shell = abs(r / shell.distance - 1) <= 2 * _THIN_SHELL_TOLERANCE
    return sizes * (harmonics(shell.order, (x - shell.center) / r) * nan_unless(is_on_shell))


def _hankel_ratios(order: int, k: Array, start: Array, end: Array) -> Array:
    """Return h_n(k end) / h_n(k start) for n = 0 to `order`.

    Here h_n is the spherical Hankel function of the second kind. The recurrence runs on ratios of
    successive orders, which cannot overflow.
    """
    z = k * jnp.stack([start, end])

    def next_ratio(ratio: Array, n: Array) -> tuple[Array, Array]:
        return (2 * n + 1) / z - 1 / ratio, ratio[1] / ratio[0]

    steps = lax.scan(next_ratio, 1 / z + 1j, jnp.arange(1.0, order + 1))[1]
    lowest = start / end * jnp.exp(1j * (z[0] - z[1]))
    return jnp.cumprod(jnp.concatenate([lowest[None], steps]))
