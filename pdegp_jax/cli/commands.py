"""What the commands do. `typed` holds each option as it was typed, or its default."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from pdegp_jax import api
from pdegp_jax.archive import netcdf
from pdegp_jax.cli import options, outputs
from pdegp_jax.cli.options import parsed
from pdegp_jax.cli.problem import as_table, model_options
from pdegp_jax.cli.refit import Infer, Outcome, as_called_for
from pdegp_jax.diagnostics.checks import with_warnings
from pdegp_jax.diagnostics.summary import coordinate_names
from pdegp_jax.equations.common.command import Demo
from pdegp_jax.equations.common.source_options import with_sources
from pdegp_jax.inference.nuts import checked_settings
from pdegp_jax.inference.results import draw_posterior, find_map
from pdegp_jax.readers.tables import read_table
from pdegp_jax.reporting.section import measured_axes
from pdegp_jax.support.files import replacing


def fit(equation: str, file: Path, out: Path, typed: Mapping[str, Any]) -> None:
    reading, given = parsed(options.READING, typed), model_options(equation, typed)
    asked = parsed(options.SENSORS, {name: text for name, text in typed.items() if text})
    if (is_ideal := bool(typed.get("ideal_sensors"))) and asked:
        raise ValueError("--ideal-sensors cannot go with --tolerance or --outliers.")
    settings = {o.name: o.default for o in options.SAMPLING} | parsed(options.SAMPLING, typed)
    key = jax.random.key(settings.pop("seed"))
    infer: Infer = find_map
    if not typed.get("map"):
        infer = partial(draw_posterior, key, settings=checked_settings(**settings, progress=True))
    with outputs.staging(out) as scratch:
        rows = read_table(file, **reading, labels=not is_ideal)
        table, notes = as_table(equation, rows, "dim" in reading)
        coordinates = table.coordinates
        pose = partial(options.COMMANDS[equation].pose, **with_sources(given, len(coordinates)))
        model, data = pose(table, **asked)
        space = [name for name in coordinates if name != "t"]
        about = f"{model.equation.title} in {len(space)}D ({', '.join(space)})"
        print(f"{file.name}: {len(rows)} readings. {about}.", *notes, flush=True)
        if is_ideal:
            outcome = Outcome(with_warnings(infer(model, data)))
        else:
            outcome = as_called_for(table, pose, asked, infer)
        source = {
            "file": file.name,
            "coordinates": coordinates,
            "constant": [name for name in coordinates if rows[name].nunique() == 1],
            "time_origin": rows.attrs["time_origin"],
        }
        outputs.publish(outcome, scratch, out, source, notes)


def predict(run: Path, file: Path, out: Path, typed: Mapping[str, Any]) -> None:
    from pdegp_jax.readers.layout import Options, long_table

    reading = parsed(options.READING, typed)
    result, source = netcdf.read(run / outputs.SAVED if run.is_dir() else run, None)
    coordinates = source.get("coordinates", coordinate_names(result))
    table = long_table(file, Options(**reading), readings=False)
    for name in set(source.get("constant", [])) - set(table):
        table[name] = float(result.data.x[0, coordinates.index(name)])
    extra = [name for name in "xyz" if name in table and name not in coordinates]
    if not set(coordinates) <= set(table) or any(table[name].nunique() > 1 for name in extra):
        raise ValueError(
            f"The fit has the coordinates {', '.join(coordinates)}, but {file} has "
            f"{', '.join(table)}. Name the columns with --column."
        )
    if "t" in coordinates and table.attrs["time_origin"] is not None:
        if source.get("time_origin") is None:
            raise ValueError(f"The fit has times in seconds, so {file} must too, and not stamps.")
        table["t"] += table.attrs["time_origin"] - float(source["time_origin"])
    x = table[coordinates].to_numpy()
    with replacing(out) as unfinished:
        directions: dict[str, Any] = {"": None} | measured_axes(result)
        estimates = {name: api.predict(result, x, direction=d) for name, d in directions.items()}
        outputs.write_field(unfinished, result, coordinates, x, estimates)
    print(f"Wrote the field at {len(x)} points to {out}")


def demo(equation: str, simulated: Demo, out: Path) -> None:
    columns, file = simulated.columns, out / simulated.file
    with outputs.staging(out), replacing(file) as unfinished:
        values = np.column_stack(list(columns.values()))
        np.savetxt(unfinished, values, "%.6g", ",", header=",".join(columns), comments="")
    flags = (
        f"--{name} {text}" for name, texts in simulated.typed.items() for text in np.ravel(texts)
    )
    print(
        f"{simulated.description} Running:\n\n"
        f"  pdegp fit {equation} {file} {' '.join(flags)} --out {out}\n"
    )
    fit(equation, file, out, simulated.typed)
