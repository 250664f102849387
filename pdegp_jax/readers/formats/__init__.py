"""File formats that are recognised by their content, a module for each.

The module of a text format has `NAME`, `recognises(page)` and `read(page, options, account)`.
"""

from pathlib import Path

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.columns import Sheet
from pdegp_jax.readers.formats import (
    ameriflux,
    comsol,
    davis,
    diver,
    geosoft,
    hobo,
    icgem,
    labview,
    openpiv,
    pivlab,
    scintrex,
    solinst,
    tecplot,
    toa5,
    tsi,
)
from pdegp_jax.readers.grids import read_grid
from pdegp_jax.readers.header import find_table
from pdegp_jax.readers.options import SEPARATORS, Options
from pdegp_jax.readers.text import Page, read_page
from pdegp_jax.readers.transposed import read_transposed

# A format stands before any other that it is a special case of, or could be mistaken for.
_FORMATS = (
    *(labview, toa5, tsi, davis, pivlab, tecplot, openpiv, comsol, icgem),
    *(hobo, diver, solinst, ameriflux, scintrex, geosoft),
)


def read_sheet(path: Path, options: Options, account: ReadReport) -> Sheet:
    """Read a file as columns of text, by the rules of its format if that is recognised.

    A text format's rules are not applied if `header_row` puts the header elsewhere.
    """
    if options.transpose:
        return read_transposed(path, options, account)
    if grid := read_grid(path, options, account):
        return grid
    page = read_page(path, options, account)
    sheet = _by_its_format(page, options, account) or find_table(page, options, account)
    is_bare = sheet.columns[0].cells.index[0] == page.rows[0].number
    if options.vector is True and is_bare and not options.columns:
        sheet = openpiv.name_headerless_columns(sheet, account)
    lines = sheet.columns[0].cells.index
    spelled = {mark: f"{name}s" for name, mark in SEPARATORS.items()}
    if not account.form[0].startswith("worksheet"):
        account.form.append(f"separated by {spelled.get(sheet.separator, repr(sheet.separator))}")
    account.form.append(f"header on line {sheet.header_line}" if sheet.header_line else "no header")
    account.form.append(f"{len(lines):,} rows on lines {lines.min()} to {lines.max()}")
    return sheet


def _by_its_format(page: Page, options: Options, account: ReadReport) -> Sheet | None:
    """Read the page by the first format that recognises it and agrees with `header_row`."""
    for known in (module for module in _FORMATS if module.recognises(page)):
        try:
            sheet = known.read(page, options, account)
        except ValueError:
            if options.header_row is None:
                raise
        else:
            if options.header_row in (None, sheet.header_line):
                account.kind = known.NAME
                return _from_line(sheet, options.data_row)
        account.note(f"With this `header_row`, the rules for {known.NAME} are not applied.")
    return None


def _from_line(sheet: Sheet, first: int | None) -> Sheet:
    """Drop the rows above the line number `first`."""
    kept = sheet.columns[0].cells.index >= (first or 0)
    if not kept.any():
        raise ValueError("There are no rows of data from `data_row` on.")
    columns = [column._replace(cells=column.cells[kept]) for column in sheet.columns]
    return sheet._replace(
        columns=columns, invalid=None if sheet.invalid is None else sheet.invalid[kept]
    )
