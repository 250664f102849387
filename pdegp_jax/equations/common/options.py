"""Options of the command line: how one is declared, and how its text becomes a value."""

import math
import re
from collections.abc import Callable
from typing import Any, NamedTuple

_SECONDS = {"": 1, "s": 1, "min": 60, "h": 3600, "d": 86400, "w": 604800}


class Option(NamedTuple):
    name: str  # of the argument that it sets
    help: str
    metavar: str | None = None
    parse: Callable[[str, Any], Any] | None = None  # from the flag and what was typed
    kind: Any = str  # int, float, bool for a switch, or list[str] for one that may be repeated
    default: Any = None
    flags: tuple[str, ...] = ()  # if not the name with dashes; a second one turns a switch off
    stands_for: str = ""  # how the library's messages spell it, if not by its name
    table_of: str = ""  # a column of the file that it names, to be read on the main file's clock

    @property
    def spellings(self) -> tuple[str, ...]:
        return self.flags or (f"--{self.name.replace('_', '-')}",)


def switch(name: str, help: str, **more: Any) -> Option:
    return Option(name, help, kind=bool, default=False, **more)


def parameter(name: str, help: str, logarithmic: bool = True, signed: bool = False) -> Option:
    """V is a known value; LOW:HIGH is uniform, by default in the logarithm if LOW is above 0."""

    def parse(flag: str, text: str) -> Any:
        import numpyro.distributions as dist

        if ":" not in text:
            return number(flag, text)
        low, high = span(flag, text)
        if low < 0 and not signed:
            raise ValueError(f"{flag} cannot be negative; got {text}.")
        return dist.LogUniform(low, high) if logarithmic and low > 0 else dist.Uniform(low, high)

    return Option(name, help, "V|LOW:HIGH", parse)


AMPLITUDE = parameter("amplitude", "The size of the source-free field.")
NOISE = parameter("noise", "A reading's standard deviation.")
SOLVER = Option("solver", "By default, vecchia if the readings are many.", "dense|vecchia")


def numbers(flag: str, text: str, separator: str = ",") -> list[float]:
    try:
        values = [float(part) for part in text.split(separator)]
    except ValueError:
        values = [math.nan]
    if not all(map(math.isfinite, values)):
        raise ValueError(
            f"{flag} takes numbers with a decimal point, separated by {separator!r}; got {text!r}."
        )
    return values


def number(flag: str, text: str) -> float:
    if len(values := numbers(flag, text, ":")) != 1:
        raise ValueError(f"{flag} takes one number; got {text!r}.")
    return values[0]


def duration(flag: str, text: str) -> float:
    """In seconds."""
    found = re.fullmatch(r"\s*(\d+\.?\d*|\.\d+)(e[+-]?\d\d?)?\s*([a-z]*)\s*", text[:100].lower())
    if not found or found[3] not in _SECONDS or not float(found[1]):
        raise ValueError(
            f"{flag} takes a length of time in s, min, h, d or w, such as 3d; got {text!r:.40}."
        )
    return float(found[1] + (found[2] or "")) * _SECONDS[found[3]]


def span(flag: str, text: str) -> tuple[float, float]:
    ends = numbers(flag, text, ":")
    if len(ends) != 2:
        raise ValueError(f"{flag} takes a range, LOW:HIGH; got {text!r}.")
    if ends[0] >= ends[1]:
        raise ValueError(f"{flag} {text} is a reversed or empty range: write LOW:HIGH, LOW first.")
    return ends[0], ends[1]
