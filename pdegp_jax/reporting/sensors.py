"""What the terminal, the report and summary.json say of the sensors."""

from typing import Any, NamedTuple

import numpy as np

from pdegp_jax.diagnostics.faults import Check
from pdegp_jax.diagnostics.summary import Row, parameter_rows, rounded
from pdegp_jax.fields.reference import in_degrees
from pdegp_jax.inference.results import Fit, Posterior

MOST_LISTED = 12


class Refit(NamedTuple):
    """Why the command line did not stop at ideal sensors."""

    reasons: list[str]  # empty if the user asked for it
    left_out: int  # sensors
    ideal: Fit

    def sentence(self, result: Fit | Posterior) -> str:
        if not self.reasons:
            return ""
        remedies = [f"without the faulty sensor{'s' * (self.left_out > 1)}"] * bool(self.left_out)
        remedies += ["without the wild readings"] * bool(len(result.outliers))
        remedies += ["with tolerances"] * (result.calibration is not None)
        return f"The fit was repeated {_joined(remedies)}, because {_joined(self.reasons)}."

    def ideal_rows(self) -> list[Row]:
        return headline_rows(self.ideal, parameter_rows(self.ideal))

    def comparison(self) -> str:
        figures = in_one_line(self.ideal_rows()[:MOST_LISTED])
        return f"Ideal sensors would give {figures}." if figures else ""


def headline_rows(result: Fit | Posterior, rows: list[Row]) -> list[Row]:
    """Those of the physical parameters, or of the noise if there are none."""
    names = result.model.physical or ["noise"]
    return [row for row in rows if row.name in names]


def in_one_line(rows: list[Row]) -> str:
    return ", ".join(
        f"{row.label} = {rounded(row.mean, row.sd)} ± {rounded(row.sd, row.sd)} {row.unit}".strip()
        for row in rows
    )


def sensor_rows(check: Check) -> list[dict[str, Any]]:
    """Plain values, with None where too few sensors remain to tell."""

    def plain(value: float) -> float | None:
        return float(value) if np.isfinite(value) else None

    return [
        {
            "sensor": str(label),
            "position": check.positions[sensor].tolist(),
            "misfit": plain(check.misfits[sensor]),
            "without": {name: plain(values[sensor]) for name, values in check.estimates.items()},
            "suspect": sensor in check.faults,
            "fault": check.faults.get(sensor, ""),
        }
        for sensor, label in enumerate(check.labels)
    ]


def most_telling(check: Check) -> list[dict[str, Any]]:
    """All of a few sensors by position; of many, the suspects and those that fit worst."""
    rows = sorted(sensor_rows(check), key=lambda row: row["position"])
    if len(rows) > MOST_LISTED:
        rows.sort(key=lambda row: (not row["suspect"], -(row["misfit"] or 0)))
    return rows[:MOST_LISTED]


def outlier_rows(result: Fit | Posterior) -> list[dict[str, Any]]:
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


def _joined(parts: list[str]) -> str:
    return " and ".join(filter(None, (", ".join(parts[:-1]), parts[-1])))
