"""The implementation of each `pdegp` command.

`raw_options` maps each option's name to the value that was typed, or to its default. `provenance`
is saved with a result and describes the file that was fitted: its name, coordinates, time origin
and, for sound, its framing. Later commands use it to read other files in the same way.
"""

import dataclasses
import io
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import Any

import jax
import numpy as np

from pdegp_jax.api.grids import grid_coordinates, grid_nodes, predict_dataset
from pdegp_jax.api.siting import suggest_sensors
from pdegp_jax.archive import netcdf
from pdegp_jax.cli import (
    checkpoints,
    destinations,
    frames,
    inspection,
    options,
    outputs,
    process,
    run_folder,
)
from pdegp_jax.cli.checkpoints import Checkpoints, first_estimate
from pdegp_jax.cli.inputs import (
    auxiliary_tables,
    model_options,
    needed_axes,
    read_matching_table,
    reader_options,
    table_for_equation,
    with_reference,
)
from pdegp_jax.cli.options import parse_options
from pdegp_jax.cli.sound import expected_error_lines, read_rows, require_sound_supported
from pdegp_jax.diagnostics.summary import coordinate_names
from pdegp_jax.equations.common.command import Demo
from pdegp_jax.equations.common.source_options import with_sources
from pdegp_jax.equations.common.table import Table
from pdegp_jax.fields.quantities import split_by_quantity
from pdegp_jax.fields.reference import in_degrees, projected
from pdegp_jax.inference.batch import Fits
from pdegp_jax.inference.mcmc.chains import Settings, checked_settings
from pdegp_jax.inference.prediction import predict_quantities
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.pipeline.infer import Outcome, Sampling, infer
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.audio import files as audio
from pdegp_jax.readers.grids.netcdf import NETCDF_KIND
from pdegp_jax.readers.layout import Content
from pdegp_jax.readers.options import Options
from pdegp_jax.reporting.mcmc_plots import background_plotter, plot_in_process
from pdegp_jax.support.files import replacing
from pdegp_jax.support.parallel import workers
from pdegp_jax.support.progress import announce


def fit(equation: str, file: Path, out: Path, raw_options: Mapping[str, Any]) -> None:
    """Run `pdegp fit`: read the file, infer the parameters, and write the results to `out`.

    The caller has taken that folder, with `run_folder.claimed`.
    """
    read_options = reader_options(equation, raw_options)
    model_values = model_options(equation, raw_options)
    sensor_values = parse_options(
        options.SENSOR_OPTIONS, {name: text for name, text in raw_options.items() if text}
    )
    if (is_ideal := bool(raw_options.get("ideal_sensors"))) and sensor_values:
        raise ValueError("--ideal-sensors cannot go with --tolerance or --outliers.")
    if (resuming := bool(raw_options.get("resume"))) and raw_options.get("map"):
        raise ValueError("--resume continues sampling, so it cannot go with --map.")
    if (optimum_only := bool(raw_options.get("optimum_only"))) and not raw_options.get("map"):
        raise ValueError("--optimum-only needs --map.")
    sampler_values = {o.name: o.default for o in options.SAMPLING_OPTIONS} | parse_options(
        options.SAMPLING_OPTIONS, raw_options
    )
    seed = sampler_values.pop("seed")
    settings = None if raw_options.get("map") else _sampler_settings(**sampler_values)
    plotting = background_plotter() if settings and workers() > 1 else nullcontext(plot_in_process)
    with process.tolerating_lost_output(), plotting as plotter:
        announce("Reading the file")
        needed = needed_axes(equation, model_values)
        content: Content = "readings" if "t" in needed else "steady readings"
        require_sound_supported(equation, file)
        files, labels = [file, *raw_options.get("more", [])], {"labels": not is_ideal}
        rows = read_rows(files, read_options | labels, read_report := ReadReport(), content)
        print(
            inspection.one_line_summary(read_report, rows),
            *inspection.notes(read_report, rows),
            sep="\n",
        )
        whole = rows if read_report.with_gaps is None else read_report.with_gaps
        table, notes = table_for_equation(equation, whole, "dim" in read_options, needed)
        table, coordinates = with_reference(table, rows, read_report), table.coordinates
        if table.reference and read_report.kind == NETCDF_KIND and "time_zone" not in read_options:
            # xarray gives this file's dates in UTC but without a zone, so the fit takes those too.
            table = table._replace(reference=table.reference._replace(zoned=None))
        provenance = {
            "file": file.name,
            "file_size": file.stat().st_size,
            "coordinates": coordinates,
            "constant": [name for name in coordinates if rows[name].nunique() == 1],
            "time_origin": rows.attrs["time_origin"],
        } | ({"time_zone": read_report.zone} if read_report.zone else {})
        provenance |= {"audio": rows.attrs["audio"]} if "audio" in rows.attrs else {}
        auxiliary = auxiliary_tables(equation, raw_options, table, provenance)
        identity = checkpoints.run_identity(
            [rows, *(other.rows for other in auxiliary.values())],
            {"the equation": equation} | options.values_by_flag(raw_options),
        )
        earlier = checkpoints.load_interrupted_run(out, identity) if resuming else None
        model_values = with_sources(model_values, len(coordinates)) | auxiliary
        announce("Making the model")
        model, data = options.COMMANDS[equation].make_model(table, **model_values, **sensor_values)
        space = [name for name in coordinates if name != "t"]
        about = model.equation.title + f" in {len(space)}D ({', '.join(space)})" * bool(space)
        print(f"{file.name}: {len(rows)} readings. {about}.", *notes, flush=True)
        steps = [f"{step[0].upper()}{step[1:]}." for step in read_report.steps]
        notes = steps + inspection.notes(read_report, rows, with_diagnostics=False) + notes
        # Under reciprocity the "sensors" are positions of one source, so none is faulty by itself.
        refit = not (
            is_ideal or (rows.attrs.get("audio", {}).get("by_reciprocity") and not sensor_values)
        )
        with ExitStack() as stack:
            sampling, first = None, stack.enter_context(first_estimate(out, provenance))
            if settings is not None:
                saver = Checkpoints(out, provenance | {"identity": identity}, settings, resuming)
                stack.enter_context(saver.until_finished())
                sampling = Sampling(
                    jax.random.key(seed), settings, earlier, saver.start, saver.watch
                )
            result, review = infer(model, data, refit, sampling, not optimum_only, first)
            result = dataclasses.replace(result, warnings=read_report.diagnostics + result.warnings)
            failure = outputs.publish(Outcome(result, review), out, provenance, notes, plotter)
    if failure is not None:
        print(f"Error: {failure}", file=sys.stderr)
        sys.exit(1)


def _sampler_settings(draws: int | None, **others: Any) -> Settings:
    """Return the sampler's settings. A bar would fill a log file, so only a terminal gets one."""
    most = options.MOST_DEFAULT_DRAWS if draws is None else draws
    settings = checked_settings(draws=most, **others, progress=sys.stderr.isatty())
    return settings._replace(stops_early=draws is None)


def predict(run: Path, file: Path | None, out: Path, raw_options: Mapping[str, Any]) -> None:
    """Run `pdegp predict`: write a saved result's field at the points in `file`, or on a grid."""
    from pdegp_jax.cli import gridding
    from pdegp_jax.cli.geotiff import GEOTIFF_SUFFIXES

    read_options = parse_options(options.READER_OPTIONS, raw_options)
    grid_options = parse_options(options.GRID_OPTIONS, raw_options)
    if file is None and "spacing" not in grid_options:
        raise ValueError("Missing a file of points, or the --spacing of a grid.")
    if file is not None and grid_options:
        raise ValueError("Give either a file of points or a grid, and not both.")
    formats = {"netCDF": gridding.NETCDF_SUFFIXES, "GeoTIFF": GEOTIFF_SUFFIXES, "WAV": (".wav",)}
    destinations.require_format(out, formats)
    result, provenance = _load_result(run, [file], [out])
    coordinates = provenance.get("coordinates", coordinate_names(result))
    if file is None:
        grid = grid_coordinates(result, gridding.grid_ticks(result, coordinates, grid_options))
    else:
        rows = _read_points(
            file, read_options, provenance | {"coordinates": coordinates}, result
        ).rows
        grid = {name: (("point",), rows[name].to_numpy()) for name in coordinates}
    x, reference = grid_nodes(grid)[0], result.data.reference
    listed = result.model.describe(result.data).quantities
    announce(f"Predicting the field at {len(x):,} points")
    if (suffix := out.suffix.lower()) == ".wav":
        audio.require_writable(out, len(x), framing := audio.framing_in(provenance, str(run)))
        field = predict_quantities(result, listed, projected(reference, x))
        audio.write(out, field.mean, framing)
        print(
            f"Wrote the sound at {len(x)} points to {out}", *expected_error_lines(field), sep="\n"
        )
        return
    with replacing(out) as unfinished:
        if suffix in gridding.SUFFIXES:
            gridding.require_writable(out, result, grid)
            gridding.write(predict_dataset(result, listed, grid), unfinished, suffix)
        else:
            field, axis = (
                predict_quantities(result, listed, projected(reference, x)),
                result.field_axis,
            )
            moments = (split_by_quantity(listed, moment) for moment in (field.mean, field.std))
            table = outputs.field_table(axis, coordinates, x, listed, *moments)
            parts = audio.framing_in(provenance, str(run)).labels() if "audio" in provenance else {}
            table = table.assign(**{name: labels.repeat(len(x)) for name, labels in parts.items()})
            table = outputs.with_degrees_named(table, result)
            table.to_csv(unfinished, sep=destinations.separator_for(out), index=False)
    print(f"Wrote the field at {len(x)} points to {out}")


def suggest(
    run: Path,
    file: Path,
    count: int,
    region: Path | None,
    parameter: str | None,
    out: Path,
    raw_options: Mapping[str, Any],
) -> None:
    """Run `pdegp suggest`: choose `count` sensor positions among the candidates in `file`."""
    from pdegp_jax.cli import siting

    if out.suffix.lower() != ".csv":
        raise ValueError(f"--out must end in .csv, and the plot goes beside it; got {out}.")
    read_options = parse_options(options.READER_OPTIONS, raw_options)
    result, provenance = _load_result(run, [file, region], [out, siting.plot_file(out)])
    coordinates = provenance.get("coordinates", coordinate_names(result))
    space = coordinates[: len(coordinates) - result.model.equation.timed]

    def places_in(path: Path) -> Any:
        without_time = provenance | {"coordinates": space}
        return _read_points(path, read_options, without_time, result).rows[space]

    candidates, region_points = places_in(file), region and places_in(region).to_numpy()
    announce("Choosing among the candidates")
    keywords: Any = {"region": region_points, "parameter": parameter, "return_gains": True}
    chosen, gains = suggest_sensors(result, candidates.to_numpy(), count, **keywords)
    siting.publish(result, candidates.iloc[chosen], gains, parameter or "the field", out)


def fill(run: Path, files: list[Path], out: Path, raw_options: Mapping[str, Any]) -> None:
    """Run `pdegp fill`: reconstruct every frame in `files`, and write them to one CSV file."""
    read_options = parse_options(options.READER_OPTIONS, raw_options)
    destinations.require_format(out, {})
    result, provenance = _load_result(run, files, [out])
    if not result.data.of_vectors:
        raise ValueError(
            f"`pdegp fill` takes frames of a vector field, and {run} holds a scalar field."
        )
    coordinates = provenance.get("coordinates", coordinate_names(result))
    read_options = {"vector": "beam" not in read_options, "dim": len(coordinates)} | read_options
    announce("Reconstructing the frames")
    with replacing(out) as unfinished, unfinished.open("w", encoding="utf-8", newline="") as file:
        for done, table in enumerate(
            frames.reconstruct_frames(result, coordinates, files, Options(**read_options))
        ):
            announce("Reconstructing the frames", f"{done + 1} done")
            table.to_csv(file, sep=destinations.separator_for(out), index=False, header=not done)
    print(f"Wrote {done + 1} frame(s) to {out}")


def _read_points(
    file: Path,
    read_options: Mapping[str, Any],
    provenance: Mapping[str, Any],
    result: Fit | Posterior,
) -> Table:
    """Read a table of points in the coordinates of `result`."""
    first = in_degrees(result.data.reference, result.data.x[:1])[0]
    return read_matching_table(
        file, read_options, "points", provenance, first, result.data.reference
    )


def _load_result(
    run: Path, inputs: Sequence[Path | None], written: Sequence[Path]
) -> tuple[Fit | Posterior, dict[str, Any]]:
    """Load a result and its provenance from a fit's output folder or from a saved file.

    `inputs` and `written` are the command's other files. It is refused if it would overwrite an
    input, a file of the run, or the readings that were fitted.
    """
    saved = run_folder.saved_fit(run)
    destinations.require_writable(written, [saved, *inputs])
    destinations.require_harmless(written, run_folder.companions(saved), "a file of the run")
    announce("Reading the files")
    result, provenance = netcdf.read(saved, None)
    fitted = [path for path in written if run_folder.is_fitted_file(path, saved, provenance)]
    destinations.require_harmless(written, fitted, "the file that was fitted")
    if isinstance(result, Fits):
        raise ValueError(f"{run} holds a batch of fits. In Python, save one of them by itself.")
    if result.warnings and result.warnings[0].code == "incomplete":
        print(f"Warning: {result.warnings[0]}")
    if run_folder.is_outdated(saved):
        print(f"Warning: {saved} is older than the last fit into its folder, which is unfinished.")
    return result, provenance


def demo(equation: str, simulated: Demo, out: Path) -> None:
    """Run `pdegp demo`: write the simulated readings, print the command that fits them, and fit.

    The caller has taken the folder `out`, with `run_folder.claimed`.
    """
    columns, file, text = simulated.columns, out / simulated.file, io.StringIO()
    values = np.column_stack(list(columns.values()))
    np.savetxt(text, values, "%.6g", ",", header=",".join(columns), comments="")
    # Simulated results may replace only those of an earlier demo, which left the same readings.
    if not (file.is_file() and file.read_text("utf-8", "replace") == text.getvalue()):
        own = [file, *run_folder.results_in(out)]
        destinations.require_harmless(own, own, "not from an earlier demo")
    with replacing(file) as unfinished:
        unfinished.write_text(text.getvalue(), "utf-8")
    flags = (
        f"--{name} {text}" for name, texts in simulated.typed.items() for text in np.ravel(texts)
    )
    print(
        f"{simulated.description} Running:\n\n"
        f"  pdegp fit {equation} {file} {' '.join(flags)} --out {out}\n"
    )
    fit(equation, file, out, simulated.typed)
