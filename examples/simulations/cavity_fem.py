"""The cavity of `pdegp demo`, solved independently with quadratic finite elements."""

from collections.abc import Callable

import numpy as np
import skfem
from skfem.models.poisson import laplace, mass

from pdegp_jax.equations.helmholtz import cavity


def solve(cells_per_unit: int = 80) -> Callable[[np.ndarray], np.ndarray]:
    """The field as a function of points (n, 2)."""
    axes = (np.linspace(0, side, round(cells_per_unit * side) + 1) for side in cavity.SIZE)
    basis = skfem.Basis(skfem.MeshTri.init_tensor(*axes), skfem.ElementTriP2())
    operator = cavity.WAVENUMBER**2 * mass.assemble(basis) - laplace.assemble(basis)
    load = basis.probes(cavity.POSITIONS.T).T @ cavity.STRENGTHS
    held = basis.get_dofs(lambda x: (x[0] == 0) | (x[1] == 0))
    u = skfem.solve(*skfem.condense(operator, load, D=held))
    return lambda points: basis.probes(points.T) @ u
