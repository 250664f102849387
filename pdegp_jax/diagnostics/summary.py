"""Estimates as rows of plain numbers, for the terminal, the report and summary.json."""

import math
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from pdegp_jax.fields.reference import projection
from pdegp_jax.inference import mixture
from pdegp_jax.inference.allowance import GIVEN_PRIOR, given_prior, widened_names
from pdegp_jax.inference.batch import Fits
from pdegp_jax.inference.components import conditioned
from pdegp_jax.inference.flatness import layout_remarks
from pdegp_jax.inference.mcmc.convergence import convergence_stats
from pdegp_jax.inference.notes import reading_notes
from pdegp_jax.inference.point_sources import POSITIONS
from pdegp_jax.inference.prediction import strengths as estimate_strengths
from pdegp_jax.inference.results import Fit, Posterior, require_inferred
from pdegp_jax.regression import prediction
from pdegp_jax.regression.estimate import Estimate, part_std

if TYPE_CHECKING:
    import pandas as pd

# The draws behind a complex strength's magnitude, which leave 100 beyond each end of its interval.
_STRENGTH_MAGNITUDE_DRAWS = 4000
# The statistics of each estimate, as the summary table and summary.json name them.
_SUMMARY_COLUMNS = ("mean", "sd", "low", "high")
_SIZE_UNITS = {"position_std": "m", "phase_std": "rad", "delay_std": "s"}


class Row(NamedTuple):
    """One scalar with its central 95% interval. For a fit, `mean` is the optimum."""

    label: str
    name: str
    unit: str
    mean: float
    sd: float
    low: float
    high: float
    r_hat: float | None
    ess: float | None
    tail_ess: float | None  # of the interval's ends


def summary(result: Fit | Posterior | Fits) -> "pd.DataFrame":
    """Tabulate each inferred number: `mean`, `sd`, and `low` and `high` of the 95% interval.

    For a fit, `mean` is the optimum. A posterior also has `r_hat` and `ess`. With layers or
    windows, `start` and `end` say where or when each of their entries holds. The rows of a
    batch of fits are indexed by the field and then the parameter.

    Examples:
        >>> x = np.linspace(0, 1, 20)
        >>> data = pg.observe(x, np.sin(7 * x) + np.random.default_rng(0).normal(0, 0.1, 20))
        >>> build = lambda p: pg.GP(pg.kernels.squared_exponential(0.3), p["noise"])
        >>> fit = pg.fit_map(pg.Model({"noise": dist.LogUniform(0.001, 1)}, build), data)
        >>> low, high = pg.summary(fit).loc["noise", ["low", "high"]]
        >>> low < 0.1 < high < 0.2
        True
    """
    import pandas as pd

    from pdegp_jax.diagnostics.estimate_table import EstimateTable

    if isinstance(result, Fits):
        return pd.concat(dict(enumerate(map(summary, result))), names=["field"])
    require_inferred(result, "`summary`")
    columns = [*_SUMMARY_COLUMNS, *(("r_hat", "ess") if isinstance(result, Posterior) else ())]
    table = EstimateTable(parameter_rows(result), columns=Row._fields).set_index("label")
    table = table[columns].astype(float).rename_axis("parameter")
    spans = pd.DataFrame.from_dict(entry_spans(result), orient="index")
    return table.join(spans) if len(spans) else table


def entry_spans(result: Fit | Posterior) -> dict[str, dict[str, float]]:
    """Return, by label, the `start` and `end` of the entries that hold for a layer or a window."""
    return {
        label: {"start": float(spans.borders[i]), "end": float(spans.borders[i + 1])}
        for spans in result.model.describe(result.data).spans
        for name in spans.names
        if name in result.parameter_draws
        for i, label in enumerate(entry_labels(result, name))
    }


def parameter_rows(result: Fit | Posterior) -> list[Row]:
    """Summarise every scalar entry of the inferred parameters."""
    rows = []
    for name, draws in result.parameter_draws.items():
        flat = draws.reshape(*draws.shape[:2], -1)
        best = np.ravel(result.params[name]) if isinstance(result, Fit) else flat.mean(axis=(0, 1))
        unit = (_SIZE_UNITS | result.model.equation.units).get(name, "")
        for index, label in enumerate(entry_labels(result, name)):
            values = flat[..., index]
            low, high = np.quantile(values, [0.025, 0.975])
            # At the edge of a prior, the optimum can lie outside the approximation's interval.
            spread = values.std(), min(low, best[index]), max(high, best[index])
            convergence = (
                convergence_stats(values) if isinstance(result, Posterior) else (None, None, None)
            )
            mean, sd, low, high = map(float, (best[index], *spread))
            rows.append(Row(label, name, unit, mean, sd, low, high, *convergence))
    return rows


def headline_rows(result: Fit | Posterior, rows: list[Row]) -> list[Row]:
    """Select the rows of the physical parameters, or of the noise if there are none."""
    names = result.model.physical or ["noise"]
    return [row for row in rows if row.name in names]


def format_estimates(rows: list[Row]) -> str:
    """Format the rows as "label = mean ± sd unit", separated by commas."""
    return ", ".join(
        f"{row.label} = {rounded(row.mean, row.sd)} ± {rounded(row.sd, row.sd)} {row.unit}".strip()
        for row in rows
    )


def entry_labels(result: Fit | Posterior, name: str) -> list[str]:
    """Return a label for each scalar entry of a parameter, such as "name[0, 1]"."""
    shape = result.parameter_draws[name].shape[2:]
    if name in result.model.per_field:
        return [f"{name}[{label}]" for label in field_labels(result)]
    return [f"{name}[{', '.join(map(str, i))}]" if i else name for i in np.ndindex(shape)]


def conventions(result: Fit | Posterior) -> list[str]:
    """List what a reader must be told beside the estimates, such as the meaning of a sign."""
    model, reference = result.model, result.data.reference
    said = [*model.describe(result.data).conventions]
    said += [
        f"The interval of {name} allows for the field's prior being a guess, and that of "
        f"{name}{GIVEN_PRIOR} does not."
        for name in widened_names(result.parameter_draws)
    ]
    if (solver := result.solver) is not None and solver.is_iterative:
        said.append(f"The {solver.name} solver was used, in place of the dense one.")
    said += reading_notes(model, result.data)
    if all(warning.code != "unseen_quantity" for warning in result.warnings):  # which says more
        said += layout_remarks(model, result.data)
    if reference is not None and reference.center is not None:
        said.append(f"Lengths and maps are in metres, projected by {projection(reference.center)}.")
    return said


def coordinate_names(result: Fit | Posterior) -> list[str]:
    """Return the name of each column of the data's coordinates."""
    return result.model.describe(result.data).coordinates


def field_labels(result: Fit | Posterior) -> list[str]:
    """Return a label for each field; a single field without an axis has an empty one."""
    if (axis := result.model.field_axis) is not None:
        return [axis.label(value) for value in axis.values]
    leading = result.data.y.shape[:-1]
    return [f"field {', '.join(map(str, i))}" if i else "" for i in np.ndindex(leading)]


def source_rows(result: Fit | Posterior) -> list[dict[str, Any]]:
    """Summarise each source strength in each field. A complex number is [real, imaginary]."""
    at_best = conditioned(result.model, result.best_params, result.data)
    if not at_best.source_count or not np.any(prediction.strengths(at_best).std):
        return []  # given the parameters, the strengths are known
    strengths = estimate_strengths(result, 500, as_fitted=True)
    columns: tuple[Any, ...] = strengths.mean, strengths.std, *strengths.interval(0.95)
    if np.iscomplexobj(strengths.mean):
        columns += _magnitude(strengths)
    table = [np.reshape(np.asarray(c), (-1, at_best.source_count)) for c in columns]
    positions = result.model.point_sources.positions(central_params(result))
    axis = result.model.field_axis
    rows = []
    for source, field in np.ndindex(table[0].shape[::-1]):
        row: dict[str, Any] = {"source": source}
        if positions is not None:
            row["source"], component = divmod(source, each := table[0].shape[1] // len(positions))
            row |= {"component": coordinate_names(result)[component]} if each > 1 else {}
            row["position"] = np.asarray(positions)[row["source"]].tolist()
        if positions is not None and POSITIONS in result.parameter_draws:
            own = result.parameter_draws[POSITIONS][:, :, row["source"]]
            row["position_sd"] = own.std(axis=(0, 1)).tolist()
        if axis is not None:
            row[axis.name] = float(axis.values[field])
        elif len(table[0]) > 1:
            row["field"] = field
        numbers = [_json_number(column[field, source]) for column in table]
        row |= zip(_SUMMARY_COLUMNS, numbers, strict=False)
        if magnitude := numbers[len(_SUMMARY_COLUMNS) :]:
            row["magnitude"] = dict(zip(_SUMMARY_COLUMNS, magnitude, strict=True))
        rows.append(row)
    return rows


def _magnitude(strengths: Estimate | mixture.Mixture) -> tuple[np.ndarray, ...]:
    """Return the mean, sd and 95% interval of the magnitudes of complex strengths.

    An uncertain distance blurs their phase, and so shrinks their complex mean.
    """
    gaussians = (
        [strengths] if isinstance(strengths, Estimate) else list(strengths.components(slice(None)))
    )
    shape = (-(-_STRENGTH_MAGNITUDE_DRAWS // len(gaussians)), *strengths.mean.shape, 2)
    rng = np.random.default_rng(0)
    parts = [(np.asarray(g.mean), np.asarray(part_std(g))) for g in gaussians]
    sizes = np.abs(np.concatenate([m + s * (rng.normal(size=shape) @ [1, 1j]) for m, s in parts]))
    return sizes.mean(axis=0), sizes.std(axis=0), *np.quantile(sizes, [0.025, 0.975], axis=0)


def rounded(value: float | list[float], sd: float) -> str:
    """Format a value, or a [real, imaginary] pair, down to the second significant digit of `sd`."""
    if isinstance(value, list):
        real, imaginary = (rounded(part, sd) for part in value)
        return f"{real} {'-' if imaginary[0] == '-' else '+'} {imaginary.lstrip('-')}i"
    if not 0 < sd < math.inf:
        return f"{value:.6g}"
    last, first = math.floor(math.log10(sd)) - 1, math.floor(math.log10(max(abs(value), sd)))
    if -5 < first < 7 and last < 4:
        return f"{round(value, -last):z.{min(max(-last, 0), 12)}f}"
    return f"{value:z.{min(first - last, 12)}e}".replace("e-0", "e-").replace("e+0", "e+")


def central_params(result: Fit | Posterior) -> dict[str, Any]:
    """Return all parameters at the optimum of a fit, or at the mean of a posterior."""
    if isinstance(result, Fit):
        return result.params
    draws = given_prior(result.draws)
    return result.model.with_known({n: v.mean(axis=(0, 1)) for n, v in draws.items()})


def _json_number(value: Any) -> float | list[float]:
    return [float(value.real), float(value.imag)] if np.iscomplexobj(value) else float(value)
