"""Conversion of an .xlsx worksheet to rows of tab-separated text."""

import datetime
import io
import re
import warnings
import zipfile
from typing import Any

from pdegp_jax.readers.account import abridged, quoted

# The size of a file or an unpacked workbook, limited because it is read into memory whole.
MOST_BYTES = 10**9
# Cells in a table, limited because each is held in memory as a Python string.
MOST_CELLS = 50_000_000
# Excel's own limit on the rows of a worksheet.
_MOST_WORKSHEET_ROWS = 2**20
# A date within this many days of a workbook's epoch is a duration, since no measurement is so old.
_LONGEST_DURATION_DAYS = 366
_HOBO_SHEETS = ["Data", "Events", "Details"]  # HOBOconnect has its readings in the first

Rows = list[tuple[int, str]]


class _TooLargeError(Exception):
    """The workbook is over a limit on its bytes, rows or cells."""


def workbook_rows(raw: bytes, sheet: str | None) -> tuple[str, Rows]:
    """Return a worksheet's quoted title and its numbered rows.

    Without `sheet`, it is the only worksheet that holds numbers.
    """
    try:
        sheets = _sheets(raw)
    except _TooLargeError:
        raise ValueError(
            f"The workbook is over the limit of {MOST_CELLS:,} cells, or of "
            f"{MOST_BYTES // 10**6:,} MB unpacked. Save the table alone."
        ) from None
    except Exception as error:  # openpyxl passes on whatever its parsers raise
        raise ValueError(
            f"The file is damaged or not an .xlsx workbook ({quoted(str(error))})."
        ) from None
    number = re.compile(r"(^|\t)[-+]?\d[\d.,:/ eE+-]*(\t|$)")
    filled = [title for title, rows in sheets.items() if any(number.search(r) for _, r in rows)]
    if sheet is None and list(sheets) == _HOBO_SHEETS:
        sheet = _HOBO_SHEETS[0]
    if (sheet is None and len(filled) > 1) or (sheet is not None and sheet not in sheets):
        raise ValueError(
            f"It has the sheets {abridged(map(quoted, sheets))}. Choose one with `sheet`."
        )
    title = sheet or next(iter(filled or sheets), "")
    return quoted(title), sheets.get(title, [])


def _sheets(raw: bytes) -> dict[str, Rows]:
    import openpyxl

    if sum(entry.file_size for entry in zipfile.ZipFile(io.BytesIO(raw)).infolist()) > MOST_BYTES:
        raise _TooLargeError
    with warnings.catch_warnings(action="ignore"):  # of styles and extensions, which are not read
        book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        return {page.title: _rows(page, book.epoch) for page in book.worksheets}


def _rows(page: Any, epoch: datetime.datetime) -> Rows:
    page.reset_dimensions()  # writers state them wrongly
    rows, width = [], 0
    for number, values in enumerate(page.values, 1):
        cells = [_cell_text(value, epoch) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            rows.append((number, cells))
        width = max(width, len(cells))
        if width * len(rows) > MOST_CELLS or number > _MOST_WORKSHEET_ROWS:
            raise _TooLargeError
    return [(number, "\t".join(cells + [""] * (width - len(cells)))) for number, cells in rows]


def _cell_text(value: Any, epoch: datetime.datetime) -> str:
    if value is None:
        return ""
    if isinstance(value, datetime.datetime) and (value - epoch).days < _LONGEST_DURATION_DAYS:
        from openpyxl.utils.datetime import to_excel

        value = datetime.timedelta(days=to_excel(value, epoch))  # a duration of a day or more
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(abs(value.total_seconds()), 3), 60)
        sign = "-" * (value.total_seconds() < 0)
        return f"{sign}{minutes // 60:.0f}:{minutes % 60:02.0f}:{seconds:06.3f}"
    text = re.sub(r"[\t\r\n]+", " ", str(value).strip())
    return '"{}"'.format(text.replace('"', '""')) if '"' in text else text
