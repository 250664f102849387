"""Assignment of a file's columns to roles such as x, t, u and sigma."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from pdegp_jax.readers import coordinates, flags, vectors
from pdegp_jax.readers.account import ReadReport, abridged
from pdegp_jax.readers.columns import MOST_COLUMNS_SEARCHED, Column, Sheet, by_name, excluding, find
from pdegp_jax.readers.names import LABELS, READING_FORMS, plain
from pdegp_jax.readers.options import SPACE, Options
from pdegp_jax.readers.time_columns import complete_time_roles
from pdegp_jax.readers.times import holds_timestamps
from pdegp_jax.support import checks

_ERROR_NAMES = ("err_{}", "sigma_{}", "{}_err", "{}_sigma", "{}_error", "error_{}")
_BOOKKEEPING = re.compile(
    r"#|no\.?|nr\.?|index|record|scan|sample|month|day|hour|hr|min(ute)?|sec(ond)?"
    r"|(alarm|x value|timestamp)\b.*"
)
_POSITIONS = (*SPACE, "depth")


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

    @property
    def has_positions(self) -> bool:
        """True if a column holds a coordinate of space."""
        return any(role in self.single for role in _POSITIONS)

    def map_columns(self, change: Callable[[str, Column], Column]) -> "Roles":
        """Return the same roles with `change(role, column)` in place of each column."""

        def each(columns: dict[str, Column]) -> dict[str, Column]:
            return {role: change(role, column) for role, column in columns.items()}

        return Roles(
            each(self.single),
            [change("u", column) for column in self.several],
            [column and change("sigma", column) for column in self.errors],
            [one._replace(columns=each(one.columns)) for one in self.components],
            [change("beam", column) for column in self.beam],
        )


def assign(sheet: Sheet, options: Options, readings: bool, account: ReadReport) -> Roles:
    """Give columns their roles: by the caller's options, then the file's format, then by name.

    `readings` is False for a table that holds only points.
    """
    columns, is_wide = sheet.columns, options.positions is not None
    given = {r: find(columns, name) for r, name in options.columns.items() if name is not None}
    chosen = Roles(
        given,
        [find(columns, selector) for selector in options.listed],
        [],
        vectors.select_components(sheet, options.components) if options.components else [],
        [find(columns, selector) for selector in options.directions],
    )
    free = excluding(columns, [*given.values(), *chosen.several, *chosen.beam, *chosen.of_vectors])
    stated = {r: c for c in free for r, number in sheet.roles.items() if c.number == number}
    stated = {role: column for role, column in stated.items() if role not in options.columns}
    free = [
        column for column in excluding(free, stated.values()) if column.number not in sheet.ignored
    ]

    def named(roles: Iterable[str]) -> dict[str, Column]:
        still_open = [role for role in roles if role not in options.columns]
        found = by_name(free, [role for role in still_open if role not in stated])
        return found | {role: stated[role] for role in still_open if role in stated}

    def left() -> list[Column]:
        return excluding(free, roles.values())

    roles = named(["t", "date", "frequency"]) | given
    if not is_wide:
        has_vertical = options.columns.keys() & {"z", "depth"}
        roles |= {r: stated[r] for r in ("xy" if has_vertical else _POSITIONS) if r in stated}
        is_geographic = options.geographic or sheet.geographic
        roles |= coordinates.find_coordinates(left(), roles, options, is_geographic)
    if options.columns.get("t", "") is not None:
        may_guess = not roles.keys() & {"frequency", *_POSITIONS}
        times = complete_time_roles(left()[:MOST_COLUMNS_SEARCHED], roles, may_guess, account)
        roles = {role: column for role, column in roles.items() if role != "date"} | times
    else:
        roles.pop("date", None)
    if readings:
        kinds = [role for role in ("valid", "invalid") if role not in options.columns]
        # A format that marks its invalid rows itself has read its flags already.
        searched = left()[:MOST_COLUMNS_SEARCHED] if sheet.invalid is None else []
        roles |= named(["sigma"]) | flags.find_flags(searched, kinds)
    several, components = chosen.several, chosen.components
    if is_wide and not several:
        count = len(checks.points("positions", options.positions))
        others = [c for c in excluding(columns, roles.values()) if c.number not in sheet.ignored]
        several = _sensor_columns(others, count, account)
    if readings and not (is_wide or several or components):
        # If the caller has named one column of a pair, such as re, only that pair is sought.
        forms = [form for form in READING_FORMS if given.keys() & set(form)] or READING_FORMS
        found = ((form, named(form) | given) for form in forms)
        scalar = next(({r: f[r] for r in form} for form, f in found if f.keys() >= set(form)), {})
        is_open = options.vector is None and not chosen.beam and forms is READING_FORMS
        candidates = excluding(columns, roles.values())[:MOST_COLUMNS_SEARCHED]
        candidates = [column for column in candidates if column.number not in sheet.ignored]
        if options.vector is True or (is_open and (sheet.of_vectors or not scalar)):
            components = _vector_of(sheet, candidates, options.vector is True)
        elif forms is READING_FORMS and not chosen.beam and "u" in scalar:
            _note_lone_component(scalar["u"], candidates, account)
        roles |= {} if components or options.vector is True else scalar
    if options.labels and "sensor" not in options.columns:
        labels = [column for name in LABELS for column in left() if plain(column.name) == name]
        labels = excluding([stated["sensor"]] if "sensor" in stated else labels, several)
        roles |= {"sensor": labels[0]} if labels else {}
    of_vectors = bool(components or chosen.beam)
    roles = coordinates.with_depth_placed(roles, options, of_vectors, account)
    errors = _errors_of([one.name for one in several or components], columns, roles.get("sigma"))
    return Roles(roles, several, errors, components, chosen.beam)


def _errors_of(
    names: list[str], columns: list[Column], shared: Column | None
) -> list[Column | None]:
    """Return the column with the uncertainty of each named one, or else the `shared` one."""
    known = {column.name.casefold(): column for column in columns}
    own = ((known.get(form.format(name.casefold())) for form in _ERROR_NAMES) for name in names)
    return [next(filter(None, found), shared) for found in own]


def _vector_of(sheet: Sheet, columns: list[Column], needed: bool) -> list[vectors.Component]:
    """Return the components that the file's format states, or else those named like a vector."""
    if sheet.components:
        return vectors.stated_components(sheet)
    found = vectors.find_component_sets(columns)
    if len(found) > 1 and needed:
        sets = abridged((",".join(one.name for one in own) for own in found), 4).replace(
            ", ", " or "
        )
        raise ValueError(f"The vector could be {sets!r:.200}. Choose with `vector`.")
    return found[0] if len(found) == 1 else []


def _note_lone_component(scalar: Column, columns: list[Column], account: ReadReport) -> None:
    """Warn if the column that is read as a scalar field is one of a vector's components."""
    for found in vectors.find_component_sets(columns):
        others = [one.name for one in found if one.name != scalar.name]
        if len(others) < len(found):
            account.note(
                f"Here {scalar.name} alone is read. A fit of a vector field, or `vector`, takes "
                f"{' and '.join(others)} too."
            )


def _sensor_columns(columns: list[Column], count: int, account: ReadReport) -> list[Column]:
    """Return the numeric columns, without a logger's counters if there are more than `count`."""
    if len(columns) > count + MOST_COLUMNS_SEARCHED:
        return columns
    found = [
        column for column in columns if column.share_of_values and not holds_timestamps(column)
    ]
    if len(found) > count:
        found = [column for column in found if not _BOOKKEEPING.fullmatch(plain(column.name))]
    if len(found) == count and (counter := next(filter(_counts_up, found[:2]), None)):
        account.note(
            f"Column {counter.title} is taken for a sensor, but rises evenly, as a time or a "
            "counter does. Name the sensors' columns with `sensors`."
        )
    return found


def _counts_up(column: Column) -> bool:
    steps = column.first_steps
    return len(steps) > 1 and steps[0] > 0 and np.allclose(steps, steps[0])
