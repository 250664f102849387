"""Recognition of the columns that hold the time, where no single one is named as it."""

import re
from collections.abc import Mapping

import numpy as np

from pdegp_jax.readers import units
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.columns import Column, excluding
from pdegp_jax.readers.names import plain
from pdegp_jax.readers.times import holds_timestamps

_TIME_WORDS = re.compile(
    r"time|date\b|stamp|elapsed|clock|zeit|datum|temps\b|tiempo|fecha"
    r"|\b(utc|gmt)\b|^(year|day|doy|hour|minute|second|sec|epoch|frame|step|snapshot)s?$"
)
# The letter case matters, since mS is a conductance.
_MILLISECONDS = re.compile(r"ms|MS|Ms|(?i:msecs?|millis(ec(ond)?s?)?)")
# The names of a calendar's columns. Only its case tells the month MM from the minute mm.
_CALENDAR = ("(?i:year|yr|yy|yyyy)", "(?i:month|mon?)|MM", "(?i:day|dy|dd)")
_CLOCK_PARTS = ("(?i:hour|hr|hh)", "(?i:minute|min|mn)|mm", "(?i:second|sec|ss)")
_ELAPSED_HOURS = r"2[5-9]:|[3-9]\d:|\d{3,}:"
_PAST_MIDNIGHT = r":\d*[1-9]|[1-9]\d?:"


def complete_time_roles(
    columns: list[Column], known: Mapping[str, Column], may_guess: bool, account: ReadReport
) -> dict[str, Column]:
    """Return the columns for t, date and ms, from those `known` by name and the free `columns`.

    A labelled column is taken by its content only beside a date or if `may_guess`: the rows of a
    wide table are times, but a long table may hold a steady field.
    """
    roles = {role: known[role] for role in ("t", "date") if role in known}
    if "t" not in roles:
        roles |= _guess(columns, roles.get("date"), may_guess, account)
    elif "date" not in roles:
        roles = _with_date(roles["t"], columns)
    if "t" not in roles:
        roles = {"t": roles["date"]} if roles else {}
    if roles and (half := next(filter(_holds_am_or_pm, columns), None)):
        time = roles["t"]
        cells = (time.cells + " " + half.cells).where(time.cells != "", "")
        if _holds_clocks(time) and not time.first_cells.str.contains("[mM]").any():
            roles["t"] = time._replace(cells=cells, parts=(*time.parts, half.number))
    fractions = [column for column in excluding(columns, roles.values()) if _is_fraction(column)]
    if roles and fractions and _has_whole_seconds(roles["t"]):
        roles["ms"] = fractions[0]
    return roles


def looks_like_time(column: Column) -> bool:
    """True if the column has timestamps, or numbers under the name or the unit of a time."""
    is_worded = _TIME_WORDS.search(plain(column.name)) or _MILLISECONDS.fullmatch(column.name)
    return bool(
        _has_stamps(column) or _counts_time(column) or (is_worded and column.share_of_values)
    )


def joined_calendar(columns: list[Column]) -> Column | None:
    """Join columns for the year, month, day and so on into one of timestamps, if they exist."""
    year, month, day, hour, minute, second = (
        next((c for c in columns if re.fullmatch(part, c.name) and not holds_timestamps(c)), None)
        for part in (*_CALENDAR, *_CLOCK_PARTS)
    )
    if not (year and month and day):
        return None
    names = {plain(column.name) for column in columns}
    if minute and {"mm": "hh" not in names, "min": "max" in names}.get(plain(minute.name)):
        minute = None  # it is the rain, or the day's lowest reading
    stamps, clock = year.cells + "-" + month.cells + "-" + day.cells, (hour, minute, second)
    if any(clock):
        hours, minutes, seconds = (part.cells if part else "0" for part in clock)
        stamps += " " + hours + ":" + minutes + ":" + seconds
    parts = tuple(part.number for part in (year, month, day, *clock) if part)
    return year._replace(unit="", cells=stamps, parts=parts)


def _with_date(time: Column, columns: list[Column]) -> dict[str, Column]:
    """Complete a year by its month and day, and a time of day by the one date that changes."""
    if re.fullmatch(_CALENDAR[0], time.name):
        return {"t": joined_calendar([time, *columns]) or time}
    if not _holds_clocks(time) or time.cells.str.match(_ELAPSED_HOURS).any():
        return {"t": time}
    clockless = [c for c in columns if not re.fullmatch("|".join(_CLOCK_PARTS), c.name)]
    calendar = joined_calendar(clockless)
    dates = [c for c in ([calendar] if calendar else columns) if _holds_dates(c) and c.varies]
    return {"t": time, "date": dates[0]} if len(dates) == 1 else {"t": time}


def _guess(
    columns: list[Column], date: Column | None, may_guess: bool, account: ReadReport
) -> dict[str, Column]:
    stamps = list(filter(_has_stamps, columns))
    clocks, dates = list(filter(_holds_clocks, stamps)), list(filter(_holds_dates, stamps))
    if date is not None:
        clocks += [c for c in columns if plain(c.name) == "hour" and c.share_of_values]
        is_whole = date.first_cells.str.contains(_PAST_MIDNIGHT).any()
        return {} if is_whole or len(clocks) != 1 else {"t": clocks[0]}
    if calendar := joined_calendar(columns):
        calendar = calendar._replace(label="year, month, day")
        is_split = clocks and _holds_dates(calendar)
        found = {"date": calendar, "t": clocks[0]} if is_split else {"t": calendar}
    elif clocks and dates:
        found = {"date": dates[0], "t": clocks[0]}
    elif candidates := stamps or list(filter(_counts_time, columns)):
        found = {"t": candidates[0]}
    else:
        return {}
    if found["t"].label and not may_guess:
        return {}
    account.note(f"No column is called time, so column {found['t'].title} is taken for it.")
    return found


def _holds_clocks(column: Column) -> bool:
    return _has_stamps(column) and bool(column.first_cells.str.match(r"\d+:").all())


def _holds_dates(column: Column) -> bool:
    has_clock = column.first_cells.str.contains(rf"^\d+:|{_PAST_MIDNIGHT}").any()
    is_compact = "date" in plain(column.name) and column.first_cells.str.fullmatch(r"\d{8}").all()
    return not has_clock and bool(is_compact or _has_stamps(column))


def _holds_am_or_pm(column: Column) -> bool:
    return column.cells.iloc[0].upper() in ("AM", "PM")


def _has_stamps(column: Column) -> bool:
    return holds_timestamps(column) and column.share_of_values > 0.5


def _counts_time(column: Column) -> bool:
    """True if the column has a unit of time and never falls, which tells it from a T_s."""
    if not units.factor(column.unit, units.TIME):
        return False
    return bool(np.all((steps := column.first_steps) >= 0) and steps.any())


def _is_fraction(column: Column) -> bool:
    return bool(
        _MILLISECONDS.fullmatch(column.name)
        and column.cells.str.fullmatch(r"\d{1,3}([.,]0+)?").all()
    )


def _has_whole_seconds(time: Column) -> bool:
    """True if the times go down to the second and no further, so that milliseconds may be added."""
    if holds_timestamps(time):
        return not time.cells.str.contains(r":\d\d[.,]\d*[1-9]|(?::\d\d){2}:\d{3}").any()
    in_seconds = not time.unit or units.factor(time.unit, units.TIME) == 1
    return in_seconds and bool(time.cells.str.fullmatch(r"\d*([.,]0+)?").all())
