"""The public functions that combine several layers of the package.

The names below were released in this module, so they stay importable from it.
"""

from pdegp_jax.api.inference import fit_map, fit_map_batch, sample
from pdegp_jax.api.prediction import draw, predict, source_density, strengths

__all__ = ["draw", "fit_map", "fit_map_batch", "predict", "sample", "source_density", "strengths"]
