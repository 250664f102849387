"""The error budget of a fit with `tolerances`, and the warnings about tolerances and outliers."""

from typing import NamedTuple

import numpy as np

from pdegp_jax.diagnostics.misfit import misfit_warning
from pdegp_jax.diagnostics.summary import entry_labels
from pdegp_jax.fields.observations import present
from pdegp_jax.inference.priors import prior_draws
from pdegp_jax.inference.results import Fit, Posterior, used_readings
from pdegp_jax.inference.sensors.layout import SensorLayout, sensor_layout
from pdegp_jax.inference.sensors.model import SCATTER, std_name
from pdegp_jax.support.diagnostic import Diagnostic, advice
from pdegp_jax.support.geometry import median_gap

# The rise in log evidence that shows a trend or an excess in the errors: odds of about 150 to 1.
_SIGNIFICANT_TOLERANCE_GAIN = 5.0
# Fewer sensors are too small a sample to learn the errors' sizes from.
_LEAST_SENSORS_FOR_SIZES = 6
# If more than this share of the readings are outliers, a sensor or the model is more likely wrong.
_MOST_OUTLIER_SHARE = 0.05
# The largest position error of a sound instrument, as a share of the gap between sensors.
_PLAUSIBLE_POSITION_ERROR = 0.25
# Its largest gain or leftover error for real readings, as a share of the signal.
_PLAUSIBLE_REAL_ERROR = 0.1
# Its largest gain, phase or leftover error for complex readings, which are harder to calibrate.
_PLAUSIBLE_COMPLEX_ERROR = 0.4
# Its largest leftover error in a time series, as a share of the signal.
_PLAUSIBLE_SERIES_LEFTOVER = 0.03
# How to reduce each cause in the error budget.
_REMEDIES = {
    "noise": "take more readings, or quieter ones",
    SCATTER: "take more readings",
    "position": "measure where the sensors are",
    "gain": "calibrate the sensors against each other",
    "phase": "calibrate the sensors' phases against each other",
    "delay": "measure the sensors' response times, or use a slower signal",
    "leftover": "add sensors, and check that the medium is as the equation assumes",
}


class Budget(NamedTuple):
    """The error budget of one physical quantity, or of a typical reading if the model has none."""

    label: str
    shares: dict[str, float]  # of the variance, by cause, largest first

    @property
    def remedy(self) -> str:
        """Advice on how to reduce the largest share."""
        return _REMEDIES[next(iter(self.shares))]


def budgets(result: Fit | Posterior) -> list[Budget]:
    """Return an error budget per physical quantity; none if the fit has no tolerances."""
    if result.calibration is None:
        return []
    labels = [label for name in result.model.physical for label in entry_labels(result, name)]
    causes = result.calibration.budget
    return [
        Budget(label, {c: float(causes[c][i]) for c in sorted(causes, key=lambda c: -causes[c][i])})
        for i, label in enumerate(labels or ["a reading"])
    ]


def tolerance_warnings(result: Fit | Posterior) -> list[Diagnostic]:
    """Warn if many readings were left out, or if the sensors' errors are assumed or too large."""
    model, calibration = result.model, result.calibration
    warnings, outlier_share = [], 1 - used_readings(result).sum() / present(result.data).sum()
    if outlier_share > _MOST_OUTLIER_SHARE:
        warnings.append(
            Diagnostic(
                "many_outliers",
                f"{outlier_share:.0%} of the readings were left out as outliers, which is more "
                "than a few.",
                "Look for a faulty sensor with `pg.check_sensors`, or question the model. "
                + model.describe(result.data).misfit_remedy,
            )
        )
    if calibration is None:
        return warnings
    assert model.sensors is not None
    inferred = [kind for kind in model.sensors.kinds if std_name(kind) in model.inferred]
    layout = sensor_layout(result.data, model.equation.timed)
    if len(layout.labels) < _LEAST_SENSORS_FOR_SIZES and model.physical:
        warnings.append(_few_sensors_warning(len(layout.labels), inferred))
    warnings += [_capped_warning(*entry) for entry in calibration.capped.items()]
    if reason := _implausible_errors(result, inferred, _effective_gap(result, layout)):
        symptom = (
            f"{reason}. The equation is then more likely wrong than the sensors, and tolerances do "
            "not mend that: the estimates may be biased."
        )
        warnings.append(misfit_warning(result, symptom))
    elif calibration.excess_gain > _SIGNIFICANT_TOLERANCE_GAIN:
        symptom = (
            "the sensors disagree by more than their stated tolerances allow, so the intervals are "
            "too narrow."
        )
        is_any_stated = len(inferred) < len(model.sensors.kinds)
        remedy = advice(["state larger ones", "leave them to be inferred" * is_any_stated])
        warnings.append(
            misfit_warning(result, symptom, f"{remedy} Else the equation may be wrong.")
        )
    return warnings


def _capped_warning(kind: str, limit: float) -> Diagnostic:
    return Diagnostic(
        "tolerance_at_limit",
        f"`{std_name(kind)}` is pinned at {limit:.3g}, the most that the fit can correct for. The "
        "readings ask for more, so its interval is cut off, and the other estimates may be biased.",
        advice([_REMEDIES[kind], "question the model"]),
    )


def _few_sensors_warning(count: int, inferred: list[str]) -> Diagnostic:
    assumed = ", ".join(kind for kind in inferred if kind not in ("leftover", SCATTER))
    rests_on = f"assumed tolerances of {assumed}" if assumed else "the tolerances that you stated"
    few = (
        "One sensor cannot show how large its own errors"
        if count == 1
        else f"{count} sensors cannot show how large their own errors"
    )
    return Diagnostic(
        "few_sensors",
        f"{few} are, so the answer rests on {rests_on}. With so few, a medium that is not uniform "
        "can also pass for such errors.",
        advice([assumed and "state their sizes in `tolerances`", "add sensors"]),
    )


def _effective_gap(result: Fit | Posterior, layout: SensorLayout) -> float:
    """Return the sensors' spacing, or the spacing where the signal varies most if that is less.

    A string of sensors is often dense near its driven end, where the errors then show.
    """
    if not result.model.equation.timed:
        return layout.gap
    kept = used_readings(result)
    changes = np.where(kept, layout.centred(np.asarray(result.data.y), kept), 0)
    weighted = median_gap(layout.positions, layout.grand_total(np.abs(changes) ** 2))
    return min(layout.gap, weighted or np.inf)


def _implausible_errors(result: Fit | Posterior, inferred: list[str], gap: float) -> str:
    """Say why the inferred errors cannot be those of sound sensors, or return ""."""
    assert result.calibration is not None
    if result.calibration.trend_gain > _SIGNIFICANT_TOLERANCE_GAIN:
        return "the errors that the sensors would need change steadily from one to the next"
    share = _PLAUSIBLE_COMPLEX_ERROR if np.iscomplexobj(result.data.y) else _PLAUSIBLE_REAL_ERROR
    limits = {"position": _PLAUSIBLE_POSITION_ERROR * gap, "gain": share, "phase": share}
    limits["leftover"] = _PLAUSIBLE_SERIES_LEFTOVER if result.model.equation.timed else share
    if "delay" in inferred:  # its scale is the signal's, which the prior has taken in
        limits["delay"] = np.quantile(prior_draws(result.model.priors[std_name("delay")]), 0.999)
    for kind in inferred:
        draws = result.parameter_draws[std_name(kind)]
        if np.quantile(draws, 0.1) > limits.get(kind, np.inf):
            return (
                f"`{std_name(kind)}` would have to be about {np.median(draws):.2g}, more than a "
                "sound instrument has"
            )
    return ""
