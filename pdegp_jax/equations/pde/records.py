"""The fields of this equation that a saved result stores (docs/saved-format.md)."""

from pdegp_jax.equations.pde.equation import TypedEquation
from pdegp_jax.equations.pde.region import Region
from pdegp_jax.equations.pde.statement import Statement
from pdegp_jax.support.records import record

RECORDS = (
    record(
        "pde",
        TypedEquation,
        *("statement", "counts", "forced_counts", "region", "lengths", "size", "spread", "level"),
        *("sensors", "source_readings", "too_small"),
    ),
    record("statement", Statement, "text", "coordinates", "keys", "names", "sought", "repeats"),
    record("region", Region, "center", "half"),
)
