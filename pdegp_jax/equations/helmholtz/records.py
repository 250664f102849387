"""What a saved result holds of this equation (docs/saved-format.md)."""

from pdegp_jax.equations.helmholtz.equation import Acoustic, Helmholtz
from pdegp_jax.support.records import record

_KEYS = ("kernel", "degree", "center", "largest_phase")
_LEVEL = ("level", "level_std")

RECORDS = (
    record("helmholtz", Helmholtz, *_KEYS, placement="point_sources").since(2, *_LEVEL),
    record("acoustic", Acoustic, *_KEYS, "frequency", placement="point_sources").since(2, *_LEVEL),
)
