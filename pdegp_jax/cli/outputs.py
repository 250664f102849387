"""The files that `fit` writes."""

import json
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from pdegp_jax.archive import netcdf
from pdegp_jax.cli import terminal
from pdegp_jax.cli.options import in_terms_of_flags
from pdegp_jax.cli.refit import Outcome
from pdegp_jax.diagnostics.summary import Row, parameter_rows, source_rows
from pdegp_jax.diagnostics.tolerances import budgets
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.reporting.page import render
from pdegp_jax.reporting.section import field_map, gradient_maps
from pdegp_jax.reporting.sensors import outlier_rows, sensor_rows

SAVED = "posterior.nc"
_FILES = (SAVED, "summary.json", "field.csv", "report.html")
_SUMMARY_FORMAT = 1


@contextmanager
def staging(out: Path) -> Iterator[Path]:
    """A scratch folder inside `out`. Making it shows, before the fit, that `out` can be written."""
    is_new = not out.exists()
    try:
        out.mkdir(parents=True, exist_ok=True)
        scratch = tempfile.TemporaryDirectory(prefix=".partial-", dir=out)
    except OSError as error:
        raise ValueError(
            f"Cannot write to the folder {out}: {error.strerror}. Give another --out."
        ) from None
    try:
        with scratch as folder:
            if blocked := [name for name in _FILES if (out / name).is_dir()]:
                raise ValueError(f"{out / blocked[0]} is a folder. Give another --out.")
            yield Path(folder)
    finally:
        if is_new and not any(out.iterdir()):
            out.rmdir()


def publish(
    outcome: Outcome, scratch: Path, out: Path, source: dict[str, Any], notes: list[str]
) -> None:
    """Print the estimates, write everything into `scratch`, and only then move it into `out`."""
    result, check, refit = outcome
    netcdf.write(result, scratch / SAVED, source)
    failure = None
    try:
        rows, sources = parameter_rows(result), source_rows(result)
        print(terminal.text(outcome, rows, sources))
        summary = json.dumps(_summary(outcome, rows, sources, source), indent=2, allow_nan=False)
        (scratch / "summary.json").write_text(summary + "\n", encoding="utf-8")
        field, slopes = field_map(result), gradient_maps(result)
        estimates = {one.along: one for one in (field, *slopes)}
        points = field.section.points
        write_field(scratch / "field.csv", result, source["coordinates"], points, estimates)
        shown = result, slopes or [field], sources, source["file"], notes
        page = render(*shown, check=check, refit=refit, spelling=in_terms_of_flags)
        (scratch / "report.html").write_text(page, encoding="utf-8", errors="replace")
    except Exception as error:  # whatever it is, it must not cost the posterior
        failure = error
    written = [name for name in _FILES if (scratch / name).exists()]
    for name in _FILES:
        if name in written:
            (scratch / name).replace(out / name)
        elif (out / name).exists():  # kept, but not to be mistaken for part of this run
            (out / name).replace(out / f"previous-{name}")
    print(f"\nWrote {', '.join(written)} to {out}")
    if failure is not None:
        print(
            f"Error: the other files failed: {type(failure).__name__}: {failure}", file=sys.stderr
        )
        sys.exit(1)


def write_field(
    path: Path,
    result: Fit | Posterior,
    coordinates: list[str],
    x: np.ndarray,
    estimates: dict[str, Any],
) -> None:
    """A row per field and point, without the points where the field is not defined.

    `estimates` holds the field under "", and any derivative under the name of its coordinate.
    """
    import pandas as pd

    fields = estimates[""].mean.size // len(x)
    table = pd.DataFrame(np.tile(x, (fields, 1)), columns=coordinates)
    if (axis := result.model.field_axis) is not None:
        table[axis.name] = np.repeat(axis.values, len(x))
    elif fields > 1:
        table["field"] = np.repeat(np.arange(fields), len(x))
    for along, estimate in estimates.items():
        mean, prefix = np.ravel(estimate.mean), along and f"du_d{along}_"
        is_complex = np.iscomplexobj(mean)
        parts = {"mean_re": mean.real, "mean_im": mean.imag} if is_complex else {"mean": mean}
        for name, column in (parts | {"sd": np.ravel(estimate.std)}).items():
            table[prefix + name] = column
    table.dropna().to_csv(path, index=False)


def _summary(
    outcome: Outcome, rows: list[Row], sources: list[dict[str, Any]], source: dict[str, Any]
) -> dict[str, Any]:
    result, check, refit = outcome
    keys = ("mean", "sd", "low", "high", "r_hat", "ess")
    summary: dict[str, Any] = {
        "format": _SUMMARY_FORMAT,
        "parameters": {row.label: {key: getattr(row, key) for key in keys} for row in rows},
        "sources": sources,
        "warnings": result.warnings,
        "coordinates": source["coordinates"],
        "time_origin": source["time_origin"],
    }
    if check is not None:
        summary |= {"sensors": sensor_rows(check), "outliers": outlier_rows(result)}
    if refit is not None:
        ideal = {row.label: {key: getattr(row, key) for key in keys} for row in refit.ideal_rows()}
        summary |= {"refit": refit.sentence(result), "ideal_sensors": ideal}
    if found := budgets(result):
        summary["error_budget"] = dict(found)
    evidence = {str(count): float(value) for count, value in result.search.evidence.items()}
    return summary | ({"log_evidence": evidence} if evidence else {})
