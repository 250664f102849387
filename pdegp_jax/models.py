"""Ready-made models, for `fit_map` and `sample`.

A parameter given as a number is known, and one given as a NumPyro distribution is inferred. One
that is left out gets a weak prior scaled from the data.
"""

from pdegp_jax.equations.flow.models import flow as flow
from pdegp_jax.equations.heat.models import heat as heat
from pdegp_jax.equations.heat.pulse_model import heat_pulse as heat_pulse
from pdegp_jax.equations.helmholtz.models import acoustic as acoustic
from pdegp_jax.equations.helmholtz.models import helmholtz as helmholtz
from pdegp_jax.equations.laplace.models import laplace as laplace
from pdegp_jax.equations.maxwell.models import maxwell as maxwell
from pdegp_jax.equations.pde.models import pde as pde

__all__ = [name for name in dir() if not name.startswith("_")]
