"""Tecplot's ASCII files: the names of the variables, then zones of values by point or in blocks."""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import pandas as pd

from pdegp_jax.readers import names
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.cells import Line
from pdegp_jax.readers.columns import Column, Sheet, build_sheet
from pdegp_jax.readers.formats import piv
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page, Row
from pdegp_jax.readers.workbook import MOST_CELLS

NAME = "a Tecplot file"
# Lines that are searched for the first zone. Tecplot itself writes a line for each variable.
_MOST_TECPLOT_HEADER_LINES = 200
_KEYWORD = re.compile(
    r'"[^"]*"|\b((?:TITLE|FILETYPE|VARIABLES)(?=\s*=)'
    r"|(?:ZONE|TEXT|GEOMETRY|CUSTOMLABELS|DATASETAUXDATA|VARAUXDATA)\b(?!\s*=))",
    re.I,
)
_SETTING = re.compile(r'\b(\w+)\s*=\s*("[^"]*"|\([^)]*\)|\[[^\]]*\]|[^\s,;]+(?:,\d+)?)')
_ZONE_KEYS = {"T", "I", "N", "NODES", "F", "DATAPACKING", "SOLUTIONTIME"}
_VALUES = re.compile(r'[\s,;"]*([-+.\d]|nan\b|inf)', re.I)


class _Record(NamedTuple):
    """A keyword such as ZONE, with the text and the rows of numbers that follow it."""

    keyword: str
    number: int  # of its first line
    text: list[str]
    rows: list[Row]

    @property
    def settings(self) -> dict[str, str]:
        found = _SETTING.findall(" ".join(self.text))
        return {key.upper(): value.strip('"').upper() for key, value in found}

    @property
    def packing(self) -> str:
        return self.settings.get("DATAPACKING") or self.settings.get("F", "")

    @property
    def labels(self) -> list[str]:
        found = re.findall(r""""([^"]*)"|'([^']*)'|([^\s,;=]+)""", " ".join(self.text))
        return ["".join(spellings).strip() for spellings in found]

    def fail(self, problem: str) -> ValueError:
        return ValueError(f"The zone on line {self.number} {problem}")


def recognises(page: Page) -> bool:
    """True if VARIABLES are followed by a ZONE, or by a row with a value for each of them."""
    records = _records(page.rows[:_MOST_TECPLOT_HEADER_LINES], ReadReport())
    zones = [record for record in records if record.keyword == "ZONE"]
    variables = next((record for record in records if record.keyword == "VARIABLES"), None)
    if variables is None:  # points can still be read as a plain table, but blocks cannot
        return any("BLOCK" in zone.packing for zone in zones)
    if variables.rows:
        return 1 < len(variables.labels) == len(next(_split(variables.rows[:1])).cells)
    return any(
        zone.settings.keys() & _ZONE_KEYS or (zone.rows and not zone.labels) for zone in zones
    )


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read all zones as one table, with a column of their times if those differ."""
    records = _records(page.rows, account)
    variables = [record for record in records if record.keyword == "VARIABLES"]
    if not variables:
        raise ValueError("This Tecplot file does not name its VARIABLES. Add that line.")
    header = Line(variables[0].number, variables[0].labels)
    if other := next((one for one in variables if one.labels != header.cells), None):
        raise ValueError(f"Line {other.number} starts a table with other columns. Split the file.")
    # The first zone may do without its keyword.
    zones = [r for r in records if r.keyword == "ZONE" or (r.keyword == "VARIABLES" and r.rows)]
    tables: list[list[Line]] = []
    for zone in zones:
        tables.append(_points(zone, len(header.cells), tables, account))
        if len(header.cells) * sum(map(len, tables)) > MOST_CELLS:
            raise zone.fail(f"passes the limit of {MOST_CELLS:,} cells. Split the file.")
    body = [line for table in tables for line in table]
    sheet = build_sheet(header, [], body, " ", account)._replace(decimal=piv.decimal_mark(body))
    if len(zones) > 1:
        sheet = _with_zone_times(sheet, zones, tables, options, account)
    return piv.with_components(sheet)


def _records(rows: list[Row], account: ReadReport) -> list[_Record]:
    records, stray = [_Record("", 0, [], [])], []
    for row in rows:
        if row.text.lstrip().startswith("#") or not row.text.strip(",; \t"):
            continue
        if _VALUES.match(row.text) and (records[-1].rows or '"' not in row.text):
            records[-1].rows.append(row)
            continue
        marks = [mark for mark in _KEYWORD.finditer(row.text) if mark[1]]
        starts = [*(mark.start() for mark in marks), len(row.text)]
        if records[-1].rows and not marks:
            stray.append(row.number)
        elif not records[-1].rows:
            records[-1].text.append(row.text[: starts[0]])
        for mark, end in zip(marks, starts[1:], strict=True):
            records.append(_Record(mark[1].upper(), row.number, [row.text[mark.end() : end]], []))
    account.skipped(stray, "neither numbers nor a Tecplot record")
    return records


def _split(rows: list[Row]) -> Iterator[Line]:
    """Split rows at blanks and commas, unless the commas are decimal marks."""
    text = "\n".join(row.text for row in rows[:_MOST_TECPLOT_HEADER_LINES])
    is_decimal = re.search(r"\d[ \t;]+[-+]?\d", text) and not re.search(r"\.|,\s|,\d+,", text)
    comma = "," if is_decimal else " "
    for number, text, cut in rows:
        cells = text.replace(",", comma).replace(";", " ").replace('"', " ").split()
        yield Line(number, _repeated(cells) if "*" in text else cells, cut=cut)


def _repeated(cells: list[str]) -> list[str]:
    """Write out the repetitions, in which 3*0.5 stands for three values."""
    found = [re.fullmatch(r"(?:(\d{1,18})\*)?(.+)", cell) for cell in cells]
    runs = [(int(run[1] or 1), run[2]) for run in found if run]
    if sum(count for count, _ in runs) > MOST_CELLS:
        raise ValueError(f"The table is over the limit of {MOST_CELLS:,} cells. Split it.")
    return [value for count, value in runs for _ in range(count)]


def _points(
    zone: _Record, width: int, earlier: list[list[Line]], account: ReadReport
) -> list[Line]:
    """Return a line for each point of a zone, with the values that it shares with earlier zones."""
    settings = zone.settings
    if "CELLCENTERED" in settings.get("VARLOCATION", ""):
        raise zone.fail("has values at the centres of cells. Export them at the nodes.")
    shared = _shared_variables(zone, width, len(earlier))
    passive = _listed(settings.get("PASSIVEVARLIST", ""), width)
    own = [place for place in range(width) if place not in shared and place not in passive]
    lines = _own_values(zone, len(own), account)
    if len(own) == width:
        return lines
    if any(len(earlier[source]) != len(lines) for source in shared.values()):
        raise zone.fail("shares variables with a zone that has another number of points.")
    points = []
    for i, line in enumerate(lines):
        cells = {place: earlier[source][i].cells[place] for place, source in shared.items()}
        cells |= dict(zip(own, line.cells, strict=False))
        points.append(line._replace(cells=[cells.get(place, "") for place in range(width)]))
    return points


def _own_values(zone: _Record, width: int, account: ReadReport) -> list[Line]:
    """Return the `width` values that a zone holds for each point, without its connectivity."""
    settings, packing = zone.settings, zone.packing
    has_elements = "ET" in settings or "FE" in packing + settings.get("ZONETYPE", "")
    keys = ("NODES", "N", "I") if has_elements else ("I", "J", "K")
    if not all(re.fullmatch(r"\d{1,18}", settings.get(key, "1")) for key in keys):
        raise zone.fail("has a size that is not a whole number.")
    sizes = [int(settings[key]) for key in keys if key in settings]
    count = math.prod(sizes[:1] if has_elements else sizes) if sizes else None
    if count is None and has_elements:
        raise zone.fail("does not state its number of nodes. Add NODES.")
    lines: list[Line] = []
    held = 0
    for line in _split(zone.rows):
        lines.append(line)
        if (held := held + len(line.cells)) > MOST_CELLS:
            raise zone.fail(f"passes the limit of {MOST_CELLS:,} cells. Split the file.")
    if not (lines and width):
        raise zone.fail("has no values of its own.")

    if "BLOCK" not in packing and len(lines[0].cells) == width:
        lines = lines[:count] if has_elements else lines
        if len(lines) > 1 and lines[-1].cut and len(lines[-1].cells) < width:
            account.skipped([lines.pop().number], "cut off")
        if odd := next((line for line in lines if len(line.cells) != width), None):
            raise ValueError(
                f"Line {odd.number} has {len(odd.cells)} values for {width} variables."
            )
        piv.check_count(count, len(lines), account)
        return lines
    if not packing:
        raise zone.fail("has no line for each point. State its DATAPACKING, POINT or BLOCK.")
    count = held // width if count is None else count
    if held < count * width or (held > count * width and not has_elements):
        raise zone.fail(f"has {held:,} values, where {count:,} points need {count * width:,}.")
    values = [cell for line in lines for cell in line.cells][: count * width]
    numbers = [line.number for line in lines for _ in line.cells]
    if "BLOCK" in packing:
        return [Line(numbers[i], values[i::count]) for i in range(count)]
    return [Line(numbers[i], values[i : i + width]) for i in range(0, len(values), width)]


def _shared_variables(zone: _Record, width: int, zones_before: int) -> dict[int, int]:
    """Return the index of the earlier zone from which each shared variable takes its values."""
    lists = re.findall(r"\[([^\]]*)\](?:\s*=\s*(\d{1,9}))?", zone.settings.get("VARSHARELIST", ""))
    lists.append((zone.settings.get("D", ""), ""))  # the older spelling
    shared = {
        place: int(source or zones_before) - 1
        for listed, source in lists
        for place in _listed(listed, width)
    }
    if not all(0 <= source < zones_before for source in shared.values()):
        raise zone.fail("shares variables with a zone that is not above it in this file.")
    return shared


def _listed(text: str, width: int) -> set[int]:
    """Return the indices of the variables in a list such as "1-3, 5"."""
    spans = re.findall(r"(\d{1,9})(?:\s*-\s*(\d{1,9}))?", text)
    return {i for i in range(width) for low, high in spans if int(low) <= i + 1 <= int(high or low)}


def _with_zone_times(
    sheet: Sheet,
    zones: list[_Record],
    tables: list[list[Line]],
    options: Options,
    account: ReadReport,
) -> Sheet:
    """Add a column with each zone's SOLUTIONTIME, unless all are alike or the time is known."""
    if any(column.name == "t" or names.plain(column.name) == "time" for column in sheet.columns):
        return sheet
    times = [
        re.sub("[.,]", sheet.decimal or ".", zone.settings.get("SOLUTIONTIME", ""))
        for zone in zones
    ]
    if len(set(times) - {""}) < 2:
        account.note(f"The {len(zones):,} zones have no times that differ, so they are one field.")
        return sheet
    if not options.time_unit:
        account.note("SOLUTIONTIME is taken to be in seconds. For another unit, give `time_unit`.")
    cells = [time for time, table in zip(times, tables, strict=True) for _ in table]
    number, index = len(sheet.columns) + 1, sheet.columns[0].cells.index
    time = Column(number, "SOLUTIONTIME", "time", "s", pd.Series(cells, index, dtype=object))
    return sheet._replace(columns=[*sheet.columns, time], roles={"t": number})
