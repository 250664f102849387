"""Plots of scalar fields, sensors and sources on a section, and helpers that all plots share."""

from typing import TYPE_CHECKING, Any

import numpy as np

from pdegp_jax.diagnostics.bandwidth import TRUSTED_DECIBELS, Bandwidth
from pdegp_jax.diagnostics.summary import central_params, field_labels
from pdegp_jax.inference.point_sources import POSITIONS
from pdegp_jax.inference.results import Fit, Posterior, used_readings
from pdegp_jax.reporting.curves import Curves
from pdegp_jax.reporting.section import FieldMap, Section, axis_label, sense_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAIN_COLOR = "#2a6f97"  # blue, for estimates
ACCENT_COLOR = "#d1495b"  # red, for sources and other highlights
THIRD_COLOR = "#edae49"  # yellow, where blue and red are taken
MUTED_COLOR = "#555555"  # grey, for priors and reference lines
_MAX_SENSOR_MARKERS = 20_000  # markers in one plot; more are slow to draw and only overlap
# Above this many readings, markers would cover a map, so it marks the missing readings instead.
_MAX_MARKED_SCALAR_READINGS = 5000
# The corresponding limit for a vector field, counted in components. It is lower, since the map also
# carries arrows or streamlines.
_MAX_MARKED_VECTOR_READINGS = 1500
_TIME_AXIS_UNITS = (("d", 86400.0), ("h", 3600.0), ("min", 60.0))


def draw_mean(ax: "Axes", result: Fit | Posterior, field: FieldMap, index: int) -> "Axes":
    """Draw the mean of field `index`: a map on a plane, or a curve with ± 2 sd on a line."""
    section, mean, data = field.section, field.mean[index, :, 0].real, result.data
    is_complex = np.iscomplexobj(field.mean)
    if len(section.ticks) == 2:
        low, high = np.nanquantile(mean, [0.002, 0.998])
        if low < 0 < high and not result.model.equation.timed:
            style = {"cmap": "RdBu_r", "vmin": -max(-low, high), "vmax": max(-low, high)}
        else:
            style = {"cmap": "inferno", "vmin": low, "vmax": high}
        draw_map(ax, result, section, mean, style)
    else:
        along, band = plot_coordinates(section, section.points)[:, 0], 2 * field.std[index, :, 0]
        band = band / 2**0.5 if is_complex else band
        curves = Curves(ax, section.senses[0])
        curves.band(along, mean - band, mean + band, color=MAIN_COLOR, alpha=0.25, label="± 2 sd")
        curves.plot(along, mean, color=MAIN_COLOR, label="mean", zorder=3)
        shown = used_readings(result).reshape(-1, len(data.x))[index] & (not field.quantity.forcing)
        for part, plain in ((data.weight, 1), (data.direction, 0)):
            if part is not None:  # other rows do not read the field itself
                shown = shown & (np.reshape(np.asarray(part), (len(data.x), -1)) == plain).all(1)
        y = np.asarray(data.y).reshape(-1, len(data.x))[index].real
        curves.plot(
            plot_coordinates(section, data.x)[shown, 0], y[shown], "k.", ms=3, label="readings"
        )
        _mark_sources_on_line(curves, result, section)
        ax.legend(fontsize="small", ncols=3, loc="upper right", framealpha=0.7)
        ax.margins(y=0.2)
    return label_axes(
        ax, result, section, _titled("Real part" if is_complex else "Field", field), index
    )


def draw_std(ax: "Axes", result: Fit | Posterior, field: FieldMap, index: int) -> "Axes":
    """Draw the standard deviation of field `index`: a map on a plane, or a curve on a line."""
    section, std = field.section, field.std[index, :, 0]
    if len(section.ticks) == 2:
        style = {"cmap": "viridis", "vmin": 0, "vmax": np.nanquantile(std, 0.995)}
        draw_map(ax, result, section, std, style)
    else:
        curves = Curves(ax, section.senses[0])
        curves.plot(plot_coordinates(section, section.points)[:, 0], std, color=MAIN_COLOR)
        curves.limit_values(0, 1.05 * np.nanmax(std) or None)
        _mark_sources_on_line(curves, result, section)
    return label_axes(ax, result, section, _titled("Standard deviation", field), index)


def draw_errors(
    ax: "Axes",
    section: Section,
    x: np.ndarray,
    errors: np.ndarray,
    label: str,
    bound: float | None = None,
) -> "Axes":
    """Draw a real error, or NaN, for each of the points `x` against position or time.

    `bound` is the size within which 95% of the errors should lie, if they have one in common.
    """
    shown = np.random.default_rng(0).permutation(len(x))[:_MAX_SENSOR_MARKERS]
    along, errors = plot_coordinates(section, x)[shown], errors[shown]
    size, labels = float(np.clip(4000 / len(shown), 2, 36)), axis_labels(section)
    ax.locator_params(axis="x", nbins=5)
    if len(section.ticks) == 2 and section.labels[0] != "t":
        top = 1.5 * (bound or np.nanquantile(np.abs(errors), 0.95))
        # Outlines would hide the colour of small dots.
        style: dict[str, Any] = {"ec": MUTED_COLOR, "lw": 0.3 * (size > 2), "vmax": top}
        is_signed = bound is not None or np.nanmin(errors) < 0
        style |= {"cmap": "RdBu_r", "vmin": -top} if is_signed else {"cmap": "Reds", "vmin": 0}
        dots = ax.scatter(along[:, 0], along[:, 1], size, errors, **style)
        ax.figure.colorbar(dots, ax=ax, label=label)
        _label_section(ax, section)
        return ax
    curves = Curves(ax, section.senses[0])
    if bound is None:
        curves.mark_value(0, color=MUTED_COLOR, lw=0.6)
    else:
        span = ax.axvspan if curves.is_upright else ax.axhspan
        span(-bound, bound, color=MUTED_COLOR, alpha=0.1, lw=0)
    color = along[:, 1] if along.shape[1] > 1 else MAIN_COLOR
    dots = ax.scatter(*curves.xy(along[:, 0], errors), size / 2, color)
    if along.shape[1] > 1:
        scale = ax.figure.colorbar(dots, ax=ax, label=labels[1])
        scale.ax.yaxis.set_inverted(section.senses[1] == "down")
    curves.label(labels[0], label)
    return ax


def draw_sources(ax: "Axes", result: Fit | Posterior, axes: tuple[int, int]) -> "Axes":
    """Draw the sensors and sources in the two coordinates `axes`, with any draws of positions."""
    if (positions := _source_positions(result)) is None or positions.shape[1] < 2:
        raise ValueError("A map of the sources needs a ready-made model with sources, in 2D or 3D.")
    pair = sorted(axes, key=lambda axis: sense_of(result, axis) == "down")  # a depth is upright
    ax.plot(*np.asarray(result.data.x)[:_MAX_SENSOR_MARKERS, pair].T, "k.", ms=3, label="sensors")
    ax.plot(
        *positions[:, pair].T,
        "*",
        color=ACCENT_COLOR,
        ms=11,
        mec="white",
        zorder=3,
        label="sources",
    )
    if POSITIONS in result.parameter_draws:
        cloud = result.parameter_draws[POSITIONS].reshape(-1, positions.shape[1])[:, pair]
        ax.plot(*cloud.T, ".", color=MAIN_COLOR, ms=1.5, alpha=0.3, label="plausible positions")
    for number, position in enumerate(positions[:, pair]):
        ax.annotate(str(number), position, xytext=(6, 6), textcoords="offset points")
    ax.set(xlabel=axis_label(result, pair[0]), ylabel=axis_label(result, pair[1]))
    ax.yaxis.set_inverted(sense_of(result, pair[1]) == "down")
    ax.set_aspect("equal", adjustable="datalim")
    ax.legend(fontsize="small")
    return ax


def draw_bandwidth(band: Bandwidth, ax: "Axes") -> "Axes":
    """Draw the sensors' leave-one-out error against frequency, and the trusted limit."""
    low, high = np.nanquantile(band.decibels, [0.1, 0.9], axis=1)
    style: dict[str, Any] = {"edges": band.borders, "color": MAIN_COLOR}
    ax.stairs(high, baseline=low, fill=True, alpha=0.2, label="four sensors in five", **style)
    ax.stairs(band.usual, baseline=None, lw=2, label="a typical sensor", **style)
    ax.axhline(TRUSTED_DECIBELS, color=MUTED_COLOR, ls=":")
    if band.trusted is not None:
        ax.axvline(band.trusted[1], color=ACCENT_COLOR, ls="--", label="trusted up to here")
    ax.set(xlabel="frequency (Hz)", ylabel="leave-one-out error (dB)")
    ax.legend(frameon=False, fontsize="small")
    return ax


def marks_gaps(result: Fit | Posterior) -> bool:
    """True if maps mark missing readings instead of sensors, which would cover the field."""
    is_timed, is_vector = result.model.equation.timed, result.data.of_vectors
    return not is_timed and len(result.data.x) > (
        _MAX_MARKED_VECTOR_READINGS if is_vector else _MAX_MARKED_SCALAR_READINGS
    )


def has_time_series(result: Fit | Posterior) -> bool:
    """True if the sensors stay in place over time, so that readings repeat at each position."""
    places = np.asarray(result.data.x)[:, :-1]
    return result.model.equation.timed and 2 * len(np.unique(places, axis=0)) <= len(places)


def with_unit(result: Fit | Posterior, name: str) -> str:
    """Return a parameter's name as an axis label, with its unit if it has one."""
    unit = result.model.equation.units.get(name)
    name = name.replace("$", r"\$")  # matplotlib would read a pair of them as a formula
    return f"{name} ({unit})" if unit else name


def draw_map(
    ax: "Axes", result: Fit | Posterior, section: Section, values: np.ndarray, style: dict[str, Any]
) -> None:
    """Draw `values`, one per point of a 2D section, in colour, and mark sensors and sources."""
    shape = [len(ticks) for ticks in section.ticks]
    grid = plot_coordinates(section, section.points).T.reshape(2, *shape)
    # Rounding errors in the angles on a sphere would make the grid seem curved.
    grid = grid if section.radius is None else grid.round(6)
    mesh = ax.pcolormesh(*grid, values.reshape(shape), shading="nearest", **style)
    ax.figure.colorbar(mesh, ax=ax)
    limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    sensors = plot_coordinates(section, result.data.x)
    if has_time_series(result):
        for position in np.unique(sensors[:, 1])[:50]:
            ax.axhline(position, color="white", lw=0.6, ls=":")
    else:
        ax.locator_params(axis="x", nbins=4)
        has_gaps = marks_gaps(result)
        shown = ~used_readings(result).reshape(-1, len(sensors)).any(0) if has_gaps else slice(None)
        size = float(np.clip(60 / len(np.unique(sensors, axis=0)) ** 0.5, 0.5, 5))
        marks = np.unique(sensors[shown], axis=0)[:_MAX_SENSOR_MARKERS].T
        ax.plot(*marks, "o", color="black", mec="white", mew=size / 8, ms=size * (1 + has_gaps))
        is_square = 0.2 < np.ptp(limits["xlim"]) / np.ptp(limits["ylim"]) < 5
        if is_square and not result.model.equation.timed:
            ax.set_aspect("equal")
    if (positions := _source_positions(result)) is not None:
        ax.plot(*plot_coordinates(section, positions).T, "*", color="gold", mec="black", ms=12)
    ax.set(**limits)


def _mark_sources_on_line(curves: Curves, result: Fit | Posterior, section: Section) -> None:
    if (positions := _source_positions(result)) is not None:
        for position in plot_coordinates(section, positions)[:, 0]:
            curves.mark_place(position, color=ACCENT_COLOR, ls="--", lw=1)


def _source_positions(result: Fit | Posterior) -> np.ndarray | None:
    positions = result.model.point_sources.positions(central_params(result))
    return None if positions is None else np.asarray(positions)


def plot_coordinates(section: Section, x: Any) -> np.ndarray:
    """Project points onto the section, with time counted from the start in a readable unit."""
    along = section.project(x)
    if section.labels[0] == "t":
        along[:, 0] = (along[:, 0] - section.ticks[0][0]) / time_unit(np.ptp(section.ticks[0]))[1]
    return along


def time_unit(duration: float) -> tuple[str, float]:
    """Return the symbol and the length in seconds of a readable unit for `duration` seconds."""
    return next((unit for unit in _TIME_AXIS_UNITS if duration > 3 * unit[1]), ("s", 1.0))


def axis_labels(section: Section) -> list[str]:
    """Return a label for each of the section's axes, in the units of `plot_coordinates`."""
    return [
        f"time from the start ({time_unit(np.ptp(section.ticks[0]))[0]})" if n == "t" else n
        for n in section.labels
    ]


def _titled(what: str, field: FieldMap) -> str:
    return f"{what}, {field.quantity.name}" if field.quantity.symbol else what


def label_axes(
    ax: "Axes", result: Fit | Posterior, section: Section, what: str, index: int
) -> "Axes":
    """Label the axes after the section, and set a title from `what` and the field's label."""
    _label_section(ax, section)
    parts = what, field_labels(result)[index], section.note
    ax.set_title(", ".join(filter(None, parts)), size="medium")
    return ax


def _label_section(ax: "Axes", section: Section) -> None:
    """Label the section's axes, and make a depth point down."""
    *first, last = axis_labels(section)
    Curves(ax, section.senses[-1]).label(last, *first)
