"""The `Record` of each class in a saved result, as docs/saved-format.md specifies them."""

from pdegp_jax import equations
from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.reference import Reference
from pdegp_jax.inference.point_sources import PointSources
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.inference.search.modes import SearchSummary
from pdegp_jax.inference.search.peaks import Scan
from pdegp_jax.inference.sensors.model import Adjustment, SensorModel
from pdegp_jax.inference.sensors.propagation import Calibration
from pdegp_jax.solvers.vecchia.solver import Solution, Vecchia
from pdegp_jax.support.diagnostic import Diagnostic
from pdegp_jax.support.records import Record, record

FORMAT = 6  # the version of the saved format that is written; all earlier ones can be read

# A result's model is stored outside its record, since only a ready-made model can be saved.
RESULTS = (
    record("fit", Fit, "params", "warnings", "data", _peaks="search", _draws="parameter_draws")
    .since(2, "calibration")
    .since(6, "parameter_uncertainty", notes="refit_notes"),
    record(
        "posterior", Posterior, "draws", "warnings", "data", _peaks="search", _stats="sample_stats"
    )
    .since(2, "calibration")
    .since(6, notes="refit_notes"),
)

_OBSERVATION_KEYS = ("x", "y", "weight", "direction", "sigma", "mask", "sensor")
_SEARCH_KEYS = ("params", "shares", "converged", "scan", "evidence", "box_resolved")

RECORDS: tuple[Record, ...] = (
    record("observations", Observations, *_OBSERVATION_KEYS, _sensor_labels="sensor_labels").since(
        5, "reference"
    ),
    record("diagnostic", Diagnostic, "code", "finding", "remedy"),
    record("reference", Reference, "center", "time_origin", "zoned", "unit").since(6, "downward"),
    record("peaks", SearchSummary, *_SEARCH_KEYS),
    record("scan", Scan, "name", "values", "log_density", "resolved"),
    record("placement", PointSources, "known", "box", "strength_std", "counting"),
    record("neighbours", Vecchia, "points")
    .since(5, "kept")
    .until(5, "blocks", "given", "centers", "patches")
    ._replace(make=Vecchia.planned),
    record("solution", Solution, "diagonal", weights="alpha"),
    record("allowance", SensorModel, "kinds", "outliers", "adjustment"),
    record("adjustment", Adjustment, "spreads", "sensor", "responses", "errors", wild="is_outlier"),
    record(
        "calibration", Calibration, "errors", "unshifted", "budget", "trend_gain", "excess_gain"
    ),
    *(one for own in equations.gather("records", "RECORDS").values() for one in own),
)
