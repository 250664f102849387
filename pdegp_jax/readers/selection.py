"""Cutting a record to a span of time, and averaging its readings over a step."""

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.clocks import DAY_IN_SECONDS
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.times import TimeAxis
from pdegp_jax.support.diagnostic import Diagnostic
from pdegp_jax.support.durations import as_seconds, duration_in_seconds

_TIME_OF_DAY = re.compile(r"(\d{1,4}):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?")
_DATE_ALONE = re.compile(r"\d{4}-\d\d-\d\d|(19|20)\d\d[01]\d[0-3]\d")
# Seconds by which a time may miss a limit: the rounding of seconds since 1970.
_STAMP_ROUNDING = 1e-6
# The share of a step, or of a plain number, by which a time may miss a limit through rounding.
_RELATIVE_TIME_ROUNDING = 1e-9
# Averaging is said to smooth a signal if it shifts it by more than this share of its range, and by
# more than its noise.
_NOTABLE_SMOOTHING = 0.005
_MAD_OF_SECOND_DIFFERENCES = 0.6745 * 6**0.5  # of white noise, in its standard deviations


def rows_in_span(times: TimeAxis, options: Options, account: ReadReport) -> np.ndarray:
    """Return which rows lie from `options.from_time` to `options.to_time`, both included."""
    kept = ~np.isnan(times.seconds)
    if options.from_time is not None:
        kept &= _seconds_past(times, "from_time", options.from_time) >= 0
    if options.to_time is not None:
        kept &= _seconds_past(times, "to_time", options.to_time) <= 0
    if not kept.any():
        raise ValueError(
            f"No row lies between `from_time` and `to_time`. The file's times run {_extent(times)}."
        )
    within = times._replace(seconds=np.where(kept, times.seconds, np.nan))
    account.steps.append(f"kept {kept.sum():,} of {len(kept):,} rows, {_extent(within)}")
    return kept


def averaged(table: pd.DataFrame, options: Options, account: ReadReport) -> pd.DataFrame:
    """Return each sensor's mean reading in each step of time, which is missing if all are.

    The steps count from the first time. A mean stands at the mean time of its readings, so that a
    gap does not shift it. The vectors of one step share a time instead, since they are a frame.
    """
    step = duration_in_seconds("average", options.average)
    keys = [name for name in table if name not in ("t", "u", "sigma")]
    table = table.dropna(subset=[*keys, "t"]).reset_index(drop=True)
    is_read = table.notna().all(axis=1)
    steps = np.floor((table["t"] - table["t"].min()) / step + _RELATIVE_TIME_ROUNDING)
    times = table["t"].groupby(steps).transform("mean")
    terms = {
        "count": is_read,
        "frame": times,
        "t": (table["t"] - times).where(is_read, 0.0),
        "u": table["u"].where(is_read, 0.0),
        "variance": (table.get("sigma", 0.0 * times) ** 2).where(is_read, 0.0),
    }
    groups = table[keys].assign(step=steps, **terms).groupby(["step", *keys], sort=False)
    sums = groups.sum()
    count = sums["count"].where(sums["count"] > 0)
    means = pd.DataFrame({"t": groups["frame"].first(), "u": sums["u"] / count})
    if options.gradient is not None or not {"dx", "dy", "dz"} & set(keys):
        means["t"] += (sums["t"] / count).fillna(0.0)
    if "sigma" in table:
        means["sigma"] = np.sqrt(sums["variance"]) / count
    means = means.reset_index().drop(columns="step")
    account.steps.append(f"averaged {is_read.sum():,} readings over steps of {step:g} s")
    if len(means) == len(table):
        account.note("`average` finds no place with two readings within one step.")
    elif (shift := _smoothing(table[is_read], means.dropna(), keys)) > _NOTABLE_SMOOTHING:
        finding = f"`average` smooths the signal, by up to {shift:.1%} of its range."
        remedy = "That can bias the physical parameters. Compare with a fit at a shorter step."
        account.note(Diagnostic("smoothed_by_average", finding, remedy))
    return means


def _smoothing(raw: pd.DataFrame, means: pd.DataFrame, keys: list[str]) -> float:
    """Return how far a step's mean departs from its middle value, as a share of the range.

    That is a 24th of the means' second difference. The result is 0 if noise could explain it.
    """

    def second_differences(table: pd.DataFrame) -> pd.Series:
        ordered = table.sort_values("t")
        sensor = ordered.groupby(keys).ngroup()
        return ordered["u"].groupby(sensor).diff().groupby(sensor).diff().abs()

    shift = second_differences(means).max() / 24
    noise = second_differences(raw).median() / _MAD_OF_SECOND_DIFFERENCES
    if not shift > noise * (len(means) / max(len(raw), 1)) ** 0.5:
        return 0.0
    return float(shift / np.hypot(np.ptp(np.real(means["u"])), np.ptp(np.imag(means["u"]))))


def _seconds_past(times: TimeAxis, name: str, limit: Any) -> np.ndarray:
    """Return the time from the limit called `name` to each row, which is 0 within rounding."""
    limit = pd.Timedelta(limit) if isinstance(limit, np.timedelta64) else limit
    is_date = times.is_dated and isinstance(limit, str) and _DATE_ALONE.fullmatch(limit.strip())
    if (seconds := as_seconds(limit)) is not None and not is_date:
        past = times.seconds - seconds
        slack = min(_RELATIVE_TIME_ROUNDING * abs(seconds), _STAMP_ROUNDING)
    elif times.origin is None:
        raise ValueError(
            f"The file's times are numbers, so `{name}` takes seconds, or a time such as 90min; "
            f"got {limit!r:.40}."
        )
    else:
        past, slack = _seconds_past_stamp(times, name, str(limit).strip()), _STAMP_ROUNDING
    return np.where(np.abs(past) <= slack, 0.0, past)


def _seconds_past_stamp(times: TimeAxis, name: str, text: str) -> np.ndarray:
    """Return the time from a date or a time of day to each row, on the file's own clock."""
    local = times.local()
    if clock := _TIME_OF_DAY.fullmatch(text):
        first, last = np.nanmin(local), np.nanmax(local)
        if times.is_dated and last - first >= DAY_IN_SECONDS:
            raise ValueError(f"The record is over a day long, so `{name}` needs a date too.")
        limit = 3600 * int(clock[1]) + 60 * int(clock[2]) + float(clock[3] or 0)
        limit += first - first % DAY_IN_SECONDS if times.is_dated else 0
        # In a record that runs past midnight, an early hour is that of the second day.
        is_next_day = first - limit > max(limit + DAY_IN_SECONDS - last, 0)
        return local - limit - DAY_IN_SECONDS * is_next_day
    try:
        stamp = datetime.datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(
            f"`{name}` takes a date such as 2024-05-14 or 2024-05-14T10:30, a time of day, or a "
            f"time since the first row, such as 90min; got {text!r:.40}."
        ) from None
    if not times.is_dated:
        raise ValueError(f"The file has no dates, so `{name}` takes a time of day, or seconds.")
    if stamp.tzinfo is not None:
        if times.offsets is None:
            raise ValueError(f"`{name}` has a time zone, and the file has none. Give `time_zone`.")
        return local - times.offsets - stamp.timestamp()
    past = local - stamp.replace(tzinfo=datetime.UTC).timestamp()
    # A date alone stands for its whole day.
    return np.floor(past / DAY_IN_SECONDS) if _DATE_ALONE.fullmatch(text) else past


def _extent(times: TimeAxis) -> str:
    """Return a phrase with the first and the last time, in seconds and as any dates."""
    ends = [np.nanargmin(times.seconds), np.nanargmax(times.seconds)]
    words = "from {:.9g} s to {:.9g} s".format(*times.seconds[ends])
    if not times.is_dated:
        return words
    first, last = (str(np.datetime64(round(t), "s")) for t in times.local()[ends])
    return f"{words} ({first} to {last})"
