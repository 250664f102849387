"""Options of the command line: how one is declared, and how its text becomes a value."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

from pdegp_jax.support.durations import as_seconds


class Option(NamedTuple):
    """The declaration of one command-line option."""

    name: str  # the keyword argument that the option sets
    help: str
    metavar: str | None = None
    parse: Callable[[str, Any], Any] | None = None  # turns (flag, typed text) into the value
    kind: Any = str  # int, float, bool for a switch, or list[str] for one that may be repeated
    default: Any = None
    flags: tuple[str, ...] = ()  # by default the name with dashes; a second turns a switch off
    spelling_in_messages: str = (
        ""  # the option's spelling in the library's messages, if not its name
    )
    # If the option names a further file: the column to read from it, on the main file's clock.
    file_column: str = ""

    @property
    def spellings(self) -> tuple[str, ...]:
        """The option's flags, such as `--time-unit`."""
        return self.flags or (f"--{self.name.replace('_', '-')}",)


def switch(name: str, help: str, **more: Any) -> Option:
    """Declare an option that takes no value and is off by default."""
    return Option(name, help, kind=bool, default=False, **more)


def parameter(name: str, help: str, logarithmic: bool = True, signed: bool = False) -> Option:
    """Declare an option for a model's parameter: a known value V, or a prior range LOW:HIGH.

    The prior is log-uniform if `logarithmic` is true and LOW is positive, and uniform otherwise.
    The range may include negative values only if `signed` is true.
    """

    def parse(flag: str, text: str) -> Any:
        import numpyro.distributions as dist

        if ":" not in text:
            return number(flag, text)
        low, high = span(flag, text)
        if low < 0 and not signed:
            raise ValueError(f"{flag} cannot be negative; got {text}.")
        return dist.LogUniform(low, high) if logarithmic and low > 0 else dist.Uniform(low, high)

    return Option(name, help, "V|LOW:HIGH", parse)


def _count(flag: str, text: str) -> int:
    if not text.isdecimal():
        raise ValueError(f"{flag} must be a whole number of 0 or more; got {text!r}.")
    return int(text)


AMPLITUDE = parameter("amplitude", "The size of the source-free field.")
NOISE = parameter("noise", "The standard deviation of a reading's error.")
LOBES = Option(
    "lobes",
    "The most directions of stronger waves that the fit may add (4 by default). With 0, the waves "
    "come from all sides alike.",
    "N",
    _count,  # from text, since an option's numeric 0 counts as not given
)
SOLVER = Option(
    "solver",
    "The exact dense solver, or the Vecchia approximation (the default for many readings).",
    "dense|vecchia",
)


def numbers(flag: str, text: str, separator: str = ",") -> list[float]:
    """Parse a list of finite numbers. `flag` names the option in the error message."""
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
    """Parse one finite number."""
    if len(values := numbers(flag, text, ":")) != 1:
        raise ValueError(f"{flag} takes one number; got {text!r}.")
    return values[0]


def duration(flag: str, text: str) -> float:
    """Parse a positive length of time, such as "3d" or "90 min", and return it in seconds."""
    if (seconds := as_seconds(text)) is None or seconds <= 0:
        raise ValueError(
            f"{flag} takes a length of time in s, min, h, d or w, such as 3d; got {text!r:.40}."
        )
    return seconds


def span(flag: str, text: str) -> tuple[float, float]:
    """Parse a range LOW:HIGH, in which LOW must be below HIGH."""
    ends = numbers(flag, text, ":")
    if len(ends) != 2:
        raise ValueError(f"{flag} takes a range, LOW:HIGH; got {text!r}.")
    if ends[0] >= ends[1]:
        raise ValueError(f"{flag} {text} is a reversed or empty range: write LOW:HIGH, LOW first.")
    return ends[0], ends[1]
