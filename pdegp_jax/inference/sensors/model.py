"""The sensor model: the errors that a fit allows for, and the adjustment of the readings.

Every correction is a change of the readings, so no solver knows of it. Errors that a sensor's
readings share are subtracted, those that they do not share add to `sigma`, and outliers are masked.
"""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp

from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.equation import Params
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
        variance = jnp.zeros(len(data.x)) if data.sigma is None else data.sigma**2
        for kind, spread in self.spreads.items():
            variance = jnp.add(
                *jnp.broadcast_arrays(variance, params[std_name(kind)] ** 2 * spread)
            )
        # The square root has no derivative at 0, where a reading is free of these errors.
        sigma = jnp.where(variance > 0, jnp.sqrt(jnp.where(variance > 0, variance, 1)), 0)
        errors = jnp.asarray(params.get(ERRORS, self.errors))[self.sensor]
        y, mask = data.y - jnp.einsum("j...n,nj->...n", self.responses, errors), data.mask
        if self.is_outlier is not None:
            y, mask = (
                jnp.where(self.is_outlier, 0, y),
                self.is_outlier if mask is None else mask | self.is_outlier,
            )
        return dataclasses.replace(data, y=y, sigma=sigma, mask=mask)


@pytree
class SensorModel:
    """The kinds of sensor error that a model allows for, and whether it allows for outliers."""

    kinds: tuple[str, ...] = static()  # of tolerance; each has its size among the parameters
    outliers: bool = static()
    adjustment: Adjustment | None = None  # in the model of a result; a new fit starts without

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
