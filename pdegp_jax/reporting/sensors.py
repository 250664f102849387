"""Rows on sensors and outliers, shared by the terminal, the report and summary.json."""

from typing import Any

import numpy as np

from pdegp_jax.diagnostics.faults import SensorCheck
from pdegp_jax.fields.reference import in_degrees
from pdegp_jax.inference.results import Fit, Posterior

MAX_LISTED_ROWS = 12  # sensors, sources or per-field values in a table that is read at a glance


def sensor_rows(check: SensorCheck, most: int) -> list[dict[str, Any]]:
    """Return a dict of JSON values per sensor, with None where too few sensors remain to tell.

    Of more than `most` sensors, so many are listed: the suspects first, then those that fit worst.
    """
    chosen = np.arange(len(check.labels))
    if len(chosen) > most:
        chosen = np.lexsort((-np.nan_to_num(check.misfits), ~np.isin(chosen, [*check.faults])))[
            :most
        ]

    def plain(value: float) -> float | None:
        return float(value) if np.isfinite(value) else None

    return [
        {
            "sensor": str(check.labels[sensor]),
            "position": check.positions[sensor].tolist(),
            "misfit": plain(check.misfits[sensor]),
            "without": {name: plain(values[sensor]) for name, values in check.estimates.items()},
            "suspect": sensor in check.faults,
            "fault": check.faults.get(sensor, ""),
        }
        for sensor in chosen.tolist()
    ]


def listed_sensor_rows(check: SensorCheck) -> list[dict[str, Any]]:
    """Return the rows to show: all sensors by position, or of many the suspects and worst fits."""
    rows = sensor_rows(check, MAX_LISTED_ROWS)
    return rows if len(rows) < len(check.labels) else sorted(rows, key=lambda row: row["position"])


def outlier_rows(result: Fit | Posterior) -> list[dict[str, Any]]:
    """Return a dict of JSON values for each reading that was left out as an outlier."""
    x, axis = np.asarray(in_degrees(result.data.reference, result.data.x)), result.model.field_axis
    along = np.asarray(result.data.weight) if result.data.of_vectors else None
    return [
        {
            "sensor": str(sensor),
            "point": x[row].tolist(),
            **({} if along is None else {"direction": along[row].real.tolist()}),
            **({} if axis is None else {axis.name: float(axis.values[field])}),
            "reading": [value.real, value.imag] if isinstance(value, complex) else value,
        }
        for row, field, sensor, value in result.outliers.itertuples(index=False)
    ]
