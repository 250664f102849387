"""A file's table as columns of text, each with a name and a unit."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdegp_jax.readers import names, units
from pdegp_jax.readers.account import ReadReport, abridged, quoted
from pdegp_jax.readers.cells import Line, is_quantity, is_value
from pdegp_jax.readers.options import Selector
from pdegp_jax.readers.workbook import MOST_CELLS

# Each column costs a pandas Series, and a table wider than this is probably transposed.
_MOST_TABLE_COLUMNS = 20_000
# Columns that are searched for a time, a flag or a vector, so that very wide tables stay fast.
MOST_COLUMNS_SEARCHED = 200
TRANSPOSED = "If each sensor has a row, and not a column, give `transpose`."
# Enough to tell numbers from dates or words, at a cost that does not grow with the file.
_CELLS_THAT_SHOW_CONTENT = 50


class Column(NamedTuple):
    """One column of a file: its cells as text, with the name and the unit from its header."""

    number: int  # counted from 1
    label: str  # as in the file
    name: str  # without the unit
    unit: str
    cells: pd.Series  # text, indexed by line number
    parts: tuple[int, ...] = ()  # the numbers of the file's columns, if several were joined

    @property
    def first_cells(self) -> pd.Series:
        """The first cells that are not empty, by which the column's content is judged."""
        top = self.cells.iloc[:_CELLS_THAT_SHOW_CONTENT]
        if (top != "").all():  # spares a pass over the whole column
            return top
        return self.cells[self.cells != ""].iloc[:_CELLS_THAT_SHOW_CONTENT]

    @property
    def numbers(self) -> np.ndarray:
        """The cells as floats, with either decimal mark, and NaN for those that are no numbers."""
        return pd.to_numeric(self.cells.str.replace(",", "."), errors="coerce").to_numpy(float)

    @property
    def first_steps(self) -> np.ndarray:
        """The differences between the first cells, with NaN for those that are no numbers."""
        return np.diff(self._replace(cells=self.first_cells).numbers)

    @property
    def share_of_values(self) -> float:
        """The share of the first cells that look like a number, a date or a time."""
        cells = self.first_cells
        return sum(map(is_quantity, cells)) / max(len(cells), 1)

    @property
    def varies(self) -> bool:
        """True unless all cells are the same."""
        cells = self.cells.to_numpy()
        return bool((cells != cells[0]).any())

    @property
    def title(self) -> str:
        """The column's quoted label, or else its number, for use in messages."""
        return quoted(self.label) if self.label else f"number {self.number}"

    def rows(self, kept: np.ndarray) -> "Column":
        """Return the column with only the rows where `kept` is true."""
        return self._replace(cells=self.cells[kept])

    def fail(self, wrong: pd.Series | np.ndarray, problem: str) -> ValueError:
        """Return a ValueError that names the first cell where `wrong` is true, and its problem."""
        row = int(np.argmax(np.asarray(wrong)))
        line, cell = self.cells.index[row], quoted(self.cells.iloc[row])
        return ValueError(f"Line {line}, column {self.title}: {cell} {problem}")


class Sheet(NamedTuple):
    """A file's table as columns of text, with what its format specifies about them."""

    columns: list[Column]
    separator: str
    header_line: int  # 0 without a header
    # The remaining fields are set by the file's format.
    roles: Mapping[str, int] = {}  # the column's number for each role, which outranks the names
    components: Mapping[str, int] = {}  # the column's number for each axis of a vector
    ignored: frozenset[int] = frozenset()  # columns that have no role, whatever their names
    geographic: bool = False  # whether x and y are longitude and latitude
    codes: tuple[str, ...] = ()  # for a missing reading
    decimal: str | None = None
    zone: str | None = None  # of the timestamps
    of_vectors: bool = False
    invalid: np.ndarray | None = None  # true for the rows that the instrument has flagged


def build_sheet(
    header: Line, unit_row: Sequence[str], body: list[Line], separator: str, account: ReadReport
) -> Sheet:
    """Arrange the lines of data into columns, with names and units from the header lines."""
    width = len(header.cells)
    if width > _MOST_TABLE_COLUMNS:
        raise ValueError(
            f"{width:,} columns are over the limit of {_MOST_TABLE_COLUMNS:,}. {TRANSPOSED}"
        )
    if width * len(body) > MOST_CELLS:
        raise ValueError(f"The table is over the limit of {MOST_CELLS:,} cells. Split it.")
    body = _regroup_spaced_cells(body, width) if separator == " " else body
    body = _full_width_rows(body, header, separator, account)
    if not body:
        raise ValueError("There are no rows of data.")
    grid = np.array([(line.cells + [""] * width)[:width] for line in body], dtype=object)
    index, columns = pd.Index([line.number for line in body]), []
    for place, label in enumerate(header.cells):
        name, unit = names.name_and_unit(label)
        stated = unit_row[place].strip("()[]{} ") if place < len(unit_row) else ""
        if stated and not units.is_unit(unit) and (not unit or units.is_unit(stated)):
            unit = stated
        cells = pd.Series(grid[:, place], index, dtype=object)
        columns.append(Column(place + 1, label, name, unit, cells))
    return Sheet(columns, separator, header.number)


def find(columns: list[Column], selector: Selector) -> Column:
    """Return the selected column: by its label or its name, in any case, or by its number."""
    text = str(selector).strip()
    tests = (
        lambda c: c.label == text,
        lambda c: c.name == text,
        lambda c: names.plain(text) in (names.plain(c.name), names.plain(c.label)),
        lambda c: re.split(r" ?[/(\[,]", names.plain(c.label))[0] == names.plain(text) != "",
    )
    for test in tests if isinstance(selector, str) else ():
        if len(matches := [column for column in columns if test(column)]) == 1:
            return matches[0]
        if matches:
            raise ValueError(
                f"Several columns are called {quoted(text)}. Choose one by its number."
            )
    if text.isdecimal() and 1 <= int(text) <= len(columns):
        return columns[int(text) - 1]
    raise ValueError(
        f"There is no column {quoted(text)} (numbers count from 1). {describe_columns(columns)}"
    )


def by_name(columns: list[Column], roles: Iterable[str]) -> dict[str, Column]:
    """Return the column with the most preferred name for each role that has one."""
    found: dict[str, Column] = {}
    # Headers come in any case, so T is the time unless something else is.
    clocks = [c for c in columns if names.plain(c.name) in names.NAMES["t"] + names.NAMES["date"]]
    temperatures = [
        c for c in clocks if units.temperature_scale(c.unit) or (c.name == "T" and len(clocks) > 1)
    ]
    candidates = [(names.plain(column.name), column) for column in excluding(columns, temperatures)]
    for role in roles:
        for name in names.NAMES[role]:
            matches = [column for own, column in candidates if own == name]
            if not matches and name == "temperature":
                matches = temperatures
            if len(matches) > 1:
                raise ValueError(
                    f"Both {matches[0].title} and {matches[1].title} could be {role}. Choose by "
                    "number with `columns`."
                )
            if matches:
                found[role] = matches[0]
                break
    return found


def excluding(columns: list[Column], taken: Iterable[Column]) -> list[Column]:
    """Return the columns that are not among those `taken`, nor joined into one of them."""
    numbers = {number for column in taken for number in (column.number, *column.parts)}
    return [column for column in columns if column.number not in numbers]


def describe_columns(columns: list[Column]) -> str:
    """Return a sentence that lists the columns, for an error message."""
    if not any(column.label for column in columns):
        return f"No header was recognised above the {len(columns):,} columns; see `header_row`."
    return f"The columns are {abridged(column.title for column in columns if column.label)}."


def _full_width_rows(
    body: list[Line], header: Line, separator: str, account: ReadReport
) -> list[Line]:
    """Return the rows that match the header's width, skipping those cut off in writing.

    Any other mismatch is an error: a lost or an extra cell would shift the others.
    """
    width = len(header.cells)
    named = max((i + 1 for i, label in enumerate(header.cells) if label), default=width)
    kept, cut = [], []
    for line in body:
        is_long = any(line.cells[width:])
        if not is_long and len(line.cells) >= named:
            kept.append(line)
        elif line.cut and not is_long and kept:
            cut.append(line.number)
        else:
            hint = "Mark missing readings with NA, and remarks with #. " * (not is_long)
            hint += "Decimal commas need quotes or semicolons. " * (is_long and separator == ",")
            above = f"the header on line {header.number} has" if header.number else "others have"
            raise ValueError(
                f"Line {line.number} has {len(line.cells):,} cell(s) where {above} {named:,}. "
                f"{hint}If the table was misjudged, give `header_row`, `data_row` or `separator`."
            )
    account.skipped(cut, "cut off")
    return kept


def _regroup_spaced_cells(body: list[Line], width: int) -> list[Line]:
    """Split or join space-separated cells so that most rows have `width` of them.

    Spaces also stand between a date and its time, and between a number and its unit.
    """
    sample = [line.cells for line in body[:: max(1, len(body) // 100)]]
    ways: list[Callable[..., list[str]]] = [list, _split_date_from_time, _join_units]
    ways.append(lambda cells: _join_units(_split_date_from_time(cells)))
    fitting = [sum(len(way(cells)) == width for cells in sample) for way in ways]
    best = ways[fitting.index(max(fitting))]
    return body if best is list else [line._replace(cells=best(line.cells)) for line in body]


def _split_date_from_time(cells: list[str]) -> list[str]:
    return [part for cell in cells for part in re.split(r"(?<=\d) (?=\d+:)", cell)]


def _join_units(cells: list[str]) -> list[str]:
    joined = cells[:1]
    for cell in cells[1:]:
        if units.is_unit(cell) and is_value(joined[-1]):
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined
