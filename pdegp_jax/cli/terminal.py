"""The text that `pdegp fit` prints to the terminal."""

import textwrap
from typing import Any

import numpy as np

from pdegp_jax.cli.options import in_terms_of_flags
from pdegp_jax.diagnostics.bandwidth import bandwidth
from pdegp_jax.diagnostics.faults import SensorCheck
from pdegp_jax.diagnostics.summary import (
    Row,
    conventions,
    coordinate_names,
    format_estimates,
    headline_rows,
    rounded,
)
from pdegp_jax.diagnostics.tolerances import budgets
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.pipeline.infer import Outcome
from pdegp_jax.reporting.sensors import MAX_LISTED_ROWS, listed_sensor_rows, outlier_rows
from pdegp_jax.reporting.spans import span_tables

_MAX_PRINTED_OUTLIERS = 5  # enough to show the pattern; summary.json lists them all
_MAX_OPTIMUM_LINE_PARAMETERS = 4  # keeps the note on the optimum to about one line


def result_text(outcome: Outcome, rows: list[Row], sources: list[dict[str, Any]]) -> str:
    """Return the final text of a fit: the estimates, the check of the sensors and the warnings."""
    result, review = outcome
    tables = [table for table in span_tables(result, rows) if table.coordinate == "t"]
    tabulated = {name for table in tables for name in table.columns}
    paragraphs = [
        _estimates_table(result, [row for row in rows if row.name not in tabulated], sources),
        *(_aligned(table.cells(brief=True)) for table in tables),
        _wrapped(" ".join(conventions(result))),
    ]
    if band := bandwidth(result):
        paragraphs.append(_wrapped(band.sentence()))
    if evidence := result.search.evidence:
        relative = (f"{n}: {value - max(evidence.values()):.1f}" for n, value in evidence.items())
        paragraphs.append(
            f"Log evidence by number of sources, relative to the best: {', '.join(relative)}"
        )
    paragraphs.append(_wrapped(" ".join(result.refit_notes)))
    for budget in budgets(result)[:1]:
        shares = ", ".join(
            f"{c} {share:.0%}" for c, share in budget.shares.items() if share > 0.005
        )
        paragraphs.append(
            _wrapped(f"The variance of {budget.label}: {shares}. To narrow it, {budget.remedy}.")
        )
    if review is not None:
        paragraphs += [_sensor_table(review.check), _outlier_list(result)]
    kept = result.model.describe(result.data).user_defined_names
    warnings = [_wrapped(f"Warning: {in_terms_of_flags(w, kept)}") for w in result.warnings]
    return "\n" + "\n\n".join(filter(None, [*paragraphs, *(warnings or ["No warnings."])]))


def first_estimate_line(fit: Fit, rows: list[Row]) -> str:
    """Return the first fit's values, without the intervals, which no check has borne out yet."""
    shown = headline_rows(fit, rows)[:_MAX_OPTIMUM_LINE_PARAMETERS]
    figures = ", ".join(f"{row.label} = {row.mean:.4g} {row.unit}".strip() for row in shown)
    return _wrapped(f"First estimate, before any check: {figures}.") if shown else "Fitted."


def optimum_line(fit: Fit | Posterior, rows: list[Row]) -> str:
    """Return a short summary of the optimum, to be shown while the sampler runs."""
    figures = format_estimates(headline_rows(fit, rows)[:_MAX_OPTIMUM_LINE_PARAMETERS])
    warning_count = f", with {len(fit.warnings)} warning(s)" * bool(fit.warnings)
    return _wrapped(f"Optimum: {figures or 'found'}{warning_count}. Sampling.")


def _estimates_table(
    result: Fit | Posterior, rows: list[Row], sources: list[dict[str, Any]]
) -> str:
    per_field = [row for row in rows if row.name in result.model.per_field]
    hidden = per_field if len(per_field) > MAX_LISTED_ROWS else []
    is_fit, axis = isinstance(result, Fit), result.model.field_axis
    heading = ["", "optimum" if is_fit else "mean", "sd", "95% interval"]
    table = [heading if is_fit else [*heading, "R-hat", "ESS"]]
    if result.model.whole_sweep is not None:  # hide the entries of curves over the sweep
        hidden = [
            row for row in rows if row.label != row.name and row.name not in result.model.physical
        ]
    details = set(result.model.describe(result.data).details) & {row.name for row in rows}
    hidden_names = {row.name for row in hidden} | details
    for row in (row for row in rows if row.name not in hidden_names):
        label = f"{row.label} ({row.unit})" if row.unit else row.label
        mixing = [f"{row.r_hat:.3f}", f"{row.ess:.0f}"] if row.r_hat else []
        table.append([label, *_estimate_cells(row._asdict()), *mixing])
    for entry in sources if len(sources) <= MAX_LISTED_ROWS else []:
        at = f", {axis.label(entry[axis.name])}" if axis else ""
        at += f", {entry['component']}" if "component" in entry else ""
        table.append([f"strength[{entry['source']}{at}]", *_estimate_cells(entry)])
        if "magnitude" in entry:
            table.append(["  magnitude", *_estimate_cells(entry["magnitude"])])
    is_abridged = bool(hidden) or len(sources) > MAX_LISTED_ROWS
    elsewhere = [f"values for each {axis.name if axis else 'source'}"] * is_abridged
    elsewhere += ["details of the field's prior"] * bool(details)
    pointer = f"\nThe {' and the '.join(elsewhere)} are in summary.json." if elsewhere else ""
    return _aligned(table) + pointer


def _sensor_table(check: SensorCheck) -> str:
    rows, count = listed_sensor_rows(check), len(check.labels)
    if count > MAX_LISTED_ROWS and not (rows := [row for row in rows if row["suspect"]]):
        return f"None of the {np.isfinite(check.misfits).sum()} sensors is suspect."

    def number(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    table = [["sensor", "at", "misfit", *(f"{name} without it" for name in check.estimates), ""]]
    for row in rows:
        where = ", ".join(f"{value:.7g}" for value in row["position"])
        without = [number(value, ".4g") for value in row["without"].values()]
        table.append([row["sensor"], where, number(row["misfit"], ".1f"), *without, row["fault"]])
    if check.faults and not check.repeated:
        return f"{_aligned(table)}\nThese stay in the fit unless they are listed as outliers."
    return _aligned(table)


def _outlier_list(result: Fit | Posterior) -> str:
    if not (rows := outlier_rows(result)):
        return ""
    names, lines = coordinate_names(result), ["Left out as outliers:"]
    for row in rows[:_MAX_PRINTED_OUTLIERS]:
        where = ", ".join(f"{n} = {v:.10g}" for n, v in zip(names, row["point"], strict=True))
        along = ", ".join(f"{value:.3g}" for value in row.get("direction", ()))
        what = rounded(row["reading"], 0) + (along and f" along ({along})")
        lines.append(f"  {what} from sensor {row['sensor']} at {where}")
    if len(rows) > _MAX_PRINTED_OUTLIERS:
        lines.append(f"  and {len(rows) - _MAX_PRINTED_OUTLIERS} more, which are in summary.json")
    return _printable("\n".join(lines))


def _aligned(table: list[list[str]]) -> str:
    """Format cells as text, with the first column aligned left and the others right."""
    widths = [max(len(line[i]) for line in table if i < len(line)) for i in range(len(table[0]))]
    lines = (
        "  ".join([first.ljust(widths[0]), *map(str.rjust, others, widths[1:])]).rstrip()
        for first, *others in table
    )
    return _printable("\n".join(lines))


def _wrapped(paragraph: str) -> str:
    return _printable(textwrap.fill(paragraph.strip(), 100, break_on_hyphens=False))


def _printable(text: str) -> str:
    """Replace control characters, so that labels from a file cannot control the terminal."""
    return "".join(c if c.isprintable() or c == "\n" else "?" for c in text)


def _estimate_cells(entry: dict[str, Any]) -> list[str]:
    mean, sd, low, high = (
        rounded(entry[key], entry["sd"]) for key in ("mean", "sd", "low", "high")
    )
    return [mean, sd, f"{low} to {high}"]
