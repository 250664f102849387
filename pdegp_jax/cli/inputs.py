"""The inputs from which an equation builds its model: parsed options, and tables of readings."""

from collections.abc import Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pdegp_jax.cli import inspection
from pdegp_jax.cli.options import (
    ALL_MODEL_OPTIONS,
    COMMANDS,
    LAYOUT_OPTIONS,
    PHASE_OPTIONS,
    READER_OPTIONS,
    SPECTRAL_COMMANDS,
    TIME_OPTIONS,
    VECTOR_OPTIONS,
    parse_options,
)
from pdegp_jax.equations.common.table import Table
from pdegp_jax.fields.reference import Reference, middle_of
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.layout import Content, long_table
from pdegp_jax.readers.options import Options

if TYPE_CHECKING:
    import pandas as pd


def model_options(equation: str, raw_options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parsed options of the equation, and refuse those of other equations.

    An empty value counts as not given.
    """
    given = {name: text for name, text in raw_options.items() if text}
    accepted = COMMANDS[equation].options
    for option in ALL_MODEL_OPTIONS:
        if option.name in given and all(option.name != other.name for other in accepted):
            raise ValueError(f"{option.spellings[0]} does not apply to `pdegp fit {equation}`.")
    return parse_options(accepted, given)


def reader_options(equation: str, raw_options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the parsed options for reading the file, with the equation's defaults."""
    read_options = parse_options(READER_OPTIONS, raw_options)
    dimensions = COMMANDS[equation].vectors
    for option in LAYOUT_OPTIONS if dimensions else VECTOR_OPTIONS:
        if option.name in read_options:
            instead = "--vector" if dimensions else "--gradient"
            raise ValueError(
                f"{option.spellings[0]} does not apply to `pdegp fit {equation}`, which takes a "
                f"vector's columns as {instead}."
            )
    only = {"dim": dimensions[0]} if len(dimensions) == 1 else {}
    return {"vector": bool(dimensions) and "beam" not in read_options} | only | read_options


def needed_axes(equation: str, given: Mapping[str, Any]) -> str:
    """Return the letters of the coordinates that the equation requires, such as "t" or ""."""
    command = COMMANDS[equation]
    return "t" * command.timed if command.needs is None else command.needs(**given)


def table_for_equation(
    equation: str, rows: "pd.DataFrame", dim_given: bool, needed: str
) -> tuple[Table, list[str]]:
    """Return the table with the coordinates that this equation takes, and notes on ignored data."""
    command, coordinates = COMMANDS[equation], [axis for axis in "xyz" if axis in rows]
    notes = []
    # Sensors on a line along one axis are a 1D problem, even if the file lists x, y and z.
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


def with_reference(table: Table, rows: "pd.DataFrame", read_report: ReadReport) -> Table:
    """Return the table with its `Reference`: the map's centre, the time origin and the unit."""
    is_geographic = rows.attrs.get("geographic") and table.coordinates[:2] == ["x", "y"]
    if rows.attrs.get("geographic") and not is_geographic:
        raise ValueError("Along one meridian or parallel, give the distances in m as x.")
    reference = Reference(
        middle_of(table.rows[["x", "y"]].to_numpy()) if is_geographic else None,
        rows.attrs["time_origin"] if "t" in table.coordinates else None,
        True if read_report.zone and "t" in table.coordinates else None,
        read_report.unit,
        0 if rows.attrs.get("downward") and table.coordinates[:1] == ["x"] else None,
    )
    return table._replace(reference=reference)


def read_matching_table(
    file: Path,
    read_options: Mapping[str, Any],
    content: Content,
    provenance: Mapping[str, Any],
    first_point: Any,
    reference: Reference | None,
) -> Table:
    """Read another file in the coordinates and with the time origin of a fit.

    A coordinate that is constant in the fit may be missing from the file. Its value is then taken
    from `first_point`, the fit's first point.
    """
    coordinates = provenance["coordinates"]
    is_geographic = reference is not None and reference.center is not None
    options = Options(
        **{**read_options, "geographic": is_geographic or bool(read_options.get("geographic"))},
        vector=False,
        fit_axes=coordinates,
        fit_zone=provenance.get("time_zone") if "t" in coordinates else None,
    )
    rows = long_table(file, options, read_report := ReadReport(), content)
    for note in inspection.notes(read_report, rows):
        print(note)
    if rows.attrs.get("geographic") and not is_geographic:
        print(f"Warning: {file} is in degrees, and the fit is not. They are taken as metres.")
    ours, theirs = ([axis for axis in "xyz" if axis in own] for own in (coordinates, rows))
    # A profile's depth is x, while earlier releases kept the name z of a netCDF file's.
    if {*ours, *theirs} == {"x", "z"} and len(ours) == len(theirs) == 1:
        print(f"The positions in {file} are taken as the fit's {ours[0]}, with the same sign.")
        rows = rows.rename(columns={theirs[0]: ours[0]})
    for name in set(provenance.get("constant", [])) - set(rows):
        rows[name] = float(first_point[coordinates.index(name)])
    extra = [name for name in "xyz" if name in rows and name not in coordinates]
    if not set(coordinates) <= set(rows) or any(rows[name].nunique() > 1 for name in extra):
        raise ValueError(
            f"The fit has the coordinates {', '.join(coordinates)}, but {file} has "
            f"{', '.join(rows)}. Name the columns with --column."
        )
    if "t" in coordinates and rows.attrs["time_origin"] is not None:
        if provenance.get("time_origin") is None:
            raise ValueError(f"The fit has times in seconds, so {file} must too, and not stamps.")
        if read_report.zone and not provenance.get("time_zone"):
            print(
                f"Warning: {file} has a time zone, and the fit states none, so the fit's stamps "
                "are taken to be in UTC. If they are not, fit again with --time-zone."
            )
        rows["t"] += rows.attrs["time_origin"] - float(provenance["time_origin"])
    return Table(rows, coordinates, reference)


def auxiliary_tables(
    equation: str, raw_options: Mapping[str, Any], main: Table, provenance: Mapping[str, Any]
) -> dict[str, Table]:
    """Read the files that the equation's options name, and return them by option name.

    The column options apply only to the main file, so columns are found by their names alone.
    """
    content: Content = "readings" if "t" in main.coordinates else "steady readings"
    first = main.rows[main.coordinates].to_numpy()[0]
    read_options = parse_options((*TIME_OPTIONS, *PHASE_OPTIONS), raw_options)
    read_options.pop("time_zone", None)  # it comes as the fit's, which a file's own zone outranks
    return {
        option.name: read_matching_table(
            Path(raw_options[option.name]),
            read_options | {"columns": {"u": option.file_column}},
            content,
            provenance,
            first,
            main.reference,
        )
        for option in COMMANDS[equation].options
        if option.file_column and raw_options.get(option.name)
    }
