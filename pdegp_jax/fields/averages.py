"""Averages of long time series over an even grid of times, as wide as the signal allows.

A linear equation with constant coefficients holds for a running mean of its solution too. So the
averages follow the same model as the readings, with less noise. See "Long time series" in
docs/method.md.
"""

from collections.abc import Callable, Iterator
from itertools import takewhile
from typing import NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline

from pdegp_jax.fields.observations import Observations, present, with_readings

# No record is averaged down to fewer rows or times. It would hardly be fitted any faster.
_FEWEST_AVERAGES = 1000
_FEWEST_AVERAGED_TIMES = 150  # of each sensor, so that many sensors still show a course in time
# The readings may scatter about the averages' curve by this many times the noise's variance, which
# leaves room for the curve's own noise,
_MAX_SCATTER_TO_NOISE = 1.5
# and further by this share of the signal. Less than that is within the errors of real sensors.
_MAX_LOST_SIGNAL_SHARE = 0.005
# The averages are narrower by this factor than those that only just keep the signal. Between those,
# a rod's end would be free enough to pass off the errors of the sensors near it.
_OVERSAMPLING = 2
# The signal is measured by its bend over so many averages, so that a drift does not count.
_SIGNAL_LAG_AVERAGES = 32
# Averages share one noise, so the sensors' rates must agree within this factor, and so must the
# stated errors of one sensor.
_MAX_UNEVENNESS = 1.3
_LONGEST_REGULAR_STEP = 3.0  # in median steps; a longer one is a gap
_BRIDGED_GAP_CELLS = 0.25  # over a gap shorter than this share of a cell, the signal is straight
_MAX_CELLS_PER_READING = 10  # a grid that is emptier than this is over a few distant bursts
_CURVE_DEGREE = 5  # of the curve's integral; it then follows a wave of six averages to 0.1%
_CURVE_EDGE_CELLS = 2  # beside a gap or an end, where the curve is extrapolated


class Averages(NamedTuple):
    """Each sensor's mean readings between consecutive `edges` in time."""

    data: Observations  # a row for each sensor and cell, masked where the cell is nearly empty
    edges: np.ndarray
    readings_per_row: float  # the readings in a typical average
    noise: float  # of one reading, from how far each lies from its neighbours in time
    series: list[np.ndarray]  # each sensor's rows of `data`, in the order of time
    cells: np.ndarray  # the cells that those rows belong to, the same for all sensors

    @property
    def width(self) -> float:
        """The time that each average spans."""
        return float(np.ptp(self.edges) / (len(self.edges) - 1))

    def interpolated(self, values: np.ndarray, sensor: int, times: np.ndarray) -> np.ndarray:
        """Return at any `times` the smooth curve whose averages are one sensor's `values`.

        `values` has an entry for each row of `data`.
        """
        own = values[self.series[sensor]]
        return _curve(self.edges, np.interp(range(len(self.edges) - 1), self.cells, own))(times)


class _SeriesAverages(NamedTuple):
    means: np.ndarray  # of each cell
    counts: np.ndarray  # of the readings in each cell; 0 if they are too few
    noise_variance: float
    is_faithful: bool  # whether the means hold all that the readings say of the signal


def averaged(data: Observations, series: list[np.ndarray]) -> Averages | None:
    """Return averages that keep the signal with room to spare, or None if there are none.

    `series` lists each sensor's rows in the order of time. Only one real field can be averaged,
    read without `weight` or `direction` by sensors that stay in place and share one rate.
    """
    kept = present(data)
    if not _is_plain(data, series):
        return None
    t, y = np.asarray(data.x)[:, -1], np.asarray(data.y)
    series = [rows[kept[rows]] for rows in series]
    if not (step := _common_step([t[rows] for rows in series])):
        return None
    first, last = t[kept].min() - step / 2, t[kept].max() + step / 2
    if last - first > _MAX_CELLS_PER_READING * step * max(map(len, series)):
        return None

    def over(count: int) -> tuple[np.ndarray, list[_SeriesAverages]]:
        edges = np.linspace(first, last, round((last - first) / (count * step)) + 1)
        return edges, [_series_averages(t[rows], y[rows], edges, count) for rows in series]

    fewest = max(_FEWEST_AVERAGES / len(series), _FEWEST_AVERAGED_TIMES)
    if (most := np.median([len(rows) for rows in series]) / fewest) < 2:
        return None
    tried = _counts(_OVERSAMPLING * most)
    faithful = list(takewhile(lambda count: all(own.is_faithful for own in over(count)[1]), tried))
    if len(faithful) < 2:  # at the narrowest, a very fast signal passes for noise
        return None
    return _as_readings(data, series, *over(max(faithful[-1] // _OVERSAMPLING, 2)))


def _is_plain(data: Observations, series: list[np.ndarray]) -> bool:
    if data.y.ndim > 1 or np.iscomplexobj(data.y) or sum(map(len, series)) < len(data.x):
        return False
    if data.weight is not None or data.direction is not None:
        return False
    places, kept = np.asarray(data.x)[:, :-1], present(data)
    sigma = np.zeros(len(places)) if data.sigma is None else np.asarray(data.sigma)
    return all(
        kept[rows].sum() >= _FEWEST_AVERAGED_TIMES
        and not np.ptp(places[rows], axis=0).any()
        and sigma[rows[kept[rows]]].max() <= _MAX_UNEVENNESS * sigma[rows[kept[rows]]].min()
        for rows in series
    )


def _common_step(times: list[np.ndarray]) -> float:
    """Return the mean time between readings, gaps aside, or 0 if the sensors' differ."""
    steps = []
    for own in map(np.diff, times):
        if own.min() <= 0:
            return 0.0
        steps.append(own[own < _LONGEST_REGULAR_STEP * np.median(own)].mean())
    return float(np.median(steps)) if max(steps) <= _MAX_UNEVENNESS * min(steps) else 0.0


def _counts(most: float) -> Iterator[int]:
    """Yield the numbers of readings to an average that are tried: 2, 3, 4, 6, 8, 12 and so on."""
    count = 2
    while count <= most:
        yield count
        count = count * 3 // 2 if count % 3 else count * 4 // 3


def _series_averages(
    t: np.ndarray, y: np.ndarray, edges: np.ndarray, count: int
) -> _SeriesAverages:
    """Average one sensor's readings over the cells, allowing for where in its cell each lies."""
    cells, level = len(edges) - 1, np.median(y)
    y = y - level  # or the running sums would lose digits
    cell = np.searchsorted(edges, t, side="right") - 1
    counts = np.bincount(cell, minlength=cells)
    # A first curve, from the lines between the readings, shows how the signal runs within a cell.
    nodes = np.union1d(t, edges)
    heights = np.interp(nodes, t, y)
    areas = np.r_[0, np.cumsum(np.diff(nodes) * (heights[1:] + heights[:-1]) / 2)]
    rough = np.diff(areas[np.searchsorted(nodes, edges)]) / np.diff(edges)
    residuals = y - _curve(edges, rough)(t)
    corrections = np.bincount(cell, residuals, cells) / np.maximum(counts, 1)
    means = rough + corrections
    is_full = (counts >= count / 2) & ~_touches_a_gap(t, edges, count)

    noise, reach = _noise_variance(t, y), 2 * _CURVE_EDGE_CELLS + 1
    is_inner = np.convolve(is_full, np.ones(reach), "same") == reach
    lag, known = _SIGNAL_LAG_AVERAGES, np.where(is_full, means, np.nan)
    bends = known[2 * lag :] - 2 * known[lag:-lag] + known[: -2 * lag]
    bends = bends[np.isfinite(bends)]
    if 2 * counts[is_inner].sum() <= len(t) or not len(bends):
        return _SeriesAverages(means + level, counts * is_full, noise, False)
    scatter = np.sum((residuals - corrections[cell])[is_inner[cell]] ** 2)
    allowed = _MAX_SCATTER_TO_NOISE * noise
    allowed += _MAX_LOST_SIGNAL_SHARE**2 * np.mean(bends**2) / 6
    is_faithful = bool(scatter <= allowed * (counts[is_inner] - 1).sum())
    return _SeriesAverages(means + level, counts * is_full, noise, is_faithful)


def _touches_a_gap(t: np.ndarray, edges: np.ndarray, count: int) -> np.ndarray:
    """Flag the cells in a part of which the readings show nothing of the signal's course."""
    times, width = np.r_[edges[0], t, edges[-1]], edges[1] - edges[0]
    is_gap = np.diff(times) > width * max(_LONGEST_REGULAR_STEP / count, _BRIDGED_GAP_CELLS)
    started = np.searchsorted(times[:-1][is_gap], edges[1:])
    return started > np.searchsorted(times[1:][is_gap], edges[:-1], side="right")


def _curve(edges: np.ndarray, means: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return the spline that has these means between the edges."""
    integral = np.r_[0, np.cumsum(means * np.diff(edges))]
    spline = make_interp_spline(edges - edges[0], integral, _CURVE_DEGREE).derivative()
    return lambda times: spline(np.clip(times, edges[0], edges[-1]) - edges[0])


def _noise_variance(t: np.ndarray, y: np.ndarray) -> float:
    """Estimate the noise variance by each reading's distance to the line through its neighbours.

    That is the estimator of Gasser, Sroka and Jennen-Steinmetz (1986).
    """
    share = (t[1:-1] - t[:-2]) / (t[2:] - t[:-2])
    distances = y[1:-1] - (1 - share) * y[:-2] - share * y[2:]
    return float(np.mean(distances**2 / (1 + share**2 + (1 - share) ** 2)))


def _as_readings(
    data: Observations, series: list[np.ndarray], edges: np.ndarray, each: list[_SeriesAverages]
) -> Averages:
    """Arrange the averages time by time, with the sensors in their order."""
    counts = np.column_stack([own.counts for own in each])
    cells = np.flatnonzero(counts.any(1))
    mask, means = counts[cells] == 0, np.column_stack([own.means for own in each])[cells]
    count = float(1 / np.mean(1 / counts[counts > 0]))
    like = np.tile([rows[0] for rows in series], len(cells))
    x = np.asarray(data.x)[like]
    x[:, -1] = ((edges[cells] + edges[cells + 1]) / 2).repeat(len(series))
    averages = with_readings(
        data,
        x=x,
        y=np.where(mask, 0, means).ravel(),
        sigma=None if data.sigma is None else np.asarray(data.sigma)[like] / np.sqrt(count),
        mask=mask.ravel(),
        sensor=None if data.sensor is None else np.asarray(data.sensor)[like],
    )
    noise = float(np.sqrt(np.mean([own.noise_variance for own in each])))
    return Averages(
        averages, edges, count, noise, list(np.arange(len(x)).reshape(mask.shape).T), cells
    )
