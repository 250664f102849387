"""Conversion of a file's long table, which has one reading per row, to `Observations`."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdegp_jax.fields.observations import Observations, with_reference
from pdegp_jax.fields.observe import observe, observe_vectors
from pdegp_jax.fields.reference import Reference, projected

if TYPE_CHECKING:
    import pandas as pd


class Table(NamedTuple):
    """The readings of a file, one per row, and the columns that serve as their coordinates."""

    rows: "pd.DataFrame"  # from `read_table`
    coordinates: list[str]  # the columns that make a point
    reference: Reference | None = None

    def points(self, rows: "pd.DataFrame | None" = None) -> np.ndarray:
        """Return the coordinates of `rows`, by default of all rows, with positions in metres."""
        rows = self.rows if rows is None else rows
        return projected(self.reference, rows[self.coordinates].to_numpy())

    def observations(self) -> Observations:
        """Return all rows as readings of one scalar field."""
        rows = self.rows
        sigma = rows["sigma"].to_numpy() if "sigma" in rows else None
        x, y = self.points(), rows["u"].to_numpy()
        data = observe(
            x, y, direction=self._directions(rows), sigma=sigma, sensor=self._labels(rows)
        )
        return with_reference(data, self.reference)

    def vectors(self) -> Observations:
        """Return all rows as components of a vector field. Rows without a reading are masked."""
        rows, missing = self.rows, self.rows["u"].isna().to_numpy()
        data = observe_vectors(
            self.points(),
            rows["u"].to_numpy(),
            direction=self._directions(rows),
            sigma=rows["sigma"].to_numpy() if "sigma" in rows else None,
            mask=missing if missing.any() else None,
            sensor=self._labels(rows),
        )
        return with_reference(data, self.reference)

    def observations_by(self, column: str) -> tuple[np.ndarray, Observations]:
        """Return the distinct values of `column`, and observations with one field for each value.

        A sensor is masked in the fields for which it has no reading. In a recording, the values
        repeat for each receiver and frame.
        """
        keys = self.coordinates + [name for name in ("dx", "dy", "dz") if name in self.rows]
        field_columns = [name for name in ("receiver", "frame") if name in self.rows] + [column]
        rows = self.rows.assign(repeat=self.rows.groupby([*keys, *field_columns]).cumcount())
        sensor = rows.groupby([*keys, "repeat"], sort=False).ngroup().to_numpy()
        sensors = rows.drop_duplicates([*keys, "repeat"])
        fields = rows.groupby(field_columns)
        distinct, field = fields[column].first().to_numpy(), fields.ngroup().to_numpy()

        def as_grid(values: Any) -> np.ndarray:
            grid = np.zeros((len(distinct), len(sensors)), np.asarray(values).dtype)
            grid[field, sensor] = values
            return grid

        missing = ~as_grid(np.ones(len(rows), bool))
        data = observe(
            self.points(sensors),
            as_grid(rows["u"]),
            direction=self._directions(sensors),
            sigma=as_grid(rows["sigma"]) if "sigma" in rows else None,
            mask=missing if missing.any() else None,
            sensor=self._labels(sensors),
        )
        return distinct, with_reference(data, self.reference)

    @property
    def _spatial_columns(self) -> list[str]:
        """The coordinates of space. If time is the only coordinate, it takes their place."""
        return [name for name in self.coordinates if name != "t"] or self.coordinates

    def _labels(self, rows: "pd.DataFrame") -> np.ndarray | None:
        """Return the file's sensor labels, or None unless they match the positions one to one."""
        if "sensor" not in rows:
            return None
        counts = {
            len(rows.drop_duplicates(k))
            for k in ("sensor", self._spatial_columns, ["sensor", *self._spatial_columns])
        }
        return rows["sensor"].to_numpy() if len(counts) == 1 else None

    def _directions(self, rows: "pd.DataFrame") -> np.ndarray | None:
        columns = [f"d{axis}" for axis in self.coordinates]
        if not any(column in rows for column in columns):
            return None
        return rows.reindex(columns=columns, fill_value=0.0).to_numpy()
