"""The column names that are recognised in headers, and the splitting of a name from its unit."""

import re

from pdegp_jax.readers import units

# For each role, names in the order of preference.
NAMES = {
    "x": ("x", "position", "pos", "distance", "easting"),
    "y": ("y", "northing"),
    "z": ("z",),
    "depth": ("depth",),
    "t": (
        *("t", "time", "timestamp", "datetime", "date time", "date/time", "time stamp"),
        *("elapsed time", "date-time", "date & time", "date and time"),
    ),
    "date": ("date",),
    "frequency": ("frequency", "freq", "f"),
    "u": ("u", "value", "reading", "temperature", "temp", "pressure", "p", "potential"),
    "sigma": ("sigma", "uncertainty", "error", "err"),
    "re": ("re", "real", "u re", "re u", "p re", "re p", "real part"),
    "im": ("im", "imag", "imaginary", "u im", "im u", "p im", "im p", "imaginary part"),
    "magnitude": ("magnitude", "mag", "abs", "amplitude", "amp", "spl"),
    "phase": ("phase", "angle", "arg"),
}
READING_FORMS = (("re", "im"), ("magnitude", "phase"), ("u",))  # roles that make a reading
LABELS = ("sensor", "sensor id", "label", "station", "microphone", "mic", "probe", "channel")
KNOWN = {name for names in NAMES.values() for name in names}
KNOWN |= {"lon", "lat", "longitude", "latitude"}  # these count only as a pair
_BRACKETED = re.compile(r"(.+?)(\s*)[(\[{]\s*(.*?)\s*[)\]}]")
_SUFFIXED = re.compile(r"(.+?)(?:\s*/\s*|\s+in\s+|,\s*|[\s_]+)(dB SPL|[^\s_]+)")
# A length per time, as programs write it where a name may have no slash, as in u_cm_s or u_knots.
_WITH_RATE = re.compile(
    r"(.+?)_(?:([cmk]?m|ft)_(?:per_)?(s|sec|h|yr)|(cm|mm)p?s|(knots|mph))", re.I
)
# A length's unit before the level that it counts from, as in elev_ft_msl or height (cm) above bed.
_WITH_DATUM = re.compile(
    rf"(.+?)[ _][(\[]?([cmk]?m|ft|feet)[)\]]?(?:{units.DATUM}|[ _](?:above|below)[ _].*)", re.I
)
# Characters. A longer label is not searched for a unit, which bounds the pattern matching.
_LONGEST_LABEL = 200


def plain(name: str) -> str:
    """Normalise a name for comparison: lower case, with one space for blanks or underscores."""
    return re.sub(r"[\s_]+", " ", name.strip().casefold())


def name_and_unit(label: str) -> tuple[str, str]:
    """Split a label such as "depth (cm)" or "t_ms" into its name and its unit, which may be ""."""
    if len(label) > _LONGEST_LABEL or plain(label) in KNOWN:
        return label, ""
    tight = re.sub(r"\s+", " ", label)
    if match := _BRACKETED.fullmatch(tight):
        is_an_index = not match[2] and re.fullmatch(r"[\d, ]+", match[3])
        return match[1], "" if is_an_index else match[3]
    # After a number, as in T_50_cm_bgs, the length is the sensor's position.
    if (match := _WITH_DATUM.fullmatch(tight)) and not match[1][-1].isdigit():
        return match[1], match[2]
    if match := _WITH_RATE.fullmatch(tight):
        return match[1], match[5] or f"{match[2] or match[4]}/{match[3] or 's'}"
    if not ((match := _SUFFIXED.fullmatch(tight)) and (units.is_unit(match[2]) or "/" in label)):
        return label, ""
    # The slash of v_m/s is part of the unit, but that of probe_0/C sets the unit off.
    above, _, below = match[2].partition("/")
    is_compound = units.is_unit(match[2]) or units.component_scale(match[2])
    if below and not is_compound and (above[-1:].isdigit() or units.temperature_scale(below)):
        return tight.removesuffix(f"/{below}"), below
    return match[1], match[2]
