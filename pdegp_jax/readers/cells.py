"""Splitting rows of text into cells, with detection of the separator."""

import csv
import re
from collections import Counter
from typing import NamedTuple

from pdegp_jax.readers.account import quoted
from pdegp_jax.readers.options import SEPARATORS
from pdegp_jax.readers.text import Page, Row

# Characters in a cell. No number or timestamp is longer, and the limit bounds the pattern matching.
LONGEST_VALUE = 100
_SPREADSHEET_ERRORS = ("#n/a", "#div/0!", "#value!", "#ref!", "#num!", "#name?", "#null!")
MISSING = {
    *("", "-", "--", "---", "?", "*", "na", "n/a", "nan", "-nan", "nat", "null", "none", "<na>"),
    *("over", "+over", "-over", "overload", "ovld", "burnout"),  # of meters and recorders
    *("1.#qnan", "-1.#qnan", "-1.#ind", "-nan(ind)"),  # of C on Windows
    *_SPREADSHEET_ERRORS,
}
_NOT_AN_ERROR = f"(?!{'|'.join(map(re.escape, _SPREADSHEET_ERRORS))})"
_COMMENT = re.compile(rf"""\s*["']?({_NOT_AN_ERROR}#|%|//|!|```)+\s*""", re.IGNORECASE)
NUMBER = r"[-+−]?(?:\d+(?:[.,\s'’]\d{3}(?!\d))*(?:\.\d*|,\d+)?|[.,]\d+)(?:[ed][-+−]?\d+)?"
UNIT = r"(?![ij]\)?$)(?:[^\W\d_]|[°%‰℃℉])[^\s,;]{0,11}(?: [cf])?"
WEEKDAY = r"(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? "
_CLOCK = r"-?\d+:\d\d?(:\d\d?){0,2}([.,:]\d+)?( ?[ap]\.?m\.?| ?z| utc| ?[-+]\d\d:?\d\d)?"
_DATE = r"(\d+[-./]\w+[-./]\d+|\d+\.? [a-z]{3,9}\.? \d+|[a-z]{3,9}\.? \d+,? \d+|\d+ days?)"
_VALUE = re.compile(
    rf"\(?{NUMBER}[ij]?(\s?[-+−]\s?{NUMBER}[ij])?[-)]?|{_DATE}((,? +|[t_]){_CLOCK})?|{_CLOCK}"
    rf"|\d{{8}}t\d{{4,6}}z?|{WEEKDAY}.*\d:\d\d.*",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(rf"\(?{NUMBER}[-)]?\s?{UNIT}", re.IGNORECASE)
# A quoted cell, or a word with what clearly belongs to it: a unit, a clock time, AM or PM.
_SPACED_CELL = re.compile(
    r'"([^"]*)"|(\d+[-./]\w+[-./]\d+ \d+:\S+(?: [AaPp][Mm]\b)?|\d+:\S+ [AaPp][Mm]\b'
    r"|[^\s(\[]+ [(\[][^\d)\]-][^)\]]{0,60}[)\]]|\S+)"
)
# About this many evenly spaced rows decide the separator, so that long files cost no more.
_SEPARATOR_SAMPLE_ROWS = 200
# A quoted cell that runs over more lines is taken for a quotation mark that is never closed.
_MOST_LINES_IN_A_CELL = 100


class Line(NamedTuple):
    """A numbered line of a file, split into cells."""

    number: int
    cells: list[str]
    comment: bool = False
    cut: bool = False  # whether the writing may have stopped in mid-line


def is_value(cell: str) -> bool:
    """True if a cell looks like a number, a date or a time."""
    return len(cell) <= LONGEST_VALUE and _VALUE.fullmatch(cell) is not None


def is_quantity(cell: str) -> bool:
    """True if a cell looks like a number (with or without a unit), a date or a time."""
    return is_value(cell) or (len(cell) <= LONGEST_VALUE and bool(_WITH_UNIT.fullmatch(cell)))


def split_page(page: Page) -> tuple[list[Line], str]:
    """Return the non-empty lines split into cells, and the separator, stated or detected."""
    rows, separator = page
    if any(
        re.fullmatch(r"[-:| ]+", text) and "-|" in re.sub("[ :]", "", text)
        for text in page.first_lines()
    ):
        rows, separator = [_without_borders(row) for row in rows], separator or "|"  # Markdown
    if separator is None:
        body = [row.text for row in rows if not _COMMENT.match(row.text)]
        sample = body[:: max(1, len(body) // _SEPARATOR_SAMPLE_ROWS)]
        separator = max(SEPARATORS.values(), key=lambda mark: _separator_score(sample, mark))
    lines = (_parse_line(row, separator) for row in _join_multiline_cells(rows, separator))
    return [line for line in lines if any(line.cells)], separator


def split(text: str, separator: str) -> list[str]:
    """Split one line into cells, respecting quotes. The separator " " means any run of blanks."""
    if separator == " ":
        return [inside or plain for inside, plain in _SPACED_CELL.findall(text)]
    if '"' not in text:
        cells = text.split(separator)
    else:
        try:
            cells = next(csv.reader([text], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            raise ValueError(f"A quoted cell is too long, in {quoted(text)}.") from None
    return [cell.strip().strip("'\u200b") for cell in cells]


def _without_borders(row: Row) -> Row:
    """Remove the outer bars and the emphasis from a row of a Markdown table."""
    return row._replace(
        text=re.sub(r"\*\*|`", "", row.text.strip().removeprefix("|").removesuffix("|"))
    )


def _join_multiline_cells(rows: list[Row], separator: str) -> list[Row]:
    """Join the rows that a quoted cell runs across."""
    whole, pending = [], list[Row]()
    opens = re.compile(rf'(^|{re.escape(separator)})"[^"]*$')
    for row in rows:
        is_odd = row.text.count('"') % 2
        if pending or (is_odd and not _COMMENT.match(row.text) and opens.search(row.text)):
            pending.append(row)
            if len(pending) > _MOST_LINES_IN_A_CELL:
                break
            if len(pending) > 1 and is_odd and not opens.search(row.text.partition('"')[2]):
                whole.append(pending[0]._replace(text=" ".join(part.text for part in pending)))
                pending = []
        else:
            whole.append(row)
    if len(pending) > 1 or (pending and not pending[0].cut):
        number, text, _ = pending[0]
        raise ValueError(
            f"Line {number} has a quotation mark that is never closed: {quoted(text)}."
        )
    # If the last line was cut off inside quotes, its unfinished cell is left out.
    return whole + [row._replace(text=opens.sub("", row.text)) for row in pending]


def _parse_line(row: Row, separator: str) -> Line:
    if not (mark := _COMMENT.match(row.text)):
        return Line(row.number, split(row.text, separator), cut=row.cut)
    # Some instruments call their first column #.
    is_a_cell = separator != " " and row.text.startswith((f"#{separator}", f'"#"{separator}'))
    return Line(row.number, split(row.text[0 if is_a_cell else mark.end() :], separator), True)


def _separator_score(sample: list[str], separator: str) -> tuple[float, bool]:
    """Score a separator by the share of text that it puts into cells with values.

    The second entry, whether it splits the rows at all, breaks ties.
    """
    rows = [split(text[:2000], separator) for text in sample]
    width = Counter(map(len, rows)).most_common(1)[0][0] if rows else 0
    covered = sum(len(cell) + 1 for row in rows for cell in row if is_quantity(cell))
    share = covered / max(1, sum(len(cell) + 1 for row in rows for cell in row if cell))
    # Commas may be decimal marks, so the other separators win unless they do much worse.
    return (share + 0.3 * (separator in "\t;") if width > 1 and share else 0.0), width > 1
