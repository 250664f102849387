"""Vector fields that PIVlab exports as text or for Tecplot."""

import re

import numpy as np

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.cells import Line, is_value, split_page
from pdegp_jax.readers.columns import Sheet, build_sheet
from pdegp_jax.readers.formats import piv, tecplot
from pdegp_jax.readers.header import find_table
from pdegp_jax.readers.names import plain
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page

NAME = "a PIVlab vector file"
_TITLE = re.compile(r'[#"\s]*PIVlab\b.*(ASCII chart|TECPLOT) output', re.I)
_HEADER = re.compile(r"(?=.*\bx \[([^\]]*)\]).*\bu \[([^\]]*)\]", re.I)
_FACTOR = re.compile(r"conversion factor \w+ \([^)]*-> ?([^)]*)\): ?([-+.\de]+)", re.I)
_TYPE = "vector type"
# Columns whose names could be taken for a role.
_DERIVED = (_TYPE, "isnan", "magnitude", "vector direction")
_MEASURED_TYPES = (1, 3)  # from the first or second peak; 0 is masked, and 2 was interpolated


def recognises(page: Page) -> bool:
    """True if the file has PIVlab's title, or its header with the vectors' type."""
    top = page.first_lines(6)
    headers = [text.lower() for text in top if _HEADER.match(text)]
    return any(map(_TITLE.match, top)) or any(f"{_TYPE} [" in text for text in headers)


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the vectors, and mark the masked, rejected and interpolated ones as invalid."""
    if tecplot.recognises(page):
        sheet = _with_units(tecplot.read(page, options, account), page)
        account.note("In PIVlab, y and v point down the image, unless its calibration turned them.")
    else:
        sheet = _read_text(page, options, account)
        piv.note_mirrored_axes(sheet, account)
    sheet = piv.with_components(sheet)
    named = {plain(column.name): column for column in sheet.columns}
    if _TYPE in named:
        sheet = sheet._replace(invalid=~np.isin(named[_TYPE].numbers, _MEASURED_TYPES))
    elif "isnan" in named:
        sheet = sheet._replace(invalid=named["isnan"].numbers != 0)
    # The uncertainty is written even if it was never computed.
    derived = {
        column.number
        for name, column in named.items()
        if name in _DERIVED or (name == "uncertainty" and np.isnan(column.numbers).all())
    }
    return sheet._replace(ignored=frozenset(derived))


def _read_text(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the rows below the titles and the header, of which either may be left out."""
    top = page.first_lines(6)
    titles = [i for i, text in enumerate(top) if _TITLE.match(text) or _FACTOR.search(text)]
    page_below = page._replace(rows=page.rows[max(titles, default=-1) + 1 :])
    lines, separator = split_page(page_below)
    named = next((row for row in page_below.rows[:6] if _HEADER.match(row.text[:2000])), None)
    if named and separator == " ":
        header = Line(named.number, piv.LABEL_WITH_UNIT.findall(named.text[:2000]))
        body = [line for line in lines if line.number > named.number and not line.comment]
        return build_sheet(header, [], body, separator, account)
    if not lines or lines[0].comment or not is_value(lines[0].cells[0]):
        return find_table(page_below, options, account)
    body = [line for line in lines if not line.comment]
    # Recent versions write the type after v, or after w if there were two cameras.
    labels, width = ["x", "y", "u", "v"], len(body[0].cells)
    columns = list(zip(*(line.cells for line in body if len(line.cells) == width), strict=True))
    for further in ([_TYPE], ["w", _TYPE]):
        place = len(labels) + len(further) - 1
        if place < width and set(columns[place]) <= set("0123"):
            labels += further
            break
    header = Line(0, labels + [""] * (width - len(labels)))
    return _with_units(build_sheet(header, [], body, separator, account), page)


def _with_units(sheet: Sheet, page: Page) -> Sheet:
    """Take the units from a header in a comment, or else from the title's conversion factors."""
    top = page.first_lines(6)
    factors = _FACTOR.findall(" ".join(top))
    if header := next(filter(None, map(_HEADER.match, top)), None):
        length, speed = header.groups()
    elif len(factors) != 2:
        return sheet
    elif all(factor.lstrip("-") == "1" for _, factor in factors):
        length, speed = "px", "px/frame"
    else:
        length, speed = (unit for unit, _ in factors)
    stated = dict.fromkeys("xy", length) | dict.fromkeys("uvw", speed)
    columns = [c._replace(unit=stated.get(c.name.lower(), c.unit)) for c in sheet.columns]
    return sheet._replace(columns=columns)
