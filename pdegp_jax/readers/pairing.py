"""Pairing of the rows in a file of positions with sensors, by the labels in that file."""

import re
from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from enum import Enum
from typing import NamedTuple, TypeVar

import numpy as np

from pdegp_jax.readers.account import ReadReport, abridged, quoted
from pdegp_jax.readers.names import plain

Key = TypeVar("Key")


class Kind(Enum):
    """What a label stands for, as a pattern of its header or its prefix, most telling first."""

    CHANNEL = "channel|chan|chn?|track|input|kanal|canal"
    SENSOR = "microphone|mikrofon|micro|mic|sensor|probe|station|receiver|label|name|file|column"
    ROW = r"index|idx|id|i|n|no|nr|num|number|point|row|#|unnamed: 0|"

    @classmethod
    def of(cls, word: str) -> "Kind | None":
        """Return the kind that a word such as "Ch.", "mic_no" or "ChannelNumber" names."""
        suffix = r"[ .-]*(no|nr|num|number|id|index|idx|name|label|#)?\.?"
        return next((k for k in cls if re.fullmatch(f"({k.value}){suffix}", plain(word))), None)


class Labels(NamedTuple):
    """A label for each row in a file of positions."""

    title: str  # for messages, such as "column 'mic' of mics.csv"
    cells: list[str]
    kind: Kind | None
    is_remark: bool = False  # whether the file's own format goes by the order of the rows

    @property
    def counts_rows(self) -> bool:
        """True if the labels merely count the rows, and so say nothing of the sensors."""
        numbers = _numbers_in(self.cells)
        counts = [list(range(first, first + len(self.cells))) for first in (0, 1)]
        return self.kind is Kind.ROW and numbers in counts


class Sensors(NamedTuple):
    """The sensors that need positions: a recording's channels, or a wide table's columns."""

    titles: list[str]  # for messages
    names: list[tuple[str, ...]]  # the names of each, the shortest first, if they have any
    chosen: list[int] | None = None  # the indices of those that the caller has asked for
    are_channels: bool = False  # whether they also go by their numbers, from 0 or from 1

    @property
    def wanted(self) -> list[int]:
        """The indices of the chosen sensors, or else of all."""
        return list(range(len(self.titles))) if self.chosen is None else self.chosen

    def rows_in_order(self, count: int) -> dict[int, int] | None:
        """Return each sensor's row, if `count` rows are those of all or of the chosen sensors."""
        if count == len(self.titles):
            return {sensor: sensor for sensor in self.wanted}
        return (
            dict(zip(self.wanted, range(count), strict=True)) if count == len(self.wanted) else None
        )


def pair(
    candidates: Sequence[Labels], count: int, sensors: Sensors, account: ReadReport
) -> dict[int, int] | None:
    """Return the row of each wanted sensor that has one, among `count` rows of positions.

    Labels that name no sensors leave the rows in their order, with a warning. If their number does
    not fit then, the result is None.
    """
    in_order = sensors.rows_in_order(count)
    labels, rows = _best_labels(candidates, sensors)
    if labels is None:
        return in_order
    if labels.counts_rows or (labels.is_remark and in_order):
        if in_order and rows and _disagree(rows, in_order):
            account.note(
                f"The positions are taken in the order of the file, though {labels.title} would "
                "pair them otherwise. If that is wrong, sort the file."
            )
        return in_order
    if rows is None:
        _check_order_will_do(labels, sensors, in_order, account)
        return in_order
    rows = {sensor: rows[sensor] for sensor in sensors.wanted if sensor in rows}
    if left_out := [sensors.titles[sensor] for sensor in sensors.wanted if sensor not in rows]:
        account.note(f"Not in {labels.title}, and left out: {abridged(left_out, 6)}.")
    if labels.kind is Kind.ROW and rows != in_order:
        account.note(f"The positions are paired by {labels.title}, and not by their order.")
    account.steps.append(f"positions by {labels.title}")
    return rows


def _best_labels(
    candidates: Sequence[Labels], sensors: Sensors
) -> tuple[Labels | None, dict[int, int] | None]:
    """Return the labels that say most about the sensors, and their rows if they name them all."""
    for labels in candidates:
        # Bare numbers under another header, such as gains, would match a name only by chance.
        may_name = (labels.kind or _has_letters(labels)) and not labels.counts_rows
        if may_name and _suffice(rows := _by_name(labels, sensors), labels, sensors):
            return labels, rows
    ranked = [labels for kind in Kind for labels in candidates if labels.kind is kind]
    numbered = [labels for labels in ranked if _numbers_in(labels.cells) and not labels.counts_rows]
    if not ranked:
        return None, None
    labels = (numbered or ranked)[0]
    fitting = [rows for rows in _by_number(labels, sensors) if _suffice(rows, labels, sensors)]
    return labels, fitting[0] if len(fitting) == 1 else None


def _by_name(labels: Labels, sensors: Sensors) -> dict[int, int]:
    """Return the rows of the sensors whose name is a label: as it is, or else in any case."""
    found: dict[int, int] = {}
    for spelling in (lambda text: plain(text).replace(" ", ""), str.strip):
        rows = _rows_of_unique([spelling(cell) for cell in labels.cells])
        for sensor, names in enumerate(sensors.names):
            if matches := [rows[key] for key in map(spelling, names) if key and key in rows]:
                found[sensor] = matches[-1]
    return found


def _by_number(labels: Labels, sensors: Sensors) -> list[dict[int, int]]:
    """Return each pairing that the labels' numbers allow.

    They are the numbers in the sensors' names if they can be, as 7 for mic07.wav. Otherwise they
    count channels, from 0 or from 1.
    """
    rows = _rows_of_unique(_numbers_in(labels.cells) or [])
    if len(rows) < len(labels.cells):
        return []
    own = _numbers_in([names[0] for names in sensors.names]) or []
    named = {sensor: rows[n] for n, sensor in _rows_of_unique(own).items() if n in rows}
    if len(named) in (len(rows), len(sensors.titles)):
        return [named]
    return [
        {number - first: row for number, row in rows.items()}
        for first in (0, 1)
        if sensors.are_channels and first <= min(rows) and max(rows) < len(sensors.titles) + first
    ]


def _suffice(rows: dict[int, int], labels: Labels, sensors: Sensors) -> bool:
    """True if each wanted sensor has its own row, or if none were chosen and each row is used."""
    if len(set(rows.values())) < len(rows):
        return False
    is_subset = sensors.chosen is None and len(rows) == len(labels.cells)
    return is_subset or rows.keys() >= set(sensors.wanted)


def _check_order_will_do(
    labels: Labels, sensors: Sensors, in_order: dict[int, int] | None, account: ReadReport
) -> None:
    """Warn that rows with unmatched labels count in order, or refuse if the labels deny that."""
    numbers, readings = _numbers_in(labels.cells), _by_number(labels, sensors)
    has = f"{labels.title} has {abridged(map(quoted, labels.cells), 6)}"
    if sum(_suffice(rows, labels, sensors) for rows in readings) > 1:
        low, high = (",".join(map(str, sorted(rows))) for rows in readings)
        raise ValueError(
            f"The channels could count from 0 or from 1: {has}, of {len(sensors.titles)}. List the "
            f"first or the last channel too, or give exactly those listed as `channels`: "
            f"{low:.200} if they count from 0, and {high:.200} if from 1."
        )
    # Numbers that rise, or start again for each device, are in the order of the channels.
    is_sorted = not numbers or all(np.array(numbers[1:])[np.diff(numbers) <= 0] == numbers[0])
    is_denied = in_order and (
        _disagree(_by_name(labels, sensors), in_order)
        or (labels.kind is Kind.CHANNEL and sensors.are_channels and not is_sorted)
    )
    wanted = abridged((sensors.titles[sensor] for sensor in sensors.wanted), 6)
    if is_denied or (in_order is None and labels.kind is not Kind.ROW):
        raise ValueError(
            f"Each of {wanted} needs one position. There are {len(labels.cells):,} positions, and "
            f"{has}. Correct those labels, or delete them and give a row for each, in order."
        )
    if in_order:
        account.note(
            f"The positions are taken in the order of the file, for {wanted}. Their labels do not "
            f"name those: {has}."
        )


def _disagree(first: dict[int, int], second: dict[int, int]) -> bool:
    return any(first[sensor] != second[sensor] for sensor in first.keys() & second.keys())


def _rows_of_unique(keys: Sequence[Key]) -> dict[Key, int]:
    """Return the index of each key that occurs once."""
    counts = Counter(keys)
    return {key: row for row, key in enumerate(keys) if counts[key] == 1}


def _has_letters(labels: Labels) -> bool:
    return any(character.isalpha() for cell in labels.cells for character in cell)


def _numbers_in(texts: Sequence[str]) -> list[int] | None:
    """Return the whole numbers by which texts such as 3.0, ch3 or Mic 03 differ, or None.

    The texts must be alike in all else, since A1 and B2 are not the numbers 1 and 2.
    """
    if not texts:
        return None
    with suppress(ValueError):
        values = [float(text.replace(",", ".")) for text in texts]
        is_whole = all(value.is_integer() and value >= 0 for value in values)
        return [int(value) for value in values] if is_whole else None
    pieces = [re.split("([0-9]{1,9})", plain(text)) for text in texts]
    if len({tuple(map(str.strip, own[::2])) for own in pieces}) > 1 or len(pieces[0]) == 1:
        return None
    places = list(zip(*([int(piece) for piece in own[1::2]] for own in pieces), strict=True))
    varying = [numbers for numbers in places if len(set(numbers)) > 1] or places[-1:]
    return list(varying[0]) if len(varying) == 1 else None
