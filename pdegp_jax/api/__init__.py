"""The public verbs that span the layers. A release defined the names below in this module."""

from pdegp_jax.api.inference import fit_map, fit_map_batch, sample
from pdegp_jax.api.prediction import draw, predict, source_density, strengths

__all__ = ["draw", "fit_map", "fit_map_batch", "predict", "sample", "source_density", "strengths"]
