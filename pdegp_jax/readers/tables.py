"""The public function that reads a measurement file as one long table in SI units."""

import logging
from collections.abc import Mapping, Sequence
from datetime import date, timedelta
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

from jax.typing import ArrayLike

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.options import Options

if TYPE_CHECKING:
    import pandas as pd

_logger = logging.getLogger("pdegp_jax")


def read_table(
    path: str | PathLike[str],
    *,
    columns: Mapping[str, str | int | None] | None = None,
    positions: ArrayLike | str | PathLike[str] | None = None,
    sensors: Sequence[str | int] | None = None,
    gradient: Sequence[str | int] | None = None,
    vector: Sequence[str | int] | bool | None = None,
    beam: Sequence[str | int] | None = None,
    dim: int | None = None,
    conjugate: bool = False,
    phase_unit: str | None = None,
    time_unit: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    labels: bool = False,
    header_row: int | None = None,
    data_row: int | None = None,
    separator: str | None = None,
    time_format: str | None = None,
    time_zone: str | None = None,
    missing: Sequence[str | float] | None = None,
    geographic: bool = False,
    transpose: bool = False,
    from_time: float | str | date | timedelta | None = None,
    to_time: float | str | date | timedelta | None = None,
    average: float | str | timedelta | None = None,
) -> "pd.DataFrame":
    """Read a text table, an .xlsx workbook or a grid, as instruments write them.

    Columns are chosen by name, or by number counted from 1. Whatever is ambiguous raises a
    `ValueError` that names the option which settles it. What was skipped or assumed is logged as
    a warning, and `pdegp inspect` shows all that was understood.

    Args:
        path: The file.
        columns: Columns for the roles x, y, z, depth, t, date, frequency, u, sigma, re, im,
            magnitude, phase, sensor, valid and invalid, where their names do not say so:
            `{"u": "u_bouguer"}`. With `{"z": None}`, no column has that role.
        positions: For a wide table, the sensors' positions in metres, shape (s,) or (s, d), or a
            file that lists them.
        sensors: For a wide table, the sensors' columns.
        gradient: Columns with the components of ∇u. Each becomes a row.
        vector: Columns with the components of a vector field, or True to find them by names such as
            u, v, w or Bx, By, Bz. That is the default for a PIV program's file, and for one without
            other readings. A column goes on the axis that its name says, or as given in "z=A".
        beam: Columns with the direction along which `u` is the component of a vector field.
        dim: The dimension of the physics. Missing coordinates are zero.
        conjugate: Whether complex readings follow exp(-iωt), and must be conjugated.
        phase_unit: "degrees" or "radians", if the header does not say.
        time_unit: "ms", "s", "min", "h" or "d", if the header does not say. The default is seconds.
        decimal: The decimal mark, "." or ",".
        day_first: Whether 01/02/2024 is in February.
        encoding: The text file's encoding, if it is not UTF-8, UTF-16 or Western Windows.
        sheet: The worksheet, if several hold numbers.
        labels: Whether to add the column `sensor`, if the file names its sensors: by the headers
            of a wide table, or in a column such as sensor, station or channel.
        header_row: The line with the columns' names, counted from 1, or 0 if there is none.
        data_row: The first line of data.
        separator: The character between cells, or "tab", or "space" for any run of blanks.
        time_format: The `strptime` format of the whole timestamp, its date or its time of day:
            "%y-%m-%d", "%M:%S".
        time_zone: The zone of timestamps without one, such as "Europe/Berlin" or "+01:00".
        missing: Further words or numbers that mark a missing reading.
        geographic: Whether x and y are longitude and latitude, if their names do not say so.
        transpose: Whether the table has a row for each sensor, and a column for each time.
        from_time: The first time to keep: a value of t in seconds, a time such as "2h", or a date
            or a time of day on the file's clock, such as "2024-05-14 10:30". Cutting does not
            move the origin of t.
        to_time: The last time to keep, in the same forms. A date alone includes its day.
        average: The step over which each sensor's readings are averaged, in seconds or as text
            such as "1h".

    Returns:
        A row per reading, with x, y, z, t, frequency, u and sigma as present, and for a gradient
        or a vector the direction in dx, dy, dz. `attrs["dropped"]` counts the missing readings.
        Dates and clock times become seconds since the earliest, which is `attrs["time_origin"]`.
        Longitude and latitude stay degrees, as x and y, and then `attrs["geographic"]` is True.
        If x is a depth, `attrs["downward"]` is True.
    """
    from pdegp_jax.readers.layout import long_table  # pandas is slow to import
    from pdegp_jax.readers.positions import with_positions_from_file

    options = Options(
        columns=dict(columns or {}),
        positions=positions,
        sensors=sensors,
        gradient=gradient,
        vector=vector,
        beam=beam,
        dim=dim,
        conjugate=conjugate,
        phase_unit=phase_unit,
        time_unit=time_unit,
        decimal=decimal,
        day_first=day_first,
        encoding=encoding,
        sheet=sheet,
        labels=labels,
        header_row=header_row,
        data_row=data_row,
        separator=separator,
        time_format=time_format,
        time_zone=time_zone,
        missing=missing,
        geographic=geographic,
        transpose=transpose,
        from_time=from_time,
        to_time=to_time,
        average=average,
    )
    options = with_positions_from_file(Path(path), options, account := ReadReport())
    table = long_table(Path(path), options, account)
    if dropped := table.attrs["dropped"]:
        _logger.warning(
            "Dropped %d missing reading(s) from %s: %s.", dropped, path, account.codes()
        )
    if table.attrs.get("geographic"):
        account.note("x and y are in degrees: give `geographic=True` to `observe`.")
    for note in account.notes:
        _logger.warning("%s: %s", path, note)
    return table
