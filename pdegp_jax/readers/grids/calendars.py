"""CF's times, which count a unit since a date in one of several calendars."""

import datetime
import re
from typing import Any

import cftime
import numpy as np
import xarray as xr

from pdegp_jax.readers import units
from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.grids.gaps import attribute

_COUNT_SINCE = re.compile(r"(\w+) +(?:since|after|from) +(-?\d.*)", re.I)
# cftime's own parser drops what it does not expect, such as an hour without minutes.
_REFERENCE = re.compile(
    r"(?P<year>-?\d{1,4})(?:[-/]?(?P<month>\d\d?)(?:[-/]?(?P<day>\d\d?))?)?"
    r"(?:[T_ ]+(?P<hour>\d\d?)(?::?(?P<minute>\d\d?)(?::?(?P<second>\d\d?(?:\.\d*)?))?)?)?"
    r" *(?:Z|UTC?|GMT)? *(?:(?P<sign>[-+ ])(?P<hours>\d\d?)(?::?(?P<minutes>\d\d))?)?(?: UTC)?",
    re.I,
)
_REAL_CALENDARS = ("standard", "gregorian", "proleptic_gregorian", "julian")
_CALENDAR_SPELLINGS = {"": "standard", "360": "360_day", "365": "365_day", "no_leap": "noleap"}
_MONTHS_IN = {"month": 1, "year": 12, "yr": 12}  # units whose length the calendar decides
_SECONDS_IN = units.TIME | {"week": 604_800.0, "weeks": 604_800.0}
# Timestamps are read for the years from 1700 to 2200.
_STAMP_SPAN = np.array(["1700", "2201"], "datetime64[s]").astype(float)


def counts_time(variable: xr.Variable) -> bool:
    """True if the variable's unit is such as "days since 2000-01-01"."""
    return variable.dtype.kind in "iuf" and bool(_COUNT_SINCE.match(attribute(variable, "units")))


def as_times(
    name: str, variable: xr.Variable, account: ReadReport
) -> tuple[xr.Variable, str | None]:
    """Return CF times as the text of timestamps, and their zone.

    Times that are no real dates, as in a model's year of 360 days, become seconds since the
    reference date and have no zone.
    """
    stated, counts = attribute(variable, "units"), variable.data.astype(float)
    calendar = attribute(variable, "calendar").lower()
    calendar = _CALENDAR_SPELLINGS.get(calendar, calendar)
    unit, reference = _COUNT_SINCE.findall(stated)[0]
    start, zone = _start(reference, calendar)
    if size := units.factor(unit, _SECONDS_IN):
        seconds = counts * size
    elif start and (months := _MONTHS_IN.get(unit.lower().removesuffix("s"))):
        seconds = _seconds_in_months(start, counts * months)
        account.note(f"The {unit} of {quoted(name)} are read as those of the calendar.")
    else:  # the unit is refused later, if the times are needed
        return variable, None
    if start and calendar in _REAL_CALENDARS:
        epoch = cftime.datetime(1970, 1, 1, calendar="proleptic_gregorian")
        origin = (start.change_calendar(epoch.calendar, True) - epoch).total_seconds()
        if not ((origin + seconds < _STAMP_SPAN[0]) | (origin + seconds >= _STAMP_SPAN[1])).any():
            stamps = np.round(1e6 * (origin + seconds)).astype("datetime64[us]")
            texts = np.where(np.isnat(stamps), "", np.datetime_as_string(stamps))
            return xr.Variable(variable.dims, texts), zone
    account.note(
        f"The times of {quoted(name)} ({quoted(stated)}, in the calendar {quoted(calendar)}) are "
        "read as seconds since that reference, and not as dates."
    )
    return xr.Variable(variable.dims, seconds, {"units": "s"}), None


def _start(reference: str, calendar: str) -> tuple[Any, str]:
    """Return the reference as a `cftime.datetime`, or None if it is no date, and its zone."""
    if not (found := _REFERENCE.fullmatch(reference)):
        return None, "UTC"
    year, month, day = (int(found[part] or 1) for part in ("year", "month", "day"))
    hour, minute, second, hours, minutes = (
        float(found[part] or 0) for part in ("hour", "minute", "second", "hours", "minutes")
    )
    zone = f"{'-' if found['sign'] == '-' else '+'}{hours:02.0f}:{minutes:02.0f}"
    if year < 1 and calendar in _REAL_CALENDARS and calendar != "proleptic_gregorian":
        return None, "UTC"  # the year 0 marks a climatology
    try:
        midnight = cftime.datetime(year, month, day, calendar=calendar)
    except ValueError:
        return None, "UTC"
    start = midnight + datetime.timedelta(hours=hour, minutes=minute, seconds=second)
    return start, zone if hours or minutes else "UTC"


def _seconds_in_months(start: Any, months: np.ndarray) -> np.ndarray:
    """Return the seconds from `start` until so many calendar months later.

    UDUNITS defines a month as 30.44 days, but those who write files mean the calendar's.
    """

    def until(count: float) -> float:
        years, month = divmod(start.month - 1 + int(count), 12)
        first = start.replace(year=start.year + years, month=month + 1, day=1)
        return (first.replace(day=min(start.day, first.daysinmonth)) - start).total_seconds()

    whole = np.unique(np.floor(months[np.isfinite(months)]))
    if not len(ends := np.union1d(whole, whole + 1)):
        return months
    try:
        return np.interp(months, ends, [until(count) for count in ends])
    except (ValueError, OverflowError):
        raise ValueError(
            f"{ends[0]:g} to {ends[-1]:g} months after {start} are no dates."
        ) from None
