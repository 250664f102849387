"""The package's public names, which `pdegp_jax` loads from here on first use."""

from importlib.metadata import version as _version

from pdegp_jax import greens, kernels, models, operators, sources, special
from pdegp_jax.api.derived import curl, divergence, forcing, magnetic_field
from pdegp_jax.api.grids import predict_grid
from pdegp_jax.api.inference import fit_map, fit_map_batch, numpyro_model, sample
from pdegp_jax.api.prediction import draw, predict, predict_mean, source_density, strengths
from pdegp_jax.api.siting import suggest_sensors
from pdegp_jax.archive.netcdf import load, save
from pdegp_jax.diagnostics.arviz_bridge import to_arviz
from pdegp_jax.diagnostics.faults import check_sensors
from pdegp_jax.diagnostics.summary import summary
from pdegp_jax.fields.gp import GP
from pdegp_jax.fields.joining import concatenate
from pdegp_jax.fields.kernel import gram
from pdegp_jax.fields.observe import observe, observe_gradient, observe_vectors
from pdegp_jax.inference.model import Model
from pdegp_jax.readers.audio.files import read_audio, write_audio
from pdegp_jax.readers.tables import read_table
from pdegp_jax.regression.batch import reconstruct_batch
from pdegp_jax.regression.conditioning import condition, log_marginal_likelihood
from pdegp_jax.reporting import plots
from pdegp_jax.reporting.page import report
from pdegp_jax.support.cache import enable_cache

__version__ = _version("pdegp-jax")
__all__ = [
    "GP",
    "Model",
    "check_sensors",
    "concatenate",
    "condition",
    "curl",
    "divergence",
    "draw",
    "enable_cache",
    "fit_map",
    "fit_map_batch",
    "forcing",
    "gram",
    "greens",
    "kernels",
    "load",
    "log_marginal_likelihood",
    "magnetic_field",
    "models",
    "numpyro_model",
    "observe",
    "observe_gradient",
    "observe_vectors",
    "operators",
    "plots",
    "predict",
    "predict_grid",
    "predict_mean",
    "read_audio",
    "read_table",
    "reconstruct_batch",
    "report",
    "sample",
    "save",
    "source_density",
    "sources",
    "special",
    "strengths",
    "suggest_sensors",
    "summary",
    "to_arviz",
    "write_audio",
]
