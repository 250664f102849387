"""From a file's table and an equation's options to data and a model."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from pdegp_jax.cli.options import COMMANDS, LAYOUT, OF_ANY_MODEL, READING, VECTORS, parsed
from pdegp_jax.equations.common.table import Table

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


def as_table(equation: str, rows: "pd.DataFrame", dim_given: bool) -> tuple[Table, list[str]]:
    """The table with the coordinates that this equation takes, and notes on what is left out."""
    command, coordinates = COMMANDS[equation], [axis for axis in "xyz" if axis in rows]
    notes = []
    if command.timed:
        if "t" not in rows:
            raise ValueError(
                f"The {equation} equation needs times. Name their column with --column t=NAME; "
                "`pdegp inspect` lists the columns."
            )
        # A column of sensors listed with all three coordinates is still a column.
        varying = [axis for axis in coordinates if rows[axis].nunique() > 1]
        coordinates = [*(coordinates if dim_given else varying or coordinates), "t"]
    elif "t" in rows and rows["t"].nunique() > 1:
        notes.append("The times in the file are ignored: the field is taken to be steady.")
        notes += ["If they are frames, fit one, and give all to `pdegp fill`."] * bool(
            command.vectors
        )
    if not command.spectral and "frequency" in rows and rows["frequency"].nunique() > 1:
        able = " or ".join(f"`pdegp fit {name}`" for name, c in COMMANDS.items() if c.spectral)
        raise ValueError(f"The file has several frequencies, which only {able} can use.")
    return Table(rows, coordinates), notes
