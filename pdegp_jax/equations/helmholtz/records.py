"""What a saved result holds of this equation (docs/saved-format.md)."""

from pdegp_jax.equations.helmholtz.equation import Acoustic, Helmholtz
from pdegp_jax.support.records import record

_KEYS = ("kernel", "degree", "center", "largest_phase")

RECORDS = (
    record("helmholtz", Helmholtz, *_KEYS, placement="point_sources"),
    record("acoustic", Acoustic, *_KEYS, "frequency", placement="point_sources"),
)
