"""TSI Insight vector files: Tecplot files with a code CHC that is positive if a vector is valid."""

import re

import numpy as np

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.columns import Column, Sheet
from pdegp_jax.readers.formats import piv, tecplot
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page

NAME = "a TSI Insight vector file"
_CODE = re.compile(r'VARIABLES\s*=\s*("[^"]*"[\s,]*)*"CHC"', re.I)


def recognises(page: Page) -> bool:
    """True for a Tecplot file that lists CHC among its VARIABLES."""
    return bool(_CODE.search("\n".join(page.first_lines()))) and tecplot.recognises(page)


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the vectors, and mark those without a positive CHC as invalid."""
    sheet = tecplot.read(page, options, account)
    code = next((column for column in sheet.columns if column.label.upper() == "CHC"), None)
    if code is None:
        return sheet
    if np.isnan(values := code.numbers).any():
        raise code.fail(np.isnan(values), "is not a number.")
    sheet = piv.with_components(sheet._replace(columns=[*map(_with_unit, sheet.columns)]))
    return sheet._replace(invalid=values <= 0, ignored=frozenset({code.number}))


def _with_unit(column: Column) -> Column:
    """Split a label such as "X pixel" at its blank."""
    name, _, unit = column.label.partition(" ")
    return column if column.unit else column._replace(name=name, unit=unit)
