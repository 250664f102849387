"""The output files of `pdegp fit`, and their safe replacement of an earlier run's."""

import itertools
import json
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdegp_jax.archive import netcdf
from pdegp_jax.cli import terminal
from pdegp_jax.cli.options import in_terms_of_flags
from pdegp_jax.cli.run_folder import OUTPUT_FILES, RESULT_FILE, SUMMARY_FILE, previous
from pdegp_jax.diagnostics.bandwidth import bandwidth
from pdegp_jax.diagnostics.summary import (
    Row,
    conventions,
    entry_spans,
    headline_rows,
    parameter_rows,
    source_rows,
)
from pdegp_jax.diagnostics.tolerances import budgets
from pdegp_jax.fields.observations import is_geographic
from pdegp_jax.fields.quantities import Quantity
from pdegp_jax.fields.reference import in_degrees
from pdegp_jax.inference.equation import FieldAxis
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.pipeline.infer import Outcome
from pdegp_jax.reporting.mcmc_plots import Plotter
from pdegp_jax.reporting.page import chain_plots, render
from pdegp_jax.reporting.section import FieldMap, field_maps
from pdegp_jax.reporting.sensors import outlier_rows, sensor_rows
from pdegp_jax.reporting.spans import SpanTable, span_tables
from pdegp_jax.support.files import is_disk_full, replace_together, replacing
from pdegp_jax.support.progress import announce

if TYPE_CHECKING:
    import pandas as pd

_SUMMARY_FORMAT = 1  # the version of summary.json's layout, for programs that read it
# Of more sensors, as in a survey, summary.json lists only the suspects and those that fit worst.
_MAX_SUMMARY_SENSORS = 2000


def publish(
    outcome: Outcome, out: Path, provenance: dict[str, Any], notes: list[str], plotter: Plotter
) -> str | None:
    """Print the estimates, write all files to a scratch folder, and then move them into `out`.

    The result itself is saved even if another file fails, unless a full disk would then leave a
    part of this run in place of a whole earlier one. Returns a message on what failed, or None.
    """
    out.mkdir(parents=True, exist_ok=True)  # someone may have removed it during a long fit
    with (
        _explaining_full_disk(out),
        tempfile.TemporaryDirectory(prefix=".partial-", dir=out) as folder,
        ThreadPoolExecutor(1) as pool,
    ):
        scratch, failure = Path(folder), None
        # Saving mostly waits for XLA and the other files for Python, so the two can overlap.
        saving = pool.submit(netcdf.write, outcome.result, scratch / RESULT_FILE, provenance)
        try:
            _write_derived_files(outcome, scratch, provenance, notes, plotter)
        except Exception as error:  # no failure here may lose the posterior
            if is_disk_full(error) and (out / RESULT_FILE).exists():
                raise
            failure = f"the other files failed: {_reason(error)}"
        saving.result()
        written = [name for name in OUTPUT_FILES if (scratch / name).exists()]
        # An older file that is not replaced gets a new name, so it cannot pass as part of this run.
        stale = [out / n for n in OUTPUT_FILES if n not in written and (out / n).exists()]
        moves = [(path, previous(path)) for path in stale]
        try:
            replace_together(moves + [(scratch / name, out / name) for name in written])
        except OSError as error:
            out, refusal = _move_to_new_folder(scratch, out, error)
            failure = f"{refusal} Also, {failure}" if failure else refusal
    print(f"\nWrote {', '.join(written)} to {out}")
    return failure


@contextmanager
def _explaining_full_disk(out: Path) -> Iterator[None]:
    """Reword the error of a full disk, so that it names `out` and not a scratch file."""
    try:
        yield
    except OSError as error:
        if not is_disk_full(error):
            raise
        kept = " Its earlier results are unchanged." * (out / RESULT_FILE).exists()
        raise OSError(
            f"The results could not be saved in {out}: {error.strerror}.{kept} Make room, or give "
            "another --out."
        ) from error


def _reason(error: Exception) -> str:
    if isinstance(error, OSError) and is_disk_full(error):
        return f"{error.strerror}."
    return f"{type(error).__name__}: {error}"


def _move_to_new_folder(scratch: Path, out: Path, error: OSError) -> tuple[Path, str]:
    """Move the files to a new subfolder of `out`; return that folder and a message on why."""
    folders = (out / f"new-run{f'-{count}' * (count > 1)}" for count in itertools.count(1))
    (folder := next(folder for folder in folders if not folder.exists())).mkdir()
    for name in [name for name in OUTPUT_FILES if (scratch / name).exists()]:
        (scratch / name).replace(folder / name)
    return folder, (
        f"{error.filename} could not be replaced ({error.strerror}), perhaps because another "
        f"program has it open. {out} keeps its earlier run, and this one is in {folder}."
    )


def _write_derived_files(
    outcome: Outcome, folder: Path, provenance: dict[str, Any], notes: list[str], plotter: Plotter
) -> None:
    """Print the estimates, and write summary.json, the CSV files and report.html."""
    result, review = outcome
    chains = chain_plots(result, plotter)
    rows, sources = parameter_rows(result), source_rows(result)
    print(terminal.result_text(outcome, rows, sources), flush=True)
    announce("Predicting the field, and writing the files")
    write_summary(folder / SUMMARY_FILE, outcome, rows, sources, provenance)
    for table in span_tables(result, rows):
        if table.coordinate == "t":
            _write_windows(folder / "windows.csv", table, provenance)
    spelling = partial(
        in_terms_of_flags, kept=result.model.describe(result.data).user_defined_names
    )
    with ThreadPoolExecutor(1) as pool:  # predicting waits for XLA, and drawing for Python
        maps = pool.submit(_write_field, result, folder / "field.csv", provenance)
        shown = result, maps.result, sources, provenance["file"], notes
        check = None if review is None else review.check
        page = render(*shown, check=check, chains=chains, spelling=spelling)
    with replacing(folder / "report.html") as unfinished:
        unfinished.write_text(page, encoding="utf-8", errors="replace")


def _write_field(result: Fit | Posterior, path: Path, provenance: dict[str, Any]) -> list[FieldMap]:
    """Write the field on the section through the sensors as CSV, and return its maps."""
    maps = field_maps(result)
    sections, *columns = zip(*maps, strict=True)
    points = in_degrees(result.data.reference, sections[0].points)
    field = field_table(result.model.field_axis, provenance["coordinates"], points, *columns)
    with replacing(path) as unfinished:
        with_degrees_named(field, result).to_csv(unfinished, index=False)
    return maps


def write_summary(
    path: Path,
    outcome: Outcome,
    rows: list[Row],
    sources: list[dict[str, Any]],
    provenance: dict[str, Any],
) -> None:
    """Write the JSON summary, given the outcome's `parameter_rows` and `source_rows`."""
    summary = json.dumps(_summary(outcome, rows, sources, provenance), indent=2, allow_nan=False)
    with replacing(path) as unfinished:
        unfinished.write_text(summary + "\n", encoding="utf-8")


def field_table(
    axis: FieldAxis | None,
    coordinates: list[str],
    x: np.ndarray,
    quantities: Sequence[Quantity],
    means: Sequence[np.ndarray],
    stds: Sequence[np.ndarray],
) -> "pd.DataFrame":
    """Return a table with a row per field and point, omitting points where the field is undefined.

    `means` and `stds` hold an array per quantity, of shape (fields, points, entries).
    """
    import pandas as pd

    fields = len(means[0])
    table = pd.DataFrame(np.tile(x, (fields, 1)), columns=coordinates)
    if axis is not None:
        table[axis.name] = np.repeat(axis.values, len(x))
    elif fields > 1:
        table["field"] = np.repeat(np.arange(fields), len(x))
    for quantity, mean, std in zip(quantities, means, stds, strict=True):
        is_complex = np.iscomplexobj(mean)
        parts = {"mean_re": mean.real, "mean_im": mean.imag} if is_complex else {"mean": mean}
        for entry, label in enumerate(quantity.labels(coordinates)):
            for name, values in (parts | {"sd": std}).items():
                table[f"{label}_{name}".lstrip("_")] = values[..., entry].ravel()
    return table.dropna()


def with_degrees_named(table: "pd.DataFrame", result: Fit | Posterior) -> "pd.DataFrame":
    """Rename the columns x and y to longitude and latitude, if the result is geographic."""
    names = {"x": "longitude", "y": "latitude"}
    return table.rename(columns=names) if is_geographic(result.data) else table


def _write_windows(path: Path, spans: SpanTable, provenance: dict[str, Any]) -> None:
    """Write a CSV file with the estimates for each time window."""
    import pandas as pd

    table = pd.DataFrame({"start": spans.borders[:-1], "end": spans.borders[1:]})
    for edge in ("start", "end") if provenance["time_origin"] is not None else ():
        stamps = pd.to_datetime(provenance["time_origin"] + table[edge], unit="s", utc=True)
        table[f"{edge}_time"] = stamps.dt.round("ms").dt.tz_convert(provenance.get("time_zone"))
    for name, rows in spans.columns.items():
        for key in ("mean", "sd", "low", "high"):
            table[f"{name}_{key}".removesuffix("_mean")] = [getattr(row, key) for row in rows]
    with replacing(path) as unfinished:
        table.to_csv(unfinished, index=False)


def _summary(
    outcome: Outcome, rows: list[Row], sources: list[dict[str, Any]], provenance: dict[str, Any]
) -> dict[str, Any]:
    """Return the content of summary.json."""
    result, review = outcome
    keys = ("mean", "sd", "low", "high", "r_hat", "ess")
    spans = entry_spans(result)
    summary: dict[str, Any] = {
        "format": _SUMMARY_FORMAT,
        "parameters": {
            row.label: {key: getattr(row, key) for key in keys} | spans.get(row.label, {})
            for row in rows
        },
        "sources": sources,
        "warnings": result.warnings,
        "warning_codes": [warning.code for warning in result.warnings],
        "coordinates": provenance["coordinates"],
        "time_origin": provenance["time_origin"],
    }
    if stated_conventions := conventions(result):
        summary["conventions"] = stated_conventions
    if band := bandwidth(result):
        errors = {"borders": band.borders.tolist(), "decibels": band.usual.tolist()}
        summary |= {"trusted_band": band.trusted, "leave_one_out": errors}
    if review is not None:
        sensors = sensor_rows(review.check, _MAX_SUMMARY_SENSORS)
        summary |= {"sensors": sensors, "sensor_count": len(review.check.labels)}
        summary["outliers"] = outlier_rows(result)
    if review is not None and (ideal := review.ideal) is not None:
        summary["refit"] = next((note for note in result.notes if note.code == "refit"), "")
        summary["ideal_sensors"] = {
            row.label: {key: getattr(row, key) for key in keys}
            for row in headline_rows(ideal, parameter_rows(ideal))
        }
    if found := budgets(result):
        summary["error_budget"] = dict(found)
    evidence = {str(count): float(value) for count, value in result.search.evidence.items()}
    return summary | ({"log_evidence": evidence} if evidence else {})
