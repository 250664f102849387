"""Sources, which are particular solutions of unknown strength, for a `GP` or a ready-made model.

Sources can be added with `+`.
"""

from pdegp_jax.fields.sources import basis, dipoles, monopoles, unknown

__all__ = ["basis", "dipoles", "monopoles", "unknown"]
