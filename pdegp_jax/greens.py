"""Green's functions (fundamental solutions) `green(x, position)`, signed so that L G = δ."""

from pdegp_jax.equations.heat.greens import heat
from pdegp_jax.equations.helmholtz.greens import helmholtz
from pdegp_jax.equations.laplace.greens import laplace

__all__ = ["heat", "helmholtz", "laplace"]
