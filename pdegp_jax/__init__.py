"""Gaussian processes in JAX whose every sample solves a linear PDE.

Importing the package turns on JAX's 64-bit mode: single precision breaks these nearly singular
covariance matrices. The public names come from the module `public`, which is loaded on first use.
"""

import importlib.util
import typing

from pdegp_jax.support.imports import alias_module as _alias
from pdegp_jax.support.imports import once_imported as _once_imported

_once_imported("jax", lambda jax: jax.config.update("jax_enable_x64", True))

# An editor imports a name from the module that defines it, so each released place stays valid.
_alias("pdegp_jax.observations", "pdegp_jax", "observe observe_gradient concatenate")
_alias("pdegp_jax.derived", "pdegp_jax", "curl divergence forcing magnetic_field")
_alias("pdegp_jax.grids", "pdegp_jax", "predict_grid")
_alias("pdegp_jax.planning", "pdegp_jax", "suggest_sensors")
_alias("pdegp_jax.regression.gp", "pdegp_jax", "GP")
_alias("pdegp_jax.io.saved", "pdegp_jax", "save load")
_alias("pdegp_jax.io.tables", "pdegp_jax", "read_table")
_alias("pdegp_jax.diagnostics.report", "pdegp_jax", "report")
_alias(
    "pdegp_jax.diagnostics.plots",
    "pdegp_jax.reporting.plots",
    "field leave_one_out marginal residuals scan sources uncertainty",
)

if typing.TYPE_CHECKING:
    from pdegp_jax.public import *  # noqa: F403
    from pdegp_jax.public import __all__ as __all__
    from pdegp_jax.public import __version__ as __version__
else:

    def __getattr__(name: str) -> object:
        if name.isidentifier() and importlib.util.find_spec(f"{__name__}.{name}"):
            return importlib.import_module(f"{__name__}.{name}")
        if name in ("__all__", "__version__") or not name.startswith("_"):
            public = importlib.import_module(f"{__name__}.public")
            globals().update(
                {n: getattr(public, n) for n in (*public.__all__, "__all__", "__version__")}
            )
        if name not in globals():
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return [*__getattr__("__all__"), "__version__"]
