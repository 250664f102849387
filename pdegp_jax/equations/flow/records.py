"""The keys under which a saved result stores the flow equation (docs/saved-format.md)."""

from pdegp_jax.equations.flow.blind import BlindFields
from pdegp_jax.equations.flow.equation import Flow
from pdegp_jax.support.records import record

_KEYS = ("parts", "smoothness", "dimension", "uniform_std", "distances")

RECORDS = (
    record("flow", Flow, *_KEYS, neighbours="solver").since(6, "blind").until(6, "flat"),
    record("blind_fields", BlindFields, "coefficients", "center", "spread"),
)
