"""Recognition of the units that files name, and their factors to SI."""

import math
import re
from typing import NamedTuple

# Prefixes of unit symbols. Micro is written as u, the micro sign or the Greek mu.
_SI_PREFIXES = {"n": 1e-9, "u": 1e-6, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "": 1.0, "k": 1e3}
# Prefixes of units that are spelled out, as in nanotesla or mvolt.
_SPELLED_PREFIXES = {"nano": 1e-9, "micro": 1e-6, "milli": 1e-3, "m": 1e-3, "": 1.0, "kilo": 1e3}
# The factor and the offset that convert each temperature scale to kelvins.
TO_KELVIN = {"c": (1.0, 273.15), "k": (1.0, 0.0), "f": (5 / 9, 273.15 - 32 * 5 / 9)}


def _prefixed(symbol: str, factor: float = 1.0) -> dict[str, float]:
    return {prefix + symbol: size * factor for prefix, size in _SI_PREFIXES.items()}


def _spelled(factor: float, names: str) -> dict[str, float]:
    return {name + plural: factor for name in names.split() for plural in ("", "s")}


# Factors to SI. Units are matched in any case, so no table has both a milli and a mega prefix.
LENGTH = (
    _prefixed("m")
    | {"cm": 1e-2, "dm": 0.1, "in": 0.0254, "inch": 0.0254, "inches": 0.0254}
    | {"ft": 0.3048, "foot": 0.3048, "feet": 0.3048}
    | dict.fromkeys(("ftus", "us-ft", "us_survey_foot", "us_survey_feet"), 1200 / 3937)
    | _spelled(1e-6, "micrometre micrometer micron")
    | _spelled(1.0, "metre meter")
    | _spelled(1e-2, "centimetre centimeter")
    | _spelled(1e-3, "millimetre millimeter")
    | _spelled(1e3, "kilometre kilometer")
)
TIME = (
    _prefixed("s")
    | {"h": 3600.0, "d": 86400.0}
    | _spelled(1e-9, "nanosecond")
    | _spelled(1e-6, "usec microsecond")
    | _spelled(1e-3, "msec millisecond")
    | _spelled(1.0, "sec second")
    | _spelled(60.0, "min minute")
    | _spelled(3600.0, "hr hour")
    | _spelled(86400.0, "day")
)
# Factors to hertz. Here mhz is megahertz; `factor` treats the exact spelling mHz separately.
FREQUENCY = {"hz": 1.0, "1/s": 1.0, "khz": 1e3, "mhz": 1e6, "ghz": 1e9, "rad/s": 0.5 / math.pi}
FREQUENCY |= {"hertz": 1.0, "kilohertz": 1e3, "megahertz": 1e6, "gigahertz": 1e9}
ANGLE = {"°": math.pi / 180} | _spelled(math.pi / 180, "deg degree") | _spelled(1.0, "rad radian")


class Scale(NamedTuple):
    """The factor that converts a unit to SI, and the symbol of the SI unit."""

    factor: float
    symbol: str


def _reading_scales() -> tuple[dict[str, Scale], dict[str, Scale]]:
    """Return the units of readings in two tables: by exact symbol, and by lower-case name."""
    exact = {"hPa": 1e2, "MPa": 1e6, "bar": 1e5, "dbar": 1e4, "mbar": 1e2, "N/m²": 1.0}
    symbols = {unit: Scale(size, "Pa") for unit, size in exact.items()}
    spelled = _spelled(1e2, "hectopascal millibar") | _spelled(1e4, "decibar")
    words = {word: Scale(size, "Pa") for word, size in spelled.items()}
    for symbol, word, size, si in (
        ("Pa", "pascal", 1.0, "Pa"),
        ("T", "tesla", 1.0, "T"),
        ("V", "volt", 1.0, "V"),
        ("Gal", "gal", 1e-2, "m/s²"),
    ):
        symbols |= {unit: Scale(own, si) for unit, own in _prefixed(symbol, size).items()}
        for prefix, own in _SPELLED_PREFIXES.items():
            words |= dict.fromkeys(_spelled(1.0, prefix + word), Scale(own * size, si))
    # In lower case, kt could be knots, and mpa could be mPa or MPa.
    lower = {u.lower(): scale for u, scale in symbols.items() if u.lower() not in ("kt", "mpa")}
    return symbols, lower | words


# Readings in any other unit, temperatures among them, stay as given.
_READINGS, _READINGS_IN_ANY_CASE = _reading_scales()
# Any sign may stand for the degree, which a wrong code page garbles.
_TEMPERATURE = re.compile(
    r"(?:deg(?:ree)?s?\.?|[^ -~]+|\*)?[ _]?([ckf]|celsius|centigrade|kelvins?|fahrenheit)"
)
# The ways to write a quotient: m/s2, meters per second, or with a negative power, as in m s**-2.
_QUOTIENTS = (
    re.compile(r"(\w+?)(?: ?/ ?|[ _]per[ _])([^\W\d_]+)(?:\^|\*\*)?([12]?)"),
    re.compile(r"(?:(\w+?)[ ·⋅*._]+)?([^\W\d_]+)(?:\^|\*\*)?[({]?-([12])[)}]?"),
)
# The level that a height or a depth counts from, as in m a.s.l. or mbgl.
DATUM = r"[ _]?(?:a\.?s\.?l|a?msl|agl|aod|ahd|bgl|bgs|bsf|nh?n|navd ?88|ngvd ?29)"
_ON_THE_LINE = str.maketrans("⁻−¹²", "--12")
# Metres per second in the units that have a name of their own.
_NAMED_RATES = _spelled(1852 / 3600, "kn kt knot") | {"mph": 0.44704, "kph": 1 / 3.6}
# The reference that a suffix of dB stands for, as in dB SPL or dBV.
_LEVELS = {"spl": "20 µPa", "v": "1 V", "mv": "1 mV", "uv": "1 µV", "µv": "1 µV", "μv": "1 µV"}


def factor(unit: str, known: dict[str, float]) -> float | None:
    """Return the unit's factor to SI from a table such as `LENGTH`, or None if it is not there."""
    if unit == "mHz" and known is FREQUENCY:
        return 1e-3
    return known.get(re.sub(f"(?<=[mt]){DATUM}$", "", _with_slash(unit).lower().rstrip(".")))


def reading_scale(unit: str) -> Scale | None:
    """Return the SI scale of a unit of pressure, flux density, voltage or gravity, or None."""
    if unit.lower() == "mpa" and unit not in _READINGS:
        raise ValueError(f"The unit {unit!r} could be mPa or MPa. Write it as one of them.")
    unit = _with_slash(unit)
    above, _, below = unit.partition("/")
    if below.endswith("²") and (length := factor(above, LENGTH)):
        time = factor(below[:-1], TIME)
        return Scale(length / time**2, "m/s²") if time else None
    return _READINGS.get(unit) or _READINGS_IN_ANY_CASE.get(unit.lower())


def component_scale(unit: str) -> Scale | None:
    """Return the SI scale of a length per time or of a reading per length (V/cm), or None."""
    if size := _NAMED_RATES.get(unit.lower()):
        return Scale(size, "m/s")
    # Of a vector, ms-1 is metres per second with the space left out, and not per millisecond.
    above, _, below = re.sub(r"^1/([cmk]?m)s$", r"\1/s", _with_slash(unit)).partition("/")
    if (length := factor(above, LENGTH)) and (time := factor(below, TIME)):
        return Scale(length / time, "m/s")
    if (scale := reading_scale(above)) and (length := factor(below, LENGTH)):
        return Scale(scale.factor / length, f"{scale.symbol}/m")
    return None


def temperature_scale(unit: str) -> str | None:
    """Return "c", "k" or "f" (a key of `TO_KELVIN`) for a unit of temperature, or else None."""
    found = _TEMPERATURE.fullmatch(unit[:30].lower().replace("℃", "c").replace("℉", "f"))
    return found[1][0] if found and unit[0] not in "µμ" else None


def is_decibel(unit: str) -> bool:
    return unit.lower().startswith(("db", "decibel")) and not unit.lower().startswith("dbar")


def decibel_reference(unit: str) -> Scale | None:
    """Return what 0 dB stands for, if the unit says so, as in dB SPL, dBV or dB re 1 µPa."""
    rest = unit[2:].strip("()[]_- ")
    rest = _LEVELS.get(rest.lower(), rest)
    found = re.fullmatch(
        r"(?:spl,? )?\(?(?:ref?\.?:?|/)? ?(\d+\.?\d*(?:e-?\d)?)? ?(\S+)", rest, re.I
    )
    scale = found and reading_scale(found[2])
    return Scale(float(found[1] or 1) * scale.factor, scale.symbol) if found and scale else None


def ratio(unit: str, other: str) -> float | None:
    """Return the factor from differences in `unit` to `other`, or None if they do not convert."""
    if unit == other:
        return 1.0
    ours, theirs = _sizes(unit), _sizes(other)
    return next((size / theirs[base] for base, size in ours.items() if base in theirs), None)


def is_unit(text: str) -> bool:
    """True if the text is a known unit, and so not just the last word of a column's name."""
    if text in _READINGS or temperature_scale(text) or text.lower() in ("db", "db spl"):
        return True
    # Short symbols must match in case, since v or nt could also be the end of a name.
    in_any_case = len(text) > 2 and text.lower() in _READINGS_IN_ANY_CASE
    in_any_case |= text == "mK"
    return in_any_case or any(text.lower() in known for known in (LENGTH, TIME, FREQUENCY, ANGLE))


def _with_slash(unit: str) -> str:
    """Rewrite a quotient of two units in one spelling, as cm/s or m/s². Any other is unchanged."""
    text = " ".join(unit[:60].translate(_ON_THE_LINE).split()).replace("/s/s", "/s2")
    found = next(filter(None, (form.fullmatch(text) for form in _QUOTIENTS)), None)
    return f"{found[1] or 1}/{found[2]}{'²' * (found[3] == '2')}" if found else unit


def _sizes(unit: str) -> dict[str, float]:
    """Return the unit as a multiple of each base unit that it could have."""
    if scale := reading_scale(unit) or component_scale(unit):
        return {scale.symbol: scale.factor}
    for base, known in (("m", LENGTH), ("s", TIME), ("Hz", FREQUENCY), ("rad", ANGLE)):
        if size := factor(unit, known):
            return {base: size}
    unit, sizes = _with_slash(unit), {}
    for prefix, size in (_SI_PREFIXES | {"c": 1e-2} | _SPELLED_PREFIXES).items():
        if unit.startswith(prefix) and (rest := unit[len(prefix) :]):
            if degree := temperature_scale(rest):
                return {"K": size * TO_KELVIN[degree][0]}
            sizes[rest.lower().replace("^2", "²")] = size
    return sizes
