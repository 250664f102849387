"""Ready-made models.

A number is known, a NumPyro distribution is inferred, and an argument left out gets a weak prior
scaled from the data.
"""

from pdegp_jax.equations.heat.models import heat
from pdegp_jax.equations.helmholtz.models import acoustic, helmholtz
from pdegp_jax.equations.laplace.models import laplace

__all__ = ["acoustic", "heat", "helmholtz", "laplace"]
