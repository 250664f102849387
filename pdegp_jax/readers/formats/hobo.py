"""Exports of Onset's HOBOware and HOBOconnect, which have rows for events among the readings."""

import itertools
import re

from pdegp_jax.readers import names
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.cells import is_value, split_page
from pdegp_jax.readers.columns import Column, Sheet, build_sheet
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page

NAME = "a HOBO export"
_TIME = re.compile(r"(?:Date[ -]+)?Time, ?GMT ?([-+]\d\d:?\d\d)|Date-Time \(\w+(/\w+)?\)")
# As in "Temp, °C (LGR S/N: 1, SEN S/N: 2, LBL: top)".
_SERIALS = re.compile(r" ?\((?:LGR S/N|SEN S/N|LBL):.*?(?:LBL: ?(.*))?\)$")


def recognises(page: Page) -> bool:
    """True if one of the first lines has HOBO's label for the time column."""
    has_time = [text for text in page.first_lines(4) if _TIME.search(text)]
    return any("GMT" in text or re.match(r'"?#', text) for text in has_time)


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the first table without its events, with any UTC offset in the time column's label."""
    lines, separator = split_page(page)
    headers = [line for line in lines if any(map(_TIME.fullmatch, line.cells))]
    if not headers:
        raise ValueError("The header of this HOBO export was not found. Give `header_row`.")
    header, width = headers[0], len(headers[0].cells)
    place, time = next((i, m) for i, m in enumerate(map(_TIME.fullmatch, header.cells)) if m)
    # Tables of events and of the logger's details may follow, or stand to the right.
    end = next((line.number for line in headers if line.cells != header.cells), None)
    below = [line for line in lines if line.number > header.number and line not in headers]
    table = itertools.takewhile(
        lambda line: line.number != end and line.cells[0] != "Details", below
    )
    body, events = [], []
    for line in table:
        cells = (line.cells + [""] * width)[:width]
        if any(map(is_value, cells[place + 1 :])) or "Logged" not in cells:
            body.append(line._replace(cells=cells))
        else:
            events.append(line.number)
    account.skipped(events, "events without a reading")
    sheet = build_sheet(header, [], body, separator, account)
    columns = [c if c.number <= place + 1 else _with_name_and_unit(c) for c in sheet.columns]
    return sheet._replace(columns=columns, roles={"t": place + 1}, zone=time[1])


def _with_name_and_unit(column: Column) -> Column:
    """Set a column's name and unit from its label, preferring the name after "LBL:"."""
    serials = _SERIALS.search(label := column.label[:200])
    name, unit = names.name_and_unit(label[: serials.start()] if serials else label)
    if "," in name and not unit:
        name, _, unit = name.rpartition(",")
    return column._replace(name=(serials and serials[1]) or name.strip(", "), unit=unit.strip())
