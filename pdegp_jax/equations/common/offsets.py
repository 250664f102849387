"""The argument `offsets`: an unknown calibration offset for each sensor."""

from typing import Any

import numpy as np

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.common.defaults import PriorLike, prior_or_default
from pdegp_jax.equations.common.sensors import Tolerances, shares_a_gain
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.equation import Params

# The median of the prior of `offset_std`, as a fraction of the signal's size. A usable sensor's
# offset is small beside the signal.
_OFFSET_PRIOR_FRACTION = 0.05


def offset_priors(
    offsets: bool | PriorLike, data: Observations, size: np.ndarray, tolerances: Tolerances
) -> tuple[Params, np.ndarray | None]:
    """Return the prior of `offset_std`, and the positions that identify the sensors.

    The priors are empty if the model needs no offsets. The positions are None in that case, and
    also if the data label their sensors.
    """
    given = None if isinstance(offsets, bool | np.bool_) else offsets
    # A gain error about an unknown zero point is also an offset, so it turns the offsets on.
    if given is None and not offsets and not shares_a_gain(data, tolerances):
        return {}, None
    prior = prior_or_default("offsets", given, lambda: offset_size_prior(size))
    return {"offset_std": prior}, _sensor_positions(data) if data.sensor is None else None


def offset_size_prior(size: np.ndarray) -> Any:
    """Return the prior of the standard deviation of offsets, for a signal of this size."""
    return defaults.size_prior(_OFFSET_PRIOR_FRACTION * size)


def require_same_sensors(sensors: Any, data: Observations) -> None:
    """Raise `ValueError` if the offsets belong to sensor positions other than those of `data`."""
    if (
        sensors is not None
        and data.sensor is None
        and not np.array_equal(_sensor_positions(data), sensors)
    ):
        raise ValueError("The model's offsets are for other sensors: make it from these data.")


def _sensor_positions(data: Observations) -> np.ndarray:
    return np.unique(np.asarray(data.x)[:, :-1], axis=0)
