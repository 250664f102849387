"""A file's long table as readings."""

from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdegp_jax.fields.observations import Observations, observe

if TYPE_CHECKING:
    import pandas as pd


class Table(NamedTuple):
    rows: "pd.DataFrame"  # from `read_table`
    coordinates: list[str]  # the columns that make a point

    def observations(self) -> Observations:
        """All rows, as readings of one field."""
        rows = self.rows
        sigma = rows["sigma"].to_numpy() if "sigma" in rows else None
        x, y = rows[self.coordinates].to_numpy(), rows["u"].to_numpy()
        return observe(x, y, direction=self._directions(rows), sigma=sigma)

    def observations_by(self, column: str) -> tuple[np.ndarray, Observations]:
        """The column's values, and a field for each. A sensor that lacks one is masked there."""
        keys = self.coordinates + [name for name in ("dx", "dy", "dz") if name in self.rows]
        rows = self.rows.assign(repeat=self.rows.groupby([*keys, column]).cumcount())
        sensor = rows.groupby([*keys, "repeat"], sort=False).ngroup().to_numpy()
        sensors = rows.drop_duplicates([*keys, "repeat"])
        distinct, field = np.unique(rows[column], return_inverse=True)

        def spread(values: Any) -> np.ndarray:
            grid = np.zeros((len(distinct), len(sensors)), np.asarray(values).dtype)
            grid[field, sensor] = values
            return grid

        missing = ~spread(np.ones(len(rows), bool))
        return distinct, observe(
            sensors[self.coordinates].to_numpy(),
            spread(rows["u"]),
            direction=self._directions(sensors),
            sigma=spread(rows["sigma"]) if "sigma" in rows else None,
            mask=missing if missing.any() else None,
        )

    def _directions(self, rows: "pd.DataFrame") -> np.ndarray | None:
        columns = [f"d{axis}" for axis in self.coordinates]
        if not any(column in rows for column in columns):
            return None
        return rows.reindex(columns=columns, fill_value=0.0).to_numpy()
