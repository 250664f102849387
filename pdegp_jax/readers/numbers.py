"""Parsing of text columns as real or complex numbers."""

import re
from collections import Counter
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdegp_jax.readers import missing, units
from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.cells import LONGEST_VALUE, NUMBER, UNIT
from pdegp_jax.readers.columns import Column

_GROUPED = {mark: rf"[-+]?[1-9]\d{{0,2}}(?:{re.escape(mark)}\d{{3}})+" for mark in ".,"}
_OTHER_MARK = {".": ",", ",": "."}
_WITH_UNIT = rf"(?i)^((?>\(?{NUMBER})[-)]?)\s?({UNIT})$"
_NEGATIVE = r"^\(([\d.,][\d.,]*(?:e[-+]?\d+)?)\)$|^([\d.,]+(?:e[-+]?\d+)?)-$"
_IF_MISSING = "If it marks a missing reading, give it as `missing`."


class NumberFormat(NamedTuple):
    """A file's decimal mark and its codes for missing readings."""

    decimal: str
    codes: tuple[str, ...]  # in addition to the usual ones


def decimal_mark(columns: Iterable[Column], separator: str, codes: tuple[str, ...]) -> str:
    """Return the decimal mark, "." or ",", that the numbers show.

    Raises a ValueError if both occur, or if it is ambiguous: in 1,234 alone, the comma could also
    group thousands.
    """
    evidence: dict[str, ValueError] = {}
    ambiguity = None
    columns = list(columns)
    if not any("," in "".join(column.cells) for column in columns):
        return "."
    for column in columns:
        text = _split_number_and_unit(column, codes)[0].str.strip("()-")
        for mark in ".,":
            is_last = text.str.contains(rf"{re.escape(mark)}[^.,]*$")
            groups = text.str.fullmatch(_GROUPED[mark])
            if (is_last & ~groups).any():
                problem = (
                    f"has the decimal mark {mark!r}, but other numbers have {_OTHER_MARK[mark]!r}."
                )
                evidence.setdefault(mark, column.fail(is_last & ~groups, f"{problem} Use one."))
            elif mark == "," and groups.any():
                ambiguity = column.fail(
                    groups, "could hold a decimal comma or thousands. Give `decimal`."
                )
    if len(evidence) == 2:
        raise evidence[","]
    if evidence:
        return next(iter(evidence))
    if ambiguity and separator != ";":  # semicolons are what programs write with decimal commas
        raise ambiguity
    return ","


def read_numbers(
    column: Column,
    number_format: NumberFormat,
    account: ReadReport,
    *,
    allow_complex: bool = False,
    is_coordinate: bool = False,
) -> tuple[np.ndarray, str]:
    """Return a column's values, with NaN where missing, and the unit in its header or cells."""
    values, unit = _parse_plain_floats(column, number_format), column.unit
    if values is not None:
        values = np.where(
            missing.is_missing_code(values, number_format.codes, is_coordinate), np.nan, values
        )
    else:
        text, suffixes = _split_number_and_unit(column, number_format.codes)
        signed = text.str.replace(_NEGATIVE, r"-\1\2", regex=True)
        values = _parse_cells(column, signed, number_format.decimal, allow_complex)
        values = np.where(
            missing.is_missing_code(values, number_format.codes, is_coordinate), np.nan, values
        )
        _check_signs(column, text, (signed != text).to_numpy(), values.real < 0, account)
        scales, unit = _unit_of_cells(column, suffixes, np.nan_to_num(values) != 0)
        values = values * scales
    if np.isinf(values).any():
        raise column.fail(np.isinf(values), f"is infinite. {_IF_MISSING}")
    for code in () if is_coordinate else missing.kept_codes(values):
        account.note(
            f"{code:g} in column {column.title} is read as a value, since others are like it. "
            f"{_IF_MISSING}"
        )
    if np.isnan(values).any():
        account.missing[column.number] = Counter(column.cells[np.isnan(values)])
    return values, unit


def _parse_plain_floats(column: Column, number_format: NumberFormat) -> np.ndarray | None:
    """Return the column as floats if NumPy can parse it, or None. Most columns need no more."""
    if number_format.decimal != "." or "_" in "".join(column.cells):
        return None
    try:
        return column.cells.mask(column.cells == "", "nan").to_numpy().astype(float)
    except ValueError:
        return None


def _split_number_and_unit(column: Column, codes: tuple[str, ...]) -> tuple[pd.Series, pd.Series]:
    """Return each cell's number as lower-case text, empty if missing, and the unit after it."""
    if (too_long := column.cells.str.len() > LONGEST_VALUE).any():
        raise column.fail(too_long, "is not a number.")
    text = column.cells.mask(missing.is_missing_word(column.cells, codes), "")
    suffixes = pd.Series("", text.index, dtype=object)
    if re.search(r"[^\d\s.,+eE-]", "".join(text)):
        found = text.str.extract(_WITH_UNIT)
        text, suffixes = (
            text.mask(found[0].notna(), found[0]),
            suffixes.mask(found[1].notna(), found[1]),
        )
    text = text.str.lower().str.replace("−", "-")
    spaces = r"(?<=\d)[\s'’](?=\d{3}(?!\d))|\s+(?=[-+])|(?<=[-+])\s+"
    return text.str.replace(spaces, "", regex=True), suffixes


def _check_signs(
    column: Column, text: pd.Series, negated: np.ndarray, negative: np.ndarray, account: ReadReport
) -> None:
    """Warn that (1.5) or 1.5- is read as -1.5, as accountants write it.

    Brackets are refused if other cells have a minus sign, since they may then mark an estimate.
    """
    if not negated.any():
        return
    brackets = negated & text.str.endswith(")").to_numpy()
    if brackets.any() and (negative & ~negated).any():
        raise column.fail(brackets, "may not be negative, since others have a minus sign.")
    example = quoted(column.cells[negated].iloc[0])
    account.note(f"Cells such as {example} in column {column.title} are read as negative.")


def _parse_cells(column: Column, text: pd.Series, decimal: str, allow_complex: bool) -> np.ndarray:
    grouping = _OTHER_MARK[decimal]
    grouped = text.str.fullmatch(rf"{_GROUPED[grouping]}(?:{re.escape(decimal)}\d*)?")
    if (misplaced := text.str.contains(grouping, regex=False) & ~grouped).any():
        raise column.fail(misplaced, f"is not a number with the decimal mark {decimal!r}.")
    numbers = [_number(cell.replace(grouping, "").replace(decimal, ".")) for cell in text]
    if None in numbers:
        raise column.fail(np.array([n is None for n in numbers]), f"is not a number. {_IF_MISSING}")
    values = np.array(numbers)
    if np.iscomplexobj(values) and not allow_complex:
        raise column.fail(text.str.contains("[ij]"), "must be real.")
    return values


def _number(text: str) -> float | complex | None:
    if "_" in text:  # Python would read 1_0 as ten
        return None
    text = re.sub(r"(?<=[\d.])d(?=[-+]?\d)", "e", text or "nan")
    try:
        if re.search(r"\d.*[ij]\)?$", text):
            return complex(re.sub(r"\*?i(?=\)?$)", "j", text))
        return float(text)
    except ValueError:
        return None


def _unit_of_cells(
    column: Column, suffixes: pd.Series, is_nonzero: np.ndarray
) -> tuple[np.ndarray, str]:
    """Return the factor from each cell's own unit to the column's unit, and that unit."""
    written = (suffixes != "").to_numpy()
    if not written.any():
        return np.ones(()), column.unit
    unit = column.unit or suffixes[written].iloc[0]
    # A lone letter among plain numbers is a typing error or a flag, not a unit.
    if not column.unit and (is_nonzero & ~written).any():
        raise column.fail(written, f"is not a number, and others have no unit. {_IF_MISSING}")
    scales: dict[str, float | None] = {"": 1.0}
    for suffix in suffixes[written].unique():
        is_same_scale = units.temperature_scale(suffix) == units.temperature_scale(unit)
        if (scale := units.ratio(suffix, unit)) is None or not is_same_scale:
            raise column.fail(suffixes == suffix, f"is not a number in {quoted(unit)}.")
        scales[suffix] = scale
    return suffixes.map(scales).to_numpy(float), unit
