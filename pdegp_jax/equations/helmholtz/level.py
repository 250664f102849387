"""Detection and removal of a constant offset in the readings, such as the static pressure."""

from typing import Any

import numpy as np

from pdegp_jax.equations.common import defaults
from pdegp_jax.fields.observations import Observations, present, select, with_readings
from pdegp_jax.support import checks

# A mean up to this many times the waves' root mean square is put down to the waves.
_LEAST_LEVEL_RATIO = 2.0
# A mean of this many times that size is always a level. In between, it could be one long wave.
_CERTAIN_LEVEL_RATIO = 100.0
# The waves are too short to explain the mean if a quadratic leaves over this share of their norm.
_SHORT_WAVE_RESIDUAL_SHARE = 0.5


def remove_level(
    data: Observations, wanted: bool | None, per_field: bool
) -> tuple[Observations, Any, Any]:
    """Return the readings less their constant level, that level, and its standard deviation.

    If `wanted` is None, the readings decide whether there is a level. Without one, the result is
    `(data, None, None)`.
    """
    checks.one_of("level", wanted, (None, True, False))
    if wanted is False:
        return data, None, None
    rows = np.arange(len(data.x))
    parts = [select(data, rows, field) for field in range(len(data.y))] if per_field else [data]
    levels, rests = zip(*map(defaults.level_and_residuals, parts), strict=True)
    if not (any(map(_mean_exceeds_waves, parts, levels, rests)) if wanted is None else wanted):
        return data, None, None
    waves = with_readings(data, y=np.reshape(rests, data.y.shape))
    spread = defaults.LEVEL_STD_AMONG_READINGS * defaults.typical_size(waves.y, data, per_field)
    return waves, np.reshape(levels, spread.shape), spread


def _mean_exceeds_waves(data: Observations, level: np.ndarray, rest: np.ndarray) -> bool:
    """Return whether the readings' mean is larger than waves alone can explain.

    A wave longer than the array has a mean too, but is smooth across it. So a moderate mean counts
    only if a quadratic fits the rest of the readings poorly.
    """
    # Readings that are all equal are placeholders, which only set a scale.
    if len(np.unique(np.asarray(data.y)[present(data)])) < 2:
        return False
    ratio = abs(level) / defaults.typical_size(rest, data)
    if not _LEAST_LEVEL_RATIO < ratio < _CERTAIN_LEVEL_RATIO:
        return bool(ratio > _LEAST_LEVEL_RATIO)
    x = (np.asarray(data.x) - defaults.center(data.x)) / (defaults.diameter(data.x) or 1)
    linear = np.column_stack([np.ones(len(x)), x])
    quadratic = (linear[:, :, None] * linear[:, None, :]).reshape(len(x), -1)
    values = np.where(present(data), rest, 0).reshape(-1, len(x)).T
    residual = values - quadratic @ np.linalg.lstsq(quadratic, values)[0]
    return bool(np.linalg.norm(residual) > _SHORT_WAVE_RESIDUAL_SHARE * np.linalg.norm(values))
