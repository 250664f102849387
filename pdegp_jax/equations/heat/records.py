"""What a saved result holds of this equation (docs/saved-format.md)."""

from pdegp_jax.equations.heat.equation import Heat
from pdegp_jax.equations.heat.state_space import Mesh
from pdegp_jax.support.records import record

RECORDS = (
    record(
        "heat",
        Heat,
        "kernel",
        "start",
        "level",
        "level_std",
        "bounds",
        "mesh",
        "sensors",
        placement="point_sources",
    ),
    record("mesh", Mesh, "borders", "coefficients", "eigenvalues", "overlaps"),
)
