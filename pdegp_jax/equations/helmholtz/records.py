"""The fields of this equation that a saved result stores (docs/saved-format.md)."""

from pdegp_jax.equations.common.lobes import Lobes
from pdegp_jax.equations.helmholtz.broadband import Broadband
from pdegp_jax.equations.helmholtz.equation import Acoustic, Helmholtz
from pdegp_jax.equations.helmholtz.exterior import Shell
from pdegp_jax.support.records import record

_KEYS = ("kernel", "degree", "center", "largest_phase")
_SWEPT, _LEVEL = (*_KEYS, "frequency"), ("level", "level_std")
_BANDS = ("shell", "knots", "sizes", "whole")
_RENAMED = {"placement": "point_sources"}

RECORDS = (
    *(
        record(name, cls, *keys, **_RENAMED).since(2, *_LEVEL).since(4, "shell").since(6, "lobes")
        for name, cls, keys in (("helmholtz", Helmholtz, _KEYS), ("acoustic", Acoustic, _SWEPT))
    ),
    record("broadband", Broadband, *_SWEPT, *_LEVEL, *_BANDS, **_RENAMED)
    .since(6, "lobes")
    .until(6, "infers_speed"),
    record("shell", Shell, "order", "is_thin", "center", "distance"),
    record("lobes", Lobes, "most", "rank", "axes", "center", "size", "reference"),
)
