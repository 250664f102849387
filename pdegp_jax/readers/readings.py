"""Conversion of columns of readings and their uncertainties to SI units."""

import math
import re
from typing import NamedTuple

import numpy as np

from pdegp_jax.readers import names, units
from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.columns import Column
from pdegp_jax.readers.numbers import NumberFormat, read_numbers

# The relative change of an amplitude per dB, to first order.
_NEPERS_PER_DECIBEL = math.log(10) / 20
# An amplitude of 1e100. Higher levels are refused, well before their squares overflow.
_HIGHEST_LEVEL_DB = 2000
_NAMED_BY_POSITION = re.compile(r".{0,200}\d[ _](?:[cm]?m|in|ft)", re.I)  # as T_50_cm and T_1_m
_PIXELS = re.compile(r"px|pix|pixels?", re.I)


class Readings(NamedTuple):
    """The parsed values of a column of readings, with their unit."""

    values: np.ndarray
    column: Column  # with the unit that the file gives
    unit: str  # of the values


def in_si(
    column: Column, values: np.ndarray, known: dict[str, float], account: ReadReport
) -> np.ndarray:
    """Convert a coordinate, time, frequency or angle to SI by the table of units `known`."""
    if not column.unit.strip("-"):
        return values
    if known is units.LENGTH and _PIXELS.fullmatch(column.unit):
        account.note("The file is not calibrated: lengths stay in pixels, and times in frames.")
        return values
    if (factor := units.factor(column.unit, known)) is None:
        if known is units.LENGTH and units.factor(column.unit, units.ANGLE):
            advice = "If x and y are longitude and latitude, give `geographic=True`."
        else:
            advice = "Convert it, or choose another column with `columns`."
        raise ValueError(
            f"Column {column.title} has the unit {quoted(column.unit)}, which is not one of "
            f"{', '.join(name for name in known if len(name) < 4 and name.isascii())}. {advice}"
        )
    symbol = next(name for name, size in known.items() if size == 1)
    return _scaled(column, values, units.Scale(factor, symbol.replace("hz", "Hz")), account)


def read_by_roles(
    roles: dict[str, Column],
    number_format: NumberFormat,
    phase_unit: str | None,
    account: ReadReport,
) -> Readings:
    """Return the readings from the column u, or from re and im, or from magnitude and phase."""
    if "u" in roles:
        return read_columns([roles["u"]], number_format, account)[0]
    if "re" in roles:
        real, imaginary = roles["re"], roles["im"]
        parts = [real._replace(unit=real.unit or imaginary.unit)]
        parts.append(imaginary._replace(unit=imaginary.unit or real.unit))
        first, second = read_columns(parts, number_format, account, allow_complex=False)
        return first._replace(values=first.values + 1j * second.values)
    magnitude = _magnitude(roles["magnitude"], number_format, account)
    angle = _angle(roles["phase"], number_format, phase_unit, account)
    return magnitude._replace(values=magnitude.values * np.exp(1j * angle))


def read_columns(
    columns: list[Column],
    number_format: NumberFormat,
    account: ReadReport,
    allow_complex: bool = True,
) -> list[Readings]:
    """Return the readings of several columns, in a common unit since they measure one field."""
    found = [_read_scaled(column, number_format, account, allow_complex) for column in columns]
    if level := next((r for r in found if units.is_decibel(r.unit)), None):
        account.note(
            f"Column {level.column.title} is in dB, and stays so, but a level solves no linear "
            "equation. With a phase, name it as the magnitude with `columns`."
        )
    first = next((r for r in found if units.is_unit(r.unit) or r.unit == "m/s²"), None)
    account.unit = account.unit or (first or found[0]).unit
    return found if first is None else [_in_unit_of(first, own, account) for own in found]


def read_uncertainties(
    column: Column, measured: Readings, number_format: NumberFormat, account: ReadReport
) -> np.ndarray:
    """Return a column of standard deviations in the unit of the `measured` readings."""
    values, unit = read_numbers(column, number_format, account)
    if (values < 0).any():
        raise column.fail(values < 0, "is a negative uncertainty.")
    column = column._replace(unit=unit if unit.strip("-") else measured.column.unit)
    is_decibel = units.is_decibel(column.unit) and not units.is_decibel(measured.unit)
    if is_decibel or (column.unit == "%" != measured.unit):
        account.conversions[column.number] = f"{column.unit[:2]} of each reading"
        if not unit:
            account.note(f"Column {column.title} has no unit, and is taken to be in dB too.")
        return values * np.abs(measured.values) * (_NEPERS_PER_DECIBEL if is_decibel else 0.01)
    if not measured.unit:
        scale = units.reading_scale(column.unit)
        scale = scale or units.Scale(units.ratio(column.unit, "K") or 1.0, "K")
        if scale.factor != 1:
            account.note(
                f"Column {column.title} is in {column.unit}, and the readings, which have no unit, "
                f"are taken to be in {scale.symbol}."
            )
        return _scaled(column, values, scale, account)
    if (factor := units.ratio(column.unit, measured.unit)) is not None:
        return _scaled(column, values, units.Scale(factor, measured.unit), account)
    if units.is_unit(column.unit) or "%" in column.unit:
        raise ValueError(
            f"The uncertainty {column.title} is in {quoted(column.unit)}, which does not convert "
            f"to the readings' {quoted(measured.column.unit)}. Give both in one unit."
        )
    account.note(
        f"{quoted(column.unit)} of column {column.title} is no known unit, so the uncertainty is "
        f"taken to be in the readings' {quoted(measured.column.unit)}."
    )
    return values * (units.ratio(measured.column.unit, measured.unit) or 1.0)


def _scaled(
    column: Column, values: np.ndarray, scale: units.Scale, account: ReadReport
) -> np.ndarray:
    if scale.factor != 1:
        account.conversions[column.number] = f"{column.unit} to {scale.symbol}"
    with np.errstate(over="ignore"):
        scaled = values * scale.factor
    if np.isinf(scaled).any():
        raise column.fail(np.isinf(scaled), "is too large.")
    return scaled


def _read_scaled(
    column: Column, number_format: NumberFormat, account: ReadReport, allow_complex: bool
) -> Readings:
    values, unit = read_numbers(column, number_format, account, allow_complex=allow_complex)
    column = column._replace(unit=unit)
    scale = units.reading_scale(unit) or units.Scale(1.0, unit if unit.strip("-") else "")
    return Readings(_scaled(column, values, scale, account), column, scale.symbol)


def _in_unit_of(first: Readings, own: Readings, account: ReadReport) -> Readings:
    """Convert `own` to the unit of `first`, or leave it as it is if the units do not convert."""
    ours, theirs = units.temperature_scale(own.unit), units.temperature_scale(first.unit)
    if ours and theirs and ours != theirs:
        (size, zero), (their_size, their_zero) = units.TO_KELVIN[ours], units.TO_KELVIN[theirs]
        account.conversions[own.column.number] = f"{own.unit} to {first.unit}"
        return Readings(
            (own.values * size + zero - their_zero) / their_size, own.column, first.unit
        )
    if all(_NAMED_BY_POSITION.fullmatch(r.column.label) for r in (first, own)):
        if own.unit != first.unit:
            account.note(
                f"The lengths in {first.column.title} and {own.column.title} are taken for the "
                "sensors' positions. Put the readings' unit in brackets to have it converted."
            )
        return own
    if (factor := units.ratio(own.unit, first.unit)) is not None:
        values = _scaled(own.column, own.values, units.Scale(factor, first.unit), account)
        return Readings(values, own.column, first.unit)
    if units.is_unit(own.unit):
        account.note(
            f"Column {own.column.title} is in {own.column.unit}, but {first.column.title} is in "
            f"{first.column.unit}. Check that they are readings of one field."
        )
    elif first.column.number in account.conversions:
        account.note(
            f"Column {first.column.title} is converted to {first.unit}, and those without a "
            "known unit are taken to be in that."
        )
    return own


def _magnitude(column: Column, number_format: NumberFormat, account: ReadReport) -> Readings:
    """Return a column of magnitudes on a linear scale, converted from dB if need be."""
    found = _read_scaled(column, number_format, account, allow_complex=False)
    unit, is_sound = found.unit, "spl" in names.plain(column.name).split()
    if not (units.is_decibel(unit) or (is_sound and not unit)):
        if (found.values < 0).any():
            account.note(f"The magnitude {column.title} is negative. If it is in dB, say so there.")
        return found
    if (found.values > _HIGHEST_LEVEL_DB).any():
        raise column.fail(found.values > _HIGHEST_LEVEL_DB, "is too large for a level in dB.")
    zero = units.decibel_reference("dB SPL" if is_sound and unit.lower() in ("", "db") else unit)
    if zero is None and unit.lower() not in ("db", "dbfs", "db fs", "decibel", "decibels"):
        account.note(f"The reference of {quoted(unit)} is not known, so 0 dB is read as 1.")
    factor, symbol = zero or (1.0, "")
    account.conversions[column.number] = f"0 dB is {factor:g} {symbol}".strip()
    return Readings(factor * 10 ** (found.values / 20), found.column._replace(unit="dB"), symbol)


def _angle(
    column: Column, number_format: NumberFormat, stated: str | None, account: ReadReport
) -> np.ndarray:
    """Return a column of phases in radians."""
    values, unit = read_numbers(column, number_format, account)
    if not (unit := stated or unit):
        # Unwrapped radians can be as large as degrees, so the values settle nothing beyond 2π.
        if not 1 < np.nanmax(np.abs(values), initial=0) <= 2 * math.pi + 0.01:
            raise ValueError(
                f"Column {column.title} could be in degrees or radians. Give `phase_unit`."
            )
        account.conversions[column.number] = "radians, by their size"
    return in_si(column._replace(unit=unit), values, units.ANGLE, account)
