"""Vector fields that LaVision's DaVis exports as text, as CSV or for Tecplot."""

import math
import re

import numpy as np

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.cells import Line, split_page
from pdegp_jax.readers.columns import Sheet, build_sheet
from pdegp_jax.readers.formats import piv, tecplot
from pdegp_jax.readers.header import find_table, without_footer
from pdegp_jax.readers.names import plain
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page, Row

NAME = "a DaVis vector file"
# As in "#DaVis 8.4.0 2D-vector 16 64 64": the components, the grid's step and the grid's size.
_OPENING = re.compile(r'"?#\s*DaVis\b.*?\b([23])[DC][- ]vector(?: field)?([\s,;\d]*)', re.I)
_CSV_HEADER = re.compile(r"(?=.*\bx \[)(?=.*\b(velocity|displacement) u \[).*\b\1 v \[", re.I)
_TECPLOT_TITLE = re.compile(r'TITLE\s*=\s*"B\d{4,}.*ZONE T="Frame \d', re.I | re.S)
# The columns below the opening line of version 8, by the number of components and of columns.
_LAYOUTS = {(2, 4): "xyuv", (3, 5): "xyuvw", (3, 6): "xyzuvw"}


def recognises(page: Page) -> bool:
    """True if the file has the line "#DaVis", or the names that DaVis gives columns or zones."""
    top = page.first_lines(6)
    is_named = any(map(_CSV_HEADER.match, top)) or _TECPLOT_TITLE.search("\n".join(top))
    return bool(is_named) or any(map(_OPENING.match, top))


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the vectors. Without a column isValid, those that are exactly zero are masked."""
    if opening := next((row for row in page.rows[:6] if _OPENING.match(row.text)), None):
        sheet = _read_text(page, opening, account)
        piv.note_mirrored_axes(sheet, account)
    else:
        sheet = (tecplot.read if tecplot.recognises(page) else find_table)(page, options, account)
    sheet = piv.with_components(sheet)
    if not sheet.columns[0].unit and plain(sheet.columns[0].name) == "x":
        account.note(
            "The file states no unit of length, so metres are assumed, though DaVis usually "
            'writes millimetres. If so, call the columns "x [mm]" and "y [mm]".'
        )
    if not sheet.components or any(plain(c.name) in ("isvalid", "is valid") for c in sheet.columns):
        return sheet
    values = [sheet.columns[number - 1].numbers for number in sheet.components.values()]
    if (masked := np.all(np.equal(values, 0), axis=0)).any():
        account.note("A vector that is exactly zero counts as invalid, since DaVis masks them so.")
    return sheet._replace(invalid=masked)


def _read_text(page: Page, opening: Row, account: ReadReport) -> Sheet:
    """Read the rows below the line "#DaVis", which has their names or just their units."""
    rows = [row for row in page.rows if row.number > opening.number]
    lines, separator = split_page(page._replace(rows=rows))
    if not (
        body := without_footer([line for line in lines if not line.comment], separator, account)
    ):
        raise ValueError("There are no rows of data.")
    found = _OPENING.match(opening.text)
    assert found is not None
    rest = opening.text[found.end() : 2000]
    if opening.text.startswith('"'):  # a spreadsheet has doubled the quotation marks
        rest = rest.replace('""', '"')
    if piv.LABEL_WITH_UNIT.search(rest):  # from version 10 on
        header = Line(
            opening.number, [c.strip() for c in re.findall(r'[^",;\t]*\w[^",;\t]*', rest)]
        )
    else:
        units = re.findall(r'"([^"]*)"', rest)[1::2]  # each follows its quantity
        width = max(i + 1 for line in body for i, cell in enumerate(line.cells) if cell)
        header = Line(0, _labels(units, _LAYOUTS.get((int(found[1]), width), "")))
    sheet = build_sheet(header, [], body, separator, account)
    if sizes := [int(size) for size in re.findall(r"\d{1,9}", found[2])[1:]]:
        piv.check_count(math.prod(sizes), len(sheet.columns[0].cells), account)
    return sheet._replace(decimal=piv.decimal_mark(body))


def _labels(units: list[str], layout: str) -> list[str]:
    """Return a label for each letter of the layout, from the units of the axes and the vectors."""
    if not layout or len(units) < 3:
        raise ValueError(
            "The line #DaVis does not match the columns below it. Give `header_row` 0, and name "
            "them with `columns` and `vector`."
        )
    *lengths, speed = (unit.strip("[] ") for unit in units)
    stated = {"x": lengths[0], "y": lengths[1], "z": lengths[-1]}
    return [f"{name} [{stated.get(name, speed)}]" for name in layout]
