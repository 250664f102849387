"""Conversion of the columns of positions and frequencies to SI units, or to degrees."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from pdegp_jax.readers import coordinates, readings, units
from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.columns import Column
from pdegp_jax.readers.names import plain
from pdegp_jax.readers.numbers import NumberFormat, read_numbers

# Of a longitude and a latitude, in degrees. A grid that crosses Greenwich may count on past 360.
_LARGEST_ANGLES = {"x": 720, "y": 90}


def read_places(
    roles: Mapping[str, Column],
    count: int,
    number_format: NumberFormat,
    is_declared: bool,
    account: ReadReport,
) -> tuple[pd.DataFrame, bool]:
    """Return x, y, z and frequency for `count` rows, as present, and whether x and y are degrees.

    `is_declared` is True if the caller or the file's format says that they are.
    """
    values, columns = {}, {}
    for role in [role for role in ("x", "y", "z", "depth", "frequency") if role in roles]:
        values[role], unit = read_numbers(roles[role], number_format, account, is_coordinate=True)
        columns[role] = roles[role]._replace(unit=unit)
    is_geographic = coordinates.in_degrees(columns, is_declared)
    table, lengths = pd.DataFrame(index=range(count)), []
    for role, column in columns.items():
        if role == "frequency":
            table[role] = readings.in_si(column, values[role], units.FREQUENCY, account)
        elif is_geographic and role in _LARGEST_ANGLES:
            table[role] = _checked_angles(role, column, values[role])
            _note_reversed_angles(role, column, values[role], account)
        else:
            table[role] = readings.in_si(column, values[role], units.LENGTH, account)
            lengths.append(column)
    _note_lengths_without_units(lengths, account)
    if "depth" in table:
        table["z"] = 0.0 - table.pop("depth")
    return table, is_geographic


def _checked_angles(role: str, column: Column, values: np.ndarray) -> np.ndarray:
    name = "longitude" if role == "x" else "latitude"
    if coordinates.is_angle("y" if role == "x" else "x", column):
        raise ValueError(
            f"Column {column.title} is given as {role}, which must be the {name}. Swap x and y in "
            "`columns`."
        )
    if not coordinates.may_be_angle(role, column):
        raise ValueError(
            f"Column {column.title} should be a {name} in degrees, but is in {quoted(column.unit)}."
        )
    if (beyond := np.abs(values) > _LARGEST_ANGLES[role]).any():
        raise column.fail(beyond, f"is no {name} in decimal degrees.")
    return values


def _note_reversed_angles(
    role: str, column: Column, values: np.ndarray, account: ReadReport
) -> None:
    """Warn if positive degrees stand under a name such as Long_W, which counts the other way."""
    side = "west" if role == "x" else "south"
    if {side, side[0]} & set(plain(column.label).split()) and (values > 0).any():
        account.note(f"Column {column.title} is read as written. Give {side} a minus sign.")


def _note_lengths_without_units(lengths: list[Column], account: ReadReport) -> None:
    bare = [column for column in lengths if not column.unit.strip("-")]
    scaled = [column for column in lengths if column.number in account.conversions]
    if angles := [c for c in bare if coordinates.is_angle("x", c) or coordinates.is_angle("y", c)]:
        account.note(
            f"Column {angles[0].title} is read as metres. For degrees, x must be the longitude and "
            "y the latitude."
        )
    elif bare and scaled:
        account.note(
            f"Column {bare[0].title} has no unit and is read as metres, though {scaled[0].title} "
            f"is in {scaled[0].unit}."
        )
