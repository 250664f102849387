"""Columns of text as real or complex numbers."""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pdegp_jax.readers.columns import MISSING, Column

_SENTINELS = (-999, -9999)
_GROUPED = {mark: rf"[-+]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+" for mark in ".,"}
_OTHER = {".": ",", ",": "."}


def decimal_mark(columns: Iterable[Column], separator: str) -> str:
    """The mark that the numbers prove; in 1,234 alone the comma could also group thousands."""
    proofs: dict[str, ValueError] = {}
    doubt = None
    columns = list(columns)
    if not any("," in "".join(column.cells) for column in columns):
        return "."
    for column in columns:
        text = _tidy(column.cells)
        for mark in ".,":
            is_last = text.str.contains(rf"{re.escape(mark)}[^.,]*$")
            groups = text.str.fullmatch(_GROUPED[mark])
            if (is_last & ~groups).any():
                problem = f"has the decimal mark {mark!r}, but other numbers have {_OTHER[mark]!r}."
                proofs.setdefault(mark, column.fail(is_last & ~groups, f"{problem} Use one."))
            elif mark == "," and groups.any():
                doubt = column.fail(
                    groups, "could hold a decimal comma or thousands. Give `decimal`."
                )
    if len(proofs) == 2:
        raise proofs[","]
    if proofs:
        return next(iter(proofs))
    if doubt and separator != ";":  # semicolons are what programs write with decimal commas
        raise doubt
    return ","


def parse_numbers(column: Column, decimal: str, allow_complex: bool = False) -> np.ndarray:
    """NaN where a cell is marked as missing."""
    try:
        values = column.cells.to_numpy().astype(float)
        plain = decimal == "." and "_" not in "".join(column.cells)
    except ValueError:
        plain = False
    if not plain:
        text, grouping = _tidy(column.cells), _OTHER[decimal]
        grouped = text.str.fullmatch(rf"{_GROUPED[grouping]}(?:{re.escape(decimal)}\d*)?")
        misplaced = text.str.contains(grouping, regex=False) & ~grouped
        if misplaced.any():
            raise column.fail(misplaced, f"is not a number with the decimal mark {decimal!r}.")
        text = text.str.replace(grouping, "").str.replace(decimal, ".")
        parsed = text.map(_number)
        if parsed.isna().any():
            raise column.fail(parsed.isna(), "is not a number. Mark a missing reading with NA.")
        values = np.array([pair[0] for pair in parsed])
        if np.iscomplexobj(values) and not allow_complex:
            raise column.fail(text.str.contains("[ij]"), "must be real.")
    if np.isinf(values).any():
        infinite = pd.Series(np.isinf(values), column.cells.index)
        raise column.fail(infinite, "is infinite. Mark a missing reading with NA.")
    return values


def without_sentinels(values: np.ndarray, only_outliers: bool = False) -> np.ndarray:
    """-999 and -9999 as NaN. As a map coordinate among its like, either is a real value."""
    marked = np.isin(values, _SENTINELS)
    others = values[~marked & ~np.isnan(values)]
    if only_outliers and len(others):
        marked &= values < others.min() - np.ptp(others)
    return np.where(marked, np.nan, values)


def _tidy(cells: pd.Series) -> pd.Series:
    text = cells.str.lower().str.replace("−", "-")
    return text.str.replace(
        r"(?<=\d)[\s'’](?=\d{3}(?!\d))|\s+(?=[-+])|(?<=[-+])\s+", "", regex=True
    )


def _number(text: str) -> tuple[float | complex] | None:
    """In a tuple, so that pandas tells a missing reading from text that is no number."""
    if text in MISSING:
        return (np.nan,)
    if "_" in text:  # Python would read 1_0 as ten
        return None
    text = re.sub(r"(?<=[\d.])d(?=[-+]?\d)", "e", text)
    try:
        return (
            complex(re.sub(r"\*?i(?=\)?$)", "j", text))
            if re.search(r"[ij]\)?$", text)
            else float(text),
        )
    except ValueError:
        return None
