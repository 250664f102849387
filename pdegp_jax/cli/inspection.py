"""Descriptions of how a file was read: in full for `pdegp inspect`, in one line for `pdegp fit`."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdegp_jax.cli.options import in_terms_of_flags
from pdegp_jax.cli.sound import read_rows
from pdegp_jax.readers.account import ReadReport, abridged, quoted
from pdegp_jax.readers.layout import MissingRoleError
from pdegp_jax.readers.options import SPACE

# Columns listed, a line each, so that the table stays about a screen long.
_MAX_INSPECTED_COLUMNS = 40
_MAX_INSPECTED_SENSORS = 12  # with more sensors, a list of their positions is too long to be useful
_DURATION_UNITS = ((86400.0, "d"), (3600.0, "h"), (60.0, "min"), (1.0, "s"))


def show(file: Path, read_options: dict[str, Any]) -> None:
    """Print the full description of a file.

    If reading fails, the part that was understood is still printed, since it is most needed then.
    """
    read_report, rows, lacking = ReadReport(), None, None
    try:
        rows = read_rows([file], read_options | {"labels": True}, read_report, "readings")
    except MissingRoleError as error:
        lacking = str(error).removeprefix(f"{file}: ").partition(" The columns are")[0]
    finally:
        if read_report.columns or rows is not None:
            print(_full_description(file.name, read_report, rows), flush=True)
    if lacking:
        print(f"\nBefore a fit: {in_terms_of_flags(lacking)}")


def notes(
    read_report: ReadReport, rows: pd.DataFrame | None, with_diagnostics: bool = True
) -> list[str]:
    """Return sentences on what the reader dropped, skipped or assumed.

    A fit's report leaves out the diagnostics, since it shows them among its warnings.
    """
    dropped = 0 if rows is None else rows.attrs["dropped"]
    first = [f"{dropped} missing reading(s) dropped: {read_report.codes()}."] if dropped else []
    return first + [
        "Warning: " * (note in read_report.diagnostics) + in_terms_of_flags(note)
        for note in read_report.notes
        if with_diagnostics or note not in read_report.diagnostics
    ]


def one_line_summary(read_report: ReadReport, rows: pd.DataFrame) -> str:
    """Return one sentence on which column got which role, and on how much data there is."""
    by_role: dict[str, list] = {}
    for column in read_report.columns:
        if role := _role_of(column.number, read_report):
            by_role.setdefault(role, []).append(column)
    uses = []
    for role, columns in by_role.items():
        converted = dict.fromkeys(
            filter(None, (read_report.conversions.get(c.number) for c in columns))
        )
        how = f" ({abridged(converted, 3)})" if converted else ""
        uses.append(f"{role} from {abridged((column.title for column in columns), 3)}{how}")
    return _printable(
        f"Read {read_report.kind}: {'; '.join([*uses, *_size_phrases(read_report, rows)])}."
    )


def _role_of(number: int, read_report: ReadReport) -> str:
    """Return a column's role, with the axis of a component, or "" if it has none."""
    role, axis = read_report.roles.get(number, ""), read_report.axes.get(number)
    return f"{role} along {axis}" if axis else role


def _full_description(name: str, read_report: ReadReport, rows: pd.DataFrame | None) -> str:
    lines = [f"{name} is {read_report.kind}: {', '.join(read_report.form)}.", ""]
    lines += [*_column_table(read_report), ""] if read_report.columns else []
    lines += [f"{fact[0].upper()}{fact[1:]}." for fact in _size_phrases(read_report, rows)]
    if rows is not None:
        lines += [*_range_lines(rows), *_sensor_lines(rows)]
    return "\n".join(map(_printable, lines + notes(read_report, rows))).rstrip()


def _column_table(read_report: ReadReport) -> list[str]:
    """Return the lines of a table of the file's columns, preferring used ones if there are many."""
    used_first = sorted(
        read_report.columns, key=lambda column: column.number not in read_report.roles
    )
    shown = sorted(used_first[:_MAX_INSPECTED_COLUMNS], key=lambda column: column.number)
    table: list[tuple[str, ...]] = [
        ("", "Column", "First cell", "Unit", "Role", "Read as", "Missing")
    ]
    for column in shown:
        gaps = read_report.missing.get(column.number, Counter())
        texts = (column.label, column.cells.iloc[0], column.unit)
        table.append(
            (
                str(column.number),
                *(quoted(text)[1:-1] for text in texts),
                _role_of(column.number, read_report) or "-",
                read_report.conversions.get(column.number, ""),
                abridged(
                    (f"{n} {quoted(text) if text else 'empty'}" for text, n in gaps.items()), 3
                ),
            )
        )
    filled = [cells for cells in zip(*table, strict=True) if any(cells[1:])]
    padded = [[cell.ljust(max(map(len, cells))) for cell in cells] for cells in filled]
    rest = len(read_report.columns) - len(shown)
    lines = ["  ".join(row).rstrip() for row in zip(*padded, strict=True)]
    return lines + [f"and {rest:,} more columns"] * bool(rest)


def _size_phrases(read_report: ReadReport, rows: pd.DataFrame | None) -> Iterator[str]:
    """Yield phrases that count the samples, readings, sensors, frequencies and times."""
    if rows is not None and (audio := rows.attrs.get("audio")) and audio["length"]:
        frames = f", in frames of {audio['frame']:,}" * bool(audio["frame"])
        each = f" at {audio['receivers']} receivers" * (audio["receivers"] > 1)
        yield f"{audio['length']:,} samples at {audio['rate']:,g} Hz{frames}{each}"
    yield from read_report.steps
    if rows is not None:
        sensors = len(rows.drop_duplicates([axis for axis in SPACE if axis in rows]))
        yield f"{len(rows):,} readings of {sensors:,} sensor{'s' * (sensors > 1)}"
        if "frequency" in rows:
            distinct = np.unique(rows["frequency"])
            span = f"{len(distinct):,} frequencies from {distinct[0]:g} to " * (len(distinct) > 1)
            yield f"{span or 'a frequency of '}{distinct[-1]:g} Hz"
    if read_report.times is not None and len(
        times := np.unique(read_report.times[~np.isnan(read_report.times)])
    ):
        start = read_report.first_stamp or f"{times[0]:g} s"
        yield (
            f"one time, {start}"
            if len(times) == 1
            else f"{_describe_time_steps(times)}, from {start}"
        )


def _describe_time_steps(times: np.ndarray) -> str:
    steps = np.sort(np.diff(times))
    usual = steps[(len(steps) - 1) // 2]
    words = f"{len(times):,} times over {_format_duration(times[-1] - times[0])}, in steps of "
    if steps[-1] - steps[0] <= 0.01 * usual:
        return words + _format_duration(usual)
    return (
        f"{words}{_format_duration(steps[0])} to {_format_duration(steps[-1])} "
        f"(median {_format_duration(usual)})"
    )


def _format_duration(seconds: float) -> str:
    fitting = (entry for entry in _DURATION_UNITS if seconds >= 2 * entry[0] or seconds == entry[0])
    size, unit = next(fitting, _DURATION_UNITS[-1])
    return f"{seconds / size:.4g} {unit}"


def _range_lines(rows: pd.DataFrame) -> Iterator[str]:
    for name in [name for name in (*SPACE, "u", "sigma") if name in rows]:
        values, unit = rows[name].to_numpy(), " m" * (name in SPACE)
        unit = "°" if name in "xy" and rows.attrs.get("geographic") else unit
        if np.iscomplexobj(values):
            name, values = f"|{name}|", np.abs(values)
        span = f"{values.min():.7g} to " * bool(np.ptp(values))
        yield f"{name} is {span}{values.max():.7g}{unit}."


def _sensor_lines(rows: pd.DataFrame) -> Iterator[str]:
    axes = [axis for axis in SPACE if axis in rows]
    sensors = rows.drop_duplicates(axes)
    if len(sensors) <= _MAX_INSPECTED_SENSORS and len(sensors) < len(rows):
        places = (":".join(f"{v:g}" for v in place) for place in sensors[axes].to_numpy())
        labels = (
            sensors["sensor"].map(lambda s: f"{quoted(str(s))} at ")
            if "sensor" in rows
            else [""] * len(sensors)
        )
        yield f"Sensors: {abridged(a + b for a, b in zip(labels, places, strict=True))}."


def _printable(text: str) -> str:
    """Replace control characters, so that a file's content cannot control the terminal."""
    return "".join(sign if sign.isprintable() else "?" for sign in text)
