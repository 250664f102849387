"""The CSV export of Solinst's Leveloggers, which states each channel's unit above the table."""

import re

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.columns import Column, Sheet
from pdegp_jax.readers.header import find_table
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page

NAME = "a Solinst export"
# Lines that are searched for the header, which follows a few for each channel.
_MOST_SOLINST_HEADER_LINES = 80
_HEADER = re.compile(r"(?=.*\bDate\b)(?=.*\bTime\b).*\bms\b", re.I)
_UNIT = re.compile(r"UNIT:\s*(.*)", re.I)


def recognises(page: Page) -> bool:
    """True if a line with a UNIT stands above the header Date, Time, ms."""
    return any(map(_UNIT.match, _preamble(page)))


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the table, with the units from the lines above it."""
    preamble = _preamble(page)
    sheet = find_table(page._replace(rows=page.rows[len(preamble) :]), options, account)
    return sheet._replace(columns=[_with_unit(column, preamble) for column in sheet.columns])


def _preamble(page: Page) -> list[str]:
    """Return the first cell of each line above the header."""
    top = page.first_lines(_MOST_SOLINST_HEADER_LINES)
    end = next((i for i, text in enumerate(top) if _HEADER.match(text)), 0)
    return [re.split("[,;\t]", text)[0].strip('" ') for text in top[:end]]


def _with_unit(column: Column, preamble: list[str]) -> Column:
    """Give a channel the first unit that is stated below its name."""
    name = re.compile(rf"(.*: ?)?{re.escape(column.name)}", re.I)
    # The last line that has the name is taken, since the location may be called Level too.
    starts = [i for i, text in enumerate(preamble) if name.fullmatch(text)]
    found = filter(None, map(_UNIT.match, preamble[starts[-1] :] if starts else []))
    stated = next(found, None) if column.name and not column.unit else None
    return column._replace(unit=stated[1]) if stated else column
