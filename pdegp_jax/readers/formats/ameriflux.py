"""AmeriFlux and FLUXNET tables: means over intervals, stamped YYYYMMDDHHMM in standard time."""

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.columns import Sheet
from pdegp_jax.readers.header import find_table
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page

NAME = "an AmeriFlux table"
_START = "TIMESTAMP_START"


def recognises(page: Page) -> bool:
    """True if one of the first lines starts with TIMESTAMP_START."""
    return any(text.lstrip('"').startswith(_START) for text in page.first_lines(6))


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the table with each interval's start as its time, and refuse damaged timestamps."""
    sheet = find_table(page, options, account)
    for column in sheet.columns[:2]:
        damaged = ~column.cells.str.fullmatch(r"\d{8}(\d{4}(\d\d)?)?|.*\d:\d\d.*|-9999|")
        if column.label.startswith("TIMESTAMP") and damaged.any():
            raise column.fail(damaged, "is not YYYYMMDDHHMM. A spreadsheet may have rounded it.")
    ends = frozenset(column.number for column in sheet.columns if column.label == "TIMESTAMP_END")
    return sheet._replace(roles={"t": 1}, ignored=ends, codes=("-9999", "-6999"))
