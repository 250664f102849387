"""Reading of columns that hold a vector's components, or its component along a beam."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdegp_jax.readers import readings, units
from pdegp_jax.readers.account import ReadReport, abridged, quoted
from pdegp_jax.readers.axes import Direction, directions_of, name_matches, named_directions
from pdegp_jax.readers.columns import Column, Sheet, find
from pdegp_jax.readers.names import NAMES, READING_FORMS, plain
from pdegp_jax.readers.numbers import NumberFormat, read_numbers
from pdegp_jax.readers.options import SPACE, Options, Selector
from pdegp_jax.support.diagnostic import Diagnostic

_PARTS = {
    word: role
    for role in ("re", "im", "magnitude", "phase")
    for word in NAMES[role]
    if word.isalpha()
}
_PART = "|".join(sorted(_PARTS, key=len, reverse=True))
_NO_VECTOR = re.compile(
    r"d|ma|inde|flu|frequenc|velocit|vorticit"
    r"|.*\b(err|error|sigma|sd|std|utm|pos|position|flag|qc|quality)\b.*"
)
_WITH_AXIS = re.compile(r"(-?)([xyz])=(.+)", re.I)


class Component(NamedTuple):
    """One component of a vector: a single column, or two that make a complex number."""

    name: str
    columns: dict[str, Column]  # by role, in one of the `READING_FORMS`
    direction: Direction | None = None  # if the caller or the file's format states it


def select_components(sheet: Sheet, selectors: list[Selector]) -> list[Component]:
    """Return the components that the caller has selected.

    A name may also stand for a pair of columns, such as Ex_re and Ex_im, and may follow its axis,
    as in z=A or -z=A. That outranks the axis that the file's format states.
    """
    columns, own_axes = sheet.columns, {one.name: one.direction for one in stated_components(sheet)}
    pairs = {plain(pair.name): pair for pair in _candidates(columns) if len(pair.columns) > 1}
    found = []
    for selector in selectors:
        direction, name = None, selector
        if stated := _WITH_AXIS.fullmatch(str(selector)):
            direction, name = Direction(stated[2].lower(), -1 if stated[1] else 1), stated[3]
        one = pairs.get(plain(str(name))) or _single(find(columns, name))
        found.append(one._replace(direction=direction or own_axes.get(one.name)))
    numbers = [column.number for one in found for column in one.columns.values()]
    axes = [one.direction.axis for one in found if one.direction]
    if not 1 <= len(found) <= 3 or any(len(set(own)) < len(own) for own in (numbers, axes)):
        raise ValueError(
            "`vector` takes up to three different columns, on different axes; got "
            f"{abridged(map(str, selectors))}."
        )
    return found


def stated_components(sheet: Sheet) -> list[Component]:
    """Return the components that the file's format has put on their axes."""
    return [
        _single(sheet.columns[number - 1])._replace(direction=Direction(axis))
        for axis, number in sorted(sheet.components.items())
    ]


def find_component_sets(columns: list[Column]) -> list[list[Component]]:
    """Return each set of columns that is named like a vector, such as u, v, w or Bx, By, Bz.

    These two forms outrank all others, such as u_rms, v_rms or east, north.
    """
    groups: dict[tuple[str, str], dict[str, Component]] = {}
    for one in _candidates(columns):
        for scheme, stem, direction in name_matches(one.name):
            if not _NO_VECTOR.fullmatch(stem) and (stem or scheme != "xyz"):
                groups.setdefault((scheme, stem), {})[direction.axis] = one
    sets = {key: [own[axis] for axis in sorted(own)] for key, own in groups.items()}
    sets = {
        key: own
        for key, own in sets.items()
        if len(own) > 1 and all(named_directions([one.name for one in own]))
    }
    usual = [own for key, own in sets.items() if key[0] == "xyz" or key == ("uvw", "")]
    return usual or list(sets.values())


def stack_components(
    table: pd.DataFrame,
    components: list[Component],
    errors: list[Column | None],
    has_depth: bool,
    number_format: NumberFormat,
    options: Options,
    account: ReadReport,
) -> pd.DataFrame:
    """Return a row for each component of each vector, in the order of the file's lines."""
    directions = _directions(table, components, has_depth, account)
    axes = [direction.axis for direction in directions]
    unit = next((c.unit for one in components for c in one.columns.values() if c.unit), "")
    parts, found_units = [], {}
    for one, error, (axis, sign) in zip(components, errors, directions, strict=True):
        own = {
            r: c if r == "phase" else c._replace(unit=c.unit or unit)
            for r, c in one.columns.items()
        }
        values, found_units[one.name] = _in_si(own, error, number_format, options, account)
        constants = {f"d{a}": float(a == axis) for a in axes} | (
            {"sigma": 0} if any(errors) else {}
        )
        parts.append(table.assign(**constants).assign(**values | {"u": sign * values["u"]}))
    _note_zero_vectors(parts, account)
    if len(set(found_units.values())) > 1:
        each = abridged(f"{quoted(name)} in {quoted(unit)}" for name, unit in found_units.items())
        raise ValueError(f"The components need one unit; got {each}.")
    return _with_spanned_axes(pd.concat(parts).sort_index(kind="stable"), axes, options.dim)


def with_beam_directions(
    table: pd.DataFrame,
    roles: dict[str, Column],
    beam: list[Column],
    number_format: NumberFormat,
    options: Options,
    account: ReadReport,
) -> pd.DataFrame:
    """Add the readings to the table, and each beam's unit vector as dx, dy and dz."""
    if len(beam) not in (2, 3):
        raise ValueError(f"`beam` takes the two or three columns of a direction; got {len(beam)}.")
    found = _directions(table, list(map(_single, beam)), "depth" in roles, account)
    along = np.array([read_numbers(column, number_format, account)[0] for column in beam])
    if not (lengths := np.linalg.norm(along, axis=0)).all():
        raise beam[0].fail(lengths == 0, "starts a direction that has no length.")
    values, _ = _in_si(roles, roles.get("sigma"), number_format, options, account)
    directions = {f"d{d.axis}": d.sign * own / lengths for d, own in zip(found, along, strict=True)}
    axes = [direction.axis for direction in found]
    return _with_spanned_axes(table.assign(**values, **directions), axes, options.dim)


def _single(column: Column) -> Component:
    return Component(column.name, {"u": column})


def _candidates(columns: list[Column]) -> list[Component]:
    """Return every column as a component, joining the pairs that make a complex number."""
    parts: dict[str, dict[str, Column]] = {}
    for column in columns:
        name = plain(column.name)[:100]
        if found := re.fullmatch(rf"(?P<stem>.+?) ?(?P<part>{_PART})", name) or re.fullmatch(
            rf"(?P<part>{_PART}) ?(?P<stem>.+)", name
        ):
            parts.setdefault(found["stem"], {})[_PARTS[found["part"]]] = column
    pairs = {
        stem: Component(stem, {role: own[role] for role in form})
        for stem, own in parts.items()
        for form in reversed(READING_FORMS)
        if own.keys() >= set(form)
    }
    paired = {column.number for stem in pairs for column in parts[stem].values()}
    return [*(_single(c) for c in columns if c.number not in paired), *pairs.values()]


def _directions(
    table: pd.DataFrame, components: list[Component], has_depth: bool, account: ReadReport
) -> list[Direction]:
    """Return each component's direction: as stated, by its name, or by its place in the list."""
    names = [one.name for one in components]
    given = [axis for axis in SPACE if axis in table]
    varying = [axis for axis in given if table[axis].nunique() > 1]
    plane = given if len(given) == len(names) else varying
    named = named_directions(names)
    # Over a section, u and v are commonly just its two components. Beside a depth they are not.
    if list(map(plain, names)) == ["u", "v"] and len(plane) == 2 and not has_depth:
        named = [None, None]
    taken = {one.direction.axis for one in components if one.direction}
    stated = [
        one.direction or (own if own and own.axis not in taken else None)
        for one, own in zip(components, named, strict=True)
    ]
    found = directions_of(names, stated, plane, account)
    if {"x", "y"} <= set(map(plain, names)) and not taken:
        account.note(
            "Components called X and Y are put along x and y. If X is north and Z down, as in "
            "geomagnetism, give `vector` as y=X,x=Y,-z=Z."
        )
    for one, direction in zip(components, found, strict=True):
        account.axes |= {column.number: str(direction) for column in one.columns.values()}
    return found


def _note_zero_vectors(parts: list[pd.DataFrame], account: ReadReport) -> None:
    """Warn of vectors that are exactly zero, where a zero is otherwise rare."""
    zeros = np.array([part["u"].to_numpy() == 0 for part in parts])
    whole, single = zeros.all(axis=0).sum(), zeros.any(axis=0).sum() - zeros.all(axis=0).sum()
    if len(parts) > 1 and whole > single:
        finding = f"{whole:,} vector(s) are exactly zero, and are used."
        remedy = "If zeros mark masked vectors, give 0 as `missing`."
        account.note(Diagnostic("zero_vectors", finding, remedy))


def _in_si(
    roles: dict[str, Column],
    error: Column | None,
    number_format: NumberFormat,
    options: Options,
    account: ReadReport,
) -> tuple[dict[str, np.ndarray], str]:
    """Return the values of u and, if given, sigma in SI units, and the symbol of their unit.

    A length within the unit becomes metres, so that derivatives match the coordinates.
    """
    found = readings.read_by_roles(roles, number_format, options.phase_unit, account)
    values = {"u": found.values}
    if error is not None:
        values["sigma"] = readings.read_uncertainties(error, found, number_format, account)
    scale = units.component_scale(found.unit) or units.Scale(1.0, found.unit)
    account.unit = scale.symbol
    if scale.factor != 1:
        account.conversions[found.column.number] = f"{found.unit} to {scale.symbol}"
    return {name: scale.factor * own for name, own in values.items()}, scale.symbol


def _with_spanned_axes(table: pd.DataFrame, axes: list[str], dim: int | None) -> pd.DataFrame:
    """Return the table with just the axes along which the points or the vectors extend."""
    for axis in SPACE:
        if axis in axes or (axis in table and (dim == 3 or table[axis].nunique() > 1)):
            table = table.assign(**{name: table.get(name, 0.0) for name in (axis, f"d{axis}")})
        else:
            table = table.drop(columns=axis, errors="ignore")
    return table
