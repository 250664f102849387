"""LabVIEW .lvm files: settings for the file, then segments with settings of their own."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.cells import Line
from pdegp_jax.readers.columns import Sheet, build_sheet
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.text import Page

NAME = "a LabVIEW measurement"
_X = "X_Value"


class _Segment(NamedTuple):
    """A block of rows, with its header and the settings that apply to it."""

    settings: dict[str, list[str]]  # whole lines, so that their cells align with the columns
    header: Line
    rows: list[Line]

    def setting(self, tag: str, place: int = 1) -> str:
        cells = self.settings.get(tag, [])
        return cells[place] if place < len(cells) else ""


def recognises(page: Page) -> bool:
    """True if the file starts with "LabVIEW Measurement"."""
    return page.rows[0].text.startswith("LabVIEW Measurement")


def read(page: Page, options: Options, account: ReadReport) -> Sheet:
    """Read all segments as one table, whose first column is the time or the frequency."""
    stated = (re.match(r"Separator([\t,;])", text) for text in page.first_lines())
    separator = page.separator or next((found[1] for found in stated if found), "\t")
    if not (segments := [segment for segment in _segments(page, separator) if segment.rows]):
        raise ValueError("There are no rows of data.")
    first, labels = segments[0], segments[0].header.cells
    if other := next((s.header for s in segments if s.header.cells != labels), None):
        raise ValueError(
            f"Line {other.number} starts a segment with other channels. Split the file."
        )
    channels = [place for place, label in enumerate(labels) if label not in (_X, "Comment")]
    if not channels:
        raise ValueError(f"Line {first.header.number} names no channel.")
    # A channel's settings stand above its column, or above its own X column if it has one.
    unit_row = [first.setting("Y_Unit_Label", place) for place in range(len(labels))]
    unit_row[0] = first.setting("X_Unit_Label")
    is_spectrum = first.setting("X_Dimension") == "Frequency"

    body, start, latest = [], _start_time(first), -np.inf
    for segment in segments:
        x = np.array([_x_values(segment, place, options) for place in channels])
        # X starts again in each segment, unless the file counts on across segments.
        if not is_spectrum and np.nanmin(x, initial=np.inf) <= latest:
            x += np.nan_to_num(_start_time(segment) - start)
        latest = np.nanmax(x, initial=latest)
        body += _rows(segment, channels, x)
    sheet = build_sheet(first.header, unit_row, body, separator, account)
    role = "frequency" if is_spectrum else "t"
    axis = sheet.columns[0]._replace(unit=unit_row[0] or ("Hz" if is_spectrum else "s"))
    columns = [
        axis,
        *(c._replace(label=f"{_X} {c.number}") if c.label == _X else c for c in sheet.columns[1:]),
    ]
    merged = frozenset(column.number for column in sheet.columns[1:] if column.label == _X)
    return sheet._replace(
        columns=columns, roles={role: 1}, ignored=merged, codes=("inf", "-inf"), decimal="."
    )


def _segments(page: Page, separator: str) -> list[_Segment]:
    segments: list[_Segment] = []
    settings: dict[str, list[str]] = {}
    is_special = False
    for number, text, cut in page.rows:
        cells = [cell.strip() for cell in text.split(separator)]
        if cells[0] in ("***Start_Special***", "***End_Special***"):
            is_special = "Start" in cells[0]
        elif is_special or not any(cells):
            continue
        elif cells[0] == _X:
            labels = [re.sub(r"\\(2C|09|0A|0D)", _unescaped, cell) for cell in cells]
            while not labels[-1]:
                labels.pop()
            segments.append(_Segment(dict(settings), Line(number, labels), []))
        elif (re.match(r"[A-Za-z*]", cells[0]) and cells[0] not in ("NaN", "Inf")) or not segments:
            settings[cells[0]] = cells
        elif not (cut and len(cells) < len(segments[-1].header.cells) - 1):
            segments[-1].rows.append(Line(number, [cell.replace(",", ".") for cell in cells]))
    return segments


def _unescaped(code: re.Match) -> str:
    return "," if code[1] == "2C" else " "


def _start_time(segment: _Segment) -> float:
    """Return the segment's start in seconds since 1970, or NaN if it is not stated."""
    stamp = f"{segment.setting('Date')} {segment.setting('Time').replace(',', '.')}"
    if not (found := re.fullmatch(r"(\d{4}/\d\d/\d\d \d\d:\d\d:\d\d)(\.\d+)?", stamp)):
        return np.nan
    whole = pd.to_datetime(found[1], format="%Y/%m/%d %H:%M:%S", errors="coerce")
    return np.nan if pd.isna(whole) else whole.timestamp() + float(found[2] or 0)


def _x_values(segment: _Segment, channel: int, options: Options) -> np.ndarray:
    """Return a channel's X values from the nearest X column to its left.

    If that column is empty, they follow from the settings X0 and Delta_X.
    """
    place = max(i for i in range(channel) if segment.header.cells[i] == _X)
    cells = [row.cells[place] if place < len(row.cells) else "" for row in segment.rows]
    settings = [segment.setting(tag, channel).replace(",", ".") for tag in ("X0", "Delta_X")]
    try:
        if any(cells):
            return np.array([cell or "nan" for cell in cells], float)
        start, step = map(float, settings)
    except ValueError:
        raise ValueError(
            f"Below line {segment.header.number}, neither {_X} nor X0 and Delta_X are numbers."
        ) from None
    is_one_by_one = segment.setting("Samples", channel) == "1" and len(cells) > 1
    if is_one_by_one and step == 1 and not options.time_unit:
        raise ValueError(
            f"{_X} is empty, and Delta_X is 1, which LabVIEW writes for single values at any "
            "rate. If the step is a second or a minute, give `time_unit`; or else add the times."
        )
    return start + step * np.arange(len(cells))


def _rows(segment: _Segment, channels: list[int], x: np.ndarray) -> list[Line]:
    """Return the segment's rows with X first. A channel on its own time base gets its own rows."""
    width, lines = len(segment.header.cells), []
    has_comments = segment.header.cells[-1] == "Comment"
    for row, own in zip(segment.rows, x.T.tolist(), strict=True):
        cells = row.cells[:width] if has_comments else row.cells  # a comment may hold separators
        cells = cells + [""] * (width - len(cells))
        for value in dict.fromkeys(value for value in own if value == value):
            kept = [repr(value), *cells[1:]]
            for channel, at in zip(channels, own, strict=True):
                kept[channel] = kept[channel] if at == value else ""
            lines.append(row._replace(cells=kept))
    return lines
