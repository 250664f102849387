"""Recognition of the columns of longitude, latitude and height."""

import re
from collections.abc import Mapping

from pdegp_jax.readers.columns import Column
from pdegp_jax.readers.names import plain

_NAMES = {
    "x": re.compile(r"lon|long|lng|longitude"),
    "y": re.compile(r"lat|latitude"),
    "z": re.compile(r"(height|elevation|altitude|upward)\b.*|elev|alt|h|h over \w+"),
}
_DEGREES = r"(°|deg\.?|degrees?|decimal degrees)"
_UNITS = {"x": rf"{_DEGREES} ?(e|east)", "y": rf"{_DEGREES} ?(n|north)"}


def find_coordinates(columns: list[Column], known: Mapping[str, Column]) -> dict[str, Column]:
    """Return the columns of longitude, latitude and height for the roles not yet in `known`.

    The result is empty unless x and y are in degrees and vary, since a height could otherwise be
    the measured quantity.
    """
    found = {
        role: column
        for column in reversed(columns)
        for role, pattern in _NAMES.items()
        if role not in known and pattern.fullmatch(plain(column.name))
    }
    both = found | {**known}
    # A logger's table may repeat the place of its one site.
    is_spread = in_degrees(both) and any(both[role].cells.nunique() > 1 for role in _UNITS)
    return found if is_spread else {}


def in_degrees(roles: Mapping[str, Column]) -> bool:
    """True if the column for x is a longitude and the column for y is a latitude."""
    return all(role in roles and is_angle(role, roles[role]) for role in _UNITS)


def is_angle(role: str, column: Column) -> bool:
    """True if the column is a longitude (for the role x) or a latitude (for y), in degrees."""
    unit = plain(column.unit).strip("-")
    is_named = _NAMES[role].fullmatch(plain(column.name)) and re.fullmatch(f"{_DEGREES}?", unit)
    return bool(is_named or re.fullmatch(_UNITS[role], unit))
