"""The time zone that a header means by an abbreviation such as EST or CET/CEST."""

import datetime
import functools
import re
import zoneinfo

import numpy as np
import pandas as pd

from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.clocks import ZONE
from pdegp_jax.readers.columns import Column
from pdegp_jax.readers.zones import utc_offsets

# A region for each set of abbreviations. Of those that share one, the likeliest stands first.
_REGIONS = (
    *("America/New_York", "America/Chicago", "America/Denver", "America/Los_Angeles"),
    *("America/Anchorage", "America/Halifax", "America/St_Johns", "Pacific/Honolulu"),
    *("Europe/London", "Europe/Lisbon", "Europe/Berlin", "Europe/Helsinki", "Europe/Moscow"),
    *("Africa/Lagos", "Africa/Maputo", "Africa/Nairobi", "Africa/Johannesburg"),
    *("Asia/Kolkata", "Asia/Karachi", "Asia/Jakarta", "Asia/Hong_Kong", "Asia/Seoul", "Asia/Tokyo"),
    *("Australia/Perth", "Australia/Adelaide", "Australia/Sydney", "Pacific/Auckland"),
    *("Asia/Shanghai", "Asia/Manila", "Asia/Jerusalem", "Europe/Dublin"),
)


def zone_of(label: str, time: Column, local: np.ndarray, account: ReadReport) -> str | None:
    """Return the offset or the region that a label stands for, or None with a warning.

    `local` holds the stamps of the column `time` as written, in seconds since 1970. Where they
    span a change of summer time, they show better than the label whether the clock
    followed it.
    """
    if re.fullmatch(ZONE, label.lower()):
        return label
    parts = label.upper().split("/")
    regions = [region for region in _REGIONS if set(parts) <= _offsets(region).keys()]
    if not regions:
        account.note(
            f"The time zone {quoted(label)} is not known, so the stamps are taken as written. "
            "Give `time_zone`, such as Europe/Berlin."
        )
        return None
    region, *others = regions
    if others:
        account.note(
            f"{label} is taken for the time of {region}, but is also that of "
            f"{' and '.join(others)}. Give `time_zone` to settle it."
        )
    follows = _follows_summer_time(region, time, local)
    if follows or (follows is None and len(parts) > 1):
        return region
    if len(parts) == 1:
        return _offsets(region)[parts[0]]
    start = pd.Timestamp(np.nanmin(local), unit="s").to_pydatetime(warn=False)
    offset = _offset(start.replace(tzinfo=zoneinfo.ZoneInfo(region)))
    account.note(f"The clock did not follow summer time, so all stamps are taken at UTC{offset}.")
    return offset


@functools.cache
def _offsets(region: str) -> dict[str, str]:
    """Return the offset from UTC for each abbreviation that a region uses in winter or summer."""
    rules = zoneinfo.ZoneInfo(region)
    days = [datetime.datetime(2024, month, 15, tzinfo=rules) for month in (1, 7)]
    return {f"{day:%Z}": _offset(day) for day in days}


def _offset(moment: datetime.datetime) -> str:
    return re.sub(r"(\d\d)$", r":\1", f"{moment:%z}")


def _follows_summer_time(region: str, time: Column, local: np.ndarray) -> bool | None:
    """True if a logger's stamps are more even in the region's time than as they are written.

    The result is None if it makes no difference, as when they span no change of the clocks.
    """
    try:
        instants = local - utc_offsets(region, time, local, np.zeros(len(local)))
    except ValueError:  # a stamp in an hour that the region skips
        return False
    placed, written = (_count_usual_steps(own[~np.isnan(own)]) for own in (instants, local))
    return None if placed == written else placed > written


def _count_usual_steps(seconds: np.ndarray) -> int:
    return int(np.unique(np.diff(seconds).round(), return_counts=True)[1].max(initial=0))
