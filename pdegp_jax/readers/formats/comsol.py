"""COMSOL's spreadsheet and table exports, whose settings and names follow a % sign."""

import re

import pandas as pd

from pdegp_jax.readers import names
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.cells import Line, split, split_page
from pdegp_jax.readers.columns import Column, Sheet, build_sheet
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page

NAME = "a COMSOL export"
_SETTING = re.compile(
    r'%\s*(Model|Version|Dimension|Nodes|Length unit|Table)[:,;\t]\s*"?([^",;\t]*)'
)
# An expression, its unit, and the values of the parameters, as in p (Pa) @ freq=250, r=2.
_NAME = re.compile(r"\S+(?: \([^\s]*\))?(?: @ (?:\d+: )?\S+(?:(?<=[,;]) \S+)*)?")
_SWEPT = {"t": "time", "freq": "frequency"}


def recognises(page: Page) -> bool:
    """True if the file starts with "% Model" and has a further COMSOL setting."""
    return page.rows[0].text.startswith("% Model") and len(_settings(page)) > 1


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read the export, with a sweep over time or frequency stacked into rows."""
    comments = [row for row in page.rows if row.text.startswith("%")]
    if any(re.match(r"% (Coordinates|Grid|Data)\b", row.text) for row in comments[1:]):
        raise ValueError("This is a grid or a sectionwise export. Choose the format Spreadsheet.")
    body, separator = split_page(page._replace(rows=[r for r in page.rows if r.text[0] != "%"]))
    if not body:
        raise ValueError("There are no rows of data.")
    last = max(row for row in comments if row.number < body[0].number)
    labels = _labels(last.text[1:].strip(), separator, len(body[0].cells))
    sheet = build_sheet(Line(last.number, labels), [], body, separator, account)

    settings = _settings(page)
    dim = int(found) if (found := settings.get("Dimension")) in ("1", "2", "3") else 0
    columns = []
    for column in sheet.columns:
        name, unit = names.name_and_unit(column.label.partition(" @ ")[0])
        length = settings.get("Length unit", "") if column.number <= dim else ""
        columns.append(column._replace(name=name, unit=unit or length))
    # A column chosen by its number or by its whole label stands for itself.
    if not any(str(s).isdecimal() or "@" in str(s) for s in options.all_selectors):
        columns = _stack_sweep(columns, dim, options, account)
    values = [column for column in columns[dim:] if column.name not in _SWEPT.values()]
    roles = {"u": values[0].number} if dim and len(values) == 1 else {}
    return sheet._replace(columns=columns, roles=roles)


def _settings(page: Page) -> dict[str, str]:
    return {
        found[1]: found[2].strip() for found in map(_SETTING.match, page.first_lines(12)) if found
    }


def _labels(text: str, separator: str, width: int) -> list[str]:
    """Split the header into `width` labels, which may contain the separator without quotes."""
    if separator == " ":
        ways = [re.split(r"\s{2,}", text), _NAME.findall(text)]
    else:
        ways = [split(text, separator), re.split(rf"{re.escape(separator)}(?! )", text)]
    return next((labels for labels in ways if len(labels) == width), ways[0])


def _stack_sweep(
    columns: list[Column], dim: int, options: Options, account: ReadReport
) -> list[Column]:
    """Turn a column for each time or frequency into rows, with a new column for that value.

    The columns are returned unchanged unless they all belong to one such sweep.
    """
    marks = [re.search(r" @ (t|freq)=([-+.\deE]+) ?(\w*)$", c.label) for c in columns[dim:]]
    found = [mark for mark in marks if mark]
    if not found or len(found) < len(marks) or len({(mark[1], mark[3]) for mark in found}) > 1:
        return columns
    steps: dict[str, list[Column]] = {}
    for column, mark in zip(columns[dim:], found, strict=True):
        steps.setdefault(mark[2], []).append(column)
    if len({tuple(column.name for column in step) for step in steps.values()}) > 1:
        return columns
    name, unit = _SWEPT[found[0][1]], found[0][3]
    if not (unit or (name == "time" and options.time_unit)):
        default = "seconds; for another, give `time_unit`" if name == "time" else "Hz"
        account.note(f"COMSOL does not write the unit of the {name}. It is taken to be {default}.")
    stacked = [
        parts[0]._replace(
            label=parts[0].label.partition(" @ ")[0], cells=pd.concat([p.cells for p in parts])
        )
        for parts in zip(*(columns[:dim] + step for step in steps.values()), strict=True)
    ]
    swept = pd.concat([pd.Series(value, columns[0].cells.index, object) for value in steps])
    stacked.append(Column(0, name, name, unit, swept))
    return [column._replace(number=number) for number, column in enumerate(stacked, 1)]
