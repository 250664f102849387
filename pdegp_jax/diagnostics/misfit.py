"""The checks of whether the readings contradict the model, and their warnings."""

import math
from typing import NamedTuple

import jax
import numpy as np

from pdegp_jax.diagnostics.alternatives import SIGNIFICANT_RIVAL_GAIN, compare_with_rivals
from pdegp_jax.diagnostics.residuals import (
    WorstSensor,
    residuals_follow_signal,
    worst_place,
    worst_sensor,
)
from pdegp_jax.diagnostics.signs import sign_warnings
from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.fields.reference import in_degrees
from pdegp_jax.inference.components import conditioned
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.inference.sensors.layout import SensorLayout, sensor_layout
from pdegp_jax.inference.sensors.outliers import count_outliers
from pdegp_jax.inference.sensors.signal import without_level
from pdegp_jax.regression.leave_one_out import Pointwise, leave_one_out
from pdegp_jax.regression.per_field import FieldPrior
from pdegp_jax.support.diagnostic import Diagnostic
from pdegp_jax.support.progress import announce

_SENSOR_ADVICE = (
    "Add `tolerances=True` to allow for sensors that are a little off, and look for a faulty one "
    "with `pg.check_sensors`. Or the equation may be wrong."
)
# Residuals this many times the model's noise are a misfit. A smaller excess matters too little.
_MISFIT_NOISE_RATIO = 1.5
# If the time series clearly vary, the equation must beat unrelated curves by this much log
# likelihood: odds of 20 to 1.
_LEAST_EQUATION_SUPPORT = 3.0
# A time series clearly varies if its RMS about its mean exceeds this many times the noise.
_CLEAR_SERIES_VARIATION = 10.0
# With tolerances, structure in the residuals is always accepted below the first share of the
# signal, and never above the second. A first-order correction leaves a little.
_TOLERATED_RESIDUAL_RANGE = (0.003, 0.02)
# With fewer rows, even a right model may predict each from the others poorly.
_LEAST_ROWS_FOR_PREDICTIVE_TEST = 30
# The least gain in log density per real number over white noise: errors smaller by about 10%.
_LEAST_PREDICTIVE_GAIN = 0.1


class Misfit(NamedTuple):
    """The ways in which the readings contradict a fitted model."""

    symptom: str = ""  # empty if there is no misfit
    blames_sensors: bool = False  # whether sensor errors could cause the symptom
    outlier_count: int = 0
    worst_place: tuple[np.ndarray, float] | None = None  # as `residuals.worst_place` returns it
    remedy: str = ""  # for this symptom alone
    worst_sensor: WorstSensor | None = None


def misfit_warnings(result: Fit | Posterior, found: Misfit) -> list[Diagnostic]:
    """Put what contradicts the model into words, after any slip of sign that may cause it."""
    model, warnings = result.model, sign_warnings(result)
    if found.outlier_count:
        finding = f"{found.outlier_count} reading(s) are outliers, and can move the estimates far."
        warnings.append(Diagnostic("outliers", finding, "Add `outliers=True` to leave them out."))
    if found.worst_place is not None:
        place, factor = found.worst_place
        where = ", ".join(
            f"{value:.7g}" for value in in_degrees(result.data.reference, place[None])[0]
        )
        finding = (
            f"The field is rougher or noisier in some places than the model expects: near "
            f"({where}) the errors are {factor:.1f} times as large. Intervals are too narrow "
            "there, and too wide where it is calm."
        )
        warnings.append(Diagnostic("uneven_errors", finding, "Fit such a part by itself."))
    if found.worst_sensor is not None:
        warnings.append(_noisy_sensor_warning(result, found.worst_sensor))
    if found.symptom:
        lacks_tolerances = found.blames_sensors and model.ready_made and result.calibration is None
        of_sensors = _SENSOR_ADVICE if lacks_tolerances else ""
        warnings.append(misfit_warning(result, found.symptom, found.remedy, of_sensors))
    return warnings


def _noisy_sensor_warning(result: Fit | Posterior, worst: WorstSensor) -> Diagnostic:
    layout = sensor_layout(result.data, result.model.equation.timed)
    place = in_degrees(result.data.reference, layout.positions[worst.sensor][None])[0]
    where = ", ".join(f"{value:.7g}" for value in place)
    when = "" if worst.time is None else f" around t = {worst.time:.10g}"
    return Diagnostic(
        "noisy_sensor",
        f"The errors of sensor {layout.labels[worst.sensor]}, at ({where}), are {worst.factor:.1f} "
        f"times what the model expects{when}. It is noisier than the others, as from hum, or the "
        "model fails there. The fit trusts it too much, and the field's intervals near it are too "
        "narrow.",
        "Give each reading its own `sigma`, or fit again without that sensor and compare.",
    )


def misfit_warning(
    result: Fit | Posterior, symptom: str, remedy: str = "", of_sensors: str = ""
) -> Diagnostic:
    """Make the warning of a misfit, with the symptom's own `remedy` and then the equation's.

    If the equation can name the cause, its remedy replaces both the general advice and the advice
    about sensors, `of_sensors`.
    """
    description = result.model.describe(result.data)
    general = description.diagnose_misfit() or f"{of_sensors} {description.misfit_remedy}"
    return Diagnostic("misfit", f"Misfit: {symptom}", f"{remedy} {general.strip()}".strip())


def misfit_of(result: Fit | Posterior) -> Misfit:
    """Test the residuals at the best parameters; report the first symptom found, and outliers."""
    announce("Checking the residuals")
    model, timed = result.model, result.model.equation.timed
    at_best = conditioned(model, result.best_params, result.data)
    data, pointwise = jax.device_get((at_best.data, leave_one_out(at_best)))
    layout, rivals = sensor_layout(data, timed), compare_with_rivals(result, data)
    outlier_count = 0
    if model.ready_made and not (model.sensors and model.sensors.outliers):
        outlier_count = count_outliers(at_best.gp, data, layout, timed, pointwise)

    consequence = (
        "The intervals of the physical parameters are then too narrow, and the estimates may be "
        "biased."
    )
    gain = max(rival.gain for rival in rivals)
    # Errors of sensors can spoil a time series as badly, so tolerances get their chance first.
    gain_apart = min(rival.gain_if_unrelated for rival in rivals)
    unrelated = gain_apart > (
        -_LEAST_EQUATION_SUPPORT
        if _several_series_vary(data, layout, pointwise)
        else SIGNIFICANT_RIVAL_GAIN
    )
    if unrelated and (gain <= SIGNIFICANT_RIVAL_GAIN or result.calibration):
        symptom = (
            "the time series fit no better as one solution of the equation than as unrelated "
            "curves. Nothing in them supports the equation, so the estimates mean nothing."
        )
        return Misfit(symptom, False, outlier_count)
    if gain > SIGNIFICANT_RIVAL_GAIN and not _within_tolerances(
        result, at_best.gp, data, layout, pointwise
    ):
        where = "space or time" if timed or not model.ready_made else "space"
        symptom = (
            f"the residuals are structured in {where}, which contradicts the model (a smooth term "
            f"that ignores the equation raises the log likelihood by {gain:.0f}). {consequence}"
        )
        return Misfit(symptom, True, outlier_count)
    if (ratio := max(rival.noise_ratio for rival in rivals)) > _MISFIT_NOISE_RATIO:
        symptom = f"the residuals are {ratio:.2g} times the model's noise. {consequence}"
        is_inferred = "noise" in model.inferred
        remedy = "Allow for a larger noise." if is_inferred else "Leave out `noise` to infer it."
        return Misfit(symptom, True, outlier_count, remedy=remedy)
    if _predictive_gain(data, pointwise) < _LEAST_PREDICTIVE_GAIN:
        symptom = (
            "the model predicts each reading from the others hardly better than if all were noise, "
            "so the residuals are as large as the field. Either the sensors are too far apart or "
            "the model is wrong."
        )
        return Misfit(symptom, False, outlier_count)
    is_ideal = model.ready_made and result.calibration is None
    if is_ideal and residuals_follow_signal(at_best.gp, data, layout, timed, pointwise):
        return Misfit(
            f"each sensor's residuals follow its signal. {consequence}", True, outlier_count
        )
    is_a_map = data.of_vectors or not (timed or np.iscomplexobj(data.y))
    return Misfit(
        outlier_count=outlier_count,
        worst_place=worst_place(data, pointwise) if is_a_map else None,
        worst_sensor=worst_sensor(data, layout, timed, pointwise),
    )


def _several_series_vary(data: Observations, layout: SensorLayout, pointwise: Pointwise) -> bool:
    """True if three or more time series far exceed the noise, so an equation must relate them."""
    kept = present(data)
    squares = np.abs(layout.centred(np.asarray(data.y), kept)) ** 2 / pointwise.noise_variance
    means = layout.grand_total(np.where(kept, squares, 0)) / np.maximum(layout.grand_total(kept), 1)
    return bool(np.sum(means > _CLEAR_SERIES_VARIATION**2) >= 3)


def _within_tolerances(
    result: Fit | Posterior,
    gp: FieldPrior,
    data: Observations,
    layout: SensorLayout,
    pointwise: Pointwise,
) -> bool:
    """True if a fit with tolerances leaves residuals so small that their structure is harmless.

    They must be tiny beside the signal, or small beside the sensors' errors that were subtracted.
    """
    if result.calibration is None:
        return False
    kept, signal = present(data), without_level(gp, data, data.y)
    signal = layout.centred(signal, kept) if result.model.equation.timed else signal
    parts = pointwise.residual, signal, np.asarray(result.data.y) - data.y
    left, whole, removed = (np.linalg.norm(values[kept]) for values in parts)
    least, most = (share * whole for share in _TOLERATED_RESIDUAL_RANGE)
    return bool(left < np.clip(removed / 2, least, most))


def _predictive_gain(data: Observations, pointwise: Pointwise) -> float:
    """Leave-one-out log density per real number, above that of white noise about zero."""
    kept = present(data)
    squares = np.where(kept, np.abs(np.asarray(data.y)) ** 2, 0).sum(axis=-1, keepdims=True)
    if len(data.x) < _LEAST_ROWS_FOR_PREDICTIVE_TEST or not squares.all():
        return np.inf
    parts = 2 if np.iscomplexobj(data.y) else 1
    as_noise = -0.5 * np.log(
        2 * np.pi * math.e * squares / (parts * kept.sum(axis=-1, keepdims=True))
    )
    return float(np.mean((np.asarray(pointwise.log_density) / parts - as_noise)[kept]))
