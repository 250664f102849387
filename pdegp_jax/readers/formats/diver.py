"""Van Essen's Diver files (.mon and CSV), and Solinst's .lev files, which have the same layout.

Sections of settings, with one for each channel, stand above the readings.
"""

import dataclasses
import re

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.columns import Sheet
from pdegp_jax.readers.header import find_table
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page, Row

NAME = "a Diver or Levelogger file"
# Lines that are searched for the readings. The settings of each channel are written twice.
_MOST_DIVER_HEADER_LINES = 200
_SECTION = re.compile(
    r'["\s]*(\[(Channel (\d+)|(Logger|Series) settings)|Data file for DataLog)', re.I
)
_STAMP = re.compile(r'["\s]*\d+[-./]\d+[-./]\d+[\s,;"T]+\d+:[\d:.]+( [AP]M)?', re.I)
_HEADER = re.compile(r'["\s]*Date\W*time\b', re.I)
_CLOSING = re.compile(r'["\s]*END OF DATA FILE', re.I)
# Diver-Office keeps the clock's offset in the place of the instrument's number.
_OFFSET = re.compile(
    r"(?:Instrument number\W+UTC|UTC offset[^-+]*) ?([-+]\d\d?(?::?\d\d)?)[^\w.]*$", re.I
)


def recognises(page: Page) -> bool:
    """True if sections such as [Channel 1] stand above rows that start with a date and a time."""
    return _start(page) is not None


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the table, with the names, units and time zone from the settings."""
    start = _start(page)
    settings = [row.text[:2000].strip('",; \t') for row in page.rows[:start]]
    rows = [row for row in page.rows[start:] if not _CLOSING.match(row.text)]
    if _HEADER.match(rows[0].text):
        sheet = find_table(page._replace(rows=rows), options, account)
    else:
        page, bare = (
            page._replace(rows=_with_gaps(rows)),
            dataclasses.replace(options, header_row=0),
        )
        sheet = _with_channels(find_table(page, bare, account), settings)
    count = len(sheet.columns[0].cells)
    if (
        re.fullmatch(r"\d{1,9}", settings[-1])
        and int(settings[-1]) != count
        and not options.data_row
    ):
        account.note(f"The file announces {int(settings[-1]):,} rows, but there are {count:,}.")
    offsets = [found[1] for found in map(_OFFSET.search, settings) if found]
    return sheet._replace(zone=f"UTC{offsets[-1]}" if offsets else None)


def _start(page: Page) -> int | None:
    """Return the index of the header or else of the first readings, if the page has this format."""
    top = page.first_lines(_MOST_DIVER_HEADER_LINES)
    first = next((i for i, text in enumerate(top) if _STAMP.match(text)), 0)
    if not any(map(_SECTION.match, top[:first])):
        return None
    if _HEADER.match(top[first - 1]):
        return first - 1 or None
    return first if re.fullmatch(r"\W*(Data|\d+)\W*", top[first - 1], re.I) else None


def _with_gaps(rows: list[Row]) -> list[Row]:
    """Write NA where a channel is left blank. Each channel's values end at a fixed position."""
    cells = [{m.end(): m[0] for m in re.finditer(r"\S+", row.text)} for row in rows]
    ends = max(
        (own for own, r in zip(cells, rows, strict=True) if _STAMP.match(r.text)), key=len
    ).keys()
    return [
        row._replace(text=" ".join(own.get(end, "NA") for end in ends))
        if own.keys() < ends and _STAMP.match(row.text) and "\t" not in row.text and not row.cut
        else row
        for row, own in zip(rows, cells, strict=True)
    ]


def _with_channels(sheet: Sheet, settings: list[str]) -> Sheet:
    """Name the columns of a table without a header after the channels' sections."""
    channels: dict[int, dict[str, str]] = {}
    own: dict[str, str] = {}
    for text in settings:
        if text.startswith("["):  # a later section describes the data, an earlier one the logger
            found, own = _SECTION.match(text), {}
            channels |= {int(found[3][:9]): own} if found and found[3] else {}
        key, _, value = text.partition("=")
        own[key.strip().lower()] = value.strip()
    has_clock = ":" in sheet.columns[0].cells.iloc[0]
    stated = [("Date/time", "")] if has_clock else [("Date", ""), ("Time", "")]
    for number in range(1, len(sheet.columns) - len(stated) + 1):
        own = channels.get(number, {})
        # A Diver has no line for the unit, but writes it after its range.
        span = own.get("range") or own.get("reference level", "")
        unit = own.get("unit") or span.lstrip("+-.,0123456789 ")
        stated.append((own.get("identification") or f"Channel {number}", unit))
    columns = [
        column._replace(label=name, name=name, unit=unit)
        for column, (name, unit) in zip(sheet.columns, stated, strict=False)
    ]
    return sheet._replace(columns=columns)
