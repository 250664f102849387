"""Columns of dates and clock times as seconds."""

import numpy as np
import pandas as pd

from pdegp_jax.readers.columns import MISSING, Column

_DAY = 86400.0
_CLOCK = (
    r"(?P<hour>\d+):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?\s*(?P<half>[ap])?(?:\.?m\.?)?"
    r"\s*(?P<zone>z|utc|gmt|[-+]\d\d(?::?\d\d)?)?"
)
_DATE = (
    r"(?P<first>\d{1,4})(?P<mark>[-./ ]) ?(?P<middle>\d{1,2}|[a-z]{3,9})[-./ ] ?(?P<last>\d{1,4})"
)
_STAMP = rf"^(?:{_DATE})?(?:(?:^|,?\s+|t){_CLOCK})?$"
_MONTH_LEADING = r"^([a-z]{3,9})\.? (\d\d?),? "
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def holds_stamps(column: Column) -> bool:
    return bool(
        column.cells.iloc[:50]
        .str.contains(r"\d:\d\d|\d[-./]\w+[-./]\d|[A-Za-z]{3}\.? \d", regex=True)
        .any()
    )


def parse_stamps(column: Column, day_first: bool | None) -> np.ndarray:
    """Seconds since 1970, or since the first midnight if there are no dates; NaN if missing."""
    text = column.cells.str.lower()
    present = ~text.isin(MISSING)
    # A long table repeats each stamp once per sensor.
    codes, distinct = pd.factorize(text[present])
    day_leading = pd.Series(distinct, dtype=object).str.replace(
        _MONTH_LEADING, r"\2 \1 ", regex=True
    )
    parts = day_leading.str.extract(_STAMP)

    def fail(wrong: pd.Series | np.ndarray, problem: str) -> ValueError:
        return column.fail(pd.Series(np.asarray(wrong)[codes], text.index[present]), problem)

    dated, hour = parts["first"].notna(), parts["hour"].astype(float)
    minute, second = (
        parts["minute"].astype(float),
        parts["second"].fillna("0").str.replace(",", ".").astype(float),
    )
    unread = (~dated & hour.isna()) | (dated != dated.iloc[0]) | (minute > 59) | (second >= 61)
    unread |= (parts["half"].notna() & (hour > 12)) | (dated & (hour > 24))
    if unread.any():
        raise fail(unread, "is not a time. Use seconds, or stamps such as 2024-03-31 14:05:00.")
    zoned = parts["zone"].notna()
    if zoned.any() and not zoned.all():
        raise fail(~zoned, "has no time zone, but other stamps have one.")
    hour = hour.where(parts["half"].isna(), hour % 12 + 12 * (parts["half"] == "p"))
    seconds = (3600 * hour + 60 * minute + second).fillna(0) - parts["zone"].map(_zone_seconds)

    if dated.iloc[0]:
        days = _days(parts, day_first)
        if days is None:
            raise fail(dated, "could have the day or the month first. Give `day_first`.")
        if days.isna().any():
            raise fail(days.isna(), "is not a date, or has its day and month in another order.")
        values = (days * _DAY + seconds).to_numpy()[codes]
    else:
        if parts["second"].isna().all() and (hour > 24).any():
            raise fail(hour > 24, "could be hours or minutes first. Write it as h:mm:ss.")
        values = _past_midnight(seconds.to_numpy()[codes], column, text.index[present])
    result = np.full(len(text), np.nan)
    result[present.to_numpy()] = values
    return result


def _zone_seconds(zone: object) -> float:
    if not isinstance(zone, str) or zone[0] not in "+-":
        return 0.0
    minutes = zone[3:].lstrip(":") or "0"
    return float(zone[0] + "1") * (3600 * int(zone[1:3]) + 60 * int(minutes))


def _days(parts: pd.DataFrame, day_first: bool | None) -> pd.Series | None:
    """Days since 1970, or None if the dates do not show their order."""
    named = parts["middle"].str[:3].map({name: i for i, name in enumerate(_MONTHS, 1)})
    middle = named.fillna(pd.to_numeric(parts["middle"], errors="coerce"))
    first, last = parts["first"].astype(int), parts["last"].astype(int)
    if (parts["first"].str.len() == 4).all():
        year, month, day = first, middle, last
    else:
        if day_first is None:
            if named.notna().any() or (first > 12).any():
                day_first = True
            elif (middle > 12).any():
                day_first = False
            elif (parts["mark"] == ".").all() or (first == middle).all():
                day_first = True
            else:
                return None
        year = last.where(last > 99, last + np.where(last < 70, 2000, 1900))
        month, day = (middle, first) if day_first else (first, middle)
    dates = pd.to_datetime(
        pd.DataFrame({"year": year, "month": month, "day": day}), errors="coerce"
    )
    return (dates - pd.Timestamp(0)).dt.days


def _past_midnight(seconds: np.ndarray, column: Column, lines: pd.Index) -> np.ndarray:
    """A clock that goes back by over half a day has passed midnight."""
    steps = np.diff(seconds, prepend=seconds[0])
    days = np.cumsum(steps < -_DAY / 2) if seconds.max() <= _DAY else np.zeros(len(seconds))
    back = np.diff(seconds + _DAY * days, prepend=seconds[0]) < 0
    # A table sorted by sensor starts again from its first time, which could also be a new day.
    again = (
        (steps < 0)
        & (seconds == seconds[0])
        & (steps + _DAY > 1.5 * np.abs(steps[steps > 0]).max(initial=0))
    )
    if (days.any() or (steps > _DAY / 2).any()) and (back | again).any():
        problem = "is out of order, so its day is unclear. Sort the rows by time, or add dates."
        raise column.fail(pd.Series(back | again, lines), problem)
    return seconds + _DAY * days
