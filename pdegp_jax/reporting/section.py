"""A line or plane through the sensors, and the field on it."""

from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np

from pdegp_jax.diagnostics.summary import coordinate_names
from pdegp_jax.fields.observations import make_functionals
from pdegp_jax.inference import mixture
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.regression.prediction import predict_unchecked

_LINE_POINTS, _PLANE_POINTS, _RECORD_TIMES = (400,), (60, 60), (200, 1000)
_FLAT = 1e-3  # an extent below this share of the largest does not count as a dimension
_PREDICTIONS = 500_000  # draws times fields times points


class Section(NamedTuple):
    """The points `origin + ticks @ axes`, on a grid with one or two axes."""

    origin: np.ndarray
    axes: np.ndarray
    ticks: list[np.ndarray]
    labels: list[str]
    note: str  # where the section lies, if the sensors fill more dimensions

    @property
    def points(self) -> np.ndarray:
        grid = np.stack(np.meshgrid(*self.ticks, indexing="ij"), axis=-1)
        return self.origin + grid.reshape(-1, len(self.ticks)) @ self.axes

    def project(self, x: np.ndarray) -> np.ndarray:
        return (np.asarray(x) - self.origin) @ self.axes.T


class FieldMap(NamedTuple):
    """Moments of shape (fields, points); NaN on a source and where the kernel is not valid."""

    section: Section
    mean: np.ndarray
    std: np.ndarray
    along: str = ""  # the coordinate, if this is a derivative


def measured_axes(result: Fit | Posterior) -> dict[str, np.ndarray]:
    """The unit vector of each coordinate if only derivatives were measured, and else nothing.

    Such readings say little of the field's level, so its gradient is what their owner looks at.
    """
    if result.data.weight is None or np.any(result.data.weight):
        return {}
    names = coordinate_names(result)
    return dict(zip(names, np.eye(len(names)), strict=True))


def field_maps(result: Fit | Posterior, slopes: bool = True) -> list[FieldMap]:
    """The field and then, if `slopes`, its derivative along each of the `measured_axes`."""
    section, axes = section_through(result), measured_axes(result) if slopes else {}
    fields = result.data.y.size // len(result.data.x)
    if not mixture.is_mixture(result):
        draws = [result.best_params]
    else:
        draws = mixture.thinned(
            result, int(np.clip(_PREDICTIONS // fields // len(section.points), 40, 200))
        )
    functionals = make_functionals(**with_slopes(section.points, axes))
    on_grid = partial(predict_unchecked, functionals=jax.device_put(functionals), full_cov=False)
    with np.errstate(invalid="ignore"):
        moments = mixture.moments(mixture.over_draws(result, draws, on_grid))
    mean, std = (np.asarray(moment).reshape(fields, 1 + len(axes), -1) for moment in moments[:2])
    mean, std = (np.where(np.isfinite(mean + std), moment, np.nan) for moment in (mean, std))
    return [FieldMap(section, mean[:, i], std[:, i], name) for i, name in enumerate(["", *axes])]


def with_slopes(x: np.ndarray, axes: dict[str, np.ndarray]) -> dict[str, Any]:
    """Rows for the field at `x` and then for each derivative, which share one conditioning."""
    if not axes:
        return {"x": x, "direction": None, "weight": None}
    direction = np.array([np.zeros(x.shape[1]), *axes.values()]).repeat(len(x), axis=0)
    weight = 1.0 * (np.arange(len(direction)) < len(x))
    return {"x": np.tile(x, (1 + len(axes), 1)), "direction": direction, "weight": weight}


def section_through(result: Fit | Posterior) -> Section:
    x, names = np.asarray(result.data.x), coordinate_names(result)
    low, high = x.min(axis=0), x.max(axis=0)
    extent, middle, timed = high - low, (low + high) / 2, result.model.equation.timed
    if timed:
        chosen = [len(names) - 1, int(np.argmax(extent[:-1]))]
    else:
        chosen = np.argsort(-extent, kind="stable")[:2].tolist()
        chosen = sorted(axis for axis in chosen if extent[axis] >= _FLAT * extent.max())
    varying = [axis for axis in range(len(names)) if extent[axis] > _FLAT * extent.max()]
    _, spread, principal = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    rank = int(np.sum(spread > _FLAT * spread[0]))

    if not timed and 0 < rank < min(len(varying), 3):  # a slanted line or plane
        origin, axes, note = x.mean(axis=0), principal[:rank], ""
        labels = ["along the array", "across the array"][:rank]
    else:
        chosen = [axis for axis in chosen if extent[axis] > 0] or [0]
        origin, axes = np.where(np.isin(range(len(names)), chosen), 0, middle), np.eye(len(names))
        axes, labels = axes[chosen], [names[axis] for axis in chosen]
        cut = [axis for axis in range(len(names)) if axis not in chosen and extent[axis] > 0]
        note = ", ".join(f"{names[axis]} = {middle[axis]:.4g}" for axis in cut)
    along = (x - origin) @ axes.T
    counts: tuple[int, ...] = _LINE_POINTS if len(axes) == 1 else _PLANE_POINTS
    if timed:  # too few times would alias a daily cycle
        counts = (int(np.clip(len(np.unique(x[:, -1])), *_RECORD_TIMES)), 30)[: len(axes)]
    ticks = [np.linspace(a.min(), a.max(), n) for a, n in zip(along.T, counts, strict=True)]
    return Section(origin, axes, ticks, labels, note)
