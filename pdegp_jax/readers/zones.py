"""Conversion of local time to UTC, and checks for clocks that were changed."""

import re
import zoneinfo

import numpy as np
import pandas as pd

from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.clocks import DAY_IN_SECONDS, ZONE, utc_offset
from pdegp_jax.readers.columns import Column

_HOUR = 3600.0  # seconds
# The months in which summer time usually starts or ends, in either hemisphere.
_MONTHS_OF_CHANGE = (3, 4, 9, 10, 11)
_ADVICE = "Give `time_zone`, such as Europe/Berlin, or UTC if the clock was not changed."


def utc_offsets(zone: str, column: Column, local: np.ndarray, sensor: np.ndarray) -> np.ndarray:
    """Return the offset from UTC, in seconds, of each local time in a zone.

    In the hour that is repeated in autumn, a sensor's second pass counts as the later one.
    """
    if re.fullmatch(ZONE, zone.lower()):
        return np.full(len(local), utc_offset(zone))
    try:
        rules = zoneinfo.ZoneInfo(zone)
    except (KeyError, ValueError, OSError):
        raise ValueError(
            f"`time_zone` {quoted(zone)} is not known. Give one such as Europe/Berlin or +01:00."
        ) from None
    forward = slice(None, None, 1 if np.nansum(np.sign(_steps(local, sensor))) >= 0 else -1)
    latest = pd.Series(local[forward]).groupby(sensor[forward]).cummax()
    is_second = (local[forward] <= latest.groupby(sensor[forward]).shift()).to_numpy()[forward]
    stamps = pd.to_datetime(np.floor(local), unit="s")
    placed = stamps.tz_localize(rules, ambiguous=~is_second, nonexistent="NaT")
    if (skipped := placed.isna() & ~np.isnan(local)).any():
        raise column.fail(skipped, f"does not exist in {zone}, so the clock kept another time.")
    return (stamps - placed.tz_convert(None)).total_seconds().to_numpy()


def check_summer_time(
    column: Column, local: np.ndarray, sensor: np.ndarray, account: ReadReport
) -> None:
    """Refuse a repeated hour, and warn of a skipped one, where summer time could explain it.

    Clocks are changed by an hour, early on a Sunday in spring or autumn.
    """
    steps = _steps(local, sensor)
    if not (forward := steps[steps > 0]).size or (usual := np.median(forward)) > _HOUR:
        return
    days, clock = np.divmod(np.nan_to_num(local), DAY_IN_SECONDS)
    months = days.astype(int).astype("M8[D]").astype("M8[M]").astype(int) % 12 + 1
    at_a_change = (days % 7 == 3) & np.isin(months, _MONTHS_OF_CHANGE)
    at_a_change &= (clock >= _HOUR) & (clock < 4 * _HOUR + usual) & (clock % _HOUR < usual)
    if (back := at_a_change & (np.abs(steps - usual + _HOUR) < usual / 2)).any():
        raise column.fail(back, f"repeats an hour, as at the end of summer time. {_ADVICE}")
    if (ahead := at_a_change & (np.abs(steps - usual - _HOUR) < usual / 2)).any():
        line = column.cells.index[np.argmax(ahead)]
        account.note(f"Line {line} skips an hour, as at the start of summer time. {_ADVICE}")


def check_order(
    column: Column, seconds: np.ndarray, sensor: np.ndarray, account: ReadReport
) -> None:
    """Warn if a time series runs backwards in a few steps, since its clock may have been reset."""
    steps = _steps(seconds, sensor)
    if 0 < (steps < 0).sum() <= (steps > 0).sum() / 2:
        account.note(
            f"Time runs backwards at line {column.cells.index[np.argmax(steps < 0)]}, and is taken "
            "as written. Check that the clock was not reset, and that this is one time series."
        )


def _steps(seconds: np.ndarray, sensor: np.ndarray) -> np.ndarray:
    """Return the time since the same sensor's previous row, with NaN for its first row."""
    return pd.Series(seconds).groupby(sensor).diff().to_numpy()
