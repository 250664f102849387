"""Plots of a vector field, and of derived quantities such as its curl, on a section."""

from typing import TYPE_CHECKING

import numpy as np

from pdegp_jax.inference.results import Fit, Posterior, used_readings
from pdegp_jax.reporting import drawing
from pdegp_jax.reporting.curves import Curves
from pdegp_jax.reporting.section import FieldMap

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ARROWS_PER_SIDE = 20  # arrows along the longer side of a map, few enough not to overlap
_COMPONENT_COLORS = (drawing.MAIN_COLOR, drawing.ACCENT_COLOR, drawing.THIRD_COLOR)


def draw_mean(
    ax: "Axes", result: Fit | Posterior, field: FieldMap, index: int, arrows: bool = False
) -> "Axes":
    """Draw the mean of field `index` as streamlines or arrows over a map of its magnitude.

    A scalar quantity gets a signed colour map, and a section along a line gets a curve per
    component.
    """
    field = _normal_curl_component(field)
    section, mean, name = field.section, field.mean[index], field.quantity.name
    real_part = ", real part" * np.iscomplexobj(mean)
    if len(section.ticks) == 1:
        _draw_curves(ax, result, field, index)
    elif mean.shape[1] == 1:
        top = np.nanquantile(np.abs(mean.real), 0.998)
        style = {"cmap": "RdBu_r", "vmin": -top, "vmax": top}
        drawing.draw_map(ax, result, section, mean.real, style)
    else:
        size = np.linalg.norm(mean, axis=1)
        style = {"cmap": "viridis", "vmin": 0, "vmax": np.nanquantile(size, 0.99)}
        drawing.draw_map(ax, result, section, size, style)
        # Streamlines mean nothing for an oscillating field, or for one that leaves the plane.
        _draw_directions(
            ax, field, index, arrows or bool(real_part) or _is_three_dimensional(field)
        )
        name, real_part = f"{name}: magnitude", real_part and ", with the real part"
    return drawing.label_axes(ax, result, section, name + real_part, index)


def draw_std(ax: "Axes", result: Fit | Posterior, field: FieldMap, index: int) -> "Axes":
    """Draw the standard deviation of field `index`: for a vector, the RMS length of its error."""
    field = _normal_curl_component(field)
    std = np.linalg.norm(field.std, axis=-1, keepdims=True)
    drawing.draw_std(ax, result, field._replace(std=std), index)
    return drawing.label_axes(ax, result, field.section, f"{field.quantity.name}: sd", index)


def _normal_curl_component(field: FieldMap) -> FieldMap:
    """Reduce a 3D curl to its component normal to the section, which is the one users look at.

    Other quantities, and sections that are not coordinate planes, are returned unchanged.
    """
    axes, quantity = field.section.axes, field.quantity
    if quantity.symbol != "curl_" or len(axes) != 2 or not np.isin(axes, (0, 1)).all():
        return field
    normal = np.flatnonzero(~axes.any(0))
    named = quantity._replace(name=f"{quantity.name} along {'xyz'[normal[0]]}")
    return FieldMap(field.section, named, field.mean[..., normal], field.std[..., normal])


def _is_three_dimensional(field: FieldMap) -> bool:
    return field.section.axes.shape[1] == 3


def _draw_directions(ax: "Axes", field: FieldMap, index: int, as_arrows: bool) -> None:
    ticks, limits = field.section.ticks, {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
    in_plane = field.mean[index].real @ field.section.axes.T
    first, second = in_plane.reshape(*map(len, ticks), 2).T
    if as_arrows:
        step = max(1, max(map(len, ticks)) // _ARROWS_PER_SIDE)
        some = slice(step // 2, None, step)
        lengths = np.hypot(first, second)[some, some]
        longest = np.nanquantile(lengths, 0.9) or 1.0
        shrink = 1 / np.maximum(lengths, longest)  # long arrows near a source would hide the rest
        if field.section.senses[1] == "down":  # arrows take their angles from the page
            second = -second
        shown = (shrink * part[some, some] for part in (first, second))
        ax.quiver(
            ticks[0][some],
            ticks[1][some],
            *shown,
            pivot="middle",
            scale=_ARROWS_PER_SIDE,
            color="white",
        )
    else:
        x, y = [np.linspace(axis_ticks[0], axis_ticks[-1], len(axis_ticks)) for axis_ticks in ticks]
        ax.streamplot(x, y, first, second, color="white", linewidth=0.6, arrowsize=0.7)
    ax.set(**limits)


def _draw_curves(ax: "Axes", result: Fit | Posterior, field: FieldMap, index: int) -> None:
    section, data = field.section, result.data
    along, parts = section.project(section.points)[:, 0], 1 + np.iscomplexobj(field.mean)
    y, kept = (
        np.reshape(v, (-1, len(data.x)))[index] for v in (np.asarray(data.y), used_readings(result))
    )
    curves = Curves(ax, section.senses[0])
    for entry, label in enumerate(field.quantity.labels()):
        mean, band = field.mean[index, :, entry].real, 2 * field.std[index, :, entry] / parts**0.5
        curves.band(along, mean - band, mean + band, color=_COMPONENT_COLORS[entry], alpha=0.2)
        curves.plot(along, mean, color=_COMPONENT_COLORS[entry], label=f"{label} ± 2 sd")
        if field.quantity.direction is None:
            is_component = kept & (np.asarray(data.weight)[:, entry] == 1)
            curves.plot(
                section.project(data.x)[is_component, 0],
                y[is_component].real,
                ".",
                color=_COMPONENT_COLORS[entry],
                ms=4,
            )
    ax.legend(fontsize="small", ncols=3, loc="upper right", framealpha=0.7)
    ax.margins(y=0.2)
