"""OpenPIV vector files: x, y, u and v without units, then flags that are 0 if valid."""

import re

import numpy as np

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.columns import Column, Sheet
from pdegp_jax.readers.header import find_table
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page

NAME = "an OpenPIV vector file"
_HEADER = re.compile(r"#\s*x[\s,;]+y[\s,;]+u[\s,;]+v([\s,;]+(flags|mask|s2n|sig2noise))+\s*")
_NO_UNITS = "OpenPIV writes no units, so lengths and times are in those of its scaling."
_NAMES = ("x", "y", "u", "v")
_OPENPIV_FLAGS = (0, 1, 2)  # valid, invalid, interpolated


def recognises(page: Page) -> bool:
    """True if the first line is OpenPIV's header, such as "# x y u v flags mask"."""
    return bool(_HEADER.fullmatch(page.first_lines(1)[0][:200]))


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the table, and mark the flagged and the masked vectors as invalid."""
    sheet = find_table(page, options, account)
    account.note(_NO_UNITS)
    return _with_invalid_flags(sheet, [c for c in sheet.columns if c.name in ("flags", "mask")])


def name_headerless_columns(sheet: Sheet, account: ReadReport) -> Sheet:
    """Name the columns x, y, u and v if the sheet looks like an early OpenPIV file.

    Those have no header. The first two columns must form a grid, and the last ones may be flags.
    Any other sheet is returned unchanged.
    """
    columns, rows = sheet.columns, len(sheet.columns[0].cells)
    if not 4 <= len(columns) <= 6 or rows != np.prod([c.cells.nunique() for c in columns[:2]]):
        return sheet
    flags = [c for c in columns[4:] if np.isin(c.numbers, _OPENPIV_FLAGS).all()]
    if len(columns) - len(flags) > 5:  # beside them, there is at most a signal-to-noise ratio
        return sheet
    named = [c._replace(label=n, name=n) for c, n in zip(columns, _NAMES, strict=False)]
    sheet = _with_invalid_flags(sheet._replace(columns=named + columns[4:]), flags)
    if sheet.invalid is not None and sheet.invalid.mean() > 0.5:
        raise ValueError(
            "Without a header, it is unclear whether 1 marks a valid vector or an invalid one. "
            "Name the columns with `columns` and `vector`."
        )
    account.note("There is no header, so the columns are taken as OpenPIV's: x, y, u, v and flags.")
    account.note(_NO_UNITS)
    return sheet


def _with_invalid_flags(sheet: Sheet, flags: list[Column]) -> Sheet:
    invalid = np.any([column.numbers != 0 for column in flags], axis=0)
    ignored = frozenset(column.number for column in flags)
    return sheet._replace(invalid=invalid, ignored=ignored) if flags else sheet
