"""Bessel functions in plain arithmetic, which XLA vectorises and JAX differentiates."""

from pdegp_jax.special.bessel import j0, j1, y0, y1

__all__ = ["j0", "j1", "y0", "y1"]
