"""From a file's table and an equation's options to data and a model."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdegp_jax.cli import inspection
from pdegp_jax.cli.options import (
    COMMANDS,
    LAYOUT,
    OF_ANY_MODEL,
    PHASES,
    READING,
    SPECTRAL_COMMANDS,
    TIMES,
    VECTORS,
    parsed,
)
from pdegp_jax.equations.common.table import Table
from pdegp_jax.fields.reference import Reference, middle_of
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.layout import Content, long_table
from pdegp_jax.readers.options import Options

if TYPE_CHECKING:
    import pandas as pd


def model_options(equation: str, typed: Mapping[str, Any]) -> dict[str, Any]:
    """The values of the equation's options. An empty one counts as not given."""
    given, own = {name: text for name, text in typed.items() if text}, COMMANDS[equation].options
    for option in OF_ANY_MODEL:
        if option.name in given and all(option.name != other.name for other in own):
            raise ValueError(f"{option.spellings[0]} does not apply to `pdegp fit {equation}`.")
    return parsed(own, given)


def reading_options(equation: str, typed: Mapping[str, Any]) -> dict[str, Any]:
    """With what the equation itself says of the file."""
    reading, dimensions = parsed(READING, typed), COMMANDS[equation].vectors
    for option in LAYOUT if dimensions else VECTORS:
        if option.name in reading:
            instead = "--vector" if dimensions else "--gradient"
            raise ValueError(
                f"{option.spellings[0]} does not apply to `pdegp fit {equation}`, which takes a "
                f"vector's columns as {instead}."
            )
    only = {"dim": dimensions[0]} if len(dimensions) == 1 else {}
    return {"vector": bool(dimensions) and "beam" not in reading} | only | reading


def needed_axes(equation: str, given: Mapping[str, Any]) -> str:
    command = COMMANDS[equation]
    return "t" * command.timed if command.needs is None else command.needs(**given)


def as_table(
    equation: str, rows: "pd.DataFrame", dim_given: bool, needed: str
) -> tuple[Table, list[str]]:
    """The table with the coordinates that this equation takes, and notes on what is left out."""
    command, coordinates = COMMANDS[equation], [axis for axis in "xyz" if axis in rows]
    notes = []
    # A column of sensors listed with all three coordinates is still a column.
    varying = [axis for axis in coordinates if rows[axis].nunique() > 1 or axis in needed]
    if needed and not dim_given:
        coordinates = varying or ([] if set(needed) == {"t"} and command.needs else coordinates)
    if "t" in needed:
        if "t" not in rows:
            raise ValueError(
                "The equation needs times. Name their column with --column t=NAME; "
                "`pdegp inspect` lists the columns."
            )
        coordinates = [*coordinates, "t"]
    elif "t" in rows and rows["t"].nunique() > 1:
        notes.append("The times in the file are ignored: the field is taken to be steady.")
        notes += ["If they are frames, fit one, and give all to `pdegp fill`."] * bool(
            command.vectors
        )
    if not command.spectral and "frequency" in rows and rows["frequency"].nunique() > 1:
        raise ValueError(
            f"The file has several frequencies, which only {SPECTRAL_COMMANDS} can use."
        )
    return Table(rows, coordinates), notes


def referenced(table: Table, rows: "pd.DataFrame", account: ReadReport) -> Table:
    """With what the file's `rows` and its account say of places, times and the unit."""
    is_geographic = rows.attrs.get("geographic") and table.coordinates[:2] == ["x", "y"]
    if rows.attrs.get("geographic") and not is_geographic:
        raise ValueError("Along one meridian or parallel, give the distances in m as x.")
    reference = Reference(
        middle_of(table.rows[["x", "y"]].to_numpy()) if is_geographic else None,
        rows.attrs["time_origin"] if "t" in table.coordinates else None,
        True if account.zone and "t" in table.coordinates else None,
        account.unit,
    )
    return table._replace(reference=reference)


def further_table(
    file: Path,
    reading: Mapping[str, Any],
    content: Content,
    source: Mapping[str, Any],
    x: Any,
    reference: Reference | None,
) -> Table:
    """In the coordinates and on the clock of a fit, which has this `source` and first point."""
    coordinates = source["coordinates"]
    reading = {"time_zone": source.get("time_zone"), **reading}
    rows = long_table(file, Options(**reading, vector=False), account := ReadReport(), content)
    for note in inspection.notes(account, rows):
        print(note)
    if rows.attrs.get("geographic") and (reference is None or reference.center is None):
        print(f"Warning: {file} is in degrees, and the fit is not. They are taken as metres.")
    for name in set(source.get("constant", [])) - set(rows):
        rows[name] = float(x[coordinates.index(name)])
    extra = [name for name in "xyz" if name in rows and name not in coordinates]
    if not set(coordinates) <= set(rows) or any(rows[name].nunique() > 1 for name in extra):
        raise ValueError(
            f"The fit has the coordinates {', '.join(coordinates)}, but {file} has "
            f"{', '.join(rows)}. Name the columns with --column."
        )
    if "t" in coordinates and rows.attrs["time_origin"] is not None:
        if source.get("time_origin") is None:
            raise ValueError(f"The fit has times in seconds, so {file} must too, and not stamps.")
        rows["t"] += rows.attrs["time_origin"] - float(source["time_origin"])
    return Table(rows, coordinates, reference)


def tables_named(
    equation: str, typed: Mapping[str, Any], main: Table, source: Mapping[str, Any]
) -> dict[str, Table]:
    """Those that the equation's options name. Their columns are found by their names alone."""
    content: Content = "readings" if "t" in main.coordinates else "steady readings"
    first, reading = main.rows[main.coordinates].to_numpy()[0], parsed((*TIMES, *PHASES), typed)
    return {
        option.name: further_table(
            Path(typed[option.name]),
            reading | {"columns": {"u": option.table_of}},
            content,
            source,
            first,
            main.reference,
        )
        for option in COMMANDS[equation].options
        if option.table_of and typed.get(option.name)
    }
