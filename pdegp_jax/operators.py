"""Differential operators `operator(field, x)`, for `source_density`.

`field` maps a point (d,) to a number, or points (m, d) to a value for each.
"""

from pdegp_jax.equations.heat.operators import heat
from pdegp_jax.equations.helmholtz.operators import helmholtz
from pdegp_jax.equations.laplace.operators import laplace

__all__ = ["heat", "helmholtz", "laplace"]
