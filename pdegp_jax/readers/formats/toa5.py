"""Campbell Scientific TOA5 tables, with header lines for logger, names, units and processing."""

import re

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.cells import split_page
from pdegp_jax.readers.columns import Sheet, build_sheet
from pdegp_jax.readers.header import find_table
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page

NAME = "a Campbell TOA5 table"
# The loggers' manuals give these for NAN and INF in the types FP2, Long and IEEE4.
_CODES = ("inf", "-inf", "-7999", "7999", "-2147483648", "2147483647", "-2.147484e9", "2.147484e9")


def recognises(page: Page) -> bool:
    """True if the first cell is TOA5."""
    return re.match(r'"?TOA5"?[,;\t]', page.rows[0].text) is not None


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the table, skipping the repeated headers of files that were joined."""
    lines, separator = split_page(page)
    top = page.rows[0].number
    heading = {line.number - top: line for line in lines[:4]}
    if 1 not in heading or "TS" not in heading.get(2, heading[1]).cells:  # edited, or has no clock
        return find_table(page._replace(rows=page.rows[1:]), options, account)._replace(
            codes=_CODES
        )
    header, unit_row = heading[1], heading.get(2, heading[1]).cells
    body, skip_to = [], top
    for line in lines:
        if line.cells[0] == "TOA5":  # files are often joined, each with its heading
            skip_to = line.number + 3
        elif line.number == skip_to - 2 and line.cells != header.cells:
            raise ValueError(
                f"Line {line.number} starts a table with other columns. Split the file."
            )
        elif not line.comment and (line.number > skip_to or line.cells[0][:1].isdigit()):
            body.append(line)
    return build_sheet(header, unit_row, body, separator, account)._replace(codes=_CODES)
