"""Known tables, written with a random choice of the habits that real files have."""

import datetime
import io
from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeVar

import numpy as np
import openpyxl

T = TypeVar("T")
LENGTHS = {"": 1.0, "m": 1.0, "mm": 1e-3, "cm": 1e-2}
READINGS = {"": 1.0, "K": 1.0, "°C": 1.0, "mV": 1e-3, "kPa": 1e3, "mgal": 1e-5, "nT": 1e-9}
GAPS = ("", "NA", "NaN", "-9999", "-999.0", "9.9E+37", "-9.9e37", "#N/A", "-2147483648", "-99999")
DATES = ("%Y-%m-%d", "%Y/%m/%d", "%d.%m.%Y", "%m/%d/%Y", "%d/%m/%Y", "%y-%m-%d", "%y.%m.%d")
DATES += ("%d.%m.%y", "%m/%d/%y", "%d-%b-%Y")
SPEEDS = {"": 1.0, "m/s": 1.0, "cm/s": 1e-2, "mm/s": 1e-3}
MAPS = (
    *((x, y, {}) for x, y in (("lon", "lat"), ("longitude", "latitude"), ("easting", "northing"))),
    *((x, y, {}) for x, y in (("x", "y"), ("utm_x", "utm_y"), ("east", "north"))),
    ("x", "y", {"geographic": True}),
)
VERTICALS = (("z", 1), ("height", 1), ("elevation", 1), ("upward", 1), ("alt", 1), ("depth", -1))
COMPONENTS = (
    *(("u", "v", "w"), ("vx", "vy", "vz"), ("ve", "vn", "vu"), ("east", "north", "down")),
    *(("u_mean", "v_mean", "w_mean"), ("vel_east", "vel_north", "vel_up")),
)
FLAGS = (("isValid", "1", "0"), ("valid", "TRUE", "FALSE"), ("outlier", "0", "1"))
CLOCKS = ("%H:%M:%S", "%H:%M", "%I:%M:%S %p", "%H:%M:%S.000", "%H:%M:%S:000")


class Written(NamedTuple):
    content: bytes
    options: dict[str, object]  # for `read_table`
    truth: np.ndarray  # a row for each reading, in the file's order
    habits: list[str]
    names: tuple[str, ...] = ("x", "t", "u")  # of the columns of `truth`


class _Habits:
    def __init__(self, seed: int) -> None:
        self.rng, self.chosen = np.random.default_rng(seed), list[str]()

    def pick(self, among: Sequence[T]) -> T:
        self.chosen.append(repr(choice := among[self.rng.integers(len(among))]))
        return choice

    def has(self, name: str, chance: float = 0.25) -> bool:
        self.chosen += [name] * (found := bool(self.rng.uniform() < chance))
        return found


def written(seed: int) -> Written:
    """Three sensors, read every half hour through a midnight."""
    habits = _Habits(seed)
    rng, separator = habits.rng, habits.pick([",", ";", "\t", " ", "markdown", "workbook"])
    x, t = np.array([0.015, 0.125, 0.25]), 1800.0 * np.arange(rng.integers(8, 30))
    values = np.round(rng.normal(5, 10, (len(t), len(x))), 2) + 0.0025
    number = _number_style(habits, separator)
    unit, names, times = habits.pick(list(READINGS)), *_times(habits, t, number, separator)
    suffix = habits.pick([" ", ""]) + unit if unit and habits.has("units in cells", 0.2) else ""
    gap = habits.pick(GAPS[1:] if separator == " " else GAPS)
    gap = gap.replace(".", ",") if "," in number(1.5) else gap
    present = rng.uniform(size=values.shape) > 0.05
    present[:3] = True
    cells = np.where(present, [[number(value) + suffix for value in row] for row in values], gap)

    options: dict[str, object] = {}
    heads = [(name, "") for name in names]
    if habits.has("wide", 0.5):
        heads += [(name, unit * (not suffix)) for name in ("Upper", "Middle", "Lower")]
        rows = [[*time, *row] for time, row in zip(times, cells.tolist(), strict=True)]
        options = {"positions": x, "sensors": ["Upper", "Middle", "Lower"]}
    else:
        length = habits.pick(list(LENGTHS))
        heads += [("depth", length), ("value", unit * (not suffix))]
        rows = [
            [*time, number(place / LENGTHS[length]), cell]
            for time, row in zip(times, cells.tolist(), strict=True)
            for place, cell in zip(x, row, strict=True)
        ]
    if habits.has("a counter"):
        heads, rows = [("Record", ""), *heads], [[str(i), *row] for i, row in enumerate(rows)]
    truth = np.stack([*np.meshgrid(x, t), values * READINGS[unit]], axis=-1)[present]
    content = _content(habits, _header(habits, heads, separator), rows, separator)
    return Written(content, options, truth, habits.chosen)


def survey(seed: int) -> Written:
    """Stations on a map or in degrees, with heights or depths, some of them marked as invalid."""
    habits = _Habits(seed)
    rng, separator = habits.rng, habits.pick([",", ";", "\t", " ", "workbook"])
    count, number = rng.integers(8, 30), _number_style(habits, separator)
    east, north, options = habits.pick(MAPS)
    x, y = (np.round(rng.uniform(-1, 1, count) + rng.integers(-80, 80), 3) for _ in "xy")
    vertical, sign = habits.pick(VERTICALS)
    length, z = habits.pick(list(LENGTHS)), np.round(rng.uniform(1, 900, count), 1) + 0.025
    u = np.round(rng.normal(habits.pick([0, -1000]), 20, count)) + 0.25
    u[3] = -999 if u[3] < -500 else u[3]
    unit = habits.pick(["", "mgal", "nT"])
    columns = {(east, ""): x, (north, ""): y, (vertical, length): z, ("value", unit): u}
    cells = {head: [number(value) for value in values] for head, values in columns.items()}
    valid = _add_flags(habits, cells, count)
    if habits.has("stations"):
        cells["station", ""] = [f"S{i}" for i in range(count)]
    truth = np.column_stack([x, y, sign * z * LENGTHS[length], u * READINGS[unit]])[valid]
    content = _shuffled_content(habits, cells, separator)
    return Written(content, options, truth, habits.chosen, ("x", "y", "z", "u"))


def vectors(seed: int) -> Written:
    """Two or three components of a velocity, in any order, at points in a volume."""
    habits = _Habits(seed)
    rng, separator = habits.rng, habits.pick([",", ";", "\t", " ", "workbook"])
    count, number = rng.integers(8, 30), _number_style(habits, separator)
    x, v = np.round(rng.uniform(-50, 50, (2, count, 3)), 2) + 0.0025
    length, speed = habits.pick(list(LENGTHS)), habits.pick(list(SPEEDS))
    names, axes = habits.pick(COMPONENTS), habits.pick([(0, 1), (0, 1, 2), (0, 1, 2)])
    # The letters e and u count as east and up only beside an n.
    axes = (0, 2) if names[1] != "vn" and habits.has("no y") else axes
    signs = [-1 if names[axis] == "down" else 1 for axis in range(3)]
    columns = {("xyz"[axis], length): x[:, axis] for axis in range(3)}
    columns |= {(names[axis], speed): signs[axis] * v[:, axis] for axis in axes}
    cells = {head: [number(value) for value in values] for head, values in columns.items()}
    valid = _add_flags(habits, cells, count)
    truth = [
        [*x[row] * LENGTHS[length], v[row, axis] * SPEEDS[speed], *np.eye(3)[axis]]
        for row in np.flatnonzero(valid)
        for axis in axes
    ]
    content, listed = _shuffled_content(habits, cells, separator), ("x", "y", "z", "u")
    listed += ("dx", "dy", "dz")
    return Written(content, {"vector": True}, np.array(truth), habits.chosen, listed)


def logger(seed: int) -> Written:
    """Three sensors, read four times a second, in a column or a row each, and perhaps cut."""
    habits = _Habits(seed)
    rng, separator = habits.rng, habits.pick([",", ";", "\t", "workbook"])
    x, t = np.array([0.015, 0.125, 0.25]), 0.25 * np.arange(rng.integers(16, 40))
    u = np.round(rng.normal(5, 10, (len(t), 3)), 2) + 0.0025
    number = _number_style(habits, separator)
    form, sensors = habits.pick(["{}", "{}/C", "{} (°C)"]), [f"probe_{i}" for i in range(3)]
    cells = {(form.format(name), ""): [*map(number, u[:, i])] for i, name in enumerate(sensors)}
    options: dict[str, object] = {"positions": x, "sensors": sensors}
    if habits.has("a row per sensor", 0.5):
        rows = [[name, *row] for (name, _), row in cells.items()]
        rows = [[habits.pick(["", "sensor", "time (s)"]), *map(number, t)], *rows]
        if habits.has("with positions", 0.5):
            places, options = ["depth (mm)", *map(number, 1000 * x)], {}
            rows = [[row[0], place, *row[1:]] for row, place in zip(rows, places, strict=True)]
        above = [["Plot by the river"]] * habits.has("a title")
        content = _encoded(habits, above + rows, separator)
        options["transpose"] = True
    else:
        start = datetime.datetime(2024, 5, 14, 23, 59, 58)
        stamps = [start + datetime.timedelta(seconds=seconds) for seconds in t]
        date, clock = habits.pick(DATES[:5]), habits.pick([CLOCKS[0], CLOCKS[2]])
        cells["Date", ""] = [stamp.strftime(date) for stamp in stamps]
        cells["Time", ""] = [stamp.strftime(clock) for stamp in stamps]
        cells["ms", ""] = [str(stamp.microsecond // 1000) for stamp in stamps]
        content = _shuffled_content(habits, cells, separator)
    truth = np.stack([*np.meshgrid(x, t), u], axis=-1)
    if habits.has("cut"):
        options |= {"from_time": 1, "to_time": "2750ms"}
        truth = truth[4:12]
        if habits.has("averaged", 0.5):
            options["average"], truth = 1, truth.reshape(2, 4, 3, 3).mean(axis=1)
    return Written(content, options, truth.reshape(-1, 3), habits.chosen)


KINDS = (written, survey, vectors, logger)


def _add_flags(habits: _Habits, cells: dict[tuple[str, str], list[str]], count: int) -> np.ndarray:
    """Perhaps add a column that marks rows as invalid, and return which rows are valid."""
    valid = np.ones(count, bool)
    if habits.has("flags", 0.5):
        valid[4:] = habits.rng.uniform(size=count - 4) > 0.3
        name, good, bad = habits.pick(FLAGS)
        cells[name, ""] = [good if is_valid else bad for is_valid in valid]
    return valid


def _shuffled_content(habits: _Habits, cells: dict[tuple[str, str], list[str]], mark: str) -> bytes:
    """Write columns in any order, and with their names in any case."""
    heads = [list(cells)[i] for i in habits.rng.permutation(len(cells))]
    rows = [list(row) for row in zip(*(cells[head] for head in heads), strict=True)]
    case = getattr(str, habits.pick(["strip", "lower", "upper", "title"]))
    header = _header(habits, [(case(name), unit) for name, unit in heads], mark)
    return _content(habits, header, rows, mark, has_total=False)


def _number_style(habits: _Habits, separator: str) -> Callable[[float], str]:
    form = habits.pick(["{:.4f}", "{:.6e}", "{:+.5E}", "{:.8g}"])
    minus = habits.pick(["-{}", "-{}", "−{}", "({})", "{}-"])
    mark = "," if separator in ";\t " and habits.has("decimal commas") else "."

    def number(value: float) -> str:
        text = form.format(abs(value)).replace(".", mark)
        return minus.format(text.lstrip("+")) if value < 0 else text

    return number


def _times(
    habits: _Habits, t: np.ndarray, number: Callable[[float], str], separator: str
) -> tuple[list[str], list[list[str]]]:
    day = datetime.timedelta(days=int(habits.rng.integers(9000)), hours=22)
    start = datetime.datetime(2002, 1, 1) + day
    stamps = [start + datetime.timedelta(seconds=seconds) for seconds in t]
    kind = habits.pick(["numbers", "stamps", "stamps", "two columns", "compact", "HHMM", "clock"])
    if kind == "numbers":
        unit, size = habits.pick([("", 1), ("_s", 1), ("/min", 60), ("(h)", 3600)])
        return [f"time{unit}"], [[number(seconds / size)] for seconds in t]
    if kind in ("compact", "clock"):
        form = habits.pick(["%Y%m%d%H%M", "%Y%m%dT%H%M%SZ"] if kind == "compact" else CLOCKS)
        return ["Time"], [[stamp.strftime(form)] for stamp in stamps]
    date, clock = habits.pick(DATES), "%H%M" if kind == "HHMM" else habits.pick(CLOCKS)
    if kind == "stamps":
        return ["timestamp"], [[stamp.strftime(f"{date} {clock}")] for stamp in stamps]
    return ["Date", "Time"], [[stamp.strftime(date), stamp.strftime(clock)] for stamp in stamps]


def _header(habits: _Habits, heads: list[tuple[str, str]], separator: str) -> list[list[str]]:
    if separator != " " and habits.has("a row of units"):
        return [[name for name, _ in heads], [unit for _, unit in heads]]
    form = habits.pick(["{} ({})", "{} [{}]", "{}_{}"])
    return [[form.format(name, unit) if unit else name for name, unit in heads]]


def _content(
    habits: _Habits,
    header: list[list[str]],
    rows: list[list[str]],
    mark: str,
    has_total: bool = True,
) -> bytes:
    above = [["Plot by the river"]] * habits.has("a title")
    above += [["Channels", "3"], ["Gain", "1", "1", "1"], ["1", "2"]] * habits.has("settings")
    below = [["Total", *["123.5"] * (len(rows[0]) - 1)]] * (has_total and habits.has("a total"))
    if mark == "markdown":
        rule = [["---"] * len(header[0])]
        return _encoded(habits, header[:1] + rule + header[1:] + rows + below, mark)
    return _encoded(habits, above + header + rows + below, mark)


def _encoded(habits: _Habits, table: list[list[str]], mark: str) -> bytes:
    if mark == "workbook":
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in table:
            book.active.append(row)
        book.save(file)
        return file.getvalue()
    if mark == "markdown":
        lines = [f"| {' | '.join(row)} |" for row in table]
    else:
        quote = '"' * (mark != " " and habits.has("quotes"))
        lines = [mark.join(f"{quote}{cell}{quote}" for cell in row) for row in table]
    middle = len(lines) - 3
    lines[middle] = "\0" * habits.pick([0, 0, 0, 1, 64]) + lines[middle]
    lines[middle:middle] = [""] * habits.has("an empty line") + ["# refilled"] * habits.has("#")
    end = habits.pick(["\n", "\r\n", "\r"])
    text = end.join(lines) + end * habits.has("a last line end", 0.8)
    return text.encode(habits.pick(["utf-8", "utf-8-sig", "utf-16"]))
