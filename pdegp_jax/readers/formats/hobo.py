"""Exports of Onset's HOBOware and HOBOconnect, which have rows for events among the readings."""

import itertools
import re

import numpy as np

from pdegp_jax.readers import names
from pdegp_jax.readers.abbreviations import zone_of
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.cells import Line, is_value, split_page
from pdegp_jax.readers.columns import Column, Sheet, build_sheet
from pdegp_jax.readers.header import find_table, without_footer
from pdegp_jax.readers.numbers import NumberFormat
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page
from pdegp_jax.readers.times import read_times

NAME = "a HOBO export"
# Lines that are searched for the header: the plot's title, and a few that a user has added.
_MOST_HOBO_TITLES = 6
# HOBOware states an offset, and HOBOconnect whatever the phone calls its zone.
_TIME = re.compile(
    r"(?:Date[ -]+)?Time, ?GMT ?([-+]\d\d:?\d\d)"
    r"|Date[- ]Time \(([a-z]{2,5}(?:/[a-z]{2,5})?"
    r"|(?:GMT|UTC)?[-+ \d:]+(?:/[-+\w:]+)?|[a-z ]+ Time)\)",
    re.I,
)
_EVENT = "logged"
# As in "Temp, °C (LGR S/N: 1, SEN S/N: 2, LBL: top)".
_SERIALS = re.compile(r" ?\((?:LGR S/N|SEN S/N|LBL):.*?(?:LBL: ?(.*))?\)$", re.I)


def recognises(page: Page) -> bool:
    """True if one of the first lines has HOBO's label for the time column."""
    has_time = [text for text in page.first_lines(_MOST_HOBO_TITLES) if _TIME.search(text)]
    return any(re.search(r'^["\s]*#|GMT|Date-Time', text, re.I) for text in has_time)


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the first table without its events, in the zone that the time column's label names."""
    lines, separator = split_page(page)
    headers = [line for line in lines if any(map(_TIME.fullmatch, line.cells))]
    if headers and any(cell == "#" or "GMT" in cell.upper() for cell in headers[0].cells):
        sheet = _first_table(lines, headers, separator, account)
    else:  # the export was edited, and may have any table's habits
        sheet = find_table(page, options, account)
    if not (times := [c for c in sheet.columns if _TIME.fullmatch(c.label)]):
        return sheet
    time = times[0]
    columns = [c if c.number <= time.number else _with_name_and_unit(c) for c in sheet.columns]
    zone = _zone(time, options, account)
    counters = frozenset(c.number for c in columns[: time.number] if c.label in ("#", ""))
    return sheet._replace(columns=columns, roles={"t": time.number}, ignored=counters, zone=zone)


def _first_table(
    lines: list[Line], headers: list[Line], separator: str, account: ReadReport
) -> Sheet:
    header, width = headers[0], len(headers[0].cells)
    place = next(i for i, cell in enumerate(header.cells) if _TIME.fullmatch(cell))
    # Tables of events and of the logger's details may follow, or stand to the right.
    end = next((line.number for line in headers if line.cells != header.cells), None)
    below = [line for line in lines if line.number > header.number and line not in headers]
    table = itertools.takewhile(
        lambda line: line.number != end and line.cells[0] != "Details", below
    )
    body, events = [], []
    for line in table:
        cells = (line.cells + [""] * width)[:width]
        if any(map(is_value, cells[place + 1 :])) or _EVENT not in map(str.lower, cells):
            body.append(line._replace(cells=cells))
        else:
            events.append(line.number)
    account.skipped(events, "events without a reading")
    body = without_footer([line for line in body if any(line.cells)], separator, account)
    return build_sheet(header, [], body, separator, account)


def _zone(time: Column, options: Options, account: ReadReport) -> str | None:
    """Return the zone that the time column's label names, unless it is unclear."""
    offset, label = next(_TIME.finditer(time.label)).groups()
    if offset or options.time_zone:
        return offset
    sensor, as_written = np.zeros(len(time.cells)), ReadReport(zone="UTC")
    try:
        axis = read_times({"t": time}, sensor, NumberFormat(".", ()), options, as_written)
    except ValueError:  # it is raised again if the times are needed
        return None
    return zone_of(label, time, axis.local(), account) if axis.is_dated else None


def _with_name_and_unit(column: Column) -> Column:
    """Set a column's name and unit from its label, preferring the name after "LBL:"."""
    serials = _SERIALS.search(label := column.label[:200])
    name, unit = names.name_and_unit(label[: serials.start()] if serials else label)
    if "," in name and not unit:
        name, _, unit = name.rpartition(",")
    return column._replace(name=(serials and serials[1]) or name.strip(", "), unit=unit.strip())
