"""Conversion of data frames and columns, the last of which may hold dates, to numeric points."""

import datetime
import logging
import re
from typing import Any

import numpy as np

from pdegp_jax.fields.reference import Reference
from pdegp_jax.support import checks

# Three coordinates of space and the time. A longer list cannot be a list of columns.
_MAX_POINT_COORDINATES = 4
_DATE_TYPES, _DURATION_TYPES = (np.datetime64, datetime.date), (np.timedelta64, datetime.timedelta)
_logger = logging.getLogger("pdegp_jax")


def as_numbers(name: str, x: Any, known: Reference | None) -> tuple[Any, Reference]:
    """Convert columns or a data frame to numeric points, and return them with their `Reference`.

    Dates become seconds since the time origin of `known`. If `known` is None, as for new readings,
    the origin is the earliest date. Input that is already numeric is returned unchanged.
    """
    reference = known or Reference()
    if (columns := _split_into_columns(x)) is None:
        return x, reference
    if known is None:
        reference = reference._replace(downward=_depth_column(x))
    if any(_has_type(_DATE_TYPES, column) for column in columns[:-1]):
        raise ValueError(f"The time must be the last coordinate of `{name}`.")
    if _has_type(_DATE_TYPES, columns[-1]):
        if known is not None and known.time_origin is None:
            raise ValueError(f"The readings have times in seconds, so `{name}` cannot have dates.")
        columns[-1], reference = _dates_to_seconds(name, columns[-1], reference)
    try:
        numbers = np.broadcast_arrays(*map(_to_numeric, columns))
    except (TypeError, ValueError) as error:
        raise ValueError(f"`{name}` must be columns of numbers, of one length: {error}") from None
    return np.stack(numbers, axis=-1), reference


def warn_of_degrees(x: Any) -> None:
    """Log a warning if the column labels of `x` name a longitude and a latitude."""
    labels = {str(label).lower() for label in getattr(x, "columns", ())}
    if labels & {"lon", "long", "longitude"} and labels & {"lat", "latitude"}:
        _logger.warning("Longitude and latitude are taken as metres. Give `geographic=True`.")


def _depth_column(x: Any) -> int | None:
    """Return the index of a data frame's depth, known by its label or from `read_table`."""
    pattern = r"depth([\W_].*)?" + "|x" * bool(getattr(x, "attrs", {}).get("downward"))
    labels = (str(label).lower() for label in getattr(x, "columns", ()))
    return next((i for i, label in enumerate(labels) if re.fullmatch(pattern, label)), None)


def _split_into_columns(x: Any) -> list[Any] | None:
    """Return the columns of `x`, or None if `x` should be read as an ordinary array."""
    if hasattr(x, "iloc"):
        return [x] if x.ndim == 1 else [x.iloc[:, i] for i in range(x.shape[1])] or None
    if hasattr(x, "tz"):  # a pandas index, whose time zone NumPy would drop
        return [x]
    if isinstance(x, list | tuple) and 1 < len(x) <= _MAX_POINT_COORDINATES:
        is_long = all(hasattr(one, "iloc") and len(one) > _MAX_POINT_COORDINATES for one in x)
        if is_long or (np.ndim(x[-1]) and _dtype_kind(x[-1]) in "mM"):
            return list(x)
    if _dtype_kind(x) in "iufc" or (isinstance(x, list | tuple) and checks.is_traced(x)):
        return None
    try:
        array = np.asarray(x)
    except (TypeError, ValueError):
        return None
    if array.dtype.kind not in "OmM" or not array.ndim or not array.size:
        return None
    return [array] if array.ndim == 1 else list(np.moveaxis(array, -1, 0))


def _dtype_kind(values: Any) -> str:
    return getattr(getattr(values, "dtype", None), "kind", "?")


def _has_type(types: tuple[type, ...], column: Any) -> bool:
    """Return whether the column's first entry is a date or duration of one of these types."""
    return _dtype_kind(column) in "OmM" and isinstance(next(np.asarray(column).flat, None), types)


def _to_numeric(column: Any) -> np.ndarray:
    if _has_type(_DURATION_TYPES, column):
        return np.asarray(column).astype("timedelta64[ns]") / np.timedelta64(1, "s")
    return np.asarray(column, float) if _dtype_kind(column) == "O" else np.asarray(column)


def _dates_to_seconds(name: str, dates: Any, reference: Reference) -> tuple[np.ndarray, Reference]:
    """Return seconds since the time origin, and the reference with that origin set."""
    import pandas as pd

    flat = dates if np.ndim(dates) == 1 else np.ravel(dates)
    zoned = getattr(next(iter(flat)), "tzinfo", None) is not None
    if reference.zoned not in (None, zoned):
        raise ValueError(
            f"The dates of the readings have {'no' if zoned else 'a'} time zone, so those in "
            f"`{name}` must have {'none' if zoned else 'one'} {'either' if zoned else 'too'}."
        )
    stamps = pd.DatetimeIndex(pd.to_datetime(flat, utc=True))
    if stamps.hasnans:
        raise ValueError(f"Date {stamps.isna().argmax()} in `{name}` is missing: drop its row.")
    if (origin := reference.time_origin) is None:
        origin = stamps.min().floor("s").timestamp()
        reference = reference._replace(time_origin=origin, zoned=zoned)
    whole = pd.Timestamp(int(origin), unit="s", tz="UTC")
    seconds = np.asarray((stamps - whole) / pd.Timedelta(seconds=1)) - (origin - int(origin))
    return seconds.reshape(np.shape(dates)), reference
