"""A known table, written with a random choice of the habits that real files have."""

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
CLOCKS = ("%H:%M:%S", "%H:%M", "%I:%M:%S %p", "%H:%M:%S.000", "%H:%M:%S:000")


class Written(NamedTuple):
    content: bytes
    options: dict[str, object]  # for `read_table`
    truth: np.ndarray  # x, t and u of each reading, in the file's order
    habits: list[str]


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


def _content(habits: _Habits, header: list[list[str]], rows: list[list[str]], mark: str) -> bytes:
    above = [["Plot by the river"]] * habits.has("a title")
    above += [["Channels", "3"], ["Gain", "1", "1", "1"], ["1", "2"]] * habits.has("settings")
    below = [["Total", *["123.5"] * (len(rows[0]) - 1)]] * habits.has("a total")
    if mark == "workbook":
        book, file = openpyxl.Workbook(), io.BytesIO()
        for row in above + header + rows + below:
            book.active.append(row)
        book.save(file)
        return file.getvalue()
    if mark == "markdown":
        rule = [["---"] * len(header[0])]
        lines = [f"| {' | '.join(row)} |" for row in header[:1] + rule + header[1:] + rows + below]
    else:
        quote = '"' * (mark != " " and habits.has("quotes"))
        table = above + header + rows + below
        lines = [mark.join(f"{quote}{cell}{quote}" for cell in row) for row in table]
    middle = len(lines) - 3
    lines[middle] = "\0" * habits.pick([0, 0, 0, 1, 64]) + lines[middle]
    lines[middle:middle] = [""] * habits.has("an empty line") + ["# refilled"] * habits.has("#")
    end = habits.pick(["\n", "\r\n", "\r"])
    text = end.join(lines) + end * habits.has("a last line end", 0.8)
    return text.encode(habits.pick(["utf-8", "utf-8-sig", "utf-16"]))
