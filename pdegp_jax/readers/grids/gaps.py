"""The decoding of stored values by CF's rules: gaps, valid ranges, packing and flags."""

import re
import warnings
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from pdegp_jax.readers import units
from pdegp_jax.readers.account import ReadReport, abridged, quoted

# A unit may start with a factor, as in 1e-5 m s-2.
_FACTOR_AND_UNIT = re.compile(r"(\d+\.?\d*(?:e[-+]?\d{1,2})?)(?: ?\* ?| )(.+)", re.I)
# Words in the meanings of flags that mark a reading as unfit, unless they are denied.
_UNFIT = re.compile(
    r"(?<![a-z])(?<!no_)(?<!not_)(bad|fail(ed|ure)?|invalid|missing|suspect|rejected)(?![a-z])",
    re.I,
)


def decoded(name: str, stored: xr.Variable, account: ReadReport) -> xr.Variable:
    """Return a variable's true values, with NaN in its gaps."""
    if stored.dtype.kind not in "iuf":
        return stored
    attrs = stored.attrs
    variable = _unpacked(stored, "_FillValue", "_Unsigned", "scale_factor", "add_offset")
    codes = list(_numbers(stored, "missing_value"))
    # What was never written holds the default, but any byte may be a value.
    if "_FillValue" not in attrs and stored.dtype.itemsize > 1:
        codes.append(netCDF4.default_fillvals.get(stored.dtype.str[1:], np.nan))
    is_gap = np.isin(stored.data, _in_precision_of(stored, codes)) | variable.isnull().data
    if stored.dims != (name,):  # the range of an axis is often stated carelessly
        outside = _outside_valid_range(stored, variable) & ~is_gap
        if count := outside.sum():
            account.note(f"{count:,} value(s) of {quoted(name)} lie outside its valid range.")
        is_gap = is_gap | outside
    if is_gap.any():
        variable = variable.copy(data=np.where(is_gap, np.nan, variable.data))
    unit = attribute(stored, "units")
    if (found := _FACTOR_AND_UNIT.fullmatch(unit)) and (
        units.is_unit(found[2]) or units.reading_scale(found[2]) or units.component_scale(found[2])
    ):
        variable, unit = variable.astype(float) * float(found[1]), found[2]
    return xr.Variable(stored.dims, variable.data, attrs | {"units": unit})


def masked_by_flags(
    name: str, variable: xr.Variable, flag_name: str, flags: xr.Variable, account: ReadReport
) -> xr.Variable | None:
    """Return the variable with NaN where the undecoded `flags` mark it as unfit.

    The result is None if none of the flags has such a meaning.
    """
    meanings = attribute(flags, "flag_meanings").split()
    values, masks = _numbers(flags, "flag_values"), _numbers(flags, "flag_masks")
    if flags.dtype.kind not in "iuf" or {len(values), len(masks)} - {0} != {len(meanings)}:
        return None
    stored, raised = flags.set_dims(variable.sizes).data, {}
    for place, meaning in enumerate(meanings):
        if _UNFIT.search(meaning):
            bits = _as_bits(stored) & _as_bits(masks[place]) if len(masks) else stored
            raised[meaning] = bits == values[place] if len(values) else bits != 0
    if not raised:
        return None
    raised = {meaning: where & variable.notnull().data for meaning, where in raised.items()}
    if count := (unfit := np.any(list(raised.values()), axis=0)).sum():
        account.note(
            f"{count:,} value(s) of {quoted(name)} are left out, since {quoted(flag_name)} marks "
            f"them as {abridged((quoted(m) for m, where in raised.items() if where.any()), 4)}."
        )
    return variable.copy(data=np.where(unfit, np.nan, variable.data))


def attribute(variable: Any, name: str) -> str:
    """Return an attribute as text, which is empty if the variable does not have it."""
    value = variable.attrs.get(name, "")
    text = value.decode("latin-1") if isinstance(value, bytes) else str(value)
    return text.partition("\0")[0].strip()


def _unpacked(stored: xr.Variable, *rules: str) -> xr.Variable:
    """Return the variable as xarray decodes it by just these attributes."""
    attrs = {rule: stored.attrs[rule] for rule in rules if rule in stored.attrs}
    for rule in attrs.keys() - {"_Unsigned"}:
        if len(numbers := _numbers(stored, rule)) != 1:
            raise ValueError(f"The {rule} {quoted(attribute(stored, rule))} is not one number.")
        if isinstance(attrs[rule], str | bytes):
            attrs[rule] = numbers[0]
    with warnings.catch_warnings(action="ignore"):  # of attributes that have no effect
        return xr.decode_cf(xr.Dataset({"": (stored.dims, stored.data, attrs)}))[""].variable.load()


def _outside_valid_range(stored: xr.Variable, unpacked: xr.Variable) -> np.ndarray:
    """True where a value is outside valid_range, or below valid_min or above valid_max."""
    outside = np.zeros(stored.shape, bool)
    is_packed = stored.dtype.kind in "iu" and bool({"scale_factor", "add_offset"} & {*stored.attrs})
    for rule, end, is_beyond in (("valid_min", 0, np.less), ("valid_max", -1, np.greater)):
        rule = "valid_range" if len(_numbers(stored, "valid_range")) == 2 else rule
        if not len(limits := _numbers(stored, rule)):
            continue
        limit, compared, kind = limits[end], stored, np.asarray(stored.attrs[rule]).dtype.kind
        # CF wants the limits packed, but NCEP and others give true values, which their type shows.
        if is_packed and kind == "f":
            step = np.abs(_numbers(stored, "scale_factor")).max(initial=0)
            compared, limit = unpacked, limit + (step if end else -step) / 2
        elif stored.dtype.kind == "i" and attribute(stored, "_Unsigned") == "true":
            compared, limit = _unpacked(stored, "_Unsigned"), limit % 256**stored.dtype.itemsize
        outside |= is_beyond(compared.data, _in_precision_of(compared, limit))
    return outside


def _numbers(variable: xr.Variable, name: str) -> np.ndarray:
    """Return the numbers in an attribute, also if it is text. Anything else gives none."""
    value = variable.attrs.get(name, ())
    if isinstance(value, str | bytes):
        value = [word.rstrip("fb") for word in re.findall(r"[^\s,]+", attribute(variable, name))]
    try:
        return np.array(value, float).ravel()
    except (TypeError, ValueError):
        return np.empty(0)


def _as_bits(numbers: Any) -> np.ndarray:
    return np.nan_to_num(numbers).astype(np.int64)


def _in_precision_of(variable: xr.Variable, numbers: Any) -> np.ndarray:
    """Round numbers as the variable's values were, so that -99.9 equals its 32-bit copy."""
    with np.errstate(over="ignore"):
        return np.asarray(numbers, variable.dtype if variable.dtype.kind == "f" else float)
