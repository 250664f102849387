"""A record of what was understood of a file, kept as it is read."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from pdegp_jax.readers.columns import Column

_LONGEST_QUOTE = 48
_MOST_LISTED = 12


@dataclass
class Account:
    """Columns are known by their numbers."""

    kind: str = "a table"
    form: list[str] = field(default_factory=list)  # the encoding, the separator and so on
    columns: "list[Column]" = field(default_factory=list)
    roles: dict[int, str] = field(default_factory=dict)
    conversions: dict[int, str] = field(default_factory=dict)
    missing: dict[int, Counter[str]] = field(default_factory=dict)  # by the cells' text
    times: "np.ndarray | None" = None
    unit: str = ""  # of the readings, as they are returned
    first_stamp: str = ""
    zone: str | None = None  # in which stamps without one were read
    with_gaps: "pd.DataFrame | None" = None  # of vectors: also the rows that have only a place
    notes: list[str] = field(default_factory=list)  # what the user must hear without asking

    def note(self, sentence: str) -> None:
        if sentence not in self.notes and len(self.notes) < _MOST_LISTED:
            self.notes.append(sentence)

    def skipped(self, lines: Sequence[int], why: str) -> None:
        if len(lines):
            self.note(f"Skipped line{'s' * (len(lines) > 1)} {few(map(str, lines), 4)}: {why}.")

    def codes(self) -> str:
        """How the missing cells were marked."""
        found = sum(self.missing.values(), Counter())
        return few((quoted(text) if text else "empty" for text, _ in found.most_common()), 4)


def quoted(text: str) -> str:
    """A file's text, short and without control characters."""
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 3]}...")


def few(words: Iterable[str], most: int = _MOST_LISTED) -> str:
    listed = list(words)
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
