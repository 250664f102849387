"""The keys under which a saved result stores the heat equation (docs/saved-format.md)."""

from pdegp_jax.equations.heat.equation import Heat
from pdegp_jax.equations.heat.medium import Medium
from pdegp_jax.equations.heat.pulse import Pulse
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
    )
    .since(3, "medium")
    .since(6, visits="visit_borders"),
    record(
        "medium",
        Medium,
        "step",
        "moving",
        "layers",
        "windows",
        "window_rows",
        "capacity_ratio",
        "slowest",
    ),
    record(
        "heat_pulse",
        Pulse,
        "heater",
        "times",
        "power",
        "strength_std",
        "level",
        "level_std",
        "sensors",
    ),
    record("mesh", Mesh, "borders", "coefficients", "eigenvalues", "overlaps"),
)
