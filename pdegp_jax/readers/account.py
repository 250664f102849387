"""The report of how a file was interpreted, and functions that format its messages."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from pdegp_jax.support.diagnostic import Diagnostic

if TYPE_CHECKING:
    import numpy as np
    import pandas as pd

    from pdegp_jax.readers.columns import Column

# Characters of a file's text that a message quotes: enough to recognise it, and still one line.
_LONGEST_QUOTE = 48
# Words in a list, or warnings for a file, beyond which the output is no longer readable.
_MOST_LISTED_ITEMS = 12


@dataclass
class ReadReport:
    """The report of how a file was interpreted, filled in while the file is read.

    `roles`, `axes`, `conversions` and `missing` are keyed by the column's number, counted from 1.
    """

    kind: str = "a table"  # the type of file, as a phrase for messages
    form: list[str] = field(default_factory=list)  # the encoding, the separator and so on
    columns: "list[Column]" = field(default_factory=list)
    roles: dict[int, str] = field(default_factory=dict)
    axes: dict[int, str] = field(default_factory=dict)  # of the components, such as x or -z
    conversions: dict[int, str] = field(default_factory=dict)
    missing: dict[int, Counter[str]] = field(default_factory=dict)  # counts of each marker
    times: "np.ndarray | None" = None
    unit: str = ""  # of the readings, as they are returned
    downward: bool = False  # whether x is a depth
    first_stamp: str = ""
    zone: str | None = None  # the time zone of the timestamps, if it is known
    with_gaps: "pd.DataFrame | None" = None  # a table of vectors that keeps missing readings
    steps: list[str] = field(default_factory=list)  # phrases on cuts, averages and labels used
    notes: list[str] = field(default_factory=list)  # warnings that the user is always shown

    def note(self, sentence: str) -> None:
        """Add a warning for the user, unless it is a repeat or there are too many already.

        A `Diagnostic` casts doubt on the result. It is always kept, and a fit repeats it.
        """
        has_room = len(self.notes) < _MOST_LISTED_ITEMS or isinstance(sentence, Diagnostic)
        if has_room and sentence not in self.notes:
            self.notes.append(sentence)

    @property
    def diagnostics(self) -> list[Diagnostic]:
        """The notes that belong among the warnings of a fit to these readings."""
        return [note for note in self.notes if isinstance(note, Diagnostic)]

    def skipped(self, lines: Sequence[int], why: str) -> None:
        """Warn that the lines with these numbers, if any, were skipped."""
        if len(lines):
            self.note(
                f"Skipped line{'s' * (len(lines) > 1)} {abridged(map(str, lines), 4)}: {why}."
            )

    def codes(self) -> str:
        """Return the commonest markers of missing cells, as text for a message."""
        found = sum(self.missing.values(), Counter())
        return abridged((quoted(text) if text else "empty" for text, _ in found.most_common()), 4)


def quoted(text: str) -> str:
    """Quote text from a file for a message, shortened and with control characters escaped."""
    return repr(text if len(text) <= _LONGEST_QUOTE else f"{text[: _LONGEST_QUOTE - 3]}...")


def abridged(words: Iterable[str], most: int = _MOST_LISTED_ITEMS) -> str:
    """Join the first `most` words with commas, and say how many more there are."""
    listed = list(words)
    rest = f" and {len(listed) - most:,} more" if len(listed) > most else ""
    return ", ".join(listed[:most]) + rest
