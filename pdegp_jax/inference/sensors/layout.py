"""The assignment of readings to sensors, and sums over each sensor's readings."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import jax
import numpy as np

from pdegp_jax.fields.observations import Observations, present, select
from pdegp_jax.support.geometry import median_gap


@dataclass(frozen=True)
class SensorLayout:
    """The sensors' labels and positions, and the sensor of each row of the data."""

    index: np.ndarray  # of each row's sensor; -1 for a row that has none, such as a wall
    labels: tuple[Any, ...]
    positions: np.ndarray  # (sensors, coordinates of space)

    @cached_property
    def gap(self) -> float:
        """The median distance between neighbours; for one sensor, its distance from the origin."""
        return median_gap(self.positions) or float(np.linalg.norm(self.positions[:1]))

    def rows(self) -> list[np.ndarray]:
        """Return the row numbers of each sensor."""
        order = np.argsort(self.index, kind="stable")
        return np.split(order, np.searchsorted(self.index[order], range(len(self.labels))))[1:]

    def time_series_rows(
        self, times: np.ndarray, kept: np.ndarray | None = None
    ) -> list[np.ndarray]:
        """Return each sensor's `kept` rows, sorted by time. Sensors without any are skipped."""
        own = (rows if kept is None else rows[kept[rows]] for rows in self.rows())
        return [rows[np.argsort(times[rows], kind="stable")] for rows in own if len(rows)]

    def total(self, values: np.ndarray) -> np.ndarray:
        """Sum the values per sensor, from shape (..., rows) to (..., sensors)."""
        sums = np.zeros((len(self.labels) + 1, *values.shape[:-1]), np.result_type(values, float))
        np.add.at(sums, self.index, np.moveaxis(values, -1, 0))
        return np.moveaxis(sums[:-1], 0, -1)

    def grand_total(self, values: np.ndarray) -> np.ndarray:
        """Sum the values per sensor and over all fields, from (..., rows) to (sensors,)."""
        return self.total(np.reshape(values, (-1, len(self.index))).sum(0))

    def centred(self, values: np.ndarray, kept: np.ndarray) -> np.ndarray:
        """Subtract from each value the mean of its sensor's `kept` values in the same field."""
        means = self.total(np.where(kept, values, 0)) / np.maximum(self.total(kept), 1)
        return values - means[..., self.index]


def sensor_layout(data: Observations, timed: bool) -> SensorLayout:
    """Group the rows into sensors by the user's labels or, without labels, by position."""
    places = np.asarray(data.x)[:, : data.x.shape[1] - timed]
    if data.sensor is None:
        _, first, index = np.unique(places, axis=0, return_index=True, return_inverse=True)
        number = np.argsort(np.argsort(first))  # in the order of the data
        return SensorLayout(number[index.ravel()], tuple(range(len(first))), places[np.sort(first)])
    labelled = SensorLayout(np.asarray(data.sensor), data.sensor_labels, places)
    counts = np.maximum(labelled.total(np.ones(len(places))), 1)
    return replace(labelled, positions=(labelled.total(places.T) / counts).T)


def without_sensors(data: Observations, timed: bool, numbers: list[int]) -> Observations:
    """Drop the rows of the sensors with these numbers. The others keep their labels."""
    layout = sensor_layout(data, timed)
    rows = np.flatnonzero(~np.isin(layout.index, numbers))
    rest, index = select(data, rows), layout.index[rows]
    remaining = np.delete(np.arange(len(layout.labels)), numbers)
    relabelled = replace(
        rest,
        mask=rest.mask if not present(rest).all() else None,
        sensor=jax.device_put(np.where(index < 0, -1, np.searchsorted(remaining, index))),
        sensor_labels=tuple(layout.labels[number] for number in remaining),
    )
    return jax.device_put(relabelled)


def errors_are_shared(data: Observations, layout: SensorLayout) -> bool:
    """True if a typical sensor gives many readings, which then share its errors.

    Many means several fields, or more readings than one value and one vector make.
    """
    counts = layout.grand_total(present(data))
    several_fields = data.y.size > len(data.x)
    return bool(several_fields or np.median(counts) > data.x.shape[1] + 1)
