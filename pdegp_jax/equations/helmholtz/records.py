"""The fields of this equation that a saved result stores (docs/saved-format.md)."""

from pdegp_jax.equations.helmholtz.broadband import Broadband
from pdegp_jax.equations.helmholtz.equation import Acoustic, Helmholtz
from pdegp_jax.equations.helmholtz.exterior import Shell
from pdegp_jax.support.records import record

_KEYS = ("kernel", "degree", "center", "largest_phase")
_SWEPT, _LEVEL = (*_KEYS, "frequency"), ("level", "level_std")
_RENAMED = {"placement": "point_sources"}

RECORDS = (
    record("helmholtz", Helmholtz, *_KEYS, **_RENAMED).since(2, *_LEVEL).since(4, "shell"),
    record("acoustic", Acoustic, *_SWEPT, **_RENAMED).since(2, *_LEVEL).since(4, "shell"),
    record(
        "broadband",
        Broadband,
        *_SWEPT,
        *_LEVEL,
        "shell",
        "knots",
        "sizes",
        "infers_speed",
        "whole",
        **_RENAMED,
    ),
    record("shell", Shell, "order", "is_thin", "center", "distance"),
)
