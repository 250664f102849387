"""The keys under which a saved result stores the flow equation (docs/saved-format.md)."""

from pdegp_jax.equations.flow.equation import Flow
from pdegp_jax.support.records import record

_KEYS = ("parts", "smoothness", "dimension", "flat", "uniform_std", "distances")

RECORDS = (record("flow", Flow, *_KEYS, neighbours="solver"),)
