"""Outlier detection: readings that fit neither the other sensors nor their own time series."""

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.ndimage import median_filter
from scipy.spatial import KDTree

from pdegp_jax.fields.observations import Observations, present, with_readings
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.sensors.layout import SensorLayout, errors_are_shared, sensor_layout
from pdegp_jax.inference.sensors.signal import pointwise
from pdegp_jax.regression.leave_one_out import Pointwise
from pdegp_jax.regression.per_field import FieldPrior

if TYPE_CHECKING:
    import pandas as pd

# The 90% quantile of a Gaussian error's magnitude in standard deviations, by whether it is complex.
_GAUSSIAN_90_PERCENT_SCORE = {False: 1.645, True: 1.517}
# The magnitude, likewise, that one Gaussian reading in two million exceeds.
_OUTLIER_SCORE = {False: 5.0, True: 3.8}
# The threshold is scaled by the observed errors over the expected ones, but by no less than this,
# so that nearly exact readings do not make ordinary errors look like outliers.
_LEAST_OUTLIER_SCALE = 0.5
# The most rounds of the test. Each flags only the worst outliers, and costs one factorisation.
_MOST_OUTLIER_ROUNDS = 12
# Outliers are reported only if they hold more than this share of the squared standardised errors.
_INFLUENTIAL_OUTLIER_SHARE = 0.1
# The length of the running median, in readings. It ignores up to three outliers in a row.
_RUNNING_MEDIAN_WINDOW = 7
# A gross outlier deviates by this many times the 90% quantile of all deviations. The factor is
# large because no fit backs this test.
_GROSS_OUTLIER_FACTOR = 8.0
# The readings that can bear out a suspect one: a ring around it, or four each way along a line.
_WITNESS_NEIGHBOURS = 8
# A witness errs by this many standard deviations. One of eight does so by chance in 2% of cases.
_LEAST_WITNESS_SCORE = 3.0
# It also has this share of the suspect's error. A buried source's peak falls off no faster than
# that from one reading to the next, unless it lies closer to them than they are to each other.
_LEAST_WITNESS_SHARE = 0.2


def gross_outliers(data: Observations, layout: SensorLayout, timed: bool) -> np.ndarray:
    """Flag the readings far from the median, or from the running median of their time series.

    This first guess needs no fit. The mask has the shape of y.
    """
    y, kept = np.asarray(data.y), present(data)
    is_outlier, in_series = np.zeros(y.shape, bool), timed and errors_are_shared(data, layout)
    for field in np.ndindex(y.shape[:-1]):
        values, own = y[field], kept[field] & (layout.index >= 0)
        if not own.any():
            continue
        deviation = np.abs(values - np.median(values[own].real))
        usual = np.quantile(deviation[own], 0.9)
        if in_series:
            for rows in layout.time_series_rows(np.asarray(data.x)[:, -1], own):
                running = median_filter(values[rows].real, _RUNNING_MEDIAN_WINDOW, mode="mirror")
                deviation[rows] = np.abs(values[rows].real - running)
            usual = max(np.quantile(deviation[own], 0.9), 0.02 * usual)
        is_outlier[field] = own & (deviation > _GROSS_OUTLIER_FACTOR * usual) & (usual > 0)
    return is_outlier


def retest_outliers(
    gp: FieldPrior, data: Observations, layout: SensorLayout, timed: bool, is_outlier: np.ndarray
) -> np.ndarray:
    """Update the mask of outliers under this GP, until it stops changing.

    `data` must still hold the readings that are flagged, since any of them may be cleared.
    """
    for _ in range(_MOST_OUTLIER_ROUNDS):
        error, std = errors_given_the_rest(gp, data, is_outlier)
        before, is_outlier = is_outlier, _flag_outliers(data, layout, timed, is_outlier, error, std)
        if np.array_equal(before, is_outlier):
            break
    return is_outlier & ~borne_out(data, layout, timed, before, error / std)


def borne_out(
    data: Observations, layout: SensorLayout, timed: bool, suspects: np.ndarray, scores: np.ndarray
) -> np.ndarray:
    """Flag the suspect readings of a steady map that belong to a sharp feature of the field.

    A peak has flanks, so the readings around it are poorly predicted too. Those around an outlier
    are not. `scores` holds each reading's standardised error, with the suspects predicting none.
    """
    cleared, kept = np.zeros_like(suspects), present(data) & (layout.index >= 0)
    is_a_map = not (timed or data.of_vectors or np.iscomplexobj(data.y))
    if not (is_a_map and data.y.ndim == 1 and suspects.any()) or errors_are_shared(data, layout):
        return cleared
    x, rows, own = np.asarray(data.x), np.flatnonzero(kept), np.flatnonzero(suspects)
    scores = np.abs(scores) / _usual_score(np.abs(scores[kept]), False)
    ranks = range(1, min(_WITNESS_NEIGHBOURS + 1, len(rows)) + 1)
    near = rows[KDTree(x[rows]).query(x[own], ranks)[1]]
    least = np.maximum(_LEAST_WITNESS_SCORE, _LEAST_WITNESS_SHARE * scores[own, None])
    agrees = (scores[near] > least) & (layout.index[near] != layout.index[own, None])
    # From the flanks inwards, so that a run of bad readings cannot vouch for itself.
    while ((found := (agrees & (cleared | ~suspects)[near]).any(1)) != cleared[own]).any():
        cleared[own] = found
    return cleared


def count_outliers(
    gp: FieldPrior, data: Observations, layout: SensorLayout, timed: bool, own: Pointwise
) -> int:
    """Count the outliers of a fit that kept all readings; 0 if they are too mild to sway it.

    `own` holds that fit's leave-one-out statistics.
    """
    none, std = np.zeros(data.y.shape, bool), np.sqrt(own.even_variance)
    found = _flag_outliers(data, layout, timed, none, np.asarray(own.error), std)
    found = found | gross_outliers(data, layout, timed) if timed else found
    if not found.any() or not (found := retest_outliers(gp, data, layout, timed, found)).any():
        return 0
    squares = np.where(present(data), np.abs(own.error / std) ** 2, 0)
    return (
        int(found.sum()) if squares[found].sum() > _INFLUENTIAL_OUTLIER_SHARE * squares.sum() else 0
    )


def _flag_outliers(
    data: Observations,
    layout: SensorLayout,
    timed: bool,
    is_outlier: np.ndarray,
    error: np.ndarray,
    std: np.ndarray,
) -> np.ndarray:
    """Run one round of the outlier test on the leave-one-out errors; return the new mask."""
    is_complex, kept = np.iscomplexobj(data.y), present(data) & (layout.index >= 0)
    scores = np.where(kept, np.abs(error) / std, 0)
    limit = _OUTLIER_SCORE[is_complex] * _usual_score(scores[kept], is_complex)
    found = scores > limit
    if timed and found.any():
        around, y = _neighbours_and_lines(data, layout, kept & ~is_outlier), np.asarray(data.y).real
        distance, if_corrected = (
            _distance_from_series(values, *around) for values in (y, y - error.real)
        )
        enough = np.clip(limit * std, np.abs(error) / 4, np.abs(error) / 2)
        found &= np.isnan(distance) | ((distance > enough) & (if_corrected < distance / 2))
    # An outlier spoils the prediction of its neighbours, so the worst go first.
    worst = np.where(found & ~is_outlier, scores, 0).max(-1, keepdims=True)
    return found & (is_outlier | (scores >= worst / 1.5))


def _usual_score(scores: np.ndarray, is_complex: bool) -> float:
    """Return a robust size of the standardised errors' magnitudes, which is 1 for a right model."""
    usual = np.quantile(scores, 0.9) / _GAUSSIAN_90_PERCENT_SCORE[is_complex]
    return max(float(usual), _LEAST_OUTLIER_SCALE)


def outlier_table(model: Model, data: Observations) -> "pd.DataFrame":
    """Tabulate the readings that were left out as outliers: row, field, sensor and reading."""
    import pandas as pd

    is_outlier = getattr(model.adjustment, "is_outlier", None)
    is_outlier = np.zeros(data.y.shape, bool) if is_outlier is None else np.asarray(is_outlier)
    field, row = np.nonzero(is_outlier.reshape(-1, len(data.x)))
    layout = sensor_layout(data, model.equation.timed)
    sensor = [layout.labels[index] for index in layout.index[row]]
    reading = np.asarray(data.y)[is_outlier]
    return pd.DataFrame({"row": row, "field": field, "sensor": sensor, "reading": reading})


def errors_given_the_rest(
    gp: FieldPrior, data: Observations, left_out: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return each reading's leave-one-out error and its standard deviation, in the shape of y.

    The readings in `left_out` predict no others. They are replaced by placeholders with a huge
    variance, so that one factorisation gives their errors too.
    """
    y, rest = np.asarray(data.y), present(data) & ~left_out
    count = np.maximum(rest.sum(-1, keepdims=True), 1)
    middle = np.where(rest, y, 0).sum(-1, keepdims=True) / count
    size = (np.abs(np.where(rest, y - middle, 0)) ** 2).sum(-1, keepdims=True) / count
    huge = np.where(left_out, 100 * size + 1e-12 * np.abs(middle) ** 2, 0)
    placeholders = np.where(left_out, middle, y)
    sigma = np.sqrt(huge + (0 if data.sigma is None else np.asarray(data.sigma) ** 2))
    found = pointwise(gp, with_readings(data, y=placeholders, sigma=sigma))
    variance = np.maximum(found.error_variance - huge, found.noise_variance - huge)
    return found.error + (y - placeholders), np.sqrt(np.maximum(variance, 1e-14 * huge + 1e-300))


def _distance_from_series(
    values: np.ndarray, neighbours: np.ndarray, lines: np.ndarray
) -> np.ndarray:
    """Return each value's distance from what its time series allows; NaN if that is too short.

    At a kink a true reading lies on one of the lines. On a step it lies between them, and between
    its neighbours. An outlier does neither, but would without its error.
    """
    low = np.maximum(np.fmin(*neighbours), np.fmin(*lines))
    high = np.minimum(np.fmax(*neighbours), np.fmax(*lines))
    from_step = np.where(low <= high, np.abs(values - np.clip(values, low, high)), np.nan)
    return np.fmin(from_step, np.fmin(*np.abs(values - lines)))


def _neighbours_and_lines(
    data: Observations, layout: SensorLayout, is_inlier: np.ndarray
) -> np.ndarray:
    """Return each reading's nearest inliers in time, and the lines extrapolated from them.

    The shape is (2, 2, *y.shape): neighbour or line, then before or after. NaN marks a missing
    side.
    """
    y, t = np.asarray(data.y).real, np.asarray(data.x)[:, -1]
    around: Any = np.full((2, 2, *y.shape), np.nan)
    for field in np.ndindex(y.shape[:-1]):
        for rows in layout.time_series_rows(t, present(data)[field]):
            known, place = np.flatnonzero(is_inlier[field][rows]), np.arange(len(rows))
            if len(known) < 4:
                continue
            times, values = t[rows], y[field][rows]
            before = np.searchsorted(known, place) - 1
            after = np.searchsorted(known, place, "right")
            for side, (near, far) in enumerate(((before, before - 1), (after, after + 1))):
                a, b = (known[np.clip(end, 0, len(known) - 1)] for end in (near, far))
                span = times[a] - times[b]
                slope = (values[a] - values[b]) / np.where(span, span, np.inf)
                found = values[a], values[a] + slope * (times - times[a])
                exists = (near >= 0) & (near < len(known))
                around[:, side, *field][:, rows] = np.where(exists, found, np.nan)
    return around
