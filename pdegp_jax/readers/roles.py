"""Assignment of a file's columns to roles such as x, t, u and sigma."""

import re
from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdegp_jax.readers import geography, units, vectors
from pdegp_jax.readers.account import ReadReport, abridged
from pdegp_jax.readers.cells import is_quantity
from pdegp_jax.readers.columns import Column, Sheet, find
from pdegp_jax.readers.names import LABELS, NAMES, READING_FORMS, plain
from pdegp_jax.readers.options import SPACE, Options
from pdegp_jax.readers.times import holds_timestamps
from pdegp_jax.support import checks

_ERROR_NAMES = ("err_{}", "sigma_{}", "{}_err", "{}_sigma", "{}_error", "error_{}")
_TIME_WORDS = re.compile(
    r"time|date\b|stamp|elapsed|clock|zeit|datum|temps\b|tiempo|fecha"
    r"|^(year|day|doy|hour|minute|second|sec|epoch)s?$"
)
_BOOKKEEPING = re.compile(
    r"#|no\.?|nr\.?|index|record|scan|sample|month|day|hour|hr|min(ute)?|sec(ond)?"
    r"|(alarm|x value|timestamp)\b.*"
)
# Columns that are searched for a time or a vector, so that very wide tables stay fast.
_MOST_COLUMNS_SEARCHED = 200


class Roles(NamedTuple):
    """The columns of a file that are used, grouped by what they hold."""

    single: dict[str, Column]  # the roles that have one column each, such as x or t
    several: list[Column]  # the sensors of a wide table, or the components of a gradient
    errors: list[Column | None]  # the uncertainties of `several`, or of `components`
    components: list[vectors.Component]
    beam: list[Column]

    @property
    def of_vectors(self) -> list[Column]:
        """All columns that belong to the vector's components."""
        return [column for one in self.components for column in one.columns.values()]


def assign(sheet: Sheet, options: Options, readings: bool, account: ReadReport) -> Roles:
    """Give columns their roles: by the caller's options, then the file's format, then by name.

    `readings` is False for a table that holds only points.
    """
    columns, is_wide = sheet.columns, options.positions is not None
    given = {role: find(columns, selector) for role, selector in options.columns.items()}
    several = [find(columns, selector) for selector in options.listed]
    beam = [find(columns, selector) for selector in options.directions]
    components = (
        vectors.select_components(columns, options.components) if options.components else []
    )
    of_vectors = [column for one in components for column in one.columns.values()]
    free = _excluding(columns, [*given.values(), *several, *beam, *of_vectors])
    from_format = {r: c for c in free for r, number in sheet.roles.items() if c.number == number}

    def named(roles: Iterable[str]) -> dict[str, Column]:
        still_open = [role for role in roles if role not in given]
        found = _by_name(free, [role for role in still_open if role not in from_format])
        return found | {role: from_format[role] for role in still_open if role in from_format}

    roles = named(["t", "date", "frequency", *(() if is_wide else SPACE)]) | given
    roles |= (
        {}
        if is_wide
        else geography.find_coordinates(
            _excluding(free, [*roles.values(), *from_format.values()]), roles
        )
    )
    if "t" not in roles:
        may_guess = "frequency" not in roles and not roles.keys() & set(SPACE)
        roles |= _guess_time_columns(
            _excluding(free, roles.values()), roles.get("date"), may_guess, account
        )
    if "date" in roles and "t" not in roles:
        roles["t"] = roles.pop("date")
    if readings:
        roles |= named(["sigma"])
    if options.positions is not None and not several:
        count = len(checks.points("positions", options.positions))
        several = _sensor_columns(_excluding(columns, roles.values()), count, account)
    if readings and not (is_wide or several or components):
        # If the caller has named one column of a pair, such as re, only that pair is sought.
        forms = [form for form in READING_FORMS if given.keys() & set(form)] or READING_FORMS
        found = ((form, named(form) | given) for form in forms)
        scalar = next(({r: f[r] for r in form} for form, f in found if f.keys() >= set(form)), {})
        is_open = options.vector is None and not beam and forms is READING_FORMS
        if options.vector is True or (is_open and (sheet.of_vectors or not scalar)):
            components = _named_vector(_excluding(columns, roles.values()), options.vector is True)
        roles |= {} if components or options.vector is True else scalar
    if options.labels and "sensor" not in roles:
        labels = [column for name in LABELS for column in columns if plain(column.name) == name]
        roles |= {"sensor": labels[0]} if labels else {}
    by_name = {column.name.casefold(): column for column in columns}
    own = (
        (by_name.get(n.format(c.name.casefold())) for n in _ERROR_NAMES)
        for c in several or components
    )
    errors = [next(filter(None, found), roles.get("sigma")) for found in own]
    return Roles(roles, several, errors, components, beam)


def _named_vector(columns: list[Column], needed: bool) -> list[vectors.Component]:
    found = vectors.find_component_sets(columns[:_MOST_COLUMNS_SEARCHED])
    if len(found) > 1 and needed:
        sets = abridged((",".join(one.name for one in own) for own in found), 4).replace(
            ", ", " or "
        )
        raise ValueError(f"The vector could be {sets!r:.200}. Choose with `vector`.")
    return found[0] if len(found) == 1 else []


def _excluding(columns: list[Column], taken: Iterable[Column]) -> list[Column]:
    numbers = {column.number for column in taken}
    return [column for column in columns if column.number not in numbers]


def _by_name(columns: list[Column], roles: list[str]) -> dict[str, Column]:
    found: dict[str, Column] = {}
    # Headers come in any case, so T is the time unless something else is.
    clocks = [c for c in columns if plain(c.name) in NAMES["t"] + NAMES["date"]]
    temperatures = [
        c for c in clocks if units.temperature_scale(c.unit) or (c.name == "T" and len(clocks) > 1)
    ]
    candidates = [(plain(column.name), column) for column in _excluding(columns, temperatures)]
    for role in roles:
        for name in NAMES[role]:
            matches = [column for own, column in candidates if own == name]
            if not matches and name == "temperature":
                matches = temperatures
            if len(matches) > 1:
                raise ValueError(
                    f"Both {matches[0].title} and {matches[1].title} could be {role}. Choose by "
                    "number with `columns`."
                )
            if matches:
                found[role] = matches[0]
                break
    return found


def _guess_time_columns(
    columns: list[Column], date: Column | None, may_guess: bool, account: ReadReport
) -> dict[str, Column]:
    """Return the columns for t and perhaps date, by their content, if none is named as a time.

    A labelled column is taken only beside a `date` or if `may_guess`: the rows of a wide table are
    times, but a long table may hold a steady field.
    """
    columns = columns[:_MOST_COLUMNS_SEARCHED]
    stamps = [c for c in columns if holds_timestamps(c) and _share_of_values(c) > 0.5]
    clocks = [c for c in stamps if c.cells.iloc[:50].str.match(r"\d+:|$").all()]
    dates = [c for c in stamps if not c.cells.iloc[:50].str.contains(r":\d*[1-9]|[1-9]\d?:").any()]
    timed = [c for c in columns if units.factor(c.unit, units.TIME) and _never_falls(c)]  # not T_s
    worded = [c for c in columns if _TIME_WORDS.search(plain(c.name)) and _share_of_values(c)]
    if date is not None:
        hours = [c for c in worded if plain(c.name) == "hour"]
        is_whole = date.cells.iloc[:50].str.contains(r":\d*[1-9]|[1-9]\d?:").any()
        return {} if is_whole or len(clocks + hours) != 1 else {"t": (clocks + hours)[0]}
    found: dict[str, Column] = {}
    if calendar := _join_calendar_columns({plain(column.name): column for column in columns}):
        found = {"t": calendar}
    elif clocks and (dates := _excluding(dates, clocks)):
        found = {"date": dates[0], "t": clocks[0]}
    elif stamps or timed:
        found = {"t": (stamps or timed)[0]}
    if found and (may_guess or not found["t"].label):
        account.note(f"No column is called time, so column {found['t'].title} is taken for it.")
        return found
    if alike := found.get("t") or next(iter(worded), None):
        account.note(
            f"The table has no time column, though column {alike.title} looks like one. If it is, "
            "name it as t with `columns`."
        )
    return {}


def _join_calendar_columns(named: Mapping[str, Column]) -> Column | None:
    """Join columns for the year, month, day and so on into one of timestamps, if they exist."""
    if not named.keys() >= {"year", "month", "day"}:
        return None
    year, month, day = (named[part].cells for part in ("year", "month", "day"))
    hour, minute, second = (
        next((named[name].cells for name in names if name in named), "0")
        for names in (("hour", "hr"), ("minute", "min"), ("second", "sec"))
    )
    stamps = year + "-" + month + "-" + day + " " + hour + ":" + minute + ":" + second
    return named["year"]._replace(label="year, month, day", unit="", cells=stamps)


def _share_of_values(column: Column) -> float:
    cells = column.cells[column.cells != ""].iloc[:50]
    return sum(map(is_quantity, cells)) / max(len(cells), 1)


def _sensor_columns(columns: list[Column], count: int, account: ReadReport) -> list[Column]:
    """Return the numeric columns, without a logger's counters if there are more than `count`."""
    if len(columns) > count + _MOST_COLUMNS_SEARCHED:
        return columns
    found = [
        column for column in columns if _share_of_values(column) and not holds_timestamps(column)
    ]
    if len(found) > count:
        found = [column for column in found if not _BOOKKEEPING.fullmatch(plain(column.name))]
    if len(found) == count and (counter := next(filter(_counts_up, found[:2]), None)):
        account.note(
            f"Column {counter.title} is taken for a sensor, but rises evenly, as a time or a "
            "counter does. Name the sensors' columns with `sensors`."
        )
    return found


def _first_steps(column: Column) -> np.ndarray:
    numbers = pd.to_numeric(column.cells.iloc[:50].str.replace(",", "."), errors="coerce")
    return np.diff(numbers.to_numpy(float))


def _never_falls(column: Column) -> bool:
    steps = _first_steps(column)
    return bool(np.all(steps >= 0) and steps.any())


def _counts_up(column: Column) -> bool:
    steps = _first_steps(column)
    return len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0])
