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
    r"|^(year|day|doy|hour|minute|second|sec|epoch)s?$"
)
# In this case only, since mS is a conductance.
_MILLISECONDS = re.compile(r"ms|MS|Ms|(?i:msecs?|millis(ec(ond)?s?)?)")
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
    if "t" not in roles:
        roles = {"t": roles["date"]} if roles else {}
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


def _guess(
    columns: list[Column], date: Column | None, may_guess: bool, account: ReadReport
) -> dict[str, Column]:
    stamps = list(filter(_has_stamps, columns))
    clocks = [c for c in stamps if c.first_cells.str.match(r"\d+:").all()]
    dates = [c for c in stamps if not c.first_cells.str.contains(_PAST_MIDNIGHT).any()]
    if date is not None:
        clocks += [c for c in columns if plain(c.name) == "hour" and c.share_of_values]
        is_whole = date.first_cells.str.contains(_PAST_MIDNIGHT).any()
        return {} if is_whole or len(clocks) != 1 else {"t": clocks[0]}
    if calendar := _join_calendar_columns({plain(column.name): column for column in columns}):
        found = {"t": calendar}
    elif clocks and (dates := excluding(dates, clocks)):
        found = {"date": dates[0], "t": clocks[0]}
    elif candidates := stamps or list(filter(_counts_time, columns)):
        found = {"t": candidates[0]}
    else:
        return {}
    if found["t"].label and not may_guess:
        return {}
    account.note(f"No column is called time, so column {found['t'].title} is taken for it.")
    return found


def _join_calendar_columns(named: Mapping[str, Column]) -> Column | None:
    """Join columns for the year, month, day and so on into one of timestamps, if they exist."""
    if not named.keys() >= {"year", "month", "day"}:
        return None
    year, month, day = date = [named[part] for part in ("year", "month", "day")]
    clock = [
        named.get(long) or named.get(short)
        for long, short in (("hour", "hr"), ("minute", "min"), ("second", "sec"))
    ]
    hour, minute, second = (part.cells if part else "0" for part in clock)
    stamps = year.cells + "-" + month.cells + "-" + day.cells
    stamps += " " + hour + ":" + minute + ":" + second
    parts = tuple(part.number for part in (*date, *clock) if part)
    return year._replace(label="year, month, day", unit="", cells=stamps, parts=parts)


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
