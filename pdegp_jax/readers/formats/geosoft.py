"""Geosoft XYZ files: comments follow a slash, a row starts each survey line, and * is missing."""

import re

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.columns import Sheet
from pdegp_jax.readers.header import find_table
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page

NAME = "a Geosoft XYZ file"
_SURVEY_LINE = re.compile(
    r"\s*(line|tie|base|test|trend|special|random)\s+[\w.:]*\d[\w.:]*\s*", re.I
)
_NO_NAMES = re.compile(r"\s*(/[-=\s/]*|//\s*(flight|date)\b.*)", re.I)
_AXES = {"east": "x", "north": "y"}


def recognises(page: Page) -> bool:
    """True if the file starts with a single slash, or has a row such as "Line 10" near the top."""
    opening = page.first_lines()
    return bool(re.match(r"\s*/(?![/*])", opening[0])) or any(map(_SURVEY_LINE.fullmatch, opening))


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the survey lines as one table. East and north stand in for an absent x and y."""
    rows = [
        row._replace(text=re.sub(r"^\s*/+", "# ", row.text)) if "/" in row.text else row
        for row in page.rows
        if not (_SURVEY_LINE.fullmatch(row.text) or _NO_NAMES.fullmatch(row.text))
    ]
    sheet = find_table(page._replace(rows=rows), options, account)
    named = {column.name.lower(): column.number for column in sheet.columns}
    roles = {axis: named[name] for name, axis in _AXES.items() if name in named.keys() - {axis}}
    return sheet._replace(roles={axis: n for axis, n in roles.items() if axis not in named})
