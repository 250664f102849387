"""What the commands do. `typed` holds each option as it was typed, or its default."""

import sys
from collections.abc import Mapping
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

import jax
import numpy as np

from pdegp_jax.api.grids import as_dataset, nodes_of, on_grid
from pdegp_jax.api.siting import suggest_sensors
from pdegp_jax.archive import netcdf
from pdegp_jax.cli import frames, inspection, interim, options, outputs
from pdegp_jax.cli.interim import Interim
from pdegp_jax.cli.options import parsed
from pdegp_jax.cli.problem import (
    as_table,
    further_table,
    model_options,
    needed_axes,
    reading_options,
    referenced,
    tables_named,
)
from pdegp_jax.cli.sound import doubts, require_taken, rows_of
from pdegp_jax.diagnostics.summary import coordinate_names
from pdegp_jax.equations.common.command import Demo
from pdegp_jax.equations.common.source_options import with_sources
from pdegp_jax.equations.common.table import Table
from pdegp_jax.fields.quantities import apart
from pdegp_jax.fields.reference import in_degrees, projected
from pdegp_jax.inference.batch import Fits
from pdegp_jax.inference.mcmc.chains import checked_settings
from pdegp_jax.inference.prediction import of_quantities
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.pipeline.infer import Sampling, infer
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.audio import files as audio
from pdegp_jax.readers.audio.recording import SUFFIXES
from pdegp_jax.readers.layout import Content
from pdegp_jax.readers.options import Options
from pdegp_jax.reporting.mcmc_plots import paint_here, painting_aside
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
        needed = needed_axes(equation, given)
        content: Content = "readings" if "t" in needed else "steady readings"
        require_taken(equation, file)
        files, labels = [file, *typed.get("more", [])], {"labels": not is_ideal}
        rows = rows_of(files, reading | labels, account := ReadReport(), content)
        print(inspection.line(account, rows), *(read := inspection.notes(account, rows)), sep="\n")
        whole = rows if account.with_gaps is None else account.with_gaps
        table, notes = as_table(equation, whole, "dim" in reading, needed)
        table, coordinates = referenced(table, rows, account), table.coordinates
        source = {
            "file": file.name,
            "coordinates": coordinates,
            "constant": [name for name in coordinates if rows[name].nunique() == 1],
            "time_origin": rows.attrs["time_origin"],
        } | ({"time_zone": account.zone} if account.zone else {})
        source |= {"audio": rows.attrs["audio"]} if "audio" in rows.attrs else {}
        others = tables_named(equation, typed, table, source)
        identity = interim.identity_of(
            [rows, *(other.rows for other in others.values())],
            {"the equation": equation} | options.by_flag(typed),
        )
        earlier = interim.earlier_run(out, identity) if resuming else None
        given = with_sources(given, len(coordinates)) | others
        model, data = options.COMMANDS[equation].make_model(table, **given, **asked)
        space = [name for name in coordinates if name != "t"]
        about = model.equation.title + f" in {len(space)}D ({', '.join(space)})" * bool(space)
        print(f"{file.name}: {len(rows)} readings. {about}.", *notes, flush=True)
        notes = read + notes
        # A source's many positions are no sensors that could each be faulty.
        refit = not (is_ideal or (rows.attrs.get("audio", {}).get("by_reciprocity") and not asked))
        with ExitStack() as stack:
            sampling = None
            if settings is not None:
                kept = Interim(out, source | {"identity": identity}, settings, resuming)
                stack.enter_context(kept.until_finished())
                sampling = Sampling(jax.random.key(seed), settings, earlier, kept.start, kept.watch)
            failure = outputs.publish(
                infer(model, data, refit, sampling), out, source, notes, paint
            )
    if failure is not None:
        print(f"Error: {failure}", file=sys.stderr)
        sys.exit(1)


def predict(run: Path, file: Path | None, out: Path, typed: Mapping[str, Any]) -> None:
    from pdegp_jax.cli import gridding

    reading, asked = parsed(options.READING, typed), parsed(options.GRID, typed)
    if file is None and "spacing" not in asked:
        raise ValueError("Missing a file of points, or the --spacing of a grid.")
    if file is not None and asked:
        raise ValueError("Give either a file of points or a grid, and not both.")
    result, source = _earlier(run)
    coordinates = source.get("coordinates", coordinate_names(result))
    if file is None:
        where = on_grid(result, gridding.ticks_for(result, coordinates, asked))
    else:
        rows = _points_in(file, reading, source | {"coordinates": coordinates}, result).rows
        where = {name: (("point",), rows[name].to_numpy()) for name in coordinates}
    x, reference = nodes_of(where)[0], result.data.reference
    listed = result.model.describe(result.data).quantities
    if out.suffix.lower() in SUFFIXES:
        audio.require_writable(out, len(x), framing := audio.framing_in(source, str(run)))
        field = of_quantities(result, listed, projected(reference, x))
        audio.write(out, field.mean, framing)
        print(f"Wrote the sound at {len(x)} points to {out}", *doubts(field), sep="\n")
        return
    with replacing(out) as unfinished:
        if out.suffix.lower() in gridding.SUFFIXES:
            gridding.write(as_dataset(result, listed, where), unfinished)
        else:
            field, axis = of_quantities(result, listed, projected(reference, x)), result.field_axis
            moments = (apart(listed, moment) for moment in (field.mean, field.std))
            table = outputs.field_table(axis, coordinates, x, listed, *moments)
            parts = audio.framing_in(source, str(run)).labels() if "audio" in source else {}
            table = table.assign(**{name: own.repeat(len(x)) for name, own in parts.items()})
            outputs.with_degrees_named(table, result).to_csv(unfinished, index=False)
    print(f"Wrote the field at {len(x)} points to {out}")


def suggest(
    run: Path,
    file: Path,
    count: int,
    region: Path | None,
    parameter: str | None,
    out: Path,
    typed: Mapping[str, Any],
) -> None:
    from pdegp_jax.cli import siting

    if out.suffix.lower() != ".csv":
        raise ValueError(f"--out must end in .csv, and the plot goes beside it; got {out}.")
    reading, (result, source) = parsed(options.READING, typed), _earlier(run)
    coordinates = source.get("coordinates", coordinate_names(result))
    space = coordinates[: len(coordinates) - result.model.equation.timed]

    def places_in(path: Path) -> Any:
        own = source | {"coordinates": space}
        return _points_in(path, reading, own, result).rows[space]

    candidates, wanted = places_in(file), region and places_in(region).to_numpy()
    aim: Any = {"region": wanted, "parameter": parameter, "return_gains": True}
    chosen, gains = suggest_sensors(result, candidates.to_numpy(), count, **aim)
    siting.publish(result, candidates.iloc[chosen], gains, parameter or "the field", out)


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


def _points_in(
    file: Path, reading: Mapping[str, Any], source: Mapping[str, Any], result: Fit | Posterior
) -> Table:
    first = in_degrees(result.data.reference, result.data.x[:1])[0]
    return further_table(file, reading, "points", source, first, result.data.reference)


def _earlier(run: Path) -> tuple[Fit | Posterior, dict[str, Any]]:
    if (run / interim.MAP).is_file() and not (run / outputs.SAVED).exists():
        raise ValueError(
            f"The run in {run} has not finished. Go on with --resume, or predict from "
            f"{run / interim.MAP}."
        )
    result, source = netcdf.read(run / outputs.SAVED if run.is_dir() else run, None)
    if isinstance(result, Fits):
        raise ValueError(f"{run} holds a batch of fits. In Python, save one of them by itself.")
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
