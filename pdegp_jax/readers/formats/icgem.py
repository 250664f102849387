"""Grids of the ICGEM gravity service: settings, then names and units above end_of_head."""

import re

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.cells import Line
from pdegp_jax.readers.columns import Column, Sheet, build_sheet
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page

NAME = "an ICGEM grid"
_END = "end_of_head"
# Lines that are searched for the header's end, which follows a long list of settings.
_MOST_ICGEM_HEADER_LINES = 100


def recognises(page: Page) -> bool:
    """True if a line near the top starts with end_of_head."""
    return any(text.startswith(_END) for text in page.first_lines(_MOST_ICGEM_HEADER_LINES)[2:])


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the grid, with the last column as the readings and any stated height as a new one."""
    lines = [Line(number, text.split(), cut=cut) for number, text, cut in page.rows]
    end = next(i for i, line in enumerate(lines) if i > 1 and line.cells[0].startswith(_END))
    has_units = all(re.fullmatch(r"\[.*\]", cell) for cell in lines[end - 1].cells)
    unit_row = lines[end - 1].cells if has_units else []
    sheet = build_sheet(lines[end - 1 - has_units], unit_row, lines[end + 1 :], " ", account)
    gaps = tuple(line.cells[-1] for line in lines[:end] if line.cells[0] == "gapvalue")
    roles, columns = {"x": 1, "y": 2, "u": len(sheet.columns)}, sheet.columns
    heights = [line.cells[1:2] for line in lines[:end] if line.cells[0] == "height_over_ell"]
    if len(columns) == 3 and any(heights):
        level = columns[0].cells.map(lambda _: heights[0][0])
        columns = [*columns, Column(4, "height_over_ell", "height", "m", level)]
    return sheet._replace(columns=columns, codes=gaps, roles=roles)
