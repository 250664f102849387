"""Reading of columns that hold a vector's components, or its component along a beam."""

import re
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdegp_jax.readers import readings, units
from pdegp_jax.readers.account import ReadReport, abridged, quoted
from pdegp_jax.readers.columns import Column, find
from pdegp_jax.readers.names import NAMES, READING_FORMS, plain
from pdegp_jax.readers.numbers import NumberFormat, read_numbers
from pdegp_jax.readers.options import SPACE, Options, Selector

_PARTS = {
    word: role
    for role in ("re", "im", "magnitude", "phase")
    for word in NAMES[role]
    if word.isalpha()
}
_PART = "|".join(sorted(_PARTS, key=len, reverse=True))
_NO_VECTOR = re.compile(r"d|ma|inde|flu|frequenc|velocit|vorticit|.*\b(err|error|sigma|sd|std)\b.*")


class Component(NamedTuple):
    """One component of a vector: a single column, or two that make a complex number."""

    name: str
    columns: dict[str, Column]  # by role, in one of the `READING_FORMS`


def select_components(columns: list[Column], selectors: list[Selector]) -> list[Component]:
    """Return the components that the caller has selected.

    A name may also stand for a pair of columns, such as Ex_re and Ex_im.
    """
    pairs = {plain(pair.name): pair for pair in _candidates(columns) if len(pair.columns) > 1}
    found = [pairs.get(plain(str(s))) or _single(find(columns, s)) for s in selectors]
    numbers = {column.number for one in found for column in one.columns.values()}
    if not 1 <= len(found) <= 3 or len(numbers) < sum(len(one.columns) for one in found):
        raise ValueError(
            f"`vector` takes up to three different columns; got {abridged(map(str, selectors))}."
        )
    return found


def find_component_sets(columns: list[Column]) -> list[list[Component]]:
    """Return each set of columns that is named like a vector, such as u, v, w or Bx, By, Bz."""
    groups: dict[str, dict[str, Component]] = {}
    for one in _candidates(columns):
        if (name := plain(one.name)) in ("u", "v", "w"):
            groups.setdefault("", {})[name] = one
        elif axis := _axis(name):
            groups.setdefault(name[:-1], {})[axis] = one
    return [[own[key] for key in sorted(own)] for own in groups.values() if len(own) > 1]


def stack_components(
    table: pd.DataFrame,
    components: list[Component],
    errors: list[Column | None],
    number_format: NumberFormat,
    options: Options,
    account: ReadReport,
) -> pd.DataFrame:
    """Return a row for each component of each vector, in the order of the file's lines."""
    axes = _axes(table, [one.name for one in components], account)
    unit = next((c.unit for one in components for c in one.columns.values() if c.unit), "")
    parts, found_units = [], {}
    for one, error, axis in zip(components, errors, axes, strict=True):
        own = {
            r: c if r == "phase" else c._replace(unit=c.unit or unit)
            for r, c in one.columns.items()
        }
        values, found_units[one.name] = _in_si(own, error, number_format, options, account)
        constants = {f"d{a}": float(a == axis) for a in axes} | (
            {"sigma": 0} if any(errors) else {}
        )
        parts.append(table.assign(**constants).assign(**values))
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
    axes = _axes(table, [column.name for column in beam], account)
    along = np.array([read_numbers(column, number_format, account)[0] for column in beam])
    if not (lengths := np.linalg.norm(along, axis=0)).all():
        raise beam[0].fail(lengths == 0, "starts a direction that has no length.")
    values, _ = _in_si(roles, roles.get("sigma"), number_format, options, account)
    directions = {f"d{axis}": own / lengths for axis, own in zip(axes, along, strict=True)}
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


def _axis(name: str) -> str | None:
    """Return the axis that a component's name ends in, as x for Bx, or None."""
    found = re.fullmatch(r"(.+?) ?([xyz])", plain(name))
    return found[2] if found and not _NO_VECTOR.fullmatch(found[1]) else None


def _axes(table: pd.DataFrame, names: list[str], account: ReadReport) -> list[str]:
    """Return each component's axis: from the names, or else the coordinates' axes in order."""
    named = list(dict.fromkeys(filter(None, map(_axis, names))))
    if len(named) == len(names):
        return named
    if len(names) == 1:
        raise ValueError(
            f"The name {quoted(names[0])} does not tell which component it is. End it in x, y or "
            "z, or give its direction with `beam`."
        )
    given = [axis for axis in SPACE if axis in table]
    varying = [axis for axis in given if table[axis].nunique() > 1]
    axes = next((own for own in (given, varying) if len(own) == len(names)), SPACE[: len(names)])
    if tuple(axes) != SPACE[: len(names)]:
        account.note(f"The components are taken to be along {' and '.join(axes)}.")
    return list(axes)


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
