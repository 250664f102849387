"""Parsing of each row's time from numbers, timestamps, or a date beside a time of day."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from pdegp_jax.readers import missing, units, zones
from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.cells import LONGEST_VALUE, NUMBER, UNIT, WEEKDAY
from pdegp_jax.readers.clocks import DAY_IN_SECONDS, NOT_A_TIME, Clock, read_clock, unwrap_clock
from pdegp_jax.readers.columns import Column
from pdegp_jax.readers.dates import SERIAL_DAYS, read_dates
from pdegp_jax.readers.numbers import NumberFormat, read_numbers
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.readings import in_si

_STAMP = re.compile(r"\d:\d|\d[-./]\w+[-./]\d|[a-z]{3}\.? \d|^\d{8}[t_ -]\d|\dh\d+min", re.I)
# 14-May-2024 would otherwise pass for a negative number with a unit.
_NUMERIC = re.compile(rf"(?!\d+-[a-z]+-\d)\(?{NUMBER}[-)]?(\s?{UNIT})?|.*\d[ij]\)?", re.I)
_COMPACT = (
    r"^((?:19|20)\d\d(?:0[1-9]|1[0-2])(?:0[1-9]|[12]\d|3[01]))"
    r"(?:[t_ -]?([01]\d|2[0-4])([0-5]\d)?([0-5]\d(?:\.\d+)?)?(z?))?$"
)
_DATE_AND_CLOCK = r"^(?:(-?\d+(?: days?,? \d+)?:.*)|(.*?)(?:(?:,?\s+|t|_)(\d+:.*))?)$"
_FORMATS_IN_HEADERS = {"mm:ss": "%M:%S", "m:ss": "%M:%S", "min:s": "%M:%S", "min:sec": "%M:%S"}
_FORMATS_IN_HEADERS |= {"hh:mm": "%H:%M", "h:mm": "%H:%M", "hhmm": "%H%M", "hhmmss": "%H%M%S"}
_ZONE_IN_HEADER = re.compile(r"(?<![a-z])(?:utc|gmt)(?: ?([-+]) ?(\d\d?):?(\d\d)?)?[)\]]?$", re.I)
_DATE_CODES, _CLOCK_CODES = "%[YymdjbB]", "%[HIMS]"
# About 3,000 years. Larger times without a unit may be milliseconds since 1970.
_MOST_PLAUSIBLE_SECONDS = 1e11


class TimeAxis(NamedTuple):
    """The time of each row in seconds, and the origin that it counts from."""

    seconds: np.ndarray
    origin: float | None  # seconds since 1970, or since the first midnight; None for plain numbers
    is_dated: bool = False
    offsets: np.ndarray | None = None  # of each row's clock from UTC, if the zone is known

    def local(self) -> np.ndarray:
        """Return what the file's clock showed in each row, counted as the origin is."""
        return self.seconds + (self.origin or 0.0) + (0.0 if self.offsets is None else self.offsets)


def holds_timestamps(column: Column) -> bool:
    """True if any of the column's first non-empty cells looks like a date or a clock time."""
    cells = (cell[:LONGEST_VALUE] for cell in column.first_cells)
    return any(_STAMP.search(cell) and not _NUMERIC.fullmatch(cell) for cell in cells)


def read_times(
    roles: Mapping[str, Column],
    sensor: np.ndarray,
    number_format: NumberFormat,
    options: Options,
    account: ReadReport,
) -> TimeAxis:
    """Return each row's time, from the column t and any for the date and the milliseconds.

    `sensor` holds an id for each row, which separates the time series of a long table.
    """
    time, date = roles["t"], roles.get("date")
    fraction = roles["ms"].numbers / 1000 if "ms" in roles else 0.0
    text, time_format = _cleaned_text(time, number_format), options.time_format
    has_unit = bool(options.time_unit) or units.factor(time.unit, units.TIME) is not None
    if not (time_format or has_unit) and not text[text != ""].empty:
        text = _normalised_stamps(text)
    date_text = None if date is None else _date_part(_cleaned_text(date, number_format), text)
    if time_format or holds_timestamps(time._replace(cells=text)) or _format_in_header(time, text):
        days, clock = _parse_stamps(time, text, date, date_text, options, account)
    else:
        seconds, is_of_the_day = _parse_numeric_times(
            time, date_text, number_format, options, account
        )
        if not is_of_the_day:
            zones.check_order(time, seconds + fraction, sensor, account)
            return TimeAxis(seconds + fraction, None)
        days, clock = None, Clock(seconds, np.full(len(seconds), np.nan), DAY_IN_SECONDS)
        if date is not None and date_text is not None:
            days = read_dates(date, date_text, seconds, options.day_first, account)
    clock = clock._replace(seconds=clock.seconds + fraction)
    if days is not None:
        _settle_zone(time, clock, options, account)
    return _time_axis(time, days, clock, sensor, account)


def _settle_zone(time: Column, clock: Clock, options: Options, account: ReadReport) -> None:
    """Complete `account.zone`, where neither the caller nor the file's format has stated one."""
    if account.zone is not None:
        return
    if not np.isnan(clock.offsets).all():
        account.zone = "UTC"
    elif stated := _ZONE_IN_HEADER.search(time.unit[:200]) or _ZONE_IN_HEADER.search(time.label):
        sign, hours, minutes = stated.groups("0")
        account.zone = f"{sign}{hours:0>2}:{minutes:0>2}" if stated[1] else "UTC"
    elif options.fit_zone:
        account.zone = options.fit_zone
        account.note(
            f"The timestamps have no zone, and are read in that of the fit, {account.zone}. For "
            "another, give `time_zone`."
        )


def _cleaned_text(column: Column, number_format: NumberFormat) -> pd.Series:
    """Return the cells in lower case, with the missing ones empty."""
    if (too_long := column.cells.str.len() > LONGEST_VALUE).any():
        raise column.fail(too_long, NOT_A_TIME)
    is_gap = missing.is_missing_word(column.cells, number_format.codes) | column.cells.isin(
        ("-999", "-9999")
    )
    return column.cells.mask(is_gap, "").str.lower()


def _normalised_stamps(text: pd.Series) -> pd.Series:
    """Rewrite 202405141030, 10h30min00s or Tue May 14 10:30 2024 as a date and H:M:S."""
    present = text[text != ""]
    if re.match(WEEKDAY, present.iloc[0]):
        text = text.str.replace(f"^{WEEKDAY}", "", regex=True)
        return text.str.replace(r" +(\d+) (\d+:\S+) (\d{4})$", r" \1 \3 \2", regex=True)
    if re.search(r"\dh\d+min", present.iloc[0]):
        return text.str.replace(r"(\d+)h(\d+)min(\d+)s", r"\1:\2:\3", regex=True)
    if not (re.match(_COMPACT, present.iloc[0]) and present.str.match(_COMPACT).all()):
        return text
    return text.str.replace(
        _COMPACT, lambda m: f"{m[1]} {m[2] or 0}:{m[3] or 0}:{m[4] or 0}{m[5] or ''}", regex=True
    )


def _date_part(date_text: pd.Series, clock: pd.Series) -> pd.Series | None:
    """Return the date of each row, or None if the date column is empty.

    The 00:00 that workbooks append is removed. Dates are filled downwards, since some sheets give
    each date only once.
    """
    date_text = date_text.str.replace(r"[ t]00?:00(:00(\.0+)?)?$", "", regex=True)
    filled = date_text.where(date_text != "").ffill().fillna("").astype(object)
    return filled.where(clock != "", "") if (date_text != "").any() else None


def _format_in_header(column: Column, text: pd.Series) -> str | None:
    """Return the strptime format that the header names, as in hh:mm, if the cells match it."""
    words = re.findall(r"[a-z:]+", f"{column.label[:200]} {column.unit[:200]}".lower())
    time_format = next(filter(None, map(_FORMATS_IN_HEADERS.get, words)), None)
    # A header may say hh:mm above cells that have seconds too, or a date.
    shape = r"\d+(\.\d+)?|" if time_format and ":" not in time_format else r"\d+:\d\d([.,]\d+)?|"
    return time_format if time_format and text.str.fullmatch(shape).all() else None


def _parse_stamps(
    time: Column,
    text: pd.Series,
    date: Column | None,
    date_text: pd.Series | None,
    options: Options,
    account: ReadReport,
) -> tuple[np.ndarray | None, Clock]:
    """Return the days since 1970 (None without dates) and the times of day.

    `time_format` may describe the whole timestamp, its date alone or its time of day alone.
    """
    time_format = options.time_format or ""
    date_format, clock_format = (
        time_format if re.search(c, time_format) else None for c in (_DATE_CODES, _CLOCK_CODES)
    )
    if date_format and clock_format:
        return _by_strptime(time, text, date_text, time_format)
    clock_format = (
        clock_format or (None if date_format else time_format) or _format_in_header(time, text)
    )
    if not (clock_format and ":" not in clock_format):
        rows, distinct = pd.factorize(text)
        parts = pd.Series(distinct, dtype=object).str.extract(_DATE_AND_CLOCK).fillna("")
        own, text = parts[1].iloc[rows], (parts[0] + parts[2]).iloc[rows]
        if (own != "").any():
            if (undated := (own == "").to_numpy() & (text != "").to_numpy()).any():
                raise time.fail(undated, "has no date, but other stamps have one.")
            date, date_text = time, own
    clock = read_clock(time, text, clock_format, date_text is not None, account)
    if date is None or date_text is None:
        return None, clock
    if date is time:  # some programs leave out the clock at midnight
        clock = clock._replace(seconds=np.nan_to_num(clock.seconds))
    if date_format:
        return _by_strptime(date, date_text, None, date_format)[0], clock
    return read_dates(date, date_text, clock.seconds, options.day_first, account), clock


def _by_strptime(
    column: Column, text: pd.Series, date_text: pd.Series | None, time_format: str
) -> tuple[np.ndarray, Clock]:
    """Return the days since 1970 and the times of day, parsed with a strptime format."""
    if date_text is not None and not text.str.contains(r"\d[-/]\w|\d{7}|\..+\.").any():
        is_number = time_format.endswith(("%H%M", "%H%M%S")) and text.str.isdecimal().any()
        clock = text.str.zfill(len(time_format) - time_format.index("%H")) if is_number else text
        text = (date_text + " " + clock).where(text != "", "")
    try:
        stamps = pd.to_datetime(text.str.upper(), format=time_format, errors="coerce", utc=True)
    except (ValueError, re.error) as error:
        raise ValueError(f"`time_format` {quoted(time_format)} is not valid: {error}") from None
    stamps = stamps.where(stamps.dt.year.between(1700, 2200))
    if (unread := stamps.isna() & (text != "")).any():
        raise column.fail(unread, f"does not have the format {quoted(time_format)}.")
    midnight = stamps.dt.normalize()
    days = (midnight - pd.Timestamp(0, tz="UTC")).dt.days.to_numpy(float)
    offsets = np.full(len(days), 0.0 if "%z" in time_format.lower() else np.nan)
    return days, Clock((stamps - midnight).dt.total_seconds().to_numpy(), offsets, DAY_IN_SECONDS)


def _parse_numeric_times(
    time: Column,
    date_text: pd.Series | None,
    number_format: NumberFormat,
    options: Options,
    account: ReadReport,
) -> tuple[np.ndarray, bool]:
    """Return a numeric column in seconds, and whether these count from each day's midnight."""
    values, unit = read_numbers(time, number_format, account, is_coordinate=True)
    day = np.zeros(len(values)) if date_text is None else pd.factorize(date_text)[0].astype(float)
    pairs = pd.DataFrame({"day": day, "value": values}).dropna().drop_duplicates().to_numpy().T
    starts_again = bool(np.any((np.diff(pairs[0]) > 0) & (np.diff(pairs[1]) <= 0)))
    if (unit := options.time_unit or unit).strip("-") or not pairs.size:
        seconds = in_si(time._replace(unit=unit), values, units.TIME, account)
        return seconds, (
            starts_again and 0 <= np.nanmin(seconds) <= np.nanmax(seconds) <= DAY_IN_SECONDS
        )
    digits = time.cells[~np.isnan(values)].str.partition(".")[0].str.len().unique().tolist()
    ways = _as_times_of_day(values, starts_again)
    padded = {4: "HHMM", 6: "HHMMSS"}.get(digits[0]) if len(digits) == 1 else None
    if date_text is None:
        ways = {name: seconds for name, seconds in ways.items() if name == padded}
    if date_text is not None and padded in ways:
        best = [padded]
    else:
        candidates = ways if starts_again else {"": values} | ways
        evenness = {
            name: _count_regular_steps(seconds + DAY_IN_SECONDS * day)
            for name, seconds in candidates.items()
        }
        best = [name for name in candidates if evenness[name] == max(evenness.values())]
    if len(best) != 1 and starts_again and not (best and np.ptp(pairs[1]) == 0):
        raise ValueError(
            f"Column {time.title} starts again with each date, but in what unit is unclear. Give "
            "`time_unit`, or `time_format` such as %H%M."
        )
    if not best[0]:
        _require_seconds(time, pairs[1], account)
        return values, False
    account.note(f"Column {time.title} is read as {best[0]}. If it is not, give `time_unit`.")
    account.conversions[time.number] = best[0]
    return ways[best[0]], True


def _as_times_of_day(values: np.ndarray, in_any_unit: bool) -> dict[str, np.ndarray]:
    """Return seconds since midnight for each possible encoding of the numbers, such as HHMM."""
    known, ways = values[~np.isnan(values)], {}
    if known.min() < 0:
        return {}
    if np.all((known % 100 < 60) & (known % 1 == 0)) and 100 <= known.max() <= 2400:
        ways["HHMM"] = values // 100 * 3600 + values % 100 * 60
    if np.all((known % 100 < 60) & (known % 10_000 < 6000)) and 100 <= known.max() <= 240_000:
        ways["HHMMSS"] = values // 10_000 * 3600 + values % 10_000 // 100 * 60 + values % 100
    for name, size in (
        ("parts of a day", DAY_IN_SECONDS),
        ("hours", 3600),
        ("minutes", 60),
        ("seconds", 1),
    ):
        if in_any_unit and known.max() * size <= DAY_IN_SECONDS:
            ways[f"{name} since midnight"] = values * size
    return ways


def _count_regular_steps(seconds: np.ndarray) -> int:
    """Count the steps between distinct times that are within 20% of the median step."""
    steps = np.diff(pd.unique(seconds[~np.isnan(seconds)]))
    usual = np.sort(steps)[(len(steps) - 1) // 2] if len(steps) else 0
    return int(np.sum(np.abs(steps - usual) <= 0.2 * abs(usual)))


def _require_seconds(column: Column, known: np.ndarray, account: ReadReport) -> None:
    """Accept numbers without a unit as seconds, unless they look like dates."""
    if known.min() > max(_MOST_PLAUSIBLE_SECONDS, 10 * np.ptp(known)):
        raise ValueError(
            f"Column {column.title} could hold milliseconds since 1970, or stamps that a "
            "spreadsheet has rounded. Give `time_unit`, such as ms."
        )
    if SERIAL_DAYS[0] < known.min() <= known.max() < SERIAL_DAYS[1]:
        serial = "a spreadsheet's serial dates, which are days"
        has_fine_fractions = np.any(np.abs(known - known.round(3)) > 1e-6)
        if has_fine_fractions or re.search("date|stamp", column.name.lower()):
            raise ValueError(
                f"Column {column.title} could hold seconds or {serial}. Give `time_unit`, s or d."
            )
        if np.ptp(known) <= len(known):
            account.note(
                f"Column {column.title} is read as seconds. For {serial}, give `time_unit` d."
            )
    account.conversions[column.number] = "no unit, so seconds"


def _time_axis(
    time: Column, days: np.ndarray | None, clock: Clock, sensor: np.ndarray, account: ReadReport
) -> TimeAxis:
    """Combine days and times of day into seconds since the earliest, allowing for time zones."""
    offsets, is_zoned = np.nan_to_num(clock.offsets), not np.isnan(clock.offsets).all()
    if np.isnan(clock.seconds + (0 if days is None else days)).all():
        raise ValueError(f"Column {time.title} holds no times.")
    if days is None:
        start, seconds = 0.0, unwrap_clock(time, clock.seconds - offsets, clock.period)
    else:
        local = days * DAY_IN_SECONDS + clock.seconds
        if not is_zoned and account.zone:
            offsets, is_zoned = zones.utc_offsets(account.zone, time, local, sensor), True
        elif not is_zoned:
            zones.check_summer_time(time, local, sensor, account)
        # Counting from the first day keeps the digits that seconds since 1970 would lose.
        start = float(np.nanmin(days)) * DAY_IN_SECONDS
        seconds = (days * DAY_IN_SECONDS - start - offsets) + clock.seconds
    zones.check_order(time, seconds, sensor, account)
    first = float(np.nanmin(seconds))
    if days is not None:
        stamp = str(np.datetime64(round(start + first), "s")).replace("T", " ")
        account.first_stamp = stamp + " UTC" * is_zoned
    return TimeAxis(seconds - first, start + first, days is not None, offsets if is_zoned else None)
