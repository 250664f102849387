"""TSI Insight vector files: one line of settings, and a code CHC that is positive if valid."""

import math
import re

import pandas as pd

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.cells import Line, split_page
from pdegp_jax.readers.columns import Column, Sheet, build_sheet
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page

NAME = "a TSI Insight vector file"
_VARIABLES = re.compile(r'VARIABLES\s*=\s*((?:"[^"]*"[\s,]*)+)', re.I)


def recognises(page: Page) -> bool:
    """True if the first line lists CHC among its VARIABLES."""
    found = _VARIABLES.search(page.first_lines(1)[0])
    return bool(found and '"CHC"' in found[1].upper())


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the vectors, and mark those without a positive CHC as invalid."""
    number, settings, _ = page.rows[0]
    labels = re.findall(r'"([^"]*)"', _VARIABLES.findall(settings[:2000])[0])
    body, separator = split_page(page._replace(rows=page.rows[1:]))
    sheet = build_sheet(Line(number, labels), [], body, separator, account)
    columns = [_with_unit(column, account) for column in sheet.columns]
    code = next(column for column in columns if column.name.upper() == "CHC")
    if (values := pd.to_numeric(code.cells, errors="coerce")).isna().any():
        raise code.fail(values.isna(), "is not a number.")
    sizes = [int(size) for size in re.findall(r"\b[IJK]\s*=\s*(\d{1,9})\b", settings[-200:])]
    if sizes and math.prod(sizes) != len(values):
        account.note(
            f"The header announces {math.prod(sizes):,} vectors, but there are {len(values):,}."
        )
    return sheet._replace(columns=columns, invalid=(values <= 0).to_numpy(), of_vectors=True)


def _with_unit(column: Column, account: ReadReport) -> Column:
    name, _, unit = column.label.partition(" ")
    if unit.lower().startswith("pixel"):
        if name.upper() == "X":
            account.note("The file is not calibrated: lengths stay in pixels, and times in frames.")
        unit = ""
    return column._replace(name=name, unit=unit)
