"""Plots of suggested sensor positions, and of the uncertainty that they would remove."""

from typing import TYPE_CHECKING

import numpy as np

from pdegp_jax.diagnostics.summary import coordinate_names
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.reporting import arrows, drawing
from pdegp_jax.reporting.curves import Curves
from pdegp_jax.reporting.drawing import ACCENT_COLOR, MAIN_COLOR
from pdegp_jax.reporting.section import field_maps

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MAX_NUMBERED_SUGGESTIONS = 20  # suggestions that get a label; more labels would clutter the map


def draw_places(ax: "Axes", result: Fit | Posterior, places: np.ndarray, index: int) -> "Axes":
    """Draw numbered `places` over the present uncertainty, projecting them onto the section."""
    (field,) = field_maps(result, result.model.describe(result.data).quantities[:1])
    (arrows if result.data.of_vectors else drawing).draw_std(ax, result, field, index)
    section, timed = field.section, result.model.equation.timed
    along = section.project(np.pad(places, [(0, 0), (0, int(timed))]))
    if timed and len(coordinate_names(result)) > 2:
        ax.set_ylabel(f"{section.labels[-1]} (the other coordinates are not shown)")
    if timed:
        along[:, 0] = np.interp(np.linspace(0.05, 0.95, len(along)), (0, 1), ax.get_xlim())
        ax.hlines(along[:, -1], *ax.get_xlim(), color=ACCENT_COLOR, lw=1)
    elif len(section.ticks) == 1:
        along = np.c_[Curves(ax, section.senses[0]).xy(along, np.zeros(len(along)))]
    ax.plot(*along.T, "o", color=ACCENT_COLOR, mec="white", ms=7, clip_on=False, zorder=5)
    ax.autoscale()
    box = {"boxstyle": "round,pad=0.15", "fc": "white", "ec": "none", "alpha": 0.8}
    for rank, point in enumerate(along[:_MAX_NUMBERED_SUGGESTIONS], 1):
        ax.annotate(str(rank), point, xytext=(6, 5), textcoords="offset points", size=8, bbox=box)
    return ax


def draw_gains(ax: "Axes", gains: np.ndarray, target: str) -> "Axes":
    """Draw the expected standard deviation of `target` against the number of added sensors."""
    ax.plot(100 * np.sqrt(np.maximum(1 - np.cumsum(np.r_[0, gains]), 0)), ".-", color=MAIN_COLOR)
    ax.set(xlabel="further sensors", ylabel="% of today's", ylim=(0, 105))
    ax.set_title(f"Expected standard deviation of {target}".replace("$", r"\$"), size="medium")
    ax.locator_params(axis="x", integer=True)
    return ax
