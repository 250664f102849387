"""Assembly of the long table, with a row for each reading, from the columns of a file."""

from pathlib import Path
from typing import Literal

import numpy as np
import pandas as pd

from pdegp_jax.readers import geography, readings, units, vectors
from pdegp_jax.readers.account import ReadReport, abridged
from pdegp_jax.readers.columns import TRANSPOSED, Column, Sheet, describe_columns
from pdegp_jax.readers.formats import read_sheet
from pdegp_jax.readers.names import READING_FORMS
from pdegp_jax.readers.numbers import NumberFormat, decimal_mark, read_numbers
from pdegp_jax.readers.options import PLACES, SPACE, Options
from pdegp_jax.readers.roles import Roles, assign
from pdegp_jax.readers.times import holds_timestamps, read_times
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
        with np.errstate(over="ignore", invalid="ignore"):  # the result is checked instead
            return _assemble(sheet, options, content, account)
    except ValueError as error:
        kind = MissingRoleError if isinstance(error, MissingRoleError) else ValueError
        message, columns = str(error)[:_LONGEST_READER_MESSAGE], account.columns
        if len(columns) > 20 and len(columns) > 2 * len(columns[0].cells):
            message = f"{message.removesuffix(TRANSPOSED).rstrip()} {TRANSPOSED}"
        raise kind(f"{path}: {message}") from None


def _assemble(
    sheet: Sheet, options: Options, content: Content, account: ReadReport
) -> pd.DataFrame:
    roles = assign(sheet, options, content != "points", account)
    _record_roles(roles, options, account)
    if sheet.invalid is not None and content != "points":
        sheet, roles = _without_flagged(sheet, roles, account)
    number_format = _number_format(sheet, roles, options, account)
    table, origin = _read_coordinates(sheet, roles.single, number_format, options, content, account)
    if options.positions is None and not roles.single.keys() & set(SPACE):
        raise MissingRoleError(
            "No column holds positions. Name one with `columns`, or give `positions` and "
            f"`sensors` if each sensor has its own column. {describe_columns(sheet.columns)}"
        )
    if options.labels and "sensor" in roles.single:
        table["sensor"] = roles.single["sensor"].cells.to_numpy()
    if roles.several or options.positions is not None:
        table = _stack_columns(table, roles, number_format, options, account)
    elif roles.components:
        table = vectors.stack_components(
            table, roles.components, roles.errors, number_format, options, account
        )
    elif options.vector is True:
        raise MissingRoleError(
            "No columns hold a vector: expected such as u, v, w or vx, vy, vz. Name them with "
            f"`vector`, or a beam's direction with `beam`. {describe_columns(sheet.columns)}"
        )
    elif content != "points":
        if not any(roles.single.keys() >= set(form) for form in READING_FORMS):
            raise MissingRoleError(
                "No column holds the readings: expected u, or re and im, or magnitude and phase. "
                f"Name one with `columns`. {describe_columns(sheet.columns)}"
            )
        if roles.beam:
            table = vectors.with_beam_directions(
                table, roles.single, roles.beam, number_format, options, account
            )
        else:
            found = readings.read_by_roles(roles.single, number_format, options.phase_unit, account)
            table["u"] = found.values
            if "sigma" in roles.single:
                table["sigma"] = readings.read_uncertainties(
                    roles.single["sigma"], found, number_format, account
                )
    if options.conjugate:
        if not np.iscomplexobj(table["u"]):
            raise ValueError("`conjugate` is for complex readings, but these are real.")
        table["u"] = np.conj(table["u"])

    complete = _in_dimension(table.dropna(), options.dim).reset_index(drop=True)
    if complete.empty:
        raise ValueError(f"Every reading is missing: cells are {account.codes() or 'empty'}.")
    if overflowed := [
        n for n in complete if n != "sensor" and np.isinf(complete[n].to_numpy()).any()
    ]:
        raise ValueError(f"Some values of {overflowed[0]} are too large.")
    complete.attrs = {"dropped": len(table) - len(complete), "time_origin": origin}
    complete.attrs |= {"geographic": True} if geography.in_degrees(roles.single) else {}
    if roles.components or roles.beam:
        placed = table.dropna(subset=[name for name in table if name not in ("u", "sigma")])
        placed = placed.assign(u=placed["u"].mask(placed.isna().any(axis=1)))
        account.with_gaps = _in_dimension(placed, options.dim).reset_index(drop=True)
    return complete


def _without_flagged(sheet: Sheet, roles: Roles, account: ReadReport) -> tuple[Sheet, Roles]:
    """Mark the readings of flagged rows as missing, whatever the instrument has put there."""
    assert sheet.invalid is not None

    def blanked(columns: dict[str, Column]) -> dict[str, Column]:
        own = columns.keys() & {role for form in READING_FORMS for role in form}
        cells = {role: columns[role].cells.mask(sheet.invalid, _FLAGGED) for role in own}
        return columns | {role: columns[role]._replace(cells=cells[role]) for role in own}

    if count := sheet.invalid.sum():
        account.note(
            f"{count:,} of {len(sheet.invalid):,} vectors are flagged as invalid, and left out."
        )
    components = [one._replace(columns=blanked(one.columns)) for one in roles.components]
    several = [blanked({"u": column})["u"] for column in roles.several]
    roles = roles._replace(single=blanked(roles.single), several=several, components=components)
    return sheet._replace(codes=(*sheet.codes, _FLAGGED)), roles


def _record_roles(roles: Roles, options: Options, account: ReadReport) -> None:
    account.roles = {column.number: "sigma" for column in roles.errors if column is not None}
    account.roles |= {column.number: role for role, column in roles.single.items()}
    role = "u" if options.gradient is None else "gradient"
    account.roles |= {column.number: role for column in roles.several}
    account.roles |= {column.number: "vector" for column in roles.of_vectors}
    account.roles |= {column.number: "beam" for column in roles.beam}


def _number_format(
    sheet: Sheet, roles: Roles, options: Options, account: ReadReport
) -> NumberFormat:
    codes = (*sheet.codes, *options.codes)
    numeric = [
        column
        for role, column in roles.single.items()
        if role not in ("sensor", "date")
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


def _read_coordinates(
    sheet: Sheet,
    roles: dict[str, Column],
    number_format: NumberFormat,
    options: Options,
    content: Content,
    account: ReadReport,
) -> tuple[pd.DataFrame, float | None]:
    """Return each row's position, time and frequency, and the origin of the times."""
    table, origin, stated = pd.DataFrame(index=range(len(sheet.columns[0].cells))), None, {}
    for role in [role for role in (*SPACE, "frequency") if role in roles]:
        values, stated[role] = read_numbers(roles[role], number_format, account, is_coordinate=True)
        known = units.LENGTH if role in SPACE else units.FREQUENCY
        column = roles[role]._replace(unit=stated[role])
        is_angle = role in "xy" and geography.in_degrees(roles | {role: column})
        table[role] = values if is_angle else readings.in_si(column, values, known, account)
    _note_axes_without_units(
        {axis: roles[axis]._replace(unit=stated[axis]) for axis in SPACE if axis in roles}, account
    )
    if "t" in roles:
        sensor = table.groupby(list(table), dropna=False).ngroup() if stated else table.index * 0
        try:
            table["t"], origin, *_ = read_times(
                roles, np.asarray(sensor), number_format, options, account
            )
            account.times = table["t"].to_numpy()
        except ValueError:
            if content != "steady readings":
                raise
            account.note(f"The times in column {roles['t'].title} are unclear, and are not needed.")
    for role in table if content == "points" else ():
        if table[role].isna().any():
            raise roles[role].fail(table[role].isna(), "is missing, and every point is needed.")
    return table, origin


def _note_axes_without_units(axes: dict[str, Column], account: ReadReport) -> None:
    in_metres = list(axes.values())[2 * geography.in_degrees(axes) :]
    bare = [column for column in in_metres if not column.unit.strip("-")]
    scaled = [column for column in axes.values() if column.number in account.conversions]
    if angles := [c for c in bare if geography.is_angle("x", c) or geography.is_angle("y", c)]:
        account.note(
            f"Column {angles[0].title} is read as metres. For degrees, x must be the longitude and "
            "y the latitude."
        )
    elif bare and scaled:
        account.note(
            f"Column {bare[0].title} has no unit and is read as metres, though {scaled[0].title} "
            f"is in {scaled[0].unit}."
        )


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
        axes = [f"d{axis}" for axis in SPACE if axis in roles.single]
        places, expected = np.eye(len(axes)), f"`gradient` needs {len(axes)} columns, one per axis"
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
