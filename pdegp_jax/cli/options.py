"""The options that all equations share, their parsers, and the flags that messages refer to."""

import re
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from pdegp_jax import equations
from pdegp_jax.equations.common.command import Command
from pdegp_jax.equations.common.options import Option, number, numbers, span, switch


def _parse_positions(flag: str, text: str) -> list[list[float]] | Path:
    """Parse a file name, positions on a line (0,0.1,0.2), or points (0:0,0.1:0,0.1:0.2)."""
    if re.search(r"\.[A-Za-z]{3,4}$", text):
        return Path(text)
    rows = [numbers(flag, part, ":") for part in text.split(",")]
    if len({len(row) for row in rows}) > 1:
        raise ValueError(f"All {flag} need the same number of coordinates; got {text!r}.")
    return rows


def _parse_channels(flag: str, text: str) -> list[int]:
    """Parse a list of channels such as 0,3,5-8, or 0-30:3 for every third."""
    found = [
        re.fullmatch(r"(\d{1,5})(?:-(\d{1,5})(?::([1-9]\d{0,4}))?)?", p) for p in text.split(",")
    ]
    runs = [range(int(m[1]), int(m[2] or m[1]) + 1, int(m[3] or 1)) for m in found if m]
    if len(runs) < len(found) or not all(runs):
        raise ValueError(
            f"{flag} takes a list such as 0,3,5-8, or 0-30:3 for every third; got {text!r:.80}."
        )
    return [channel for run in runs for channel in run]


def _parse_names(_: str, text: str) -> list[str]:
    return [name.strip() for name in text.split(",")]


def _parse_missing_codes(_: str, texts: list[str]) -> list[str]:
    """Parse the markers of a missing reading, from repeated flags or a list with commas.

    Since commas separate the markers, a file's -99,9 must be given as -99.9.
    """
    return [code.strip() for text in texts for code in text.split(",")]


def _parse_column_roles(flag: str, texts: list[str]) -> dict[str, str | None]:
    """Parse pairs such as u=p1. A role with nothing after its = gets no column."""
    # A comma separates pairs only where another role follows, since names may hold commas.
    pairs = [pair.partition("=") for text in texts for pair in re.split(r",(?=\w+=)", text)]
    if not all(sign for _, sign, _ in pairs):
        raise ValueError(f"{flag} takes ROLE=COLUMN, such as u=pressure or x=1; got {texts}.")
    return {role.strip().lower(): column or None for role, _, column in pairs}


def _parse_tolerances(flag: str, texts: list[str]) -> dict[str, float]:
    from pdegp_jax.inference.sensors.model import TOLERANCE_KINDS

    pairs = [pair.partition("=") for text in texts for pair in text.split(",") if pair != "auto"]
    if not all(kind.strip() in TOLERANCE_KINDS and size for kind, _, size in pairs):
        raise ValueError(
            f"{flag} takes auto or KIND=SD, such as position=0.001, where KIND is one of "
            f"{', '.join(TOLERANCE_KINDS)}; got {' '.join(texts)!r}."
        )
    return {kind.strip(): number(flag, size) for kind, _, size in pairs}


def _parse_spacing(flag: str, text: str) -> tuple[float, bool]:
    """Parse a grid spacing, and return (step, is_metres).

    `is_metres` is True if the text has a unit, m or km. The step is then in metres even if the
    coordinates are degrees.
    """
    size = text.strip().removesuffix("km").removesuffix("m")
    if (step := number(flag, size)) <= 0:
        raise ValueError(f"{flag} must be above zero; got {text}.")
    return step * (1e3 if "km" in text else 1), size != text.strip()


def _parse_region(flag: str, text: str) -> list[tuple[float, float]]:
    """Parse a range for each axis, in the order typed: a longitude's may cross the date line."""
    ranges = [numbers(flag, part, ":") for part in text.split(",")]
    if any(len(ends) != 2 for ends in ranges):
        raise ValueError(f"{flag} takes ranges, WEST:EAST,SOUTH:NORTH; got {text!r}.")
    return [(low, high) for low, high in ranges]


COMMANDS: dict[str, Command] = equations.gather("command", "COMMAND")
SPECTRAL_COMMANDS = " or ".join(f"`pdegp fit {n}`" for n, c in COMMANDS.items() if c.spectral)

TABLE_OPTIONS = (
    Option(
        "columns",
        "Give a role to a column, by its name or number, as in u=p1. With z= alone, no column "
        "has the role z.",
        "ROLE=COLUMN",
        _parse_column_roles,
        list[str],
        flags=("--column",),
    ),
    switch(
        "geographic",
        "Take x and y as longitude and latitude, in degrees.",
        spelling_in_messages="geographic=True",
    ),
    switch("transpose", "Read a table that has a row per sensor, and a column per time."),
    Option("decimal", "The file's decimal mark.", ".|,"),
    Option("encoding", "The text file's encoding, such as cp1251.", "NAME"),
    Option("sheet", "The worksheet to read from an .xlsx file.", "NAME"),
    Option("header_row", "The number of the header line, or 0 for none.", "N", kind=int),
    Option("data_row", "The number of the first line of data.", "N", kind=int),
    Option("separator", "The separator of cells: a character, tab or space.", "SIGN"),
    Option(
        "missing",
        "A word or number that marks a missing reading.",
        "CODE",
        _parse_missing_codes,
        list[str],
    ),
)
LAYOUT_OPTIONS = (
    Option(
        "positions",
        "The sensors' positions in m, if the file has a column or channel per sensor.",
        "X,X,...|FILE",
        _parse_positions,
    ),
    Option(
        "sensors", "The sensors' columns, if the file has one per sensor.", "A,B,...", _parse_names
    ),
    Option("gradient", "The columns of a potential's gradient.", "GX,GY,GZ", _parse_names),
)
VECTOR_OPTIONS = (
    Option(
        "vector",
        "The columns of the vector's components, if their names are not recognised. With "
        "x=A,z=B, each gets its axis.",
        "U,V,W",
        _parse_names,
    ),
    Option(
        "beam",
        "The columns of the direction along which u measures the vector field.",
        "DX,DY,DZ",
        _parse_names,
    ),
)
DIM_OPTION = Option(
    "dim", "The number of space dimensions, if it differs from the file's.", "1|2|3", kind=int
)
TIME_OPTIONS = (
    Option("time_unit", "The unit of the times, if the header gives none.", "ms|s|min|h|d"),
    Option("time_format", "The timestamps' strptime format, such as %y-%m-%d or %M:%S.", "FORMAT"),
    Option("time_zone", "The timestamps' time zone, such as Europe/Berlin.", "ZONE"),
    Option(
        "day_first",
        "The order of day and month in dates such as 01/02/2024.",
        kind=bool,
        flags=("--day-first", "--month-first"),
    ),
)
SELECTION_OPTIONS = (
    Option(
        "from_time",  # not `start`, which some models take
        "The first time to use, such as 90 (seconds), 2h, 10:30 or 2024-05-14T10:30.",
        "TIME",
        flags=("--from",),
    ),
    Option(
        "to_time", "The last time to use. A date alone includes its day.", "TIME", flags=("--to",)
    ),
    Option("average", "Average each sensor's readings over this step, such as 10min.", "STEP"),
)
PHASE_OPTIONS = (
    switch("conjugate", "Conjugate readings that follow the exp(-iωt) convention."),
    Option("phase_unit", "The unit of the phase column.", "degrees|radians"),
)
AUDIO_OPTIONS = (
    Option("band", "The frequencies of a sound file to use, in Hz.", "LOW:HIGH", span),
    Option(
        "channels", "The sound file's channels to use, counted from 0.", "0,3,5-8", _parse_channels
    ),
    Option(
        "frame",
        "The length of the frames that a sound file is cut into, or 0 to keep it whole.",
        "SECONDS",
        number,
    ),
)
READER_OPTIONS = (
    *LAYOUT_OPTIONS,
    *VECTOR_OPTIONS,
    DIM_OPTION,
    *PHASE_OPTIONS,
    *TIME_OPTIONS,
    *SELECTION_OPTIONS,
    *TABLE_OPTIONS,
    *AUDIO_OPTIONS,
)
GRID_OPTIONS = (
    Option(
        "spacing",
        "The grid's spacing in the fit's coordinates (m or degrees), or with a unit, such as 2km.",
        "D",
        _parse_spacing,
    ),
    Option("height", "The grid's z, in m. Without it, the grid extends along z too.", "Z", number),
    Option(
        "region",
        "The grid's extent. By default, it covers the sensors.",
        "WEST:EAST,SOUTH:NORTH",
        _parse_region,
    ),
)
SENSOR_OPTIONS = (
    Option(
        "tolerances",
        "The standard deviation of one kind of sensor error: position (m), gain, phase (rad), "
        "delay (s) or leftover (any other error that follows the signal). Repeat for more kinds. "
        "Kinds left out are inferred, and auto infers all of them.",
        "KIND=SD|auto",
        _parse_tolerances,
        list[str],
        flags=("--tolerance",),
    ),
    switch("outliers", "Detect outliers and leave them out.", spelling_in_messages="outliers=True"),
)
IDEAL_SENSORS_OPTION = switch(
    "ideal_sensors", "Assume ideal sensors, even if the readings suggest otherwise."
)
MAP_OPTION = switch("map", "Find the maximum a posteriori estimate, and do not sample.")
OPTIMUM_ONLY_OPTION = switch(
    "optimum_only",
    "With --map, predict at the optimum alone. That is quicker, but leaves the parameters' "
    "uncertainty out of the field's.",
)
RESUME_OPTION = switch("resume", "Continue the interrupted run in the --out folder.")
MOST_DEFAULT_DRAWS = 1000  # of each chain, as many as `pg.sample` takes
SAMPLING_OPTIONS = (
    Option("chains", "The number of MCMC chains.", "N", kind=int, default=4),
    Option(
        "draws",
        f"Draws per chain. By default, as many as convergence takes, up to {MOST_DEFAULT_DRAWS}.",
        "N",
        kind=int,
    ),
    Option("warmup", "Warm-up iterations per chain.", "N", kind=int, default=250),
    Option(
        "target_accept",
        "The target acceptance rate of NUTS. Nearer 1 takes shorter steps.",
        "P",
        kind=float,
    ),
    Option("seed", "The seed of the random numbers.", "N", kind=int, default=0),
)
ALL_MODEL_OPTIONS = tuple(option for command in COMMANDS.values() for option in command.options)

# How the command line spells each name that the library's messages put between backticks.
_FLAG_SPELLINGS = {
    name: " or ".join(option.spellings)
    for option in (*ALL_MODEL_OPTIONS, *READER_OPTIONS, *SENSOR_OPTIONS, *SAMPLING_OPTIONS)
    for name in (option.name, option.spelling_in_messages)
} | {
    "tolerances=True": "--tolerance auto",
    "labels=True": "a fit without --ideal-sensors",
    "name=value": "--parameter NAME=V or NAME=LOW:HIGH",
    "pg.check_sensors": "the check of the sensors, which --ideal-sensors skips",
    "sample": "a run without --map",
    "fit_map": "--map",
}


def parse_options(options: Iterable[Option], raw_options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parsed values of `options` by name, leaving out those whose value is None."""
    return {
        option.name: option.parse(option.spellings[0], text) if option.parse else text
        for option in options
        if (text := raw_options.get(option.name)) is not None
    }


def values_by_flag(raw_options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the raw value of each option that affects the result, keyed by its flag."""
    known = (
        *ALL_MODEL_OPTIONS,
        *READER_OPTIONS,
        *SENSOR_OPTIONS,
        IDEAL_SENSORS_OPTION,
        *SAMPLING_OPTIONS,
    )
    return {o.spellings[0]: raw_options.get(o.name, o.default) or None for o in known}


def in_terms_of_flags(message: str, kept: Iterable[str] = ()) -> str:
    """Replace argument names between backticks in a message by flags, except those in `kept`."""
    spellings = {name: flag for name, flag in _FLAG_SPELLINGS.items() if name not in kept}
    message = re.sub(r'`columns=\{"(\w+)": None\}`', r"--column \1=", message)
    return re.sub(r"`([\w.=]+)`", lambda name: spellings.get(name[1], name[0]), message)
