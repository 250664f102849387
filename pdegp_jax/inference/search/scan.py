"""The choice of the parameters that the search scans, and of their grids."""

import numpy as np

from pdegp_jax.inference.target import Evaluate, Target, parameter_slices, to_params

# The grid's step in `SearchHints.phase`: half the distance over which the likelihood is smooth.
_SCAN_PHASE_STEP = 0.5
_UNIMODAL_SCAN_POINTS = 16  # quantiles of the prior; a few are enough to bracket a single peak
_MULTIMODAL_SCAN_POINTS = 512  # quantiles of the prior, if no hint says how close the peaks lie
# Steps of phase in a grid, which bounds the scan's time. A prior that needs more is not resolved.
_MAX_SCAN_POINTS = 4096
# Without hints, a parameter with more entries is not scanned, since each costs a scan of its own.
_MAX_SCANNED_ARRAY_SIZE = 8
# A point of a profile that lies deeper than this below its neighbours' chord may be a false notch.
# A shallower one shows in no plot, and separates no modes.
_LEAST_NOTCH_DEPTH = 1.0
_NOTCH_PASSES = 4  # each fills a notch by one point from either side, and few span more than two


def grids_to_scan(
    target: Target, prior_draws: np.ndarray, evaluate: Evaluate
) -> tuple[list[tuple[int, np.ndarray]], bool]:
    """Return the pairs (coordinate, grid) to scan in turn, and whether they are fine enough."""
    slices, hints = parameter_slices(target.problem), target.model.hints
    if hints.scanned is None:
        return _grids_by_trial(slices, prior_draws, evaluate), True
    if hints.scanned not in slices:
        return [], True
    coordinate = slices[hints.scanned].start
    first_entry = to_params(target, prior_draws)[hints.scanned].reshape(len(prior_draws), -1)[:, 0]
    phase = hints.phase(first_entry, target.data)
    by_phase = np.abs(phase - phase[0]) / _SCAN_PHASE_STEP
    by_rank = np.linspace(0, 1, len(phase))
    resolved = bool(by_phase[-1] <= _MAX_SCAN_POINTS)
    if resolved:
        index = by_phase + _UNIMODAL_SCAN_POINTS * by_rank
    else:
        index = _MAX_SCAN_POINTS / 2 * (by_phase / by_phase[-1] + by_rank)
    grid = np.interp(
        np.linspace(0, index[-1], int(index[-1]) + 1), index, prior_draws[:, coordinate]
    )
    return [(coordinate, grid)], resolved


def _grids_by_trial(
    slices: dict[str, slice], prior_draws: np.ndarray, evaluate: Evaluate
) -> list[tuple[int, np.ndarray]]:
    """Choose grids without hints: fine if a line through z = 0 has several peaks, else coarse."""

    def quantiles(coordinate: int, count: int) -> np.ndarray:
        # Interpolating between a few quantiles evens out the gaps between random draws.
        ranks = np.r_[0, np.linspace(0.002, 0.998, 63), 1]
        knots = np.quantile(prior_draws[:, coordinate], ranks)
        return np.interp(np.linspace(0, 1, count), ranks, knots)

    multimodal, unimodal = [], []
    for where in slices.values():
        if where.stop - where.start > _MAX_SCANNED_ARRAY_SIZE:
            continue
        for coordinate in range(where.start, where.stop):
            grid = quantiles(coordinate, _MULTIMODAL_SCAN_POINTS)
            values, _ = evaluate(line_through(np.zeros(prior_draws.shape[1]), coordinate, grid))
            if len(peak_indices(values)) > 1:
                multimodal.append((coordinate, grid))
            else:
                unimodal.append((coordinate, quantiles(coordinate, _UNIMODAL_SCAN_POINTS)))
    # Several multimodal parameters are scanned twice, since each gains from what the others found.
    return multimodal * (2 if len(multimodal) > 1 else 1) + unimodal


def without_notches(
    evaluate: Evaluate, points: np.ndarray, values: np.ndarray, coordinate: int
) -> tuple[np.ndarray, np.ndarray]:
    """Return a profile in rising order, with the dips filled that unfinished climbs have left.

    A point in a dip tries the other coordinates of each neighbour, and those between the two. It
    keeps the best, so a true valley stays.
    """
    along, first = np.unique(points[:, coordinate], return_index=True)
    points, values, inner = points[first], values[first], np.arange(1, len(first) - 1)
    share = (along[1:-1] - along[:-2]) / (along[2:] - along[:-2])
    is_new = np.ones(len(along), bool)
    for _ in range(_NOTCH_PASSES):
        chord = (1 - share) * values[:-2] + share * values[2:]
        is_open = (values[inner] < chord - _LEAST_NOTCH_DEPTH) & (is_new[:-2] | is_new[2:])
        if not len(dips := inner[is_open]):
            break
        left, right = points[dips - 1], points[dips + 1]
        trials = np.array([left, right, left + share[is_open, None] * (right - left)])
        trials[..., coordinate] = along[dips]
        heights = evaluate(trials.reshape(-1, points.shape[1]))[0].reshape(len(trials), -1)
        before = values.copy()
        for trial, height in zip(trials, heights, strict=True):
            is_higher = height > values[dips]
            points[dips[is_higher]], values[dips[is_higher]] = trial[is_higher], height[is_higher]
        is_new = values > before + _LEAST_NOTCH_DEPTH
    return points, values


def line_through(start: np.ndarray, coordinate: int, grid: np.ndarray) -> np.ndarray:
    """Return copies of `start`, shape (len(grid), size), with one coordinate set to the grid."""
    points = np.tile(start, (len(grid), 1))
    points[:, coordinate] = grid
    return points


def peak_indices(values: np.ndarray) -> np.ndarray:
    """Return the indices of the local maxima, ends included, highest first."""
    padded = np.r_[-np.inf, values, -np.inf]
    peaks = np.flatnonzero((values > padded[:-2]) & (values >= padded[2:]))
    return peaks[np.argsort(-values[peaks])]
