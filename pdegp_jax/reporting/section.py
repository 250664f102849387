"""The choice of a line, plane or sphere through the sensors, and the predicted field on it."""

import math
from functools import partial
from typing import NamedTuple

import jax
import numpy as np
from jax.typing import ArrayLike

from pdegp_jax.diagnostics.summary import coordinate_names
from pdegp_jax.fields.observations import to_map_frame
from pdegp_jax.fields.quantities import Quantity, at_points, factors, split_by_quantity
from pdegp_jax.inference import mixture
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.regression.estimate import scaled
from pdegp_jax.regression.prediction import predict_in_parallel
from pdegp_jax.reporting.curves import Sense
from pdegp_jax.support.geometry import unit_vectors

_LINE_SECTION_SHAPE = (400,)  # points along a line, enough for a smooth curve
# Points on a plane; coarser than a line, since the cost is their product.
_PLANE_SECTION_SHAPE = (60, 60)
# The fewest and most points along time. Within this range there are as many as the readings have.
_SECTION_TIME_COUNT_RANGE = (200, 1000)
# An extent below this share of the largest is too thin to draw, and does not count as a dimension.
_FLAT_SECTION_EXTENT_RATIO = 1e-3
# Steps that differ by up to this share still form an even grid, since files round coordinates.
_GRID_STEP_VARIATION = 0.1
# The target for draws × fields × points, which limits the time that a map takes. The number of
# draws follows from it, within 40 to 200.
_SECTION_PREDICTION_BUDGET = 250_000
# With an iterative solver each draw takes many seconds, and among so many readings the draws hardly
# differ. In a fit, these two are an antithetic pair.
_ITERATIVE_SECTION_DRAWS = 2


class Section(NamedTuple):
    """The 1D or 2D grid of points `origin + ticks @ axes` on which a field is drawn."""

    origin: np.ndarray
    axes: np.ndarray
    ticks: list[np.ndarray]
    labels: list[str]
    note: str  # where the section lies, if the sensors fill more dimensions
    radius: float | None = None  # if the ticks are azimuth and elevation on a sphere, in degrees
    senses: tuple[Sense, ...] = ("right", "up")  # the way in which each axis grows on the page

    @property
    def points(self) -> np.ndarray:
        """The grid's points in the model's coordinates, shape (points, d)."""
        grid = np.stack(np.meshgrid(*self.ticks, indexing="ij"), axis=-1)
        if self.radius is None:
            return self.origin + grid.reshape(-1, len(self.ticks)) @ self.axes
        return self.origin + self.radius * unit_vectors(*np.radians(grid.reshape(-1, 2).T))

    def without_first_axis(self) -> "Section":
        """Return the line along a plane's second axis."""
        return Section(
            self.origin, self.axes[1:], self.ticks[1:], self.labels[1:], "", senses=self.senses[1:]
        )

    def project(self, x: ArrayLike) -> np.ndarray:
        """Return the coordinates of the points `x` within the section, shape (m, 1) or (m, 2)."""
        along = (np.asarray(x) - self.origin) @ self.axes.T
        if self.radius is None:
            return along
        ahead, left, up = along.T
        return np.degrees(np.c_[np.arctan2(left, ahead), np.arctan2(up, np.hypot(ahead, left))])


class FieldMap(NamedTuple):
    """The predicted mean and standard deviation of one quantity on a section.

    Both have shape (fields, points, entries), and are NaN on a source and outside the kernel's
    domain.
    """

    section: Section
    quantity: Quantity
    mean: np.ndarray
    std: np.ndarray


def field_maps(result: Fit | Posterior, listed: list[Quantity] | None = None) -> list[FieldMap]:
    """Predict the `listed` quantities on the section through the sensors.

    The default is every quantity that the model describes, starting with the field itself.
    """
    section, listed = (
        section_through(result),
        listed or result.model.describe(result.data).quantities,
    )
    fields, points = result.data.y.size // len(result.data.x), section.points
    components = result.components(_draw_count(result, fields * len(points)))
    functionals = jax.device_put(to_map_frame(result.data.reference, at_points(listed, points)))
    on_grid = partial(predict_in_parallel, functionals=functionals)
    each = (factors(listed, len(points), params) for params in components.params)
    with np.errstate(invalid="ignore"):
        moments = mixture.moments(map(scaled, map(jax.device_get, components.map(on_grid)), each))
    mean, std = np.asarray(moments.mean), np.asarray(moments.std)
    means, stds = (
        split_by_quantity(listed, np.where(np.isfinite(mean + std), m, np.nan)) for m in (mean, std)
    )
    return [FieldMap(section, *own) for own in zip(listed, means, stds, strict=True)]


def _draw_count(result: Fit | Posterior, entries: int) -> int:
    """Return the most draws that a map with so many fields × points averages over."""
    has_shared_errors = result.calibration is not None and result.calibration.errors.size
    if result.solver is not None and result.solver.is_iterative and not has_shared_errors:
        return _ITERATIVE_SECTION_DRAWS
    return int(np.clip(_SECTION_PREDICTION_BUDGET // entries, 40, 200))


def section_through(result: Fit | Posterior) -> Section:
    """Choose the section on which to draw a result.

    This is the model's sphere if it has one. Otherwise it is time against the widest coordinate,
    the slanted line or plane that the sensors lie in, or their one or two widest coordinates.
    """
    if (sphere := result.model.describe(result.data).sphere) is not None:
        ticks = [np.arange(-177.0, 180, 6), np.arange(-87.0, 90, 6)]
        labels = ["azimuth (°)", "elevation (°)"]
        return Section(np.asarray(sphere[0]), np.eye(3), ticks, labels, "", float(sphere[1]))
    x, names = np.asarray(result.data.x), coordinate_names(result)
    low, high = x.min(axis=0), x.max(axis=0)
    extent, middle, timed = high - low, (low + high) / 2, result.model.equation.timed
    if timed:
        chosen = [len(names) - 1, int(np.argmax(extent[:-1]))]
    else:
        chosen = np.argsort(-extent, kind="stable")[:2].tolist()
        chosen = sorted(
            axis for axis in chosen if extent[axis] >= _FLAT_SECTION_EXTENT_RATIO * extent.max()
        )
    varying = [
        axis
        for axis in range(len(names))
        if extent[axis] > _FLAT_SECTION_EXTENT_RATIO * extent.max()
    ]
    _, spread, principal = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    rank = int(np.sum(spread > _FLAT_SECTION_EXTENT_RATIO * spread[0]))

    if not timed and 0 < rank < min(len(varying), 3):  # a slanted line or plane
        origin, axes, note = x.mean(axis=0), principal[:rank], ""
        labels = ["along the array", "across the array"][:rank]
        senses: tuple[Sense, ...] = ("right", "up") if rank == 2 else ("right",)
        if rank == 2 and len(names) == 3:  # the steeper axis points up, so that depth points down
            order = np.argsort(np.abs(axes[:, 2]), kind="stable")
            axes, labels = axes[order], [labels[i] for i in order]
            axes[1] *= np.copysign(1, axes[1, 2])
    else:
        chosen = [axis for axis in chosen if extent[axis] > 0] or [0]
        chosen.sort(key=lambda axis: sense_of(result, axis) == "down")  # the last is drawn upright
        origin, axes = np.where(np.isin(range(len(names)), chosen), 0, middle), np.eye(len(names))
        axes, labels = axes[chosen], [axis_label(result, axis) for axis in chosen]
        is_plane = len(chosen) == 2
        last = sense_of(result, chosen[-1], is_upright=is_plane)
        senses = ("right", "down" if last == "down" else "up") if is_plane else (last,)
        cut = [axis for axis in range(len(names)) if axis not in chosen and extent[axis] > 0]
        note = ", ".join(f"{axis_label(result, axis)} = {middle[axis]:.4g}" for axis in cut)
    along = (x - origin) @ axes.T
    counts: tuple[int, ...] = _LINE_SECTION_SHAPE if len(axes) == 1 else _PLANE_SECTION_SHAPE
    if timed:  # too few times would alias a daily cycle
        counts = (int(np.clip(len(np.unique(x[:, -1])), *_SECTION_TIME_COUNT_RANGE)), 30)[
            : len(axes)
        ]
    ticks = [np.linspace(a.min(), a.max(), n) for a, n in zip(along.T, counts, strict=True)]
    if timed and len(times := np.unique(along[:, 0])) > len(ticks[0]):
        ticks[0] = _at_nearest(ticks[0], times)
    if result.data.of_vectors:
        ticks = _sensor_grid_ticks(along, counts) or ticks
    return Section(origin, axes, ticks, labels, note, senses=senses)


def sense_of(result: Fit | Posterior, axis: int, is_upright: bool = False) -> Sense:
    """Return the way in which a coordinate grows on the page: a depth down, and z up.

    `is_upright` says that the coordinate is on the vertical axis in any case. The only position of
    a time series is then taken for a depth if it is positive, and for a height if it is negative.
    That is how profiles are given, and along a rod either way will do.
    """
    names, reference = coordinate_names(result), result.data.reference
    if reference is not None and reference.downward == axis:
        return "down"
    if is_upright and names == ["x", "t"] and axis == 0:
        return "down" if np.asarray(result.data.x)[:, 0].mean() > 0 else "up"
    return "up" if names[axis] == "z" else "right"


def axis_label(result: Fit | Posterior, axis: int) -> str:
    """Return a coordinate's name in plots."""
    return "depth" if sense_of(result, axis) == "down" else coordinate_names(result)[axis]


def _at_nearest(ticks: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Move even ticks to the readings' times nearby, where a moving medium is far quicker."""
    nearest = times[np.searchsorted((times[1:] + times[:-1]) / 2, ticks)]
    return np.where(np.abs(nearest - ticks) < (ticks[1] - ticks[0]) / 2.01, nearest, ticks)


def _sensor_grid_ticks(along: np.ndarray, counts: tuple[int, ...]) -> list[np.ndarray] | None:
    """Return the ticks of an even grid that the points mostly fill, or None if there is none.

    A coarse grid is subdivided, to about `counts` ticks along each axis.
    """
    lines = [np.unique(values) for values in along.T]
    if min(map(len, lines)) < 3 or math.prod(map(len, lines)) > 2 * len(np.unique(along, axis=0)):
        return None
    ticks = []
    for line, wanted in zip(lines, counts, strict=True):
        if np.ptp(steps := np.diff(line)) > _GRID_STEP_VARIATION * steps.min():
            return None
        parts, places = max(round(wanted / len(line)), 1), np.arange(len(line))
        ticks.append(np.interp(np.arange(parts * len(steps) + 1) / parts, places, line))
    return ticks
