"""Parsing of dates as days since 1970, in any order of day, month and year."""

import re

import numpy as np
import pandas as pd

from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.clocks import DAY_IN_SECONDS, NOT_A_TIME
from pdegp_jax.readers.columns import Column

SERIAL_DAYS = (25569, 73051)  # a spreadsheet's numbers for 1970 and 2100
_DATE = r"^(\d{1,4})([-./ ]) ?(\d{1,2}|[a-z]{3,9})[-./ ] ?(\d{1,4})\.?$"
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_ORDERS = {"dmy": "day, month, year", "mdy": "month, day, year", "ymd": "year, month, day"}
# A step in time, or a whole span, this many times longer than expected suggests that day, month and
# year are in the wrong order.
_DATE_JUMP_RATIO = 10


def read_dates(
    column: Column, text: pd.Series, clock: np.ndarray, day_first: bool | None, account: ReadReport
) -> np.ndarray:
    """Return each row's date in days since 1970, with NaN for an empty cell.

    `text` is the date part of each cell, in lower case. `clock` is the time of day in seconds,
    which helps to decide the order of day, month and year.
    """
    rows, distinct = pd.factorize(text.where(text != ""))
    distinct = pd.Series(distinct, dtype=object)

    def by_row(values: np.ndarray, otherwise: float = np.nan) -> np.ndarray:
        return np.append(values, otherwise)[rows]

    if distinct.str.fullmatch(r"[2-7]\d{4}").all():
        return by_row(distinct.to_numpy().astype(float) - SERIAL_DAYS[0])
    spelled = distinct.str.replace(r"^([a-z]{3,9})\.? (\d\d?),? ", r"\2 \1 ", regex=True)
    spelled = spelled.str.replace(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", regex=True)
    parts = spelled.str.extract(_DATE)
    if (unread := parts[0].isna().to_numpy()).any():
        raise column.fail(by_row(unread, False), NOT_A_TIME)
    stated = _stated_order(column, day_first)
    days_by_order = {order: _days(parts, order) for order in _possible_orders(parts, stated)}
    valid = {
        order: by_row(days) for order, days in days_by_order.items() if not np.isnan(days).any()
    }
    if not valid:
        wrong = min((np.isnan(days) for days in days_by_order.values()), key=np.sum)
        raise column.fail(
            by_row(wrong, False), "is not a date, or has its day and month in another order."
        )
    axes = {order: days * DAY_IN_SECONDS + np.nan_to_num(clock) for order, days in valid.items()}
    order = _choose_order(column, axes, (parts[1] == ".").all(), account)
    account.conversions[column.number] = _ORDERS[order]
    return valid[order]


def days_since_1970(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """Return the days since 1970, with NaN for an impossible date or one outside 1700 to 2200."""
    exists = (month >= 1) & (month <= 12) & (year >= 1700) & (year <= 2200)
    months = np.where(exists, (year - 1970) * 12 + month - 1, 0).astype(int)
    start, end = ((months + k).astype("M8[M]").astype("M8[D]").astype(int) for k in (0, 1))
    return np.where(exists & (day >= 1) & (day <= end - start), start + day - 1, np.nan)


def _stated_order(column: Column, day_first: bool | None) -> tuple[str, ...]:
    """Return the orders, such as "dmy", that `day_first` or the column's header allows."""
    if day_first is not None:
        return ("dmy",) if day_first else ("mdy", "ymd")
    spelled = re.search(
        r"\b([dmy])\1*[-./]([dm])\2*[-./]([dy])\3*\b", f"{column.label} {column.unit}".lower()
    )
    return (order,) if spelled and (order := "".join(spelled.groups())) in _ORDERS else (*_ORDERS,)


def _possible_orders(parts: pd.DataFrame, stated: tuple[str, ...]) -> list[str]:
    if (parts[0].str.len() == 4).all():
        return ["ymd"]
    has_short_years = (parts[0].str.len() == 2).all() and (parts[3].str.len() <= 2).all()
    if parts[2].str.isalpha().any():
        stated = ("dmy", "ymd") if len(stated) > 1 else stated
    return [order for order in stated if order != "ymd" or has_short_years] or ["ymd"]


def _days(parts: pd.DataFrame, order: str) -> np.ndarray:
    named = parts[2].str[:3].map({name: i for i, name in enumerate(_MONTHS, 1)})
    middle = named.astype(float).fillna(pd.to_numeric(parts[2], errors="coerce"))
    numbers = (parts[0].astype(float), middle, parts[3].astype(float))
    year, month, day = (numbers[order.index(part)].to_numpy(float) for part in "ymd")
    return days_since_1970(
        np.where(year > 99, year, year + np.where(year < 70, 2000, 1900)), month, day
    )


def _choose_order(
    column: Column, axes: dict[str, np.ndarray], has_dots: bool, account: ReadReport
) -> str:
    """Return the order under which time runs evenly, or else the customary one if there is one."""
    known = {order: pd.unique(axis[~np.isnan(axis)]) for order, axis in axes.items()}
    first = next(iter(known))
    candidates = {
        o: t for o, t in known.items() if o == first or not np.array_equal(t, known[first])
    }
    if len(candidates) == 1:
        return first
    jumps = {order: _jumps(times) for order, times in candidates.items()}
    best = min(jumps, key=lambda order: len(jumps[order]))
    others = [order for order in candidates if order != best]
    if all(jumps[best] < jumps[o] for o in others) and len(jumps[best]) <= len(known[best]) / 5:
        account.note(
            f"The dates in column {column.title} are read as {_ORDERS[best]}, since time would "
            "jump or run backwards otherwise."
        )
        return best
    example = quoted(column.cells[column.cells != ""].iloc[0])
    if {"dmy", "mdy"} <= candidates.keys() and not has_dots:
        raise ValueError(
            f"{example} in column {column.title} could have the day or the month first. Give "
            "`day_first`, or else `time_format`."
        )
    spans = {order: np.ptp(times) for order, times in candidates.items()}
    if spans.get("ymd", np.inf) < spans[first] / _DATE_JUMP_RATIO:
        raise ValueError(
            f"{example} in column {column.title} could have the year first or last. Give "
            "`time_format`, such as %y-%m-%d or %d-%m-%y."
        )
    if min(spans.values()) < spans[first]:
        account.note(
            f"The dates in column {column.title} are read as {_ORDERS[first]}, as is customary. "
            "If they are not, give `time_format`."
        )
    return first


def _jumps(times: np.ndarray) -> set[int]:
    """Return the indices of the steps that are far longer than most, or go the other way."""
    if not len(steps := np.diff(times)):
        return set()
    usual = np.sort(np.abs(steps))[(len(steps) - 1) // 2]
    forward = steps if np.sign(steps).sum() >= 0 else -steps
    return set(np.flatnonzero((forward < 0) | (forward > _DATE_JUMP_RATIO * usual)).tolist())
