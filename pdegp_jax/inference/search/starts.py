"""Starting points for the search beside the scan: an equation's own seeds, or random ones."""

from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from pdegp_jax.inference.target import (
    Evaluate,
    Target,
    finite_bound_counts,
    from_params,
    parameter_slices,
)

# In standard deviations of the prior, so that a few growing steps can cross all of it.
RPROP_FIRST_STEP = 0.5
# Up to this many seeds are a path, few enough for all to climb. More are a cloud.
MOST_PATH_SEEDS = 24
# The most seeds in a cloud, each of which costs a likelihood. One so large has been cut short.
MOST_CLOUD_SEEDS = 2048
_RANDOM_RESTART_COUNT = 128  # many, since each finds a narrow peak only by chance
_CLOUD_PEAK_STARTS = 8  # the highest peaks of a cloud, which alone are worth the cost of climbing
# The largest |z| of a start for a bounded parameter, in standard deviations of the prior. Beyond
# it, rounding hides the gradient that leads back from the bound.
_MAX_BOUNDED_Z = 12.0


class Starts(NamedTuple):
    """Promising points, and the size of the first steps from them along each coordinate."""

    points: np.ndarray
    steps: np.ndarray


def random_restarts(target: Target, start: np.ndarray, steps: np.ndarray) -> Starts:
    """Return copies of `start` with random values for the parameters in `SearchHints.restarted`."""
    points, rng = np.tile(start, (_RANDOM_RESTART_COUNT, 1)), np.random.default_rng(0)
    for name, where in parameter_slices(target.problem).items():
        if name in target.model.hints.restarted:
            points[:, where] = rng.normal(size=points[:, where].shape)
    return Starts(points, steps / 2)


def seed_points(target: Target) -> np.ndarray | None:
    """Return the equation's seeds as points (seeds, size), or None if it has none to use.

    A coordinate that falls outside its prior's range is set to 0.
    """
    priors, seeds = (
        target.model.inferred,
        target.model.hints.seeds(target.data, target.model.priors),
    )
    if not seeds.keys() & priors.keys():
        return None
    rows = [
        {n: np.full(priors[n].shape(), v) for n, v in zip(seeds, row, strict=True) if n in priors}
        for row in zip(*seeds.values(), strict=True)
    ]
    points = from_params(target, rows)
    return np.where(
        clip_away_from_bounds(target, points) == points, points, 0
    )  # else outside a prior


def starts_along_path(points: np.ndarray) -> Starts:
    """Start from every seed of a path, with first steps that stay short of its neighbours."""
    steps = np.abs(np.gradient(points, axis=0)) / 4
    return Starts(points, np.where(steps > 0, steps, RPROP_FIRST_STEP))


def starts_at_cloud_peaks(evaluate: Evaluate, points: np.ndarray) -> Starts:
    """Start from the highest seeds that top their neighbours, with steps to suit their spacing."""
    heights, count = evaluate(points)[0], 1 + 2 * int(np.count_nonzero(np.ptp(points, axis=0)))
    neighbours = KDTree(points).query(points, [*range(1, min(count, len(points)) + 1)])[1]
    is_peak = heights >= heights[neighbours].max(1)
    by_height = np.argsort(-np.where(is_peak, heights, -np.inf))
    best = by_height[: min(_CLOUD_PEAK_STARTS, is_peak.sum())]
    steps = np.ptp(points[neighbours[best]], axis=1) / 8
    return Starts(points[best], np.where(steps > 0, steps, RPROP_FIRST_STEP / 2))


def clip_away_from_bounds(target: Target, z: np.ndarray) -> np.ndarray:
    """Clip the bounded coordinates of z to where the gradient is still usable, and set NaN to 0."""
    farthest = np.where(finite_bound_counts(target.problem), _MAX_BOUNDED_Z, np.inf)
    return np.clip(np.nan_to_num(z), -farthest, farthest)
