"""Detection of the words and numbers, such as NA or -9999, that mark a missing reading."""

import contextlib

import numpy as np
import pandas as pd

from pdegp_jax.readers.cells import MISSING

# Codes so common that they are treated as if the caller had stated them.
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

    Most codes could also be real values, so they count only far from the other values. The test is
    stricter for a coordinate or a time, where a code that lies among the others is a real value.
    """
    stated, sizes = np.isin(values, [*_STANDARD_CODES, *_numeric_codes(codes)]), np.abs(values)
    huge = (sizes >= _FILL_VALUE_SIZE) & np.isfinite(sizes)
    # Real readings of this size would differ from each other, while a code repeats.
    certain = huge & (len(np.unique(sizes[huge])) <= 2)
    certain |= stated & (np.isinf(sizes) if is_coordinate else True)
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


def _numeric_codes(codes: tuple[str, ...] | list[str]) -> list[float]:
    found = []
    for code in codes:
        with contextlib.suppress(ValueError):
            found.append(float(code.replace(",", ".")))
    return found
