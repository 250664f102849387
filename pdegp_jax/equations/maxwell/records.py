"""The fields of this equation that a saved result stores (docs/saved-format.md)."""

from pdegp_jax.equations.maxwell.equation import Maxwell
from pdegp_jax.support.records import record

RECORDS = (
    record("maxwell", Maxwell, "impedance", "standing", placement="point_sources").since(
        6, "lobes"
    ),
)
