"""Patterns in the residuals that need no further fit to see."""

from typing import NamedTuple

import jax
import numpy as np
from scipy.spatial import KDTree
from scipy.special import chdtri

from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.inference.components import conditioned
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.inference.sensors.layout import SensorLayout, errors_are_shared
from pdegp_jax.inference.sensors.signal import without_level
from pdegp_jax.regression.leave_one_out import Pointwise, leave_one_out
from pdegp_jax.regression.per_field import FieldPrior

# The score test's significance level: one false alarm in a thousand fits.
_SCORE_TEST_LEVEL = 1e-3
# The factor on the critical value. Neighbours' residuals are correlated, which widens the
# statistic's distribution.
_SCORE_TEST_MARGIN = 1.5
# The readings in a local median of the errors' sizes. The median of so many strays by about 12%.
_LOCAL_ERROR_NEIGHBOURS = 100
# The most places at which that median is taken, which bounds the cost.
_MOST_LOCAL_ERROR_PLACES = 1000
# The ratio of local to overall errors that is reported. No place of thousands reaches it by chance.
_UNEVEN_ERROR_RATIO = 1.8
# The median of a Gaussian error's magnitude in standard deviations, by whether it is complex.
_GAUSSIAN_MEDIAN_SCORE = {False: 0.6745, True: 0.8326}
# With fewer readings, the median of a sensor's errors is too erratic to judge it by.
_LEAST_SENSOR_ERRORS = 20


class WorstSensor(NamedTuple):
    """A sensor whose errors are much larger than the model expects."""

    sensor: int  # its number in the layout
    factor: float
    time: float | None  # about when; None if they are so throughout


def pointwise_at(result: Fit | Posterior, params: Params) -> Pointwise:
    """Return the leave-one-out statistics of a result's readings at these parameters, in NumPy."""
    return jax.device_get(leave_one_out(conditioned(result.model, params, result.data)))


def residuals_follow_signal(
    gp: FieldPrior, data: Observations, layout: SensorLayout, timed: bool, pointwise: Pointwise
) -> bool:
    """True if a score test finds errors of gain or, in time series, of delay or offset."""
    if not errors_are_shared(data, layout):
        return False
    kept = present(data)
    # What the other readings predict is independent of a reading's own error.
    expected = np.where(kept, without_level(gp, data, data.y - pointwise.error), 0)
    patterns = [expected]
    if timed:
        expected = np.where(kept, layout.centred(expected, kept), 0)
        patterns = [
            expected,
            _time_derivatives(expected, np.asarray(data.x)[:, -1], layout, kept),
            kept,
        ]
    weights = np.where(kept, 1 / pointwise.error_variance, 0)
    statistic, freedom = 0.0, 0
    for pattern in patterns:
        score, information = (
            layout.grand_total(weights * np.conj(pattern) * other)
            for other in (np.where(kept, pointwise.error, 0), pattern)
        )
        seen = information.real > 0
        statistic += np.sum(np.abs(score[seen]) ** 2 / information.real[seen])
        freedom += int(seen.sum())
    parts = 2 if np.iscomplexobj(data.y) else 1
    return bool(
        freedom
        and parts * statistic > _SCORE_TEST_MARGIN * chdtri(parts * freedom, _SCORE_TEST_LEVEL)
    )


def worst_place(data: Observations, pointwise: Pointwise) -> tuple[np.ndarray, float] | None:
    """Return the place where errors most exceed what the model expects, and by what factor.

    Returns None if no place stands out from the rest, or if there are too few readings to say.
    """
    kept = present(data)
    x, scores = np.asarray(data.x)[np.nonzero(kept)[-1]], _error_sizes(data, pointwise)[kept]
    if len(x) < 3 * _LOCAL_ERROR_NEIGHBOURS:
        return None
    places = x[:: -(-len(x) // _MOST_LOCAL_ERROR_PLACES)]
    local = np.median(scores[KDTree(x).query(places, _LOCAL_ERROR_NEIGHBOURS)[1]], axis=1)
    if local.max() < _UNEVEN_ERROR_RATIO * max(np.median(scores), 1):
        return None
    return places[local.argmax()], float(local.max())


def worst_sensor(
    data: Observations, layout: SensorLayout, timed: bool, pointwise: Pointwise
) -> WorstSensor | None:
    """Return the sensor whose errors most exceed what the model expects, if one stands out.

    One noise serves all sensors, so hum or a loose contact in one hides among the quiet others. A
    long time series is judged in stretches, since such a fault may come and go.
    """
    kept, scores = present(data), _error_sizes(data, pointwise)
    t, usual, found = np.asarray(data.x)[:, -1], max(np.median(scores[kept]), 1), []
    for sensor, rows in enumerate(layout.rows()):
        rows = rows[np.argsort(t[rows], kind="stable")]
        count = max(len(rows) // _LOCAL_ERROR_NEIGHBOURS, 1) if timed else 1
        for stretch in np.array_split(rows, count):
            if len(own := scores[..., stretch][kept[..., stretch]]) < _LEAST_SENSOR_ERRORS:
                continue
            # The excess that chance allows falls with the root of the number of readings.
            scatter = np.sqrt(max(_LOCAL_ERROR_NEIGHBOURS / len(own), 1))
            if (factor := np.median(own)) > (1 + (_UNEVEN_ERROR_RATIO - 1) * scatter) * usual:
                found.append(WorstSensor(sensor, float(factor), float(t[stretch].mean())))
    if not found:
        return None
    worst = max(found, key=lambda one: one.factor)
    whole = np.median(scores[kept & (layout.index == worst.sensor)])
    is_throughout = not timed or whole > _UNEVEN_ERROR_RATIO * usual
    return WorstSensor(worst.sensor, float(whole), None) if is_throughout else worst


def _error_sizes(data: Observations, pointwise: Pointwise) -> np.ndarray:
    """Return the standardised errors' magnitudes, scaled to a median of 1 for a right model."""
    usual = np.sqrt(pointwise.error_variance) * _GAUSSIAN_MEDIAN_SCORE[np.iscomplexobj(data.y)]
    return np.abs(pointwise.error) / usual


def _time_derivatives(
    values: np.ndarray, t: np.ndarray, layout: SensorLayout, kept: np.ndarray
) -> np.ndarray:
    rates = np.zeros_like(values)
    for field in np.ndindex(values.shape[:-1]):
        for rows in layout.time_series_rows(t, kept[field]):
            times, first = np.unique(t[rows], return_index=True)
            if len(times) > 1:
                rates[field][rows[first]] = np.gradient(values[field][rows[first]], times)
    return rates
