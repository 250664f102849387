"""Covariance functions `kernel(x, x2)` of one pair of points. Kernels can be added with `+`."""

from pdegp_jax.equations.flow.kernels import curl_free, divergence_free
from pdegp_jax.equations.heat.kernels import heat, heat_driven, heat_exterior
from pdegp_jax.equations.helmholtz.kernels import helmholtz, helmholtz_directional
from pdegp_jax.equations.laplace.kernels import (
    laplace_ball,
    laplace_cartesian,
    laplace_dipole,
    laplace_halfspace,
    laplace_log,
)
from pdegp_jax.equations.maxwell.kernels import maxwell
from pdegp_jax.fields.generic_kernels import constant, squared_exponential

__all__ = [
    "constant",
    "curl_free",
    "divergence_free",
    "heat",
    "heat_driven",
    "heat_exterior",
    "helmholtz",
    "helmholtz_directional",
    "laplace_ball",
    "laplace_cartesian",
    "laplace_dipole",
    "laplace_halfspace",
    "laplace_log",
    "maxwell",
    "squared_exponential",
]
