"""Measurement files as one long table in SI units."""

import logging
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from jax.typing import ArrayLike

if TYPE_CHECKING:
    import pandas as pd

_logger = logging.getLogger("pdegp_jax")


def read_table(
    path: str | PathLike[str],
    *,
    columns: Mapping[str, str | int] | None = None,
    positions: ArrayLike | None = None,
    sensors: Sequence[str | int] | None = None,
    gradient: Sequence[str | int] | None = None,
    dim: int | None = None,
    conjugate: bool = False,
    phase_unit: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    labels: bool = False,
) -> "pd.DataFrame":
    """Read a text table or an .xlsx workbook, as instruments and spreadsheets write them.

    Columns are chosen by name, or by number counted from 1. Whatever is ambiguous raises a
    `ValueError` that names the option which settles it.

    Args:
        path: The file.
        columns: Columns for the roles x, y, z, t, date, frequency, u, sigma, re, im, magnitude,
            phase and sensor, where their names do not say so: `{"u": "u_bouguer"}`.
        positions: For a wide table, the sensors' positions in metres, shape (s,) or (s, d).
        sensors: For a wide table, the sensors' columns.
        gradient: Columns with the components of ∇u. Each becomes a row.
        dim: The dimension of the physics. Missing coordinates are zero.
        conjugate: Whether complex readings follow exp(-iωt), and must be conjugated.
        phase_unit: "degrees" or "radians", if the header does not say.
        time_unit: "s", "min", "h" or "d", likewise. Otherwise times are in seconds.
        decimal: "." or ",".
        day_first: Whether 01/02/2024 is in February.
        encoding: That of a text file, if it is not UTF-8, UTF-16 or Western Windows.
        sheet: The worksheet, if several hold numbers.
        labels: Whether to add the column `sensor`, if the file names its sensors: by the headers
            of a wide table, or in a column such as sensor, station or channel.

    Returns:
        A row per reading, with x, y, z, t, frequency, u and sigma as present, and with `gradient`
        the direction in dx, dy, dz. `attrs["dropped"]` counts the missing readings. Dates and
        clock times become seconds since the earliest, which is `attrs["time_origin"]`.
    """
    from pdegp_jax.readers.layout import Options, long_table  # pandas is slow to import

    options = Options(
        dict(columns or {}),
        positions,
        sensors,
        gradient,
        dim,
        conjugate,
        phase_unit,
        time_unit,
        decimal,
        day_first,
        encoding,
        sheet,
        labels,
    )
    table = long_table(Path(path), options)
    if dropped := table.attrs["dropped"]:
        _logger.warning("Dropped %d missing reading(s) from %s.", dropped, path)
    return table
