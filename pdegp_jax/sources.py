"""Particular solutions of unknown strength, for a `GP` or a ready-made model. They add with `+`."""

from pdegp_jax.fields.sources import basis, dipoles, monopoles, unknown

__all__ = ["basis", "dipoles", "monopoles", "unknown"]
