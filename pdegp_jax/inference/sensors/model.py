"""The sensor model: the errors that a fit allows for, and the adjustment of the readings.

Every correction is a change of the readings, so no solver knows of it. Errors that a sensor's
readings share are subtracted, those that they do not share add to `sigma`, and outliers are masked.
"""

import dataclasses
from typing import Any

import jax
import numpy as np

from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.padding import extended
from pdegp_jax.inference.equation import Params
from pdegp_jax.support.checks import array_module
from pdegp_jax.support.pytrees import pytree, static

# The kinds of sensor error that `tolerances` may name.
TOLERANCE_KINDS = ("position", "gain", "phase", "delay", "leftover")
SCATTER = "scatter"  # a further kind: the leftover that the readings of a time series do not share
ERRORS = "sensor_errors"  # the key of a draw of `Adjustment.errors` among the parameters


def std_name(kind: str) -> str:
    """Return the name of the parameter that is the standard deviation of this kind of error."""
    return f"{kind}_std"


@pytree
class Adjustment:
    """The corrections that a fit has estimated for one set of readings."""

    is_outlier: Any  # the shape of y, or None
    spreads: dict[str, Any]  # by kind: each reading's variance from an unshared error of size 1
    sensor: Any  # (rows,): the number of each row's sensor
    responses: Any  # (terms, *y.shape): each reading's change from a shared error of size 1
    errors: Any  # (sensors, terms)

    def apply(self, params: Params, data: Observations) -> Observations:
        """Return the data with shared errors subtracted, `sigma` widened and outliers masked."""
        xp = array_module(self, params, data)
        variance = xp.zeros(len(data.x)) if data.sigma is None else xp.square(data.sigma)
        for kind, spread in self.spreads.items():
            added = xp.square(params[std_name(kind)]) * xp.asarray(spread)
            variance = xp.add(*xp.broadcast_arrays(variance, added))
        # The square root has no derivative at 0, where a reading is free of these errors.
        sigma = xp.where(variance > 0, xp.sqrt(xp.where(variance > 0, variance, 1)), 0)
        errors = xp.asarray(params.get(ERRORS, self.errors))[xp.asarray(self.sensor)]
        y = xp.subtract(data.y, xp.einsum("j...n,nj->...n", self.responses, errors))
        mask = data.mask
        if self.is_outlier is not None:
            y = xp.where(self.is_outlier, 0, y)
            mask = self.is_outlier if mask is None else xp.logical_or(mask, self.is_outlier)
        return dataclasses.replace(data, y=y, sigma=sigma, mask=mask)


@pytree
class SensorModel:
    """The kinds of sensor error that a model allows for, and whether it allows for outliers."""

    kinds: tuple[str, ...] = static()  # of tolerance; each has its size among the parameters
    outliers: bool = static()
    adjustment: Adjustment | None = None  # in the model of a result; a new fit starts without

    def applied_to(
        self, data: Observations, rows: int
    ) -> tuple["SensorModel | None", Observations]:
        """Apply what no parameter changes, and return what is left, padded to `rows`, and the data.

        If nothing is left, the likelihood shares its compiled code with that of ideal sensors.
        """
        if (own := self.adjustment) is None:
            return None, data
        data = dataclasses.replace(own, spreads={}).apply({}, data)
        if not own.spreads:
            return None, data
        spreads = {kind: extended(spread, rows) for kind, spread in own.spreads.items()}
        no_responses = np.zeros((0, *data.y.shape[:-1], rows), data.y.dtype)
        rest = Adjustment(None, spreads, np.zeros(rows, int), no_responses, np.zeros((1, 0)))
        return SensorModel(self.kinds, False, rest), data

    def of_rows(self, rows: Any) -> "SensorModel":
        """Return the sensor model for a subset of the rows of the data."""
        if (own := self.adjustment) is None:
            return self
        per_row = own.is_outlier, own.spreads, own.sensor, own.responses
        is_outlier, spreads, sensor, responses = jax.tree.map(
            lambda values: values[..., rows], per_row
        )
        chosen = Adjustment(is_outlier, spreads, sensor, responses, own.errors)
        return dataclasses.replace(self, adjustment=chosen)
