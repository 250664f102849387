"""Refitting: assume ideal sensors first, then allow for the outliers and errors that show."""

import dataclasses
from typing import Any, NamedTuple

from pdegp_jax.diagnostics.faults import SensorCheck, examine_sensors
from pdegp_jax.diagnostics.summary import format_estimates, headline_rows, parameter_rows
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.model import Model, require_model
from pdegp_jax.inference.results import Fit
from pdegp_jax.inference.search.modes import TargetCallback
from pdegp_jax.inference.sensors.calibrate import error_terms
from pdegp_jax.inference.sensors.layout import without_sensors
from pdegp_jax.pipeline.attempt import Attempt, FitCallback, attempt, completed
from pdegp_jax.support.diagnostic import Diagnostic, listing

# The most estimates in the sentence on ideal sensors, which must stay readable.
_MOST_IDEAL_ESTIMATES = 12


class Review(NamedTuple):
    """The sensor check and the ideal-sensor fit that a refit made on its way, for the report."""

    check: SensorCheck  # of all sensors, the faulty ones included
    ideal: Fit | None  # the first fit, with ideal sensors, unless the result is no different


def refitted(
    model: Model,
    data: Observations,
    on_target_ready: TargetCallback | None = None,
    on_first_fit: FitCallback | None = None,
) -> tuple[Attempt, Review]:
    """Fit with ideal sensors, then without outliers or faulty sensors, then with tolerances.

    Each step is taken only if the readings call for it, or if the model was made with that option.
    The model is made anew for each, since its priors and its mesh depend on the readings it keeps.
    The callbacks go to the first `attempt`.
    """
    require_model(model)
    if (recipe := model.recipe) is None:
        raise ValueError(
            "`refit` makes the model again with other options, so it needs one straight from "
            "`pg.models`: not a `pg.Model` of your own, nor that of a loaded result."
        )
    asked = recipe.sensor_options
    allowed: dict[str, Any] = {"tolerances": False, "outliers": False}
    latest = first = attempt(
        recipe(data, **allowed) if asked else model, data, None, on_target_ready, on_first_fit
    )

    def fit_again(**more: Any) -> Attempt:
        allowed.update(more)
        # Tolerances move the peak a little. An outlier or a fault can have hidden it.
        earlier = None if allowed["tolerances"] is False else latest.fit.search
        return attempt(recipe(data, **allowed), data, earlier)

    if latest.misfit.outlier_count or "outliers" in asked:
        latest = fit_again(outliers=True)
    check, reasons = examine_sensors(latest.fit), list[str]()
    if faults := check.faults if check.repeated else {}:
        data = without_sensors(data, model.equation.timed, list(faults))
        latest = fit_again()
        reasons += [f"sensor {check.labels[number]} is {fault}" for number, fault in faults.items()]
    if latest.has_faint_misfit and "tolerances" not in asked:
        latest = completed(latest)
    if "tolerances" in asked:
        latest = fit_again(tolerances=asked["tolerances"])
    elif latest.misfit.blames_sensors and _can_estimate_tolerances(
        recipe(data, tolerances=True, outliers=False), data
    ):
        latest = fit_again(tolerances=True)
        reasons.append("the sensors disagree by more than their noise")
    if latest.misfit.outlier_count:  # the larger errors hid them
        latest = fit_again(outliers=True)
    if (whole := completed(latest)) is not latest and whole.misfit.outlier_count:
        whole = completed(fit_again(outliers=True))  # their averages hid them
    latest = whole
    if "outliers" not in asked and (count := len(latest.fit.outliers)):
        reasons.append(f"{count} reading{' is an outlier' if count == 1 else 's are outliers'}")

    ideal = first.fit if reasons or asked else None
    notes = _refit_notes(latest.fit, len(faults), reasons) + _ideal_sensor_notes(ideal)
    fit = dataclasses.replace(latest.fit, refit_notes=notes + latest.fit.refit_notes)
    return latest._replace(fit=fit), Review(check, ideal)


def _can_estimate_tolerances(model: Model, data: Observations) -> bool:
    """True if a model made with tolerances has any, and no more than can be estimated."""
    if model.sensors is None:
        return False
    try:
        error_terms(model, data)
    except ValueError:  # too large; the ideal fit keeps its warning
        return False
    return True


def _refit_notes(fit: Fit, faulty: int, reasons: list[str]) -> list[Diagnostic]:
    if not reasons:
        return []
    changes = [f"without the faulty sensor{'s' * (faulty > 1)}"] * bool(faulty)
    changes += ["without the outliers"] * bool(len(fit.outliers))
    changes += ["with tolerances"] * (fit.calibration is not None)
    finding = f"The fit was repeated {listing(changes)}, because {listing(reasons)}."
    return [Diagnostic("refit", finding)]


def _ideal_sensor_notes(ideal: Fit | None) -> list[Diagnostic]:
    rows = [] if ideal is None else headline_rows(ideal, parameter_rows(ideal))
    finding = f"Ideal sensors would give {format_estimates(rows[:_MOST_IDEAL_ESTIMATES])}."
    return [Diagnostic("ideal_sensors", finding)] if rows else []
