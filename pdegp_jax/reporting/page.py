"""The HTML report: one self-contained page with the warnings, the estimates and their plots."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from importlib.metadata import version
from os import PathLike
from typing import TYPE_CHECKING, Any, NamedTuple

import jinja2
import numpy as np

from pdegp_jax.diagnostics.bandwidth import Bandwidth, bandwidth
from pdegp_jax.diagnostics.faults import SensorCheck, examine_sensors
from pdegp_jax.diagnostics.summary import (
    Row,
    conventions,
    coordinate_names,
    parameter_rows,
    rounded,
    source_rows,
)
from pdegp_jax.diagnostics.tolerances import budgets
from pdegp_jax.inference.point_sources import POSITIONS
from pdegp_jax.inference.results import Fit, Posterior, require_inferred, used_readings
from pdegp_jax.reporting import arrows, drawing, plots, readings
from pdegp_jax.reporting.mcmc_plots import PendingPlots, Plotter, base64_png, plot_in_process
from pdegp_jax.reporting.section import FieldMap, field_maps
from pdegp_jax.reporting.sensors import listed_sensor_rows, outlier_rows
from pdegp_jax.reporting.spans import draw_spans, span_tables
from pdegp_jax.reporting.traces import Comparison, common_unit, compare, root_mean_square, traces_of
from pdegp_jax.support.files import replacing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Rows of field plots, which keeps a report on many fields short. One field is always shown with all
# of its quantities.
_MAX_REPORT_FIELD_ROWS = 3
_MAX_PLOTTED_PARAMETERS = 6  # parameters in the prior and chain plots: two rows of three panels
_MIN_PLOTTED_DRAWS = 20  # draws per chain; plots of shorter chains say nothing about mixing
_SAMPLER_CAPTIONS = {
    "trace": "Traces. The chains should overlap and show no trend.",
    "rank": "Ranks of each chain's draws among all. The chains should look alike.",
    "pair": "Pairs of parameters. Divergent draws, if any, are marked.",
    "energy": "Energy. The two distributions should be about equally wide.",
}


class _Picture(NamedTuple):
    """A figure of the report, with its image as base64 PNG."""

    heading: str
    caption: str
    base64_png: str


def report(result: Fit | Posterior, path: str | PathLike[str], *, title: str = "") -> None:
    """Write an HTML report on a fit or a posterior, as a single file that opens offline."""
    require_inferred(result, "`report`")
    with replacing(path) as partial_path:
        page = render(
            result,
            partial(field_maps, result),
            source_rows(result),
            title,
            check=examine_sensors(result),
            chains=chain_plots(result),
        )
        partial_path.write_text(page, encoding="utf-8")


def render(
    result: Fit | Posterior,
    maps: Callable[[], list[FieldMap]],
    sources: list[dict[str, Any]],
    title: str,
    notes: Sequence[str] = (),
    *,
    check: SensorCheck | None,
    chains: PendingPlots,
    spelling: Callable[[str], str] = str,
) -> str:
    """Return the report's HTML.

    `maps` and `chains` are called last, so that others can work on them meanwhile.
    `spelling` rewrites the argument names in each warning for the reader, such as into flags.
    """
    equation = result.model.equation
    rows = parameter_rows(result)
    spectral, details = _per_field_names(result), _detail_names(result)
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("pdegp_jax", "reporting"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
    )
    environment.filters["rounded"] = rounded
    comparison = compare(result)
    known = {
        n: np.unique(v) for n, v in result.model.priors.items() if n not in result.parameter_draws
    }
    tables, band = span_tables(result, rows), bandwidth(result)
    of_readings = [*_reading_pictures(result, comparison), *_bandwidth_pictures(band)]
    of_parameters = list(_parameter_pictures(result, rows))
    of_field = list(_field_pictures(result, maps(), rows))
    return environment.get_template("report.html").render(
        title=title or equation.title,
        equation=equation.title,
        dimension=sum(name != "t" for name in coordinate_names(result)),
        readings=int(used_readings(result).sum()),
        residual=root_mean_square(comparison.residual),
        unit=common_unit(result),
        shape=result.sample_stats["lp"].shape if isinstance(result, Posterior) else None,
        averaged=result.is_mixture,
        warnings=[_split_at_backticks(spelling(warning)) for warning in result.warnings],
        notes=notes,
        conventions=conventions(result) + ([band.sentence()] if band else []),
        tables=[table.cells() for table in tables],
        headline=[row for row in rows if row.label in equation.units],
        rows=[row for row in rows if row.name not in spectral | details],
        per_field=[row for row in rows if row.name in spectral - details],
        details=[row for row in rows if row.name in details],
        known={name: values[0] for name, values in known.items() if len(values) == 1},
        axis=result.model.field_axis,
        sources=sources,
        refit=result.refit_notes,
        budgets=budgets(result),
        check=check,
        sensors=[] if check is None else listed_sensor_rows(check),
        outliers=outlier_rows(result),
        coordinates=coordinate_names(result),
        evidence=result.search.evidence,
        pictures=[*of_readings, *of_field, *of_parameters, *_chain_pictures(chains)],
        version=version("pdegp-jax"),
    )


def _per_field_names(result: Fit | Posterior) -> set[str]:
    """Return the names of the parameters that have a value per field, if there are several."""
    several = result.data.y.size > len(result.data.x)
    return set(result.model.per_field) if several else set()


def _detail_names(result: Fit | Posterior) -> set[str]:
    """Return the names of the parameters that only shape the field's prior."""
    return set(result.model.describe(result.data).details)


def _split_at_backticks(text: str) -> list[tuple[str, bool]]:
    """Split text into pairs (piece, is_code), where code is what stood between backticks."""
    return [(piece, bool(i % 2)) for i, piece in enumerate(text.split("`"))]


def _reading_pictures(result: Fit | Posterior, comparison: Comparison) -> Iterator[_Picture]:
    """Yield the figure of the readings beside the fit, and one of all residuals if that is due."""
    traces = traces_of(result, comparison)
    shown = readings.chosen_traces(traces)
    picture = base64_png(readings.figure_of(result, traces, shown))
    yield _Picture("Readings and fit", readings.caption(result, traces, shown), picture)
    if len(shown) < len(traces.each):
        caption = "Each sensor's residual, as a root mean square if it has several."
        panels = [partial(readings.draw_all_residuals, result, comparison)]
        yield _Picture("", caption, _render_panels(panels, 1, 3.4))


def _bandwidth_pictures(band: Bandwidth | None) -> Iterator[_Picture]:
    if band is not None:
        caption = (
            "Each sensor predicted from the others. That opens a gap twice as wide as the array "
            "has, so between its sensors the error is usually smaller."
        )
        picture = _render_panels([partial(drawing.draw_bandwidth, band)], 1, 3)
        yield _Picture("Error against frequency", caption, picture)


def _field_pictures(
    result: Fit | Posterior, maps: list[FieldMap], rows: list[Row]
) -> Iterator[_Picture]:
    """Yield the figures of the medium's windows or layers, and of the field."""
    drawer = arrows if result.data.of_vectors else drawing
    # If only derivatives were measured, the field's own level is unknown.
    has_slopes = not result.data.of_vectors and any(m.quantity.direction is not None for m in maps)
    field, maps = maps[0], maps[has_slopes:]
    panels: list[Callable[..., Any]]
    for table in span_tables(result, rows):
        heading = "Over time" if table.coordinate == "t" else "By layer"
        panels = [partial(draw_spans, result, table)]
        yield _Picture(heading, "Estimates with 95% intervals.", _render_panels(panels, 1, 3))
    count = max(_MAX_REPORT_FIELD_ROWS // len(maps), 1)
    shown = np.unique(np.linspace(0, len(field.mean) - 1, count).round().astype(int))
    panels = [
        partial(draw, result=result, field=one, index=index)
        for index in shown
        for one in maps
        for draw in (drawer.draw_mean, drawer.draw_std)
    ]
    is_map = len(field.section.ticks) == 2
    caption = "The reconstruction and its uncertainty, without measurement noise."
    if is_map:
        dots = "missing readings or outliers" if drawing.marks_gaps(result) else "sensors"
        caption += (
            " Sensors are dotted lines."
            if drawing.has_time_series(result)
            else f" Dots are {dots}."
        )
        caption += (
            " Stars are sources."
            if result.model.point_sources.positions(result.best_params) is not None
            else ""
        )
    if len(shown) < len(field.mean):
        caption += f" {len(shown)} of {len(field.mean)} fields are shown."
    yield _Picture("Field", caption, _render_panels(panels, 2, 3.9 if is_map else 2.6))


def _parameter_pictures(result: Fit | Posterior, rows: list[Row]) -> Iterator[_Picture]:
    """Yield the figures of the sources, the parameters and the checks, in page order."""
    panels: list[Callable[..., Any]]
    if POSITIONS in result.parameter_draws and result.model.ready_made:
        views = [(0, 1), (0, 2)][: result.data.x.shape[1] - 1]
        panels = [partial(plots.sources, result, axes=view) for view in views]
        caption = "Where the sources are. The cloud around each shows its uncertainty."
        yield _Picture("Source positions", caption, _render_panels(panels, 2, 4.2))
    if names := _per_field_names(result) & set(result.parameter_draws):
        panels = [partial(_draw_spectrum, result, rows, sorted(names))]
        yield _Picture("Spectrum", "Estimates with 95% intervals.", _render_panels(panels, 1, 3))

    scalars = [name for name, prior in result.model.inferred.items() if not prior.shape()]
    details = _detail_names(result)
    if scalars := [name for name in scalars if name not in details][:_MAX_PLOTTED_PARAMETERS]:
        panels = [partial(plots.marginal, result, name=name) for name in scalars]
        caption = "Where the two curves are alike, the data have added little."
        yield _Picture("Prior against posterior", caption, _render_panels(panels, 3, 2.5))
    if result.search.scan is not None:
        caption = (
            "The log posterior density, maximised over the other parameters. Peaks more than 10 "
            "below the top are ruled out."
        )
        if result.calibration is not None:
            caption += " It leaves out the sensors' uncertainty, so the peak is too sharp."
        yield _Picture(
            "Likelihood scan", caption, _render_panels([partial(plots.scan, result)], 1, 2.8)
        )
    panels = [partial(plots.leave_one_out, result), partial(plots.residuals, result)]
    caption = (
        "Each reading predicted from all others. The errors should follow the line (left) and "
        "show no pattern (right)."
    )
    yield _Picture("Leave-one-out check", caption, _render_panels(panels, 2, 3.4))


def _chain_pictures(chains: PendingPlots) -> Iterator[_Picture]:
    for kind, picture in chains().items():
        yield _Picture("Sampler" if kind == "trace" else "", _SAMPLER_CAPTIONS[kind], picture)


def chain_plots(result: Fit | Posterior, plotter: Plotter = plot_in_process) -> PendingPlots:
    """Return a function that gives the plots of the chains: none for a fit or a very short run."""
    if isinstance(result, Fit) or result.sample_stats["lp"].shape[1] < _MIN_PLOTTED_DRAWS:
        return dict
    return plotter(_worst_mixing_draws(result, parameter_rows(result)), result.sample_stats)


def _worst_mixing_draws(posterior: Posterior, rows: list[Row]) -> dict[str, np.ndarray]:
    """Return, by label, the draws of each plotted parameter's entry with the largest R-hat."""
    chosen, details = {}, _detail_names(posterior)
    for name in sorted(posterior.draws, key=lambda n: n in details)[:_MAX_PLOTTED_PARAMETERS]:
        draws, entries = posterior.draws[name], [row for row in rows if row.name == name]
        worst = int(np.argmax([row.r_hat or np.inf for row in entries]))
        label = entries[worst].label.replace("$", r"\$").replace("/", "∕")
        chosen[label] = draws.reshape(*draws.shape[:2], -1)[..., worst]
    return chosen


def _draw_spectrum(result: Fit | Posterior, rows: list[Row], names: list[str], ax: "Axes") -> None:
    axis = result.model.field_axis
    assert axis is not None
    order = np.argsort(axis.values)
    for name, color in zip(names, (drawing.MAIN_COLOR, drawing.ACCENT_COLOR), strict=False):
        mean, low, high = np.array([(r.mean, r.low, r.high) for r in rows if r.name == name])[
            order
        ].T
        ax.fill_between(axis.values[order], low, high, color=color, alpha=0.25, lw=0)
        ax.plot(axis.values[order], mean, ".-", color=color, ms=3, lw=1, label=name)
    ax.set(xlabel=f"{axis.name} ({axis.unit})", yscale="log")
    ax.legend(frameon=False)


def _render_panels(panels: Sequence[Callable[..., Any]], across: int, height: float) -> str:
    """Draw panels in rows of `across`, each row `height` inches high, and return a base64 PNG."""
    from matplotlib.figure import Figure

    down = -(-len(panels) // across)
    figure = Figure(figsize=(10, height * down), layout="constrained")
    for number, draw in enumerate(panels, 1):
        draw(ax=figure.add_subplot(down, across, number))
    return base64_png(figure)
