"""Warnings about time series that cannot show the physics: too slow a logger, or no signal."""

import numpy as np

from pdegp_jax.diagnostics.residuals import pointwise_at
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.results import Fit, Posterior, used_readings
from pdegp_jax.inference.sensors.layout import errors_are_shared, sensor_layout
from pdegp_jax.support.diagnostic import Diagnostic, listing
from pdegp_jax.support.durations import duration_text

# Readings within this share of the medium's memory are one snapshot, such as a borehole's log or a
# logger's pass over its channels.
_SNAPSHOT_MEMORY_SHARE = 0.1
# The advised step, as a share of the memory. The slowest mode then fades over several readings.
_ADVISED_STEP_SHARE = 0.2
# A peak of the scan is worth naming if it rises this far in log density: a factor of about 7.
_LEAST_SECOND_PEAK_PROMINENCE = 2.0
# The least fall in χ², from a constant to the fit, that shows a signal: five standard deviations.
_LEAST_SIGNAL_CHI_SQUARE = 25.0


def series_warnings(result: Fit | Posterior) -> list[Diagnostic]:
    """Warn if the readings never change, or lie further apart in time than the medium's memory."""
    model = result.model
    if not (model.equation.timed and model.sought):
        return []
    names = listing([f"`{name}`" for name in model.sought])
    if _is_constant(result):
        return [
            Diagnostic(
                "no_signal",
                "The readings change by no more than their noise, so they say nothing about "
                f"{names}: the estimates and their intervals mean nothing.",
                "Check that the sensors respond, that the right column was read, and that the "
                "record covers a change.",
            )
        ]
    if not (step := forgetting_step(result, result.best_params)):
        return []
    memory = model.describe(result.data).memory(result.best_params)
    return [
        Diagnostic(
            "long_step",
            f"The readings are {duration_text(step)} apart, but the fitted field forgets its "
            f"state within {duration_text(memory)}. No change is seen to pass from one sensor to "
            f"the next, so {names} can be far off: the field's prior, which is a guess, fills in "
            f"what happened in between.{_remembering_peak(result)}",
            f"To settle it, read the sensors at least every "
            f"{duration_text(_ADVISED_STEP_SHARE * memory)}, and make sure that their calibration "
            "does not shift between readings.",
        )
    ]


def forgetting_step(result: Fit | Posterior, params: Params) -> float:
    """Return the record's step if the medium forgets its state within it, and else 0.

    That is so if most times belong to snapshots, between which more than the memory passes.
    """
    if not result.model.equation.timed:
        return 0.0
    memory = result.model.describe(result.data).memory(result.model.with_known(params))
    times = np.unique(np.asarray(result.data.x)[:, -1])
    gaps = np.diff(times)
    if not len(breaks := np.flatnonzero(gaps > memory)):
        return 0.0
    first, last = np.r_[0, breaks + 1], np.r_[breaks, len(times) - 1]
    is_snapshot = times[last] - times[first] < _SNAPSHOT_MEMORY_SHARE * memory
    in_snapshots = (last - first + 1)[is_snapshot].sum()
    return float(np.median(gaps[breaks])) if 2 * in_snapshots > len(times) else 0.0


def _remembering_peak(result: Fit | Posterior) -> str:
    """Name the highest peak at which the medium outlasts the step, if there is one."""
    if (scan := result.search.scan) is None:
        return ""
    from scipy.signal import find_peaks  # the import takes half a second

    best, heights = result.best_params, np.nan_to_num(scan.log_density, neginf=-1e300)
    peaks = find_peaks(heights, prominence=_LEAST_SECOND_PEAK_PROMINENCE)[0]
    for value in (
        *result.search.params[scan.name],
        *scan.values[peaks[np.argsort(-heights[peaks])]],
    ):
        if not forgetting_step(result, best | {scan.name: value}):
            return (
                f" Besides {float(best[scan.name]):.3g}, `{scan.name}` has a peak near "
                f"{value:.2g}, at which each set of readings follows from the one before."
            )
    return ""


def _is_constant(result: Fit | Posterior) -> bool:
    """True if one level, or one for each sensor with an offset, fits about as well as the model."""
    data, kept, params = result.data, used_readings(result), result.best_params
    if data.direction is not None or data.weight is not None:
        return False
    y, layout = np.asarray(data.y), sensor_layout(data, timed=True)
    has_offsets = "offset_std" in params and errors_are_shared(data, layout)
    changes = layout.centred(y, kept) if has_offsets else y - y[kept].mean()
    stated = 0 if data.sigma is None else np.asarray(data.sigma)
    noise = np.broadcast_to(np.max(np.asarray(params.get("noise", 0))) ** 2 + stated**2, y.shape)
    squares = np.abs(changes[kept]) ** 2
    if squares.sum() > 2 * noise[kept].sum() + _LEAST_SIGNAL_CHI_SQUARE * noise[kept].max():
        return False  # spares an ordinary fit the cost of its residuals
    pointwise = pointwise_at(result, params)
    explained = (squares - np.abs(pointwise.residual[kept]) ** 2) / pointwise.noise_variance[kept]
    return bool(explained.sum() < _LEAST_SIGNAL_CHI_SQUARE)
