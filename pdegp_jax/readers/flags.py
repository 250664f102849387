"""Columns that say which rows are valid."""

import re

import numpy as np

from pdegp_jax.readers.cells import MISSING
from pdegp_jax.readers.columns import Column
from pdegp_jax.readers.names import plain

# Only names that say which way they count. A 1 under flag or mask means either, by the program.
_FLAG_NAMES = {
    "valid": re.compile(r"(is ?|data ?|vector ?)?(valid|validity|good|ok|accepted)( ?flags?)?\??"),
    "invalid": re.compile(
        r"(is ?)?(invalid|not valid|bad|outlier|spurious|masked|reject(ed)?|excluded?)"
        r"( ?flags?)?\??"
    ),
}
_TRUTH = dict.fromkeys(("true", "t", "yes", "y", "wahr", "vrai"), 1.0)
_TRUTH |= dict.fromkeys(("false", "f", "no", "n", "falsch", "faux", *MISSING), 0.0)
# Words that give a verdict of their own, whichever way their column counts.
_GOOD_WORDS = ("ok", "good", "valid", "pass", "passed", "accepted", "normal")


def find_flags(columns: list[Column], roles: list[str]) -> dict[str, Column]:
    """Return a column of yes and no for each of the `roles` valid and invalid that has one."""
    return {
        role: column
        for column in reversed(columns)
        for role in roles
        if _FLAG_NAMES[role].fullmatch(plain(column.name)) and _is_yes_or_no(role, column)
    }


def flagged_rows(role: str, column: Column) -> np.ndarray:
    """Return which rows a column with the role valid or invalid marks as invalid.

    A valid row has a positive number or a yes under the first, and 0, a no or nothing under the
    second. A word such as OK is valid under both.
    """
    numbers = _as_numbers(column)
    is_valid = numbers > 0 if role == "valid" else numbers == 0
    return ~(is_valid | column.cells.str.casefold().isin(_GOOD_WORDS).to_numpy())


def _is_yes_or_no(role: str, column: Column) -> bool:
    """True if the column has only yes and no. Without any yes, an empty cell could mean valid."""
    numbers, is_empty = _as_numbers(column), column.cells.str.casefold().isin(MISSING)
    is_clear = numbers.any() or not (is_empty.any() if role == "valid" else is_empty.all())
    return bool(np.isin(numbers, (0, 1)).all() and is_clear)


def _as_numbers(column: Column) -> np.ndarray:
    """Return the cells as numbers, with 1 for a yes, 0 for a no or nothing, and NaN for others."""
    numbers, words = column.numbers, column.cells.str.casefold().map(_TRUTH).to_numpy(float)
    return np.where(np.isnan(numbers), words, numbers)
