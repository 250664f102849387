"""Factors from the units that headers name to SI."""

import math
import re

_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3}


def _prefixed(symbol: str, factor: float = 1.0) -> dict[str, float]:
    return {prefix + symbol: size * factor for prefix, size in _PREFIXES.items()}


def _spelled(factor: float, names: str) -> dict[str, float]:
    return {name + plural: factor for name in names.split() for plural in ("", "s")}


# Matched in any case, so there is no mega or milli where the other could be meant.
LENGTH = (
    _prefixed("m")
    | {"cm": 1e-2, "dm": 0.1, "in": 0.0254, "inch": 0.0254, "inches": 0.0254}
    | {"ft": 0.3048, "feet": 0.3048}
    | _spelled(1.0, "metre meter")
    | _spelled(1e-2, "centimetre centimeter")
    | _spelled(1e-3, "millimetre millimeter")
    | _spelled(1e3, "kilometre kilometer")
)
TIME = (
    _prefixed("s")
    | {"h": 3600.0, "d": 86400.0}
    | _spelled(1e-3, "msec millisecond")
    | _spelled(1.0, "sec second")
    | _spelled(60.0, "min minute")
    | _spelled(3600.0, "hr hour")
    | _spelled(86400.0, "day")
)
FREQUENCY = {"hz": 1.0, "1/s": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "rad/s": 0.5 / math.pi}
ANGLE = {"°": math.pi / 180} | _spelled(math.pi / 180, "deg degree") | _spelled(1.0, "rad radian")
# Matched exactly. Readings in any other unit, temperatures among them, stay as given.
READING = (
    {"hPa": 1e2, "MPa": 1e6, "bar": 1e5, "mbar": 1e2}
    | _prefixed("Pa")
    | _prefixed("T")
    | _prefixed("V")
    | _prefixed("Gal", 1e-2)
)
_TEMPERATURE = re.compile(r"(deg(rees?)?|[^ -~]+)?[ _]?([ckf]|celsius|kelvin|fahrenheit)|℃")


def factor(unit: str, known: dict[str, float]) -> float | None:
    return 1e-3 if unit == "mHz" and known is FREQUENCY else known.get(unit.lower())


def is_temperature(unit: str) -> bool:
    # Any sign may stand for the degree, which a wrong code page garbles.
    return _TEMPERATURE.fullmatch(unit.lower()) is not None


def is_unit(text: str) -> bool:
    in_any_case = LENGTH | TIME | FREQUENCY | ANGLE | {"db": 1.0}
    return text.lower() in in_any_case or text in READING or is_temperature(text)
