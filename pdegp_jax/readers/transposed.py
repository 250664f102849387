"""Tables that have a row for each sensor, and a column for each time or frequency."""

import re
from pathlib import Path

import numpy as np
import pandas as pd

from pdegp_jax.readers import names, units
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.cells import Line, is_quantity, split_page
from pdegp_jax.readers.columns import Column, Sheet, build_sheet
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import read_page

_HEADING_ROLES = {name: role for role in ("t", "date", "frequency") for name in names.NAMES[role]}
_NAMED_VALUE = re.compile(r"^(t|time|f|freq|frequency) ?[=_ ] ?(?=[-+.\d])", re.I)  # as in t=10
_LAST_WORD = re.compile(r"[a-z]*$", re.I)
# Rows at the top that may hold the times: a date, a clock, and a row that only numbers the columns.
_MOST_HEADING_ROWS = 3


def read_transposed(path: Path, options: Options, account: ReadReport) -> Sheet:
    """Read a table with a row per sensor as a sheet of ordinary columns.

    The times stand in the top row, or in one that is named so. Cells to their left describe each
    sensor. With `positions` the result has a column per sensor, and otherwise a row per reading.
    """
    lines, separator = split_page(read_page(path, options, account))
    top, *below = _table_lines(lines, options)
    heading = [line for line in [top, *below][:_MOST_HEADING_ROWS] if _is_named_as_time(line)]
    heading = heading or [top]
    last = heading[-1].number
    if not (
        body := [line for line in below if line.number >= max(options.data_row or 0, last + 1)]
    ):
        raise ValueError(f"Line {last} is taken for the times, and no row follows.")
    labels = [_NAMED_VALUE.sub("", cell) for cell in heading[0].cells]
    start = next((i for i, label in enumerate(labels) if is_quantity(label)), None)
    if start is None:
        raise ValueError(
            f"Line {heading[0].number} should hold the times, and has none. Give `header_row`."
        )
    end = max(i + 1 for i, label in enumerate(labels) if label)
    # A cell above the times may name them, as a merged cell of a workbook does.
    above = [line.cells[start:] for line in lines if line.number == top.number - 1]
    title = [cell for cells in above for cell in cells if _role_of(cell)]
    headings = [_heading_column(line._replace(number=last), start, end, title) for line in heading]
    # The cells left of the times name the columns below them, unless they name the times.
    corner = [cell.partition("\\")[0].strip() for cell in top.cells[:start]]
    corner = ["" if _role_of(cell) else cell for cell in corner] + [""] * (start - len(corner))
    described, values = _split_rows(body, corner, end - start, separator, account)
    account.kind = "a table with a row per sensor"
    account.form.append(f"{len(body):,} rows on lines {body[0].number} to {body[-1].number}")
    arrange = _long_columns if options.positions is None else _wide_columns
    columns = arrange(described, headings, values, np.array([line.number for line in body]))
    columns = [column._replace(number=number) for number, column in enumerate(columns, 1)]
    return Sheet(columns, separator, heading[0].number)


def _table_lines(lines: list[Line], options: Options) -> list[Line]:
    """Return the lines from the table's top row on, which is the first that is mostly values."""

    def count(line: Line) -> int:
        return sum(bool(c) and is_quantity(_NAMED_VALUE.sub("", c)) for c in line.cells[:200])

    if options.header_row == 0:
        raise ValueError("A table with a row per sensor needs a row of times as its `header_row`.")
    rows = [line for line in lines if not line.comment or line.number == options.header_row]
    fullest = max(rows[:100], key=count, default=Line(0, []))

    def is_top(line: Line) -> bool:
        # With few times, most of the top row may be the names of the columns to their left.
        is_full = len(line.cells) == len(fullest.cells) and all(line.cells[1:])
        return 2 * count(line) > count(fullest) or (is_full and count(line) > 1)

    first = options.header_row or next((line.number for line in rows if is_top(line)), 0)
    if not (rows := [line for line in rows if line.number >= first]):
        raise ValueError("Found no rows of data. If there are some, give `header_row`.")
    return rows


def _role_of(label: str) -> str | None:
    """Return t, date or frequency if a label names one. A capital T is a temperature here."""
    name, unit = names.name_and_unit(label)
    return (
        None
        if name == "T" or units.temperature_scale(unit)
        else _HEADING_ROLES.get(names.plain(name))
    )


def _is_named_as_time(line: Line) -> bool:
    return _role_of(line.cells[0]) is not None


def _heading_column(line: Line, start: int, end: int, titles: list[str]) -> Column:
    """Return a row of times, dates or frequencies as a column.

    Its name may stand to its left, also as the second half of a corner such as "x (m) \\ t (s)",
    or be the first of the `titles`.
    """
    texts = (line.cells + [""] * end)[start:end]
    near = [*line.cells[:start], *titles]
    label = next((name for cell in near if _role_of(name := cell.split("\\")[-1].strip())), "")
    if not label:
        suffix = _LAST_WORD.findall(texts[0][-10:])[0]
        is_frequency = units.factor(suffix, units.FREQUENCY) or texts[0].lower().startswith("f")
        label = "frequency" if is_frequency else "time"
    cells = pd.Series([_NAMED_VALUE.sub("", t) for t in texts], [line.number] * len(texts), object)
    return Column(0, label, *names.name_and_unit(label), cells)


def _split_rows(
    body: list[Line], corner: list[str], count: int, separator: str, account: ReadReport
) -> tuple[list[Column], np.ndarray]:
    """Return the columns that describe the sensors, and the readings as text, shape (s, count)."""
    start = len(corner)
    # Where the corner has no cell at all, as R writes it, the rows are longer by their names.
    if not start and all(len(line.cells) == count + 1 for line in body):
        start, corner = 1, [""]
    for line in body:
        if len(line.cells) < start + count or any(line.cells[start + count :]):
            raise ValueError(
                f"Line {line.number} has {len(line.cells) - start:,} readings for {count:,} times. "
                "Mark missing readings with NA, and remarks with #."
            )
    values = np.array([line.cells[start : start + count] for line in body], object)
    if not start:
        return [], values
    left = [line._replace(cells=line.cells[:start]) for line in body]
    return build_sheet(Line(0, corner), [], left, separator, account).columns, values


def _wide_columns(
    described: list[Column], headings: list[Column], values: np.ndarray, lines: np.ndarray
) -> list[Column]:
    """Return a column for each sensor, in the order of the rows, and then those of the times."""
    labels = described[0].cells if described else [""] * len(values)
    sensors = [
        Column(0, label, *names.name_and_unit(label), pd.Series(row, [line] * len(row), object))
        for label, row, line in zip(labels, values, lines, strict=True)
    ]
    return sensors + headings


def _long_columns(
    described: list[Column], headings: list[Column], values: np.ndarray, lines: np.ndarray
) -> list[Column]:
    """Return columns with a row for each reading, in the order of time."""
    sensors, times = values.shape
    index = np.tile(lines, times)
    columns = [
        c._replace(cells=pd.Series(np.tile(c.cells, times), index, object)) for c in described
    ]
    columns += [column._replace(cells=column.cells.repeat(sensors)) for column in headings]
    return [*columns, Column(0, "value", "value", "", pd.Series(values.T.ravel(), index, object))]
