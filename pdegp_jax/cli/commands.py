"""What the commands do. `typed` holds each option as it was typed, or its default."""

import sys
from collections.abc import Mapping
from contextlib import ExitStack, nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import jax
import numpy as np

from pdegp_jax.archive import netcdf
from pdegp_jax.cli import frames, inspection, interim, options, outputs
from pdegp_jax.cli.interim import Interim
from pdegp_jax.cli.options import parsed
from pdegp_jax.cli.problem import as_table, model_options, reading_options
from pdegp_jax.cli.refit import as_called_for, as_ideal
from pdegp_jax.diagnostics.checks import with_warnings
from pdegp_jax.diagnostics.summary import coordinate_names
from pdegp_jax.equations.common.command import Demo
from pdegp_jax.equations.common.source_options import with_sources
from pdegp_jax.fields.quantities import apart
from pdegp_jax.inference.estimates import of_quantities
from pdegp_jax.inference.nuts import checked_settings, compile_ahead, run_chains
from pdegp_jax.inference.results import Fit, Posterior, posterior_from
from pdegp_jax.readers.account import Account
from pdegp_jax.readers.layout import Content, long_table
from pdegp_jax.readers.options import Options
from pdegp_jax.reporting.sampler import paint_here, painting_aside
from pdegp_jax.support.files import replacing
from pdegp_jax.support.parallel import workers


def fit(equation: str, file: Path, out: Path, typed: Mapping[str, Any]) -> None:
    reading, given = reading_options(equation, typed), model_options(equation, typed)
    asked = parsed(options.SENSORS, {name: text for name, text in typed.items() if text})
    if (is_ideal := bool(typed.get("ideal_sensors"))) and asked:
        raise ValueError("--ideal-sensors cannot go with --tolerance or --outliers.")
    if (resuming := bool(typed.get("resume"))) and typed.get("map"):
        raise ValueError("--resume goes on sampling, so it cannot go with --map.")
    chosen = {o.name: o.default for o in options.SAMPLING} | parsed(options.SAMPLING, typed)
    seed = chosen.pop("seed")
    settings = None if typed.get("map") else checked_settings(**chosen, progress=True)
    aside = painting_aside() if settings and workers() > 1 else nullcontext(paint_here)
    with outputs.writable(out), aside as paint:
        content: Content = "readings" if options.COMMANDS[equation].timed else "steady readings"
        rows = long_table(
            file, Options(**reading, labels=not is_ideal), account := Account(), content
        )
        print(inspection.line(account, rows), *(read := inspection.notes(account, rows)), sep="\n")
        identity = interim.identity_of(rows, {"the equation": equation} | options.by_flag(typed))
        earlier = interim.earlier_run(out, identity) if resuming else None
        table, notes = as_table(
            equation, rows if account.with_gaps is None else account.with_gaps, "dim" in reading
        )
        coordinates = table.coordinates
        pose = partial(options.COMMANDS[equation].pose, **with_sources(given, len(coordinates)))
        model, data = pose(table, **asked)
        space = [name for name in coordinates if name != "t"]
        about = f"{model.equation.title} in {len(space)}D ({', '.join(space)})"
        print(f"{file.name}: {len(rows)} readings. {about}.", *notes, flush=True)
        notes = read + notes
        if is_ideal:
            outcome, explored = as_ideal((model, data), compile_ahead if settings else None)
        else:
            outcome, explored = as_called_for(table, pose, asked)
        source = {
            "file": file.name,
            "coordinates": coordinates,
            "constant": [name for name in coordinates if rows[name].nunique() == 1],
            "time_origin": rows.attrs["time_origin"],
        } | ({"time_zone": account.zone} if account.zone else {})
        with ExitStack() as stack:
            if settings is not None:
                kept = Interim(out, source | {"identity": identity}, settings, explored, outcome)
                stack.enter_context(kept.until_finished(resuming))
                key, target, modes = jax.random.key(seed), explored.target, explored.modes
                run = run_chains(key, target, modes, settings, earlier, kept.watch)
                posterior = posterior_from(explored, settings.warmup, run)
                outcome = outcome._replace(result=with_warnings(posterior))
            failure = outputs.publish(outcome, out, source, notes, paint)
    if failure is not None:
        print(f"Error: {failure}", file=sys.stderr)
        sys.exit(1)


def predict(run: Path, file: Path, out: Path, typed: Mapping[str, Any]) -> None:
    reading, (result, source) = parsed(options.READING, typed), _earlier(run)
    coordinates = source.get("coordinates", coordinate_names(result))
    reading = {"time_zone": source.get("time_zone")} | reading  # the clock of the fit's stamps
    table = long_table(file, Options(**reading, vector=False), account := Account(), "points")
    for note in inspection.notes(account, table):
        print(note)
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
        listed = result.model.quantities(result.data)
        field = of_quantities(result, listed, x)
        moments = (apart(listed, moment) for moment in (field.mean, field.std))
        outputs.field_table(result, coordinates, x, listed, *moments).to_csv(
            unfinished, index=False
        )
    print(f"Wrote the field at {len(x)} points to {out}")


def fill(run: Path, files: list[Path], out: Path, typed: Mapping[str, Any]) -> None:
    reading, (result, source) = parsed(options.READING, typed), _earlier(run)
    if not result.data.of_vectors:
        raise ValueError(
            f"`pdegp fill` takes frames of a vector field, and {run} is of a scalar one."
        )
    coordinates = source.get("coordinates", coordinate_names(result))
    reading = {"vector": "beam" not in reading, "dim": len(coordinates)} | reading
    with replacing(out) as unfinished, unfinished.open("w", encoding="utf-8", newline="") as file:
        for done, table in enumerate(frames.filled(result, coordinates, files, Options(**reading))):
            table.to_csv(file, index=False, header=not done)
    print(f"Wrote {done + 1} frame(s) to {out}")


def _earlier(run: Path) -> tuple[Fit | Posterior, dict[str, Any]]:
    if (run / interim.MAP).is_file() and not (run / outputs.SAVED).exists():
        raise ValueError(
            f"The run in {run} has not finished. Go on with --resume, or predict from "
            f"{run / interim.MAP}."
        )
    result, source = netcdf.read(run / outputs.SAVED if run.is_dir() else run, None)
    if "run" in source:
        print(f"Warning: {result.warnings[0]}")
    return result, source


def demo(equation: str, simulated: Demo, out: Path) -> None:
    columns, file = simulated.columns, out / simulated.file
    with outputs.writable(out), replacing(file) as unfinished:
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
