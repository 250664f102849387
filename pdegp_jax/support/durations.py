"""Lengths of time as users give them: a number of seconds, or text such as "90 min"."""

import datetime
import math
import re
from numbers import Real
from typing import Any

# The seconds in each unit that a duration may have. A bare number is in seconds.
_DURATION_UNIT_SECONDS = {"": 1, "ms": 1e-3, "s": 1, "min": 60, "h": 3600, "d": 86400, "w": 604800}
# The units in which a duration is shown, with their seconds.
_SHOWN_UNITS = (("years", 31557600.0), ("d", 86400.0), ("h", 3600.0), ("min", 60.0))
_DURATION = re.compile(r"\s*([-+]?(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d\d?)?)\s*([a-z]*)\s*")


def as_seconds(value: Any) -> float | None:
    """Return a number, a timedelta or text such as "3d" in seconds, and None for anything else."""
    if isinstance(value, datetime.timedelta):
        return value.total_seconds()
    if isinstance(value, Real) and not isinstance(value, bool):
        return float(value) if math.isfinite(value) else None
    found = _DURATION.fullmatch(value[:100].lower()) if isinstance(value, str) else None
    if found and found[2] in _DURATION_UNIT_SECONDS:
        return float(found[1]) * _DURATION_UNIT_SECONDS[found[2]]
    return None


def duration_in_seconds(name: str, value: Any) -> float:
    """Return a time in seconds, as `as_seconds` does, or raise an error that names the argument."""
    if (seconds := as_seconds(value)) is None:
        raise ValueError(
            f"`{name}` takes a number of seconds, or a time in ms, s, min, h, d or w, such as "
            f"90min; got {value!r:.40}."
        )
    return seconds


def duration_text(seconds: float) -> str:
    """Return a length of time to two digits, in a unit that suits it."""
    unit, size = next((own for own in _SHOWN_UNITS if seconds >= 2 * own[1]), ("s", 1.0))
    return f"{float(f'{seconds / size:.2g}'):g} {unit}"
