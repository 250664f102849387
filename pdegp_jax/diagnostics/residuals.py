"""Patterns in the residuals that point at the sensors, and need no further fit to see."""

import numpy as np
from scipy.special import chdtri

from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.inference.sensors.layout import Layout, errors_are_shared
from pdegp_jax.inference.sensors.signal import without_level
from pdegp_jax.regression.fields import Prior
from pdegp_jax.regression.leave_one_out import Pointwise

# Neighbours' residuals are correlated, which widens the statistic's distribution.
_BY_CHANCE, _MARGIN = 1e-3, 1.5


def follow_the_signal(
    gp: Prior, data: Observations, layout: Layout, timed: bool, pointwise: Pointwise
) -> bool:
    """A score test for each sensor's own gain and, in a record, its delay and offset."""
    if not errors_are_shared(data, layout):
        return False
    kept = present(data)
    # What the other readings predict is independent of a reading's own error.
    expected = np.where(kept, without_level(gp, data, data.y - pointwise.error), 0)
    patterns = [expected]
    if timed:
        expected = np.where(kept, layout.variation(expected, kept), 0)
        patterns = [expected, _rates(expected, np.asarray(data.x)[:, -1], layout, kept), kept]
    weights = np.where(kept, 1 / pointwise.error_variance, 0)
    statistic, freedom = 0.0, 0
    for pattern in patterns:
        score, information = (
            layout.overall(weights * np.conj(pattern) * other)
            for other in (np.where(kept, pointwise.error, 0), pattern)
        )
        seen = information.real > 0
        statistic += np.sum(np.abs(score[seen]) ** 2 / information.real[seen])
        freedom += int(seen.sum())
    parts = 2 if np.iscomplexobj(data.y) else 1
    return bool(freedom and parts * statistic > _MARGIN * chdtri(parts * freedom, _BY_CHANCE))


def _rates(values: np.ndarray, t: np.ndarray, layout: Layout, kept: np.ndarray) -> np.ndarray:
    rates = np.zeros_like(values)
    for field in np.ndindex(values.shape[:-1]):
        for rows in layout.records(t, kept[field]):
            times, first = np.unique(t[rows], return_index=True)
            if len(times) > 1:
                rates[field][rows[first]] = np.gradient(values[field][rows[first]], times)
    return rates
