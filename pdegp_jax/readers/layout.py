"""Assembly of the long table, with a row for each reading, from the columns of a file."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pdegp_jax.readers import flags, readings, selection, unused, vectors
from pdegp_jax.readers.account import ReadReport, abridged
from pdegp_jax.readers.axes import Direction, named_directions
from pdegp_jax.readers.columns import (
    MOST_COLUMNS_SEARCHED,
    TRANSPOSED,
    Column,
    Sheet,
    describe_columns,
)
from pdegp_jax.readers.formats import read_sheet
from pdegp_jax.readers.names import READING_FORMS
from pdegp_jax.readers.numbers import NumberFormat, decimal_mark
from pdegp_jax.readers.options import PLACES, SPACE, Options
from pdegp_jax.readers.places import read_places
from pdegp_jax.readers.roles import Roles, assign
from pdegp_jax.readers.times import TimeAxis, holds_timestamps, read_times
from pdegp_jax.support import checks

# What the caller needs from a file. "points" are coordinates alone, and none may be missing.
# "steady readings" can do without times that cannot be parsed.
Content = Literal["readings", "steady readings", "points"]
# Characters in an error message, which may quote much of a damaged file.
_LONGEST_READER_MESSAGE = 1000
_FLAGGED = "flagged"  # replaces the readings that the instrument has marked as invalid


class MissingRoleError(ValueError):
    """The file is valid, but the caller has yet to say where its sensors or readings are."""


def long_table(
    path: Path, options: Options, account: ReadReport, content: Content = "readings"
) -> pd.DataFrame:
    """Return the table that `read_table` describes.

    How the file was interpreted is entered in `account`, so that it is available after an error
    too.
    """
    try:
        sheet = read_sheet(path, options, account)
        account.columns, account.zone = sheet.columns, options.time_zone or sheet.zone
        if sheet.zone and sheet.zone != account.zone:
            account.note(f"`time_zone` replaces the file's own zone, {sheet.zone}.")
        with np.errstate(over="ignore", invalid="ignore"):  # the result is checked instead
            return _assemble(sheet, options, content, account)
    except ValueError as error:
        kind = MissingRoleError if isinstance(error, MissingRoleError) else ValueError
        message, columns = str(error)[:_LONGEST_READER_MESSAGE], account.columns
        if not options.transpose and len(columns) > 20 and len(columns) > 2 * len(columns[0].cells):
            message = f"{message.removesuffix(TRANSPOSED).rstrip()} {TRANSPOSED}"
        raise kind(f"{path}: {message}") from None


def _assemble(
    sheet: Sheet, options: Options, content: Content, account: ReadReport
) -> pd.DataFrame:
    roles = assign(sheet, options, content != "points", account)
    _record_roles(roles, options, account)
    number_format = _number_format(sheet, roles, options, account)
    is_declared = options.geographic or sheet.geographic
    count = len(sheet.columns[0].cells)
    table, is_geographic = read_places(roles.single, count, number_format, is_declared, account)
    times = _read_times(table, roles, number_format, options, content, account)
    table = table if times is None else table.assign(t=times.seconds)
    if options.positions is None and not roles.has_positions:
        raise MissingRoleError(
            "No column holds positions. Name one with `columns`, or give `positions` and "
            f"`sensors` if each sensor has its own column. {describe_columns(sheet.columns)}"
        )
    if content == "points":
        _require_all_points(table, roles)
    else:
        roles = _without_flagged(sheet, roles, account)
    if times is not None and options.is_cut:
        kept = selection.rows_in_span(times, options, account)
        table = table[kept].reset_index(drop=True)
        roles = roles.map_columns(lambda _, column: column.rows(kept))
        sheet = sheet._replace(columns=[column.rows(kept) for column in sheet.columns])
    places = table
    if options.labels and "sensor" in roles.single:
        table = table.assign(sensor=roles.single["sensor"].cells.to_numpy())
    if content != "points":
        table = _with_readings(table, sheet, roles, number_format, options, account)
    _note_unused(places, sheet, roles, options, content, account)
    if options.positions is not None and times is not None and options.average is None:
        unused.note_repeated_times(table.dropna(), account)
    if options.average is not None:
        table = selection.averaged(table, options, account)
    if times is not None:
        account.times = table["t"].to_numpy()

    complete = _in_dimension(table.dropna(), options.dim).reset_index(drop=True)
    if complete.empty:
        raise ValueError(f"Every reading is missing: cells are {account.codes() or 'empty'}.")
    if overflowed := [
        n for n in complete if n != "sensor" and np.isinf(complete[n].to_numpy()).any()
    ]:
        raise ValueError(f"Some values of {overflowed[0]} are too large.")
    if options.geographic and not {"x", "y"} <= set(complete):
        raise ValueError(
            "Degrees need both a longitude and a latitude. Name them as x and y with `columns`."
        )
    complete.attrs = {"dropped": len(table) - len(complete), "time_origin": times and times.origin}
    complete.attrs |= {"geographic": True} if is_geographic or options.geographic else {}
    complete.attrs |= {"downward": True} if account.downward else {}
    if roles.components or roles.beam:
        placed = table.dropna(subset=[name for name in table if name not in ("u", "sigma")])
        placed = placed.assign(u=placed["u"].mask(placed.isna().any(axis=1)))
        account.with_gaps = _in_dimension(placed, options.dim).reset_index(drop=True)
    return complete


def _with_readings(
    table: pd.DataFrame,
    sheet: Sheet,
    roles: Roles,
    number_format: NumberFormat,
    options: Options,
    account: ReadReport,
) -> pd.DataFrame:
    """Return the table of places with u and any sigma, in a row for each reading."""
    if roles.several or options.positions is not None:
        table = _stack_columns(table, roles, number_format, options, account)
    elif roles.components:
        has_depth = "depth" in roles.single
        table = vectors.stack_components(
            table, roles.components, roles.errors, has_depth, number_format, options, account
        )
    elif options.vector is True:
        raise MissingRoleError(
            "No columns hold a vector: expected such as u, v, w or vx, vy, vz. Name them with "
            f"`vector`, or a beam's direction with `beam`. {describe_columns(sheet.columns)}"
        )
    elif not any(roles.single.keys() >= set(form) for form in READING_FORMS):
        raise MissingRoleError(
            "No column holds the readings: expected u, or re and im, or magnitude and phase. "
            f"Name one with `columns`. {describe_columns(sheet.columns)}"
        )
    elif roles.beam:
        table = vectors.with_beam_directions(
            table, roles.single, roles.beam, number_format, options, account
        )
    else:
        found = readings.read_by_roles(roles.single, number_format, options.phase_unit, account)
        table = table.assign(u=found.values)
        if "sigma" in roles.single:
            table["sigma"] = readings.read_uncertainties(
                roles.single["sigma"], found, number_format, account
            )
    if options.conjugate:
        if not np.iscomplexobj(table["u"]):
            raise ValueError("`conjugate` is for complex readings, but these are real.")
        table["u"] = np.conj(table["u"])
    return table


def _without_flagged(sheet: Sheet, roles: Roles, account: ReadReport) -> Roles:
    """Mark the readings of flagged rows as missing, whatever the instrument has put there."""
    columns = {role: roles.single[role] for role in ("valid", "invalid") if role in roles.single}
    marks = [flags.flagged_rows(role, column) for role, column in columns.items()]
    invalid = np.any(marks + ([] if sheet.invalid is None else [sheet.invalid]), axis=0)
    if not invalid.any():
        return roles
    what = "vectors" if roles.components else "rows"
    where = "".join(f" by column {column.title}" for column in columns.values())
    account.note(
        f"{invalid.sum():,} of {len(invalid):,} {what} are flagged as invalid{where}, and left out."
    )
    measured = {"sigma", *(role for form in READING_FORMS for role in form)}
    return roles.map_columns(
        lambda role, c: c._replace(cells=c.cells.mask(invalid, _FLAGGED)) if role in measured else c
    )


def _record_roles(roles: Roles, options: Options, account: ReadReport) -> None:
    account.roles = {column.number: "sigma" for column in roles.errors if column is not None}
    for role, column in roles.single.items():
        account.roles |= dict.fromkeys((column.number, *column.parts), role.replace("depth", "-z"))
    role = "u" if options.gradient is None else "gradient"
    account.roles |= {column.number: role for column in roles.several}
    account.roles |= {column.number: "vector" for column in roles.of_vectors}
    account.roles |= {column.number: "beam" for column in roles.beam}


def _note_unused(
    places: pd.DataFrame,
    sheet: Sheet,
    roles: Roles,
    options: Options,
    content: Content,
    account: ReadReport,
) -> None:
    """Warn of unused columns that may matter, and of labels that do not match the positions."""
    accounted = account.roles.keys() | sheet.ignored
    left = [column for column in sheet.columns if column.number not in accounted]
    has_readings, is_wide = content != "points", options.positions is not None
    left = unused.note_look_alikes(
        left[:MOST_COLUMNS_SEARCHED], roles.single.keys(), options, has_readings, account
    )
    if has_readings and len(places.columns) and not roles.beam:
        unused.note_repeats(places, left, account)
    if has_readings and options.labels and "sensor" in roles.single and not is_wide:
        unused.note_ambiguous_labels(roles.single, places.filter(SPACE), account)


def _number_format(
    sheet: Sheet, roles: Roles, options: Options, account: ReadReport
) -> NumberFormat:
    codes = (*sheet.codes, *options.codes, _FLAGGED)
    numeric = [
        column
        for role, column in roles.single.items()
        if role not in ("sensor", "date", "valid", "invalid")
        and not (role == "t" and (options.time_format or holds_timestamps(column)))
    ]
    numeric += [
        *roles.several[:1000],
        *roles.of_vectors,
        *roles.beam,
        *filter(None, roles.errors[:1000]),
    ]
    decimal = options.decimal or sheet.decimal or decimal_mark(numeric, sheet.separator, codes)
    account.form += ["decimal commas"] * (decimal == ",")
    return NumberFormat(decimal, codes)


def _read_times(
    places: pd.DataFrame,
    roles: Roles,
    number_format: NumberFormat,
    options: Options,
    content: Content,
    account: ReadReport,
) -> TimeAxis | None:
    """Return each row's time, or None if there is none or a steady field can do without it."""
    selects = options.is_cut or options.average is not None
    if "t" not in roles.single:
        if selects:
            raise MissingRoleError(
                "`from_time`, `to_time` and `average` need times. Name their column as t with "
                f"`columns`. {describe_columns(account.columns)}"
            )
        return None
    keys = list(places)
    sensor = places.groupby(keys, dropna=False).ngroup() if keys else places.index * 0
    try:
        times = read_times(roles.single, np.asarray(sensor), number_format, options, account)
    except ValueError:
        if content != "steady readings" or selects:
            raise
        title = roles.single["t"].title
        account.note(f"The times in column {title} are unclear, and are not needed.")
        return None
    account.times = times.seconds  # for `pdegp inspect`, in case a later step fails
    return times


def _require_all_points(table: pd.DataFrame, roles: Roles) -> None:
    for name in table:
        if table[name].isna().any():
            column = roles.single.get(name) or roles.single["depth"]
            raise column.fail(table[name].isna(), "is missing, and every point is needed.")


def _gradient_axes(
    table: pd.DataFrame, columns: list[Column], account: ReadReport
) -> tuple[list[str], np.ndarray]:
    """Return the names of the direction's columns, and a unit vector for each gradient column.

    Their names decide if they cover the table's axes, and otherwise their order does.
    """
    axes = [axis for axis in SPACE if axis in table]
    named = [d for d in named_directions([c.name for c in columns[:4]]) if d and d.axis in axes]
    found = named if len(named) == len(axes) else list(map(Direction, axes))
    account.axes |= {column.number: str(d) for column, d in zip(columns, found, strict=False)}
    directions = [[sign * (axis == own) + 0.0 for axis in axes] for own, sign in found]
    return [f"d{axis}" for axis in axes], np.array(directions)


def _stack_columns(
    table: pd.DataFrame,
    roles: Roles,
    number_format: NumberFormat,
    options: Options,
    account: ReadReport,
) -> pd.DataFrame:
    """Return a row for each sensor or gradient column, in the order of the file's lines."""
    several = roles.several
    if options.positions is not None:
        places = np.asarray(checks.points("positions", options.positions))
        axes = list(SPACE[: places.shape[1]])
        expected = f"{len(places)} `positions` of up to three coordinates need as many `sensors`"
    else:
        axes, places = _gradient_axes(table, several, account)
        expected = f"`gradient` needs {len(axes)} columns, one per axis"
    if places.shape != (len(several), len(axes)):
        is_flat = (
            not options.listed and len(table) - len(places) in (0, 1) and len(several) > len(places)
        )
        got = abridged((column.title for column in several), 6) or "none"
        raise ValueError(f"{expected}; got {got}. {TRANSPOSED * is_flat}".strip())
    labels = [column.name or str(column.number) for column in several]
    if len(set(labels)) < len(labels):
        labels = [column.label or str(column.number) for column in several]
    found, parts = readings.read_columns(several, number_format, account), []
    if options.positions is None and account.unit:  # of a gradient, which is per metre
        account.unit += " m"
    for own, errors, place, label in zip(found, roles.errors, places, labels, strict=True):
        part = table.assign(**dict(zip(axes, place, strict=True)), u=own.values)
        if options.labels and options.positions is not None:
            part["sensor"] = label
        if any(roles.errors):
            part["sigma"] = (
                readings.read_uncertainties(errors, own, number_format, account) if errors else 0.0
            )
        if np.isnan(own.values).all():
            account.note(f"Column {own.column.title} has no readings.")
        parts.append(part)
    return pd.concat(parts).sort_index(kind="stable")


def _in_dimension(table: pd.DataFrame, dim: int | None) -> pd.DataFrame:
    """Add zero axes or drop constant ones to leave `dim` of them, and order the columns."""
    present = [axis for axis in SPACE if axis in table]
    if dim is not None and dim != len(present):
        if any(f"d{axis}" in table for axis in SPACE) and dim < len(present):
            raise ValueError(f"`dim` is {dim}, but the vectors have {len(present)} components.")
        for axis in [axis for axis in SPACE if axis not in present][: max(dim - len(present), 0)]:
            table = table.assign(
                **{axis: 0.0}, **{f"d{axis}": 0.0} if f"d{present[0]}" in table else {}
            )
        constant = [axis for axis in reversed(present) if table[axis].nunique() <= 1]
        if len(present) - len(constant) > dim:
            raise ValueError(f"`dim` is {dim}, but more of {', '.join(present)} vary.")
        table = table.drop(columns=constant[: max(len(present) - dim, 0)])
    order = (*PLACES, "u", "sigma", "dx", "dy", "dz", "sensor")
    return table[[name for name in order if name in table]]
