"""Finding the header of a table, and what its columns are."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import pandas as pd

from pdegp_jax.readers import units
from pdegp_jax.readers.cells import SPREADSHEET_ERRORS, Line, is_value

Selector = str | int  # a name, or a number counted from 1

MISSING = {"", "-", "--", "?", "na", "n/a", "nan", "null", "none", "<na>", *SPREADSHEET_ERRORS}
# For each role, names in the order of preference.
NAMES = {
    "x": ("x", "position", "pos", "depth", "distance", "easting"),
    "y": ("y", "northing"),
    "z": ("z",),
    "t": (
        "t",
        "time",
        "timestamp",
        "datetime",
        "date time",
        "date/time",
        "time stamp",
        "elapsed time",
    ),
    "date": ("date",),
    "frequency": ("frequency", "freq", "f"),
    "u": ("u", "value", "reading", "temperature", "temp", "pressure", "p", "potential"),
    "sigma": ("sigma", "uncertainty", "error", "err"),
    "re": ("re", "real", "u re", "re u", "p re", "re p", "real part"),
    "im": ("im", "imag", "imaginary", "u im", "im u", "p im", "im p", "imaginary part"),
    "magnitude": ("magnitude", "mag", "abs", "amplitude", "amp"),
    "phase": ("phase", "angle", "arg"),
}
LABEL_NAMES = ("sensor", "sensor id", "label", "station", "microphone", "mic", "probe", "channel")
_KNOWN = {name for names in NAMES.values() for name in names}
_BRACKETED = re.compile(r"(.+?)\s*[(\[{]\s*(.*?)\s*[)\]}]")
_SUFFIXED = re.compile(r"(.+?)(?:\s*/\s*|\s+in\s+|,\s*|[\s_]+)([^\s_]+)")
_HEADER_DEPTH = 200


class Column(NamedTuple):
    label: str  # as in the file
    name: str  # without the unit
    unit: str
    cells: pd.Series  # text, indexed by line number

    def fail(self, wrong: pd.Series, problem: str) -> ValueError:
        """An error that names the first of the `wrong` cells."""
        line = wrong.index[wrong.to_numpy()][0]
        return ValueError(f"Line {line}, column {self.label!r}: {self.cells[line]!r} {problem}")


def split_columns(lines: list[Line], separator: str, wanted: Iterable[Selector]) -> list[Column]:
    """The table below any title, with the units from its header or from the row after it."""
    names = _KNOWN | {_plain(name) for name in wanted if isinstance(name, str)}
    start = _header_index(lines, names)
    if start is None:
        first = next((i for i, line in enumerate(lines) if _is_data(line)), len(lines))
        header, below = (
            [""] * max((len(line.cells) for line in lines[first:]), default=0),
            lines[first:],
        )
    else:
        header, below = lines[start].cells, lines[start + 1 :]
    first = next((i for i, line in enumerate(below) if _has_data(line)), len(below))
    unit_rows = [line.cells for line in below[:first] if _is_unit_row(line, len(header))]
    # Files that were joined repeat their header.
    headings = [header, *(line.cells for line in below[:first])]
    body = [line for line in below[first:] if not line.comment and line.cells not in headings]
    if not body:
        raise ValueError("There are no rows of data.")
    _require_width(body, header, separator)
    table = pd.DataFrame(
        [line.cells for line in body], [line.number for line in body], dtype=object
    )
    table = table.reindex(columns=range(len(header))).fillna("").astype(object)
    columns = []
    for index, label in enumerate(header):
        name, unit = _name_and_unit(label)
        if not unit and unit_rows and index < len(unit_rows[0]):
            unit = unit_rows[0][index].strip("()[]{} ")
        columns.append(Column(label or f"number {index + 1}", name, unit, table[index]))
    return columns


def find(columns: list[Column], selector: Selector) -> Column:
    """By the exact label, then by name in any case, then by number."""
    text = str(selector).strip()
    tests = (
        lambda c: c.label == text,
        lambda c: c.name == text,
        lambda c: _plain(text) in (_plain(c.name), _plain(c.label)),
    )
    for test in tests if isinstance(selector, str) else ():
        if len(matches := [column for column in columns if test(column)]) == 1:
            return matches[0]
        if matches:
            raise ValueError(f"Several columns are called {text!r}. Choose one by its number.")
    if text.isdecimal() and 1 <= int(text) <= len(columns):
        return columns[int(text) - 1]
    raise ValueError(f"There is no column {text!r} (numbers count from 1). {listing(columns)}")


def assign_roles(columns: list[Column], roles: Iterable[str]) -> dict[str, Column]:
    """The columns whose names say what they hold."""
    found: dict[str, Column] = {}
    # Headers come in any case, so T is the time unless something else is.
    clocks = [c for c in columns if _plain(c.name) in NAMES["t"] + NAMES["date"]]
    temperatures = [
        c for c in clocks if units.is_temperature(c.unit) or (c.name == "T" and len(clocks) > 1)
    ]
    for role in roles:
        candidates = [c for c in columns if all(c is not t for t in temperatures)]
        for name in NAMES[role]:
            matches = [column for column in candidates if _plain(column.name) == name]
            if not matches and name == "temperature":
                matches = temperatures
            if len(matches) > 1:
                labels = " and ".join(repr(column.label) for column in matches)
                raise ValueError(f"Both {labels} could be {role}. Choose by number with `columns`.")
            if matches:
                found[role] = matches[0]
                break
    return found


def label_column(columns: list[Column]) -> Column | None:
    named = (c for name in LABEL_NAMES for c in columns if _plain(c.name) == name)
    return next(named, None)


def listing(columns: list[Column]) -> str:
    if not any(column.name for column in columns):
        return f"No header was recognised above the {len(columns)} columns."
    return f"The columns are {', '.join(repr(c.label) for c in columns if c.name)}."


def _plain(name: str) -> str:
    return re.sub(r"[\s_]+", " ", name.strip().casefold())


def _name_and_unit(label: str) -> tuple[str, str]:
    if _plain(label) in _KNOWN:
        return label, ""
    if match := _BRACKETED.fullmatch(label):
        return match[1], match[2]
    if (match := _SUFFIXED.fullmatch(label)) and (units.is_unit(match[2]) or "/" in label):
        return match[1], match[2]
    return label, ""


def _header_index(lines: list[Line], names: set[str]) -> int | None:
    """The row above the data with the most known names; failing that, one with words."""
    end = next((i for i, line in enumerate(lines) if _is_data(line, strictly=True)), len(lines) - 1)
    width = sum(map(bool, lines[end].cells))

    def score(index: int) -> tuple[int, bool, int]:
        cells = [cell for cell in lines[index].cells if cell]
        known = sum(_plain(_name_and_unit(c)[0]) in names or _plain(c) in names for c in cells)
        is_units = all(units.is_unit(cell.strip("()[]")) for cell in cells)
        words = not any(map(is_value, cells)) and not is_units and not lines[index].comment
        return (known, words, index) if len(cells) >= width - 1 else (0, False, index)

    best = max(map(score, range(min(end + 1, _HEADER_DEPTH))))
    return best[2] if best[0] or best[1] else None


def _is_data(line: Line, strictly: bool = False) -> bool:
    cells = [cell for cell in line.cells if cell.casefold() not in MISSING]
    values = sum(map(is_value, cells))
    if strictly and any(_plain(_name_and_unit(cell)[0]) in _KNOWN for cell in cells):
        return False
    return not line.comment and (
        values > len(cells) / 2 or (values > 1 and 2 * values == len(cells))
    )


def _has_data(line: Line) -> bool:
    values = [cell for cell in line.cells if is_value(cell)]
    # "1" is the unit of a pure number.
    is_units = set(values) == {"1"} and any(map(units.is_unit, line.cells))
    return not line.comment and bool(values) and not is_units


def _is_unit_row(line: Line, width: int) -> bool:
    cells = [cell.strip("()[]{} ") for cell in line.cells]
    if line.comment:
        return len(cells) == width and any(map(units.is_unit, cells))
    return any(cell.strip("-= ") for cell in cells)


def _require_width(body: list[Line], header: list[str], separator: str) -> None:
    """A row of another width has lost or gained a cell, which would shift the others."""
    named = max((i + 1 for i, label in enumerate(header) if label), default=len(header))
    for line in body:
        if any(line.cells[len(header) :]):
            hint = " Decimal commas need quotes or semicolons." if separator == "," else ""
        elif len(line.cells) < named:
            hint = " Mark missing readings with NA, and remarks with #."
        else:
            continue
        raise ValueError(
            f"Line {line.number} has {len(line.cells)} cell(s) where {named} are expected.{hint}"
        )
