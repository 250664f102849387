"""From the columns of a file to a row per reading."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd
from jax.typing import ArrayLike

from pdegp_jax.readers import units
from pdegp_jax.readers.cells import is_value, read_lines
from pdegp_jax.readers.columns import (
    NAMES,
    Column,
    Selector,
    assign_roles,
    find,
    label_column,
    listing,
    split_columns,
)
from pdegp_jax.readers.numbers import decimal_mark, parse_numbers, without_sentinels
from pdegp_jax.readers.times import holds_stamps, parse_stamps
from pdegp_jax.support import checks

SPACE = ("x", "y", "z")
_PLACES = {
    "x": units.LENGTH,
    "y": units.LENGTH,
    "z": units.LENGTH,
    "t": units.TIME,
    "frequency": units.FREQUENCY,
}
_SERIAL_DAYS = (25569, 73051)  # 1970 to 2100
_FORMS = (("re", "im"), ("magnitude", "phase"), ("u",))
_ERROR_NAMES = ("err_{}", "sigma_{}", "{}_err", "{}_sigma", "{}_error", "error_{}")


@dataclass(frozen=True)
class Options:
    """The arguments of `read_table`."""

    columns: dict[str, Selector] = field(default_factory=dict)
    positions: ArrayLike | None = None
    sensors: Sequence[Selector] | None = None
    gradient: Sequence[Selector] | None = None
    dim: int | None = None
    conjugate: bool = False
    phase_unit: str | None = None
    time_unit: str | None = None
    decimal: str | None = None
    day_first: bool | None = None
    encoding: str | None = None
    sheet: str | None = None
    labels: bool = False


def long_table(path: Path, options: Options, readings: bool = True) -> pd.DataFrame:
    """Without `readings`, the file lists points, and none may be missing."""
    for role in options.columns:
        checks.one_of("columns", role, (*NAMES, "sensor"))
    checks.one_of("dim", options.dim, (None, 1, 2, 3))
    checks.one_of("decimal", options.decimal, (None, ".", ","))
    checks.one_of("phase_unit", options.phase_unit, (None, "degrees", "radians"))
    if options.gradient is not None and options.positions is not None:
        raise ValueError("Give `gradient` or `positions`, not both.")
    if options.sensors is not None and options.positions is None:
        raise ValueError("`sensors` needs `positions`, one for each column.")
    lines, separator = read_lines(path, options.encoding, options.sheet)
    try:
        wanted = [*options.columns.values(), *_listed(options)]
        return _assemble(split_columns(lines, separator, wanted), separator, options, readings)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _listed(options: Options) -> list[Selector]:
    listed = options.gradient if options.sensors is None else options.sensors
    if isinstance(listed, str):
        return [*listed.split(",")]
    return [] if listed is None else list(listed)


def _assemble(
    columns: list[Column], separator: str, options: Options, readings: bool
) -> pd.DataFrame:
    roles, several = _roles(columns, options, readings)
    stamped = "t" in roles and holds_stamps(roles["t"])
    numeric = [column for role, column in roles.items() if role not in ("sensor", stamped and "t")]
    decimal = options.decimal or decimal_mark(numeric + several, separator)

    table, origin = pd.DataFrame(index=columns[0].cells.index), None
    for role in filter(roles.__contains__, _PLACES):
        if role == "t" and stamped:
            seconds = parse_stamps(roles[role], options.day_first)
            origin = float(np.nanmin(seconds))
            table[role] = seconds - origin
        else:
            values = parse_numbers(roles[role], decimal)
            column = _with_time_unit(roles[role], values, options) if role == "t" else roles[role]
            table[role] = without_sentinels(values, True) * _factor(column, _PLACES[role])
        if not readings and table[role].isna().any():
            raise roles[role].fail(table[role].isna(), "is missing, and every point is needed.")
    if options.labels and (named := roles.get("sensor") or label_column(columns)) is not None:
        table["sensor"] = named.cells
    if several:
        table = _stacked(table, columns, roles, several, decimal, options)
    elif readings:
        table["u"] = _readings(roles, decimal, options.phase_unit)
        if "sigma" in roles:
            like = next(roles[form[0]] for form in _FORMS if form[0] in roles)
            table["sigma"] = _errors(roles["sigma"], like, decimal)
    if options.conjugate:
        if not np.iscomplexobj(table["u"]):
            raise ValueError("`conjugate` is for complex readings, but these are real.")
        table["u"] = np.conj(table["u"])

    complete = _in_dimension(table.dropna(), options.dim).reset_index(drop=True)
    if complete.empty:
        raise ValueError("Every reading is missing.")
    complete.attrs = {"dropped": len(table) - len(complete), "time_origin": origin}
    return complete


def _roles(
    columns: list[Column], options: Options, readings: bool
) -> tuple[dict[str, Column], list[Column]]:
    """The columns in use by their roles, and those of a wide table's sensors or of a gradient."""
    given = {role: find(columns, selector) for role, selector in options.columns.items()}
    several = [find(columns, selector) for selector in _listed(options)]
    wide = options.positions is not None
    free = _others(columns, [*given.values(), *several])
    roles = (
        assign_roles(free, _still_open(given, ["t", "date", "frequency", *(() if wide else SPACE)]))
        | given
    )
    if "date" in roles:
        date = roles.pop("date")
        if "t" not in roles:
            roles["t"] = date
        elif holds_stamps(roles["t"]) and roles["t"].cells.str.match(r"\d+:|$").all():
            roles["t"] = roles["t"]._replace(
                cells=(date.cells + " " + roles["t"].cells).str.strip()
            )
    if wide and not several:
        rest = _others(columns, list(roles.values()))
        several = [c for c in rest if c.cells.iloc[:50].map(is_value).any() and not holds_stamps(c)]
    if not wide and not roles.keys() & set(SPACE):
        raise ValueError(
            "No column holds positions. Name one with `columns`, or give `positions` and "
            f"`sensors` if each sensor has its own column. {listing(columns)}"
        )
    if readings:
        roles |= assign_roles(free, _still_open(given, ["sigma"]))
    if readings and not (wide or several):
        # A form that the caller began to name comes first.
        forms = [form for form in _FORMS if given.keys() & set(form)] or _FORMS
        found = (assign_roles(free, _still_open(given, form)) | given for form in forms)
        matches = [(form, f) for form, f in zip(forms, found, strict=True) if f.keys() & set(form)]
        whole = [{role: f[role] for role in form} for form, f in matches if f.keys() >= set(form)]
        if not whole:
            raise ValueError(
                "No column holds the readings: expected u, or re and im, or magnitude and phase. "
                f"Name one with `columns`. {listing(columns)}"
            )
        roles |= whole[0]
    return roles, several


def _others(columns: list[Column], taken: list[Column]) -> list[Column]:
    return [column for column in columns if all(column is not other for other in taken)]


def _still_open(given: dict[str, Column], roles: Sequence[str]) -> list[str]:
    return [role for role in roles if role not in given]


def _factor(column: Column, known: dict[str, float]) -> float:
    if not column.unit.strip("-"):
        return 1.0
    if (factor := units.factor(column.unit, known)) is None:
        raise ValueError(
            f"Column {column.label!r} has the unit {column.unit!r}, which is not one of "
            f"{', '.join(name for name in known if len(name) < 4)}. Convert it, or choose another "
            "column with `columns`."
        )
    return factor


def _with_time_unit(column: Column, values: np.ndarray, options: Options) -> Column:
    unit, known = options.time_unit or column.unit, values[~np.isnan(values)]
    in_our_century = len(known) and _SERIAL_DAYS[0] < known.min() <= known.max() < _SERIAL_DAYS[1]
    has_fine_fractions = np.any(np.abs(known - known.round(3)) > 1e-6)
    if not unit and in_our_century and (has_fine_fractions or "date" in column.name.lower()):
        raise ValueError(
            f"Column {column.label!r} could hold seconds or a spreadsheet's serial dates, which "
            "are days. Give `time_unit`, s or d."
        )
    return column._replace(unit=unit)


def _measured(column: Column, decimal: str, allow_complex: bool = False) -> np.ndarray:
    values = without_sentinels(parse_numbers(column, decimal, allow_complex))
    return values * units.READING.get(column.unit, 1.0)


def _errors(column: Column, like: Column, decimal: str) -> np.ndarray:
    if "%" in column.unit:
        raise ValueError(f"Column {column.label!r} must be in the readings' unit, not in percent.")
    errors = _measured(column._replace(unit=column.unit or like.unit), decimal)
    if (errors < 0).any():
        raise column.fail(pd.Series(errors < 0, column.cells.index), "is a negative uncertainty.")
    return errors


def _readings(roles: dict[str, Column], decimal: str, phase_unit: str | None) -> np.ndarray:
    if "u" in roles:
        return _measured(roles["u"], decimal, allow_complex=True)
    if "re" in roles:
        return _measured(roles["re"], decimal) + 1j * _measured(roles["im"], decimal)
    magnitude, phase = _measured(roles["magnitude"], decimal), roles["phase"]
    if roles["magnitude"].unit.lower().startswith("db"):
        magnitude = 10 ** (magnitude / 20)
    angle = without_sentinels(parse_numbers(phase, decimal))
    if not (phase.unit or phase_unit):
        # Unwrapped radians can be as large as degrees, so the values settle nothing beyond 2π.
        if not 1 < np.nanmax(np.abs(angle)) <= 2 * math.pi + 0.01:
            raise ValueError(
                f"Column {phase.label!r} could be in degrees or radians. Give `phase_unit`."
            )
        phase_unit = "radians"
    return magnitude * np.exp(
        1j * angle * _factor(phase._replace(unit=phase_unit or phase.unit), units.ANGLE)
    )


def _stacked(
    table: pd.DataFrame,
    columns: list[Column],
    roles: dict[str, Column],
    several: list[Column],
    decimal: str,
    options: Options,
) -> pd.DataFrame:
    """A row for each of several columns of readings, in the order of the file's lines."""
    if options.positions is not None:
        places = np.asarray(checks.points("positions", options.positions))
        names = list(SPACE[: places.shape[1]])
        expected = f"{len(places)} `positions` of up to three coordinates need as many `sensors`"
    else:
        names = [f"d{axis}" for axis in SPACE if axis in roles]
        places, expected = (
            np.eye(len(names)),
            f"`gradient` needs {len(names)} columns, one per axis",
        )
    if places.shape != (len(several), len(names)):
        raise ValueError(f"{expected}; got {', '.join(repr(c.label) for c in several) or 'none'}.")
    by_name = {column.name.casefold(): column for column in columns}
    parts = []
    for column, place in zip(several, places, strict=True):
        part = table.assign(**dict(zip(names, place, strict=True)))
        part["u"] = _measured(column, decimal, allow_complex=True)
        if options.labels and options.positions is not None:
            part["sensor"] = column.name or str([c is column for c in columns].index(True) + 1)
        own = (by_name.get(name.format(column.name.casefold())) for name in _ERROR_NAMES)
        if errors := next(filter(None, own), roles.get("sigma")):
            part["sigma"] = _errors(errors, column, decimal)
        parts.append(part)
    if any("sigma" in part for part in parts):
        parts = [part if "sigma" in part else part.assign(sigma=0.0) for part in parts]
    return pd.concat(parts).sort_index(kind="stable")


def _in_dimension(table: pd.DataFrame, dim: int | None) -> pd.DataFrame:
    present = [axis for axis in SPACE if axis in table]
    if dim is not None and dim != len(present):
        if any(f"d{axis}" in table for axis in SPACE) and dim < len(present):
            raise ValueError(f"`dim` is {dim}, but the gradient has {len(present)} components.")
        for axis in [axis for axis in SPACE if axis not in present][: max(dim - len(present), 0)]:
            table = table.assign(
                **{axis: 0.0}, **{f"d{axis}": 0.0} if f"d{present[0]}" in table else {}
            )
        constant = [axis for axis in reversed(present) if table[axis].nunique() <= 1]
        if len(present) - len(constant) > dim:
            raise ValueError(f"`dim` is {dim}, but more of {', '.join(present)} vary.")
        table = table.drop(columns=constant[: max(len(present) - dim, 0)])
    order = (*_PLACES, "u", "sigma", "dx", "dy", "dz", "sensor")
    return table[[name for name in order if name in table]]
