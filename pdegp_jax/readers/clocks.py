"""Parsing of times of day and durations as seconds."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.columns import Column

DAY_IN_SECONDS = 86400.0  # leap seconds are ignored, as in Unix time
ZONE = r"z|(?:utc|gmt)? ?[-+]\d\d?(?::?\d\d)?|utc|gmt"
_CLOCK = (
    r"^(?P<sign>-)?(?:(?P<days>\d+)(?: days?,? |:(?=(?:\d+:){3}\d{3}$)))?"
    r"(?P<H>\d+):(?P<M>\d\d?)(?::(?P<S>\d\d?))?(?:(?:[.,]|:(?=\d{3}(?!\d)))(?P<f>\d+))?"
    rf"\s*(?:(?P<half>[ap])\.?(?:m\.?)?)?\s*(?P<zone>{ZONE})?$"
)
_FIELDS = ("sign", "days", "H", "M", "S", "f", "half", "zone")
_CODES = {"H": "H", "I": "H", "M": "M", "S": "S", "f": "f", "p": "half", "z": "zone"}
NOT_A_TIME = "is not a time. Use seconds or stamps such as 2024-03-31 14:05, or give `time_format`."


class Clock(NamedTuple):
    """The time of day, or the duration, of each row."""

    seconds: np.ndarray  # NaN for an empty cell
    offsets: np.ndarray  # from UTC, NaN without a zone
    period: float  # seconds after which the clock rolls over


def read_clock(
    column: Column, text: pd.Series, time_format: str | None, is_dated: bool, account: ReadReport
) -> Clock:
    """Parse each row's time of day or duration, and its offset from UTC.

    `text` is the clock part of each cell, in lower case, and `time_format` has strptime's codes.
    """
    # A long table repeats each stamp once per sensor.
    rows, distinct = pd.factorize(text)
    distinct = pd.Series(distinct, dtype=object)
    parts = (
        _fields_by_format(distinct, time_format) if time_format else distinct.str.extract(_CLOCK)
    )
    present = (distinct != "").to_numpy()
    has_hours = "%H" in time_format or "%I" in time_format if time_format else True
    if not (time_format or is_dated) and parts["S"].isna().all() and parts["M"].notna().any():
        has_hours = _has_hours(column, parts, account)
        if not has_hours:
            parts = parts.assign(H=None, M=parts["H"], S=parts["M"])

    days, hour, minute, second = (parts[k].astype(float).fillna(0) for k in ("days", *"HMS"))
    fraction = parts["f"].map(lambda digits: float(f".{digits}"), "ignore").astype(float).fillna(0)
    unread = parts[["H", "M", "S"]].isna().all(axis=1) | (has_hours & (minute > 59)) | (second > 60)
    unread |= (parts["half"].notna() & (hour > 12)) | (parts["f"].notna() & parts["S"].isna())
    unread |= is_dated & ((hour > 24) | parts["sign"].notna())
    if (unread := unread.to_numpy() & present).any():
        problem = f"does not have the format {quoted(time_format)}." if time_format else NOT_A_TIME
        raise column.fail(unread[rows], problem)
    offsets = parts["zone"].map(utc_offset, "ignore").to_numpy(float)
    if (bare := np.isnan(offsets) & present).any() and not np.isnan(offsets).all():
        raise column.fail(bare[rows], "has no time zone, but other stamps have one.")
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * (parts["half"] == "p"))
    seconds = DAY_IN_SECONDS * days + 3600 * hour + 60 * minute + second + fraction
    seconds = np.where(present, seconds.where(parts["sign"].isna(), -seconds), np.nan)
    return Clock(seconds[rows], offsets[rows], DAY_IN_SECONDS if has_hours else 3600.0)


def utc_offset(zone: str) -> float:
    """Return the offset from UTC, in seconds, of a text that matches `ZONE`."""
    if not (found := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone)):
        return 0.0
    return float(f"{found[1]}1") * (3600 * int(found[2]) + 60 * int(found[3] or 0))


def unwrap_clock(column: Column, seconds: np.ndarray, period: float) -> np.ndarray:
    """Return the seconds with a period added at each rollover, such as midnight.

    A step back by over half the period counts as a rollover.
    """
    present = ~np.isnan(seconds)
    if not len(known := seconds[present]):
        return seconds
    steps = np.diff(known, prepend=known[0])
    rollovers = np.cumsum(steps < -period / 2) * (known.max() <= period)
    back = np.diff(known + period * rollovers, prepend=known[0]) < 0
    # A table sorted by sensor starts again from its first time, which could also be a new day.
    longest = steps[steps > 0].max(initial=0)
    again = (steps < 0) & (known == known[0]) & (steps + period > 1.5 * longest)
    wrong, result = np.zeros(len(seconds), bool), seconds.copy()
    wrong[present], result[present] = back | again, known + period * rollovers
    if (rollovers.any() or (steps > period / 2).any()) and wrong.any():
        unit = "day" if period == DAY_IN_SECONDS else "hour"
        raise column.fail(
            wrong,
            f"is out of order, so its {unit} is unclear. Sort the rows by time, or add dates.",
        )
    return result


def _fields_by_format(text: pd.Series, time_format: str) -> pd.DataFrame:
    """Extract the hours, minutes and other fields of each cell by strptime's codes.

    Unlike in strptime, the leading field may run past 24 or 60, as that of a duration does.
    """
    codes = re.findall(r"%(.)", time_format)
    if len(set(codes)) < len(codes) or not set(codes) <= set(_CODES) or {"H", "I"} <= set(codes):
        raise ValueError(f"`time_format` {quoted(time_format)} is no format of a date or a time.")
    if re.fullmatch(r"(%[HMS])+", time_format):  # a number drops its leading zeros
        text = text.str.zfill(len(time_format)).where(text != "", "")

    def field(code: re.Match) -> str:
        digits = r"\d+" if code.start() == 0 or code[1] == "f" else r"\d\d"
        shape = {"p": "[ap]", "z": ZONE}.get(code[1], digits)
        rest = {"p": r"\.?m\.?", "S": "" if "f" in codes else r"(?:[.,](?P<f>\d+))?"}
        return f"(?P<{_CODES[code[1]]}>{shape}){rest.get(code[1], '')}"

    pattern = re.sub(
        r"%(.)|.", lambda m: field(m) if m[1] else re.escape(m[0].lower()), time_format
    )
    return text.str.extract(f"^{pattern}$").reindex(columns=_FIELDS).astype(object)


def _has_hours(column: Column, parts: pd.DataFrame, account: ReadReport) -> bool:
    """True if cells such as 12:30 are hours and minutes, not minutes and seconds."""
    if parts["half"].notna().any() or parts["zone"].notna().any():
        return True
    if parts["f"].notna().any():
        return False
    leading = parts["H"].dropna().astype(float).to_numpy()
    before_rollovers = leading[:-1][np.diff(leading) < -12]
    if len(before_rollovers) and before_rollovers.min() == 59:
        return False
    if len(before_rollovers) and before_rollovers.min() >= 23 and leading.max() <= 24:
        return True
    if leading.max() > 24:
        raise ValueError(
            f"Column {column.title} could hold hours and minutes, or minutes and seconds. Give "
            "`time_format`, %H:%M or %M:%S."
        )
    account.note(
        f"Column {column.title} is read as hours and minutes. For minutes and seconds, give "
        "`time_format` %M:%S."
    )
    return True
