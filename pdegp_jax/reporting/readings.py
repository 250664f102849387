"""The report's figures of the readings beside the fit, with the residuals in the readings' unit."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.inference.sensors.layout import sensor_layout
from pdegp_jax.reporting.curves import Curves
from pdegp_jax.reporting.drawing import (
    ACCENT_COLOR,
    MAIN_COLOR,
    MUTED_COLOR,
    THIRD_COLOR,
    draw_errors,
)
from pdegp_jax.reporting.section import section_through
from pdegp_jax.reporting.traces import Comparison, Trace, Traces, common_unit, root_mean_square

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

# Up to this many sensors are all shown, which covers most rods, probes and strings of thermistors.
_MOST_SENSOR_TRACES = 24
# The corresponding limit for fields, times or stretches of a survey, which say less one by one.
_MOST_OTHER_TRACES = 12
# Of more traces, this many of the worst are shown, and as many that are spread over the others.
_CHOSEN_TRACES_OF_A_KIND = 4
# The error, in standard deviations, that an outlier counts for when traces are ranked. A sensor
# with many then comes first, and one with a few does not.
_OUTLIER_RANKING_SCORE = 5.0
# A phase is shown within ± this many degrees, so that a fit just past 180° stays by its reading.
_PHASE_AXIS_LIMIT = 210
# A held-out error of this many times the largest reading says only that the prior is vague.
_VAGUE_PREDICTION_RATIO = 10.0
# A band is drawn in at most this many pieces, which is more than a plot has pixels.
_MOST_BAND_PIECES = 1000
# A curve breaks at a step that is this many times as long as those before and after it.
_CURVE_GAP_RATIO = 5.0


def chosen_traces(traces: Traces) -> list[Trace]:
    """Return the traces to show: all of a few, or else the worst and some evenly spaced others."""
    if len(traces.each) <= (_MOST_SENSOR_TRACES if traces.by_sensor else _MOST_OTHER_TRACES):
        return traces.each
    misfits = [_misfit(trace) for trace in traces.each]
    others, worst = np.split(np.argsort(misfits, kind="stable"), [-_CHOSEN_TRACES_OF_A_KIND])
    spread = np.linspace(0, len(others) - 1, _CHOSEN_TRACES_OF_A_KIND).round().astype(int)
    chosen = dict.fromkeys(worst.tolist(), ", among the worst")
    chosen |= dict.fromkeys(np.sort(others)[spread].tolist(), "")
    return [
        (trace := traces.each[number])._replace(title=(trace.title + remark).removeprefix(", "))
        for number, remark in sorted(chosen.items())
    ]


def _misfit(trace: Trace) -> float:
    """Return the size of the held-out errors in sd, by which a loud field is not the worst."""
    scores = trace.values.held_out_error / trace.values.held_out_std
    return root_mean_square(np.where(_is_outlier(trace), _OUTLIER_RANKING_SCORE, scores))


def caption(result: Fit | Posterior, traces: Traces, shown: list[Trace]) -> str:
    """Explain the figure of the traces that are `shown`, and say which are not."""
    sentences = [
        "Readings are black, and the fit at its best parameters is blue, with a band of ± 2 sd for "
        "a repeated reading. A residual is the reading less the fit, and should be within the "
        "noise's grey band, without a pattern."
    ]
    if _shows_held_out_errors(result, traces):
        sentences.append(
            "A flexible field can follow any reading, so the open circles also show the error of "
            "predicting each from the others, with that reading held out."
        )
    if _has_sensor_errors(shown):
        sentences.append(
            "The fit includes the error that it ascribes to each sensor, which is drawn in yellow."
        )
    if any(_is_outlier(trace).any() for trace in shown):
        sentences.append("Red crosses are outliers, drawn at the edge if they lie beyond it.")
    if len(shown) < len(traces.each):
        counts = [
            sum(np.isfinite(t.values.reading).sum() for t in own) for own in (shown, traces.each)
        ]
        sentences.append(
            f"Shown are {counts[0]:,} of {counts[1]:,} readings: the {_CHOSEN_TRACES_OF_A_KIND} "
            f"plots that fit worst, and {_CHOSEN_TRACES_OF_A_KIND} spread over the other "
            f"{len(traces.each) - _CHOSEN_TRACES_OF_A_KIND:,}."
        )
    if (whole := result.model.whole_sweep) is not None:
        sentences.append(f"The fit used {len(result.data.y):,} of the {len(whole[1].y):,} fields.")
    return " ".join(sentences)


def figure_of(result: Fit | Posterior, traces: Traces, shown: list[Trace]) -> "Figure":
    """Draw a row of plots for each trace: readings and fit, residuals, and any sensor error."""
    from matplotlib.figure import Figure

    is_complex, is_upright = np.iscomplexobj(result.data.y), traces.sense != "right"
    parts: dict[str, Callable[[Any], Any]] = {"reading": np.real}
    if is_complex and traces.by_sensor:  # a delay makes both parts oscillate with the frequency
        parts = {"magnitude": np.abs, "phase": lambda values: np.angle(values, deg=True)}
    elif is_complex:
        parts = {"real part": np.real, "imaginary part": np.imag}
    has_errors = _has_sensor_errors(shown)
    count = len(parts) + 1 + has_errors
    # The margins are fixed, in inches, since a layout engine would draw every plot twice more.
    height = 0.4 + len(shown) * (2.6 if is_upright or len(shown) <= 2 else 1.55)
    margins = {"left": 0.085, "right": 0.985, "top": 1 - 0.3 / height, "bottom": 0.5 / height}
    figure = Figure(figsize=(10, height))
    widths = [1.5 if len(parts) == 1 and not is_upright else 1] + [1] * (count - 1)
    spacing = {"wspace": 0.1 * count, "hspace": 0.4 if is_upright else 0.5}
    grid = figure.subplots(
        len(shown), count, squeeze=False, width_ratios=widths, gridspec_kw=margins | spacing
    )
    for trace, row in zip(shown, grid, strict=True):
        plots = [Curves(ax, traces.sense) for ax in row]
        for plot, (name, part) in zip(plots, parts.items(), strict=False):
            _draw_fit(plot, trace, traces.is_curve, name, part)
        _set_title(plots[0], trace.title, "left")
        _draw_residuals(plots[len(parts)], trace, _shows_held_out_errors(result, traces))
        if has_errors:
            _draw_sensor_error(plots[-1], trace)
        for plot, name in zip(plots, [*parts, "", ""], strict=False):
            is_outer = plot is plots[0] if is_upright else trace is shown[-1]
            unit = "°" if name == "phase" else trace.unit
            plot.limit_places(*plots[0].limits[0])  # only the first shows the outliers
            plot.label(traces.label * is_outer, name and name + f" ({unit})" * bool(unit))
            _make_compact(plot.ax)
            if name == "phase":
                plot.ax.set_yticks([-180, 0, 180])
    return figure


def draw_all_residuals(result: Fit | Posterior, comparison: Comparison, ax: "Axes") -> "Axes":
    """Draw each sensor's residual at its place: the root mean square if it has several."""
    layout, residual = sensor_layout(result.data, result.model.equation.timed), comparison.residual
    counts, unit = layout.grand_total(~np.isnan(residual)), common_unit(result)
    is_signed = counts.max() == 1 and not np.iscomplexobj(residual)
    sums = layout.grand_total(np.nan_to_num(residual if is_signed else np.abs(residual) ** 2))
    values = (sums if is_signed else np.sqrt(sums / np.maximum(counts, 1)))[counts > 0]
    first_rows = [rows[0] for rows, count in zip(layout.rows(), counts, strict=True) if count]
    x = np.asarray(result.data.x)[first_rows]
    unit = unit.replace("$", r"\$")  # matplotlib would read a pair of them as a formula
    label = ("residual" if is_signed else "rms residual") + f" ({unit})" * bool(unit)
    section = section_through(result)
    if result.model.equation.timed and len(section.ticks) == 2:  # a sensor's place has no time
        section = section.without_first_axis()
    return draw_errors(ax, section, x, values, label)


def _draw_fit(
    plot: Curves, trace: Trace, is_curve: bool, name: str, part: Callable[[Any], Any]
) -> None:
    """Draw one `part` of the readings and of the fit."""
    values, is_phase = trace.values, name == "phase"
    reading, fitted = (
        np.where(np.isnan(v), np.nan, part(v)) for v in (values.reading, values.fitted)
    )
    half = 2 * _part_std(trace, values.replicate_std)
    if is_phase:
        half = np.degrees(np.arctan2(half, np.abs(values.fitted)))
        nearest = fitted + 360 * np.round((reading - fitted) / 360)
        fitted = np.where(np.abs(nearest) < _PHASE_AXIS_LIMIT, nearest, fitted)
    low, high = np.maximum(fitted - half, 0 if part is np.abs else -np.inf), fitted + half
    if is_curve and not is_phase:
        _draw_band(plot, trace.along, low, high, MAIN_COLOR)
        along, curve = _broken_at_gaps(trace.along, fitted)
        plot.plot(along, curve, color=MAIN_COLOR, lw=0.9, zorder=3)
    else:
        plot.bars(trace.along, low, high, color=MAIN_COLOR, alpha=0.3, lw=_marker_size(trace))
        plot.plot(trace.along, fitted, "_", color=MAIN_COLOR, ms=2.2 * _marker_size(trace))
    is_outlier = _is_outlier(trace)
    plot.plot(trace.along[~is_outlier], reading[~is_outlier], **_dots(trace))
    if is_outlier.any():
        ends = plot.limits[1]
        at_edge = reading if is_outlier.all() else reading.clip(*ends)
        style = {"color": ACCENT_COLOR, "ms": 5, "clip_on": False, "zorder": 4}
        plot.plot(trace.along[is_outlier], at_edge[is_outlier], "x", **style)
        if not is_outlier.all():
            plot.limit_values(*ends)
    if is_phase:
        plot.limit_values(-_PHASE_AXIS_LIMIT, _PHASE_AXIS_LIMIT)


def _draw_residuals(plot: Curves, trace: Trace, with_held_out: bool) -> None:
    """Draw the residuals, or their magnitude if they are complex."""
    values, is_complex = trace.values, np.iscomplexobj(trace.values.reading)
    part = np.abs if is_complex else np.real
    # Complex noise has a magnitude below √3 sd as often as real noise is within 2 sd.
    high = (3**0.5 if is_complex else 2) * values.noise_std
    _draw_band(plot, trace.along, 0 * high if is_complex else -high, high, MUTED_COLOR)
    plot.mark_value(0, color=MUTED_COLOR, lw=0.6)
    plot.plot(trace.along, part(values.residual), **_dots(trace))
    name = "|residual|" if is_complex else "residual"
    title = f"{name}, rms {_size(values.residual, trace.unit)}"
    if with_held_out:
        # A reading that alone determines a source cannot be predicted, and its error means nothing.
        most = _VAGUE_PREDICTION_RATIO * np.nanmax(np.abs(values.reading))
        errors = np.where(
            np.abs(values.held_out_error) <= most, part(values.held_out_error), np.nan
        )
        style = {"color": MUTED_COLOR, "mfc": "none", "mew": 0.5, "ms": 1.2 * _marker_size(trace)}
        plot.plot(trace.along, errors, "o", zorder=1.5, **style)
        title += f"; held out {root_mean_square(errors):.2g}"
    _set_title(plot, title, "right")


def _draw_sensor_error(plot: Curves, trace: Trace) -> None:
    """Draw the error that the fit ascribes to the sensor."""
    errors, is_complex = trace.values.sensor_error, np.iscomplexobj(trace.values.reading)
    plot.mark_value(0, color=MUTED_COLOR, lw=0.6)
    style = _dots(trace) | {"color": THIRD_COLOR}
    plot.plot(trace.along, np.abs(errors) if is_complex else errors, **style)
    name = "|sensor error|" if is_complex else "sensor error"
    _set_title(plot, f"{name}, rms {_size(errors, trace.unit)}", "right")


def _draw_band(
    plot: Curves, along: np.ndarray, low: np.ndarray, high: np.ndarray, color: str
) -> None:
    along, low, high = _broken_at_gaps(along, low, high)
    if len(along) > 2 * _MOST_BAND_PIECES:  # draw the envelope, since a long outline is slow
        gaps = np.flatnonzero(np.isnan(along))
        regular = np.arange(0, len(along), len(along) // _MOST_BAND_PIECES)
        starts = np.unique(np.r_[regular, gaps, gaps + 1, len(along) - 1])
        low, high = np.minimum.reduceat(low, starts), np.maximum.reduceat(high, starts)
        along = along[starts]
    plot.band(along, low, high, color=color, alpha=0.2)


def _broken_at_gaps(along: np.ndarray, *curves: np.ndarray) -> list[np.ndarray]:
    """Return the coordinate and the curves without their NaN, but with one in each long gap."""
    known = ~np.isnan(curves[0])
    kept = [values[known].astype(float) for values in (along, *curves)]
    places = np.unique(kept[0])
    steps = np.pad(np.diff(places), 1)
    is_gap = steps[1:-1] > _CURVE_GAP_RATIO * np.maximum(steps[:-2], steps[2:])
    ends = np.searchsorted(kept[0], places[1:][is_gap & (len(places) > 2)])
    return [np.insert(values, ends, np.nan) for values in kept]


def _size(values: np.ndarray, unit: str) -> str:
    return f"{root_mean_square(values):.2g} {unit}".strip()


def _set_title(plot: Curves, text: str, side: Literal["left", "right"]) -> None:
    # A fixed height spares matplotlib from measuring the ticks to place the title.
    place: dict[str, Any] = {"x": 0.02 if side == "left" else 1, "y": 1}
    plot.ax.set_title(text, size="small", loc=side, parse_math=False, **place)


def _make_compact(ax: "Axes") -> None:
    """Use small text and few ticks, and keep a power of ten out of the title's way."""
    ax.tick_params(labelsize="small")
    ax.locator_params(nbins=4)
    ax.ticklabel_format(scilimits=(-3, 6), useOffset=False)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set(size="small", parse_math=False)
        axis.get_offset_text().set(size="small", ha="right")


def _part_std(trace: Trace, std: np.ndarray) -> np.ndarray:
    return std / 2**0.5 if np.iscomplexobj(trace.values.reading) else std


def _dots(trace: Trace) -> dict[str, Any]:
    return {"color": "black", "ls": "", "marker": "o", "mew": 0, "ms": _marker_size(trace)}


def _marker_size(trace: Trace) -> float:
    return float(np.clip(28 / len(trace.along) ** 0.5, 1.3, 3.5))


def _is_outlier(trace: Trace) -> np.ndarray:
    return ~np.isnan(trace.values.reading) & np.isnan(trace.values.residual)


def _has_sensor_errors(shown: list[Trace]) -> bool:
    return any(root_mean_square(trace.values.sensor_error) > 0 for trace in shown)


def _shows_held_out_errors(result: Fit | Posterior, traces: Traces) -> bool:
    """False for a time series, in which a reading's neighbours predict it as well as the fit."""
    return not (traces.by_sensor and result.model.equation.timed)
