"""Detection of the words and numbers, such as NA or -9999, that mark a missing reading."""

import contextlib

import numpy as np
import pandas as pd

from pdegp_jax.readers.cells import MISSING

# Codes so common that they count unless the column has values like them.
_STANDARD_CODES = (-999, -9999)
# Numbers made of nines, such as 999 or 9999.99.
_NINES = [float("9" * whole + "." + "9" * part) for whole in range(3, 11) for part in range(5)]
# Each of these could be a reading, so it counts only far from the others.
_POSSIBLE_CODES = (
    *(sign * code for sign in (1, -1) for code in (*_NINES, 6999, 7999, 2**15 - 1, 2**31 - 1)),
    *(-99, -99.9, -99.99, -999.25, -888.88, -888.9, -(2**15), 2**16 - 1, -(2**31), 2**32 - 1),
)
# A possible code must lie this many times the other values' range outside them, so that an ordinary
# extreme is kept.
_CODE_DISTANCE_RATIO = 5
# -999 may be a reading if this share of the column lies within a factor of two of it.
_USUAL_SHARE = 0.25
# It must also lie near the other values: within their range of them, or this share of its own size.
_NEAR_A_CODE = 0.05
# Magnitudes from here on are fill values: SCPI's overload is 9.9e37, netCDF fills with 1e37, and
# Geosoft with -1e32.
_FILL_VALUE_SIZE = 1e30


def is_missing_word(cells: pd.Series, codes: tuple[str, ...]) -> pd.Series:
    """True for each cell whose text marks a missing reading.

    Numeric `codes` are left to `is_missing_code`, which compares them by value.
    """
    words = {code.strip().casefold() for code in codes if not _numeric_codes([code])}
    return cells.str.casefold().isin(MISSING | words)


def is_missing_code(values: np.ndarray, codes: tuple[str, ...], is_coordinate: bool) -> np.ndarray:
    """True for each value that is a code for a missing reading.

    Most codes could also be real values, so they count only away from the other values. The test is
    stricter for a coordinate or a time, where a code that lies among the others is a real value.
    """
    stated, sizes = np.isin(values, [*_STANDARD_CODES, *_numeric_codes(codes)]), np.abs(values)
    huge = (sizes >= _FILL_VALUE_SIZE) & np.isfinite(sizes)
    # Real readings of this size would differ from each other, while a code repeats.
    certain = huge & (len(np.unique(sizes[huge])) <= 2)
    if is_coordinate:
        certain |= stated & np.isinf(sizes)
    else:
        certain |= stated
        for code in set(_STANDARD_CODES) - set(_numeric_codes(codes)):
            is_value = _is_likely_reading(values, code, ~certain)
            certain, stated = certain & ~is_value, stated & ~is_value
    possible = ~certain & (np.isin(values, _POSSIBLE_CODES) | stated)
    others = values[~certain & ~possible & np.isfinite(sizes)].real
    if not len(others):
        is_dead_sensor = len(values) > 2 and not is_coordinate
        return certain | (possible & is_dead_sensor & ((values.real < 0) | (sizes >= 9999)))
    outside = np.maximum(others.min() - values.real, values.real - others.max())
    # A code must also lie further from the other values than their own magnitude.
    far = outside > max(_CODE_DISTANCE_RATIO * np.ptp(others), np.abs(others).max())
    if is_coordinate:  # 0, 1, 999 may be real, since positions can be far apart
        far = np.where(stated & (sizes >= 99), outside > np.ptp(others), far & (values.real < -999))
    return certain | (possible & far)


def kept_codes(values: np.ndarray) -> np.ndarray:
    """Return the usual codes, such as -999, that are still among a column's values."""
    return np.intersect1d(values, _STANDARD_CODES).real


def _is_likely_reading(values: np.ndarray, code: float, is_other: np.ndarray) -> np.ndarray:
    """True for each value that equals the code, and is likely to be a reading all the same.

    Other values must lie within a factor of two of it: many of them, or one in the next row. A
    code that is much more frequent than any of these is no reading.
    """
    is_code = values == code
    if not is_code.any() or np.iscomplexobj(values):
        return np.zeros(len(values), bool)
    is_other = is_other & np.isfinite(values)
    is_alike = is_other & (values < code / 2) & (values > 2 * code)
    if not is_alike.any():
        return is_alike
    others, commonest = values[is_other], np.unique(values[is_alike], return_counts=True)[1].max()
    outside = max(others.min() - code, code - others.max())
    is_near = outside <= max(np.ptp(others), _NEAR_A_CODE * abs(code))
    is_next_to_one = np.r_[False, is_alike[:-1]] | np.r_[is_alike[1:], False]
    is_usual = is_alike.sum() >= _USUAL_SHARE * len(others)
    is_rare = is_code.sum() <= 2 * commonest
    return is_code & is_near & is_rare & (is_usual | is_next_to_one[is_code].all())


def _numeric_codes(codes: tuple[str, ...] | list[str]) -> list[float]:
    found = []
    for code in codes:
        with contextlib.suppress(ValueError):
            found.append(float(code.replace(",", ".")))
    return found
