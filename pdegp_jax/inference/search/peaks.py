"""The search of one fixed model: scan, climb from each peak by Rprop, and refine the highest."""

from typing import NamedTuple

import numpy as np

from pdegp_jax.inference.search.local import Mode, refine_mode, rprop, track_mode
from pdegp_jax.inference.search.scan import (
    grids_to_scan,
    line_through,
    peak_indices,
    without_notches,
)
from pdegp_jax.inference.search.starts import (
    MOST_CLOUD_SEEDS,
    MOST_PATH_SEEDS,
    RPROP_FIRST_STEP,
    Starts,
    clip_away_from_bounds,
    random_restarts,
    seed_points,
    starts_along_path,
    starts_at_cloud_peaks,
)
from pdegp_jax.inference.search.thinning import coarse_target
from pdegp_jax.inference.target import (
    Evaluate,
    Target,
    evaluator,
    gradient_memory_bytes,
    parameter_slices,
    params_at,
    to_params,
)
from pdegp_jax.regression.conditioning import condition
from pdegp_jax.support.parallel import parallel_map
from pdegp_jax.support.progress import announce

# Modes that the search keeps. Each costs a refinement, and a row in the sampler's table.
MAX_POSTERIOR_MODES = 32
# Points closer than this, in a mode's standard deviations, lie on the same peak.
SAME_MODE_DISTANCE = 0.5
_COARSE_PEAKS_KEPT = 4  # peaks of the coarse likelihood that go on to the full one, which is costly
_SHORT_CLIMB_STEPS = 10  # Rprop iterations for each of many points, enough to rank them
_LONG_CLIMB_STEPS = 25  # Rprop iterations for the best few, to bring them near their peaks
# After the short climb, only the best few starts of each kind get the long one.
_RESTARTS_KEPT = 8  # of the random restarts
_PATH_SEEDS_KEPT = 3  # of the seeds along a path
_CLOUD_PEAKS_KEPT = 4  # of the peaks of a cloud of seeds; also the most minor peaks reported
_NEGLIGIBLE_PEAK_DROP = 20.0  # a peak this far below the best in log density holds no mass
# Peaks closer than this, in standard deviations of the prior, need only one point of a grid.
_SAME_PEAK_SPACING = 0.01
# A minor peak must lie this far from all others, in standard deviations of the highest mode, so
# that it is not just a point on their flanks.
_MIN_ALIAS_DISTANCE = 10.0
# Quantiles of the scanned parameter's prior. A smooth likelihood needs only a few central starts.
_SPREAD_START_QUANTILES = (0.3, 0.5, 0.7)


class Scan(NamedTuple):
    """The log posterior density along one parameter, maximised over the others."""

    name: str
    values: np.ndarray
    log_density: np.ndarray
    resolved: bool  # false if the prior is too wide for the grid


class FoundModes(NamedTuple):
    """The modes of one fixed model, with the scan that led to them."""

    modes: list[Mode]  # highest first
    scan: Scan | None
    profile: tuple[np.ndarray, np.ndarray] | None = None  # the scan's points and log densities
    minor_peaks: tuple[np.ndarray, ...] = ()  # other peaks, which hold no mass


def search(
    target: Target, prior_draws: np.ndarray, jacobian: bool, starts: Starts | None = None
) -> FoundModes:
    """Find the modes of the target that could hold mass.

    The search climbs from `starts`, or else from the equation's seeds. It then scans each grid and
    makes any random restarts, always from the best point so far. All that uses the coarse
    likelihood if there is one, and only the highest peaks are refined with the full one.
    """
    announce("Compiling the likelihood")
    with parallel_map(gradient_memory_bytes(target)) as parallel:
        announce("Searching for the best parameters")
        evaluate = evaluator(target, jacobian, parallel)
        coarse = coarse_target(target)
        evaluate_coarse = evaluate if coarse is target else evaluator(coarse, jacobian, parallel)
        grids, resolved = grids_to_scan(target, prior_draws, evaluate_coarse)
        size = len(target.center)
        steps = np.full(size, RPROP_FIRST_STEP) if starts is None else starts.steps
        peaks, heights = np.zeros((1, size)), np.full(1, -np.inf)
        seeds = seed_points(target) if starts is None else None
        if seeds is not None and len(seeds) <= MOST_PATH_SEEDS:
            peaks, heights = _climb_best_starts(
                evaluate_coarse, starts_along_path(seeds), _PATH_SEEDS_KEPT
            )
        elif seeds is not None:
            peaks, heights = _climb_best_starts(
                evaluate_coarse, starts_at_cloud_peaks(evaluate_coarse, seeds), _CLOUD_PEAKS_KEPT
            )
            grids = [(c, _grid_through_peaks(grid, peaks[:, c], heights)) for c, grid in grids]
            resolved &= len(seeds) < MOST_CLOUD_SEEDS
        elif starts is not None or not grids:
            peaks, heights = rprop(
                evaluate_coarse, starts.points if starts else peaks, steps, _LONG_CLIMB_STEPS
            )
        scan, profile, on_line = None, None, (peaks, heights)
        # A stage is a grid to scan, or None for random restarts, after which the scans repeat.
        restarts = (
            [None]
            if any(
                name in parameter_slices(target.problem) for name in target.model.hints.restarted
            )
            else []
        )
        for stage in [*grids, *restarts, *(grids if restarts else [])]:
            start = peaks[np.argmax(heights)]
            if stage is None:
                found, found_heights = _climb_best_starts(
                    evaluate_coarse, random_restarts(target, start, steps), _RESTARTS_KEPT
                )
            else:
                coordinate, grid = stage
                points, values = _profile(evaluate_coarse, start, steps, coordinate, grid)
                found, found_heights = _climb_peaks(
                    evaluate_coarse, points, values, steps, coordinate
                )
                if coordinate == grids[0][0]:
                    on_line = np.vstack([points, found]), np.r_[values, found_heights]
                    profile = points, values
            peaks, heights = np.vstack([peaks, found]), np.r_[heights, found_heights]
        if grids:
            on_line = without_notches(evaluate_coarse, *on_line, grids[0][0])
            scan = _make_scan(target, grids[0][0], *on_line, resolved)
        every_peak = peaks[np.argsort(-heights)]
        if evaluate_coarse is not evaluate:
            best = np.argsort(-heights)[:_COARSE_PEAKS_KEPT]
            best = best[heights[best] >= heights.max() - _NEGLIGIBLE_PEAK_DROP]
            peaks, heights = rprop(evaluate, peaks[best], steps / 100, _SHORT_CLIMB_STEPS)
        if not np.isfinite(heights).any():
            _explain_failure(target)
        announce("Refining the peaks that the search has found")
        modes = _distinct_modes(evaluate, peaks, heights, hessian_groups(target))
        return FoundModes(modes, scan, profile, _minor_peaks(target, modes, every_peak))


def gaussian_approximations(target: Target, optima: list[Mode]) -> list[Mode]:
    """Return the mode of the density of z next to each MAP optimum.

    That mode approximates the posterior far better, since an optimum on a bound has no curvature to
    go by.
    """

    def start(mode: Mode) -> np.ndarray | Mode:
        # Far out towards a bound, rounding would hide the gradient that leads back.
        is_flat = np.linalg.norm(mode.root, axis=1) > 3
        return np.where(is_flat, np.clip(mode.point, -6, 6), mode.point) if is_flat.any() else mode

    with parallel_map(gradient_memory_bytes(target)) as parallel:
        evaluate = evaluator(target, True, parallel)
        return [refine_mode(evaluate, start(mode), hessian_groups(target)) for mode in optima]


def nearest_mode(target: Target, start: np.ndarray | Mode, jacobian: bool = True) -> Mode:
    """Return the mode that local optimisation reaches from a point, or from an earlier mode."""
    with parallel_map(gradient_memory_bytes(target)) as parallel:
        evaluate = evaluator(target, jacobian, parallel)
        if not len(target.center):
            return Mode(np.zeros(0), np.eye(0), evaluate(np.zeros((1, 0)))[0][0], True)
        if isinstance(start, Mode):
            start = start._replace(point=clip_away_from_bounds(target, start.point))
        else:
            start = clip_away_from_bounds(target, start)
        return refine_mode(evaluate, start, hessian_groups(target))


def tracked_mode(target: Target, mode: Mode) -> Mode:
    """Return where a mode has moved after the readings changed, perhaps with its old curvature."""
    if not len(target.center):
        return nearest_mode(target, mode)
    with parallel_map(gradient_memory_bytes(target)) as parallel:
        return track_mode(evaluator(target, True, parallel), mode, hessian_groups(target))


def mode_from_spread_starts(target: Target, prior_draws: np.ndarray) -> Mode:
    """Return a mode by a quick search from a few spread-out starts, for a smooth likelihood."""
    starts = np.zeros((len(_SPREAD_START_QUANTILES), len(target.center)))
    if (
        where := parameter_slices(target.problem).get(target.model.hints.scanned or "")
    ) is not None:
        starts[:, where.start] = np.quantile(prior_draws[:, where.start], _SPREAD_START_QUANTILES)
    with parallel_map(gradient_memory_bytes(target)) as parallel:
        evaluate = evaluator(target, True, parallel)
        points, heights = rprop(
            evaluate, starts, np.full(1, RPROP_FIRST_STEP / 2), _SHORT_CLIMB_STEPS
        )
        return refine_mode(evaluate, points[np.argmax(heights)], hessian_groups(target))


def mode_from_guesses(target: Target, starts: np.ndarray) -> Mode:
    """Return the mode of the density of z that the best of a few good guesses leads to."""
    with parallel_map(gradient_memory_bytes(target)) as parallel:
        evaluate_coarse, evaluate = (
            evaluator(own, True, parallel) for own in (coarse_target(target), target)
        )
        points = rprop(
            evaluate_coarse, starts, np.full(1, RPROP_FIRST_STEP / 4), _LONG_CLIMB_STEPS
        )[0]
        points = np.vstack([points, starts])  # the coarse likelihood may miss a new part
        return refine_mode(evaluate, points[np.argmax(evaluate(points)[0])], hessian_groups(target))


def _grid_through_peaks(grid: np.ndarray, peaks: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """Add to a grid the high peaks found so far, and the midpoints between them."""
    peaks = np.sort(peaks[heights >= heights.max() - _NEGLIGIBLE_PEAK_DROP])
    peaks = peaks[np.diff(peaks, prepend=-np.inf) > _SAME_PEAK_SPACING]
    return np.unique(np.r_[grid, peaks, (peaks[1:] + peaks[:-1]) / 2])


def _profile(
    evaluate: Evaluate, start: np.ndarray, steps: np.ndarray, coordinate: int, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Maximise over the other coordinates at each grid value, and return the points and values."""
    # Each point starts afresh: its neighbour may have settled on "all is noise".
    steps = np.where(np.arange(len(start)) == coordinate, 0, steps)
    if not steps.any():
        return rprop(evaluate, line_through(start, coordinate, grid), steps, 1)
    points, values = rprop(
        evaluate, line_through(start, coordinate, grid), steps, _SHORT_CLIMB_STEPS
    )
    # Near the top, an unfinished climb would show as false peaks and valleys, so climb further.
    high = values >= values.max() - _NEGLIGIBLE_PEAK_DROP - 3 * len(start)
    points[high], values[high] = rprop(evaluate, points[high], steps / 8, _SHORT_CLIMB_STEPS)
    return points, values


def _climb_best_starts(
    evaluate: Evaluate, starts: Starts, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Climb a little from all starts, and further from the best `count` of them."""
    points, values = rprop(evaluate, *starts, _SHORT_CLIMB_STEPS)
    best, steps = np.argsort(-values)[:count], np.broadcast_to(starts.steps, points.shape)
    return rprop(evaluate, points[best], steps[best] / 4, _LONG_CLIMB_STEPS)


def _climb_peaks(
    evaluate: Evaluate, points: np.ndarray, values: np.ndarray, steps: np.ndarray, coordinate: int
) -> tuple[np.ndarray, np.ndarray]:
    """Climb from the local maxima of a profile, now with the scanned coordinate free too."""
    # A narrow peak falls between grid points, so low ones are climbed too.
    peaks = peak_indices(values)[: 2 * MAX_POSTERIOR_MODES]
    if not len(peaks):
        return points[:1], values[:1]
    steps = np.tile(steps / 4, (len(peaks), 1))
    steps[:, coordinate] = np.gradient(points[:, coordinate])[peaks] / 4
    return rprop(evaluate, points[peaks], steps, _LONG_CLIMB_STEPS)


def _distinct_modes(
    evaluate: Evaluate, peaks: np.ndarray, heights: np.ndarray, groups: list[np.ndarray]
) -> list[Mode]:
    """Refine the peaks that could hold mass, and return the distinct modes, highest first."""
    modes: list[Mode] = []
    for index in np.argsort(-heights):
        if (
            heights[index] < heights.max() - _NEGLIGIBLE_PEAK_DROP
            or len(modes) == MAX_POSTERIOR_MODES
        ):
            break
        if all(mode.distance(peaks[index]) > SAME_MODE_DISTANCE for mode in modes):
            found = refine_mode(evaluate, peaks[index], groups)
            distances = (max(m.distance(found.point), found.distance(m.point)) for m in modes)
            if all(distance > SAME_MODE_DISTANCE for distance in distances):
                modes.append(found)
    return sorted(modes, key=lambda mode: -mode.log_density)


def _minor_peaks(target: Target, modes: list[Mode], peaks: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return a few peaks far from all modes, if the equation's hints say that they may matter.

    A generic basis can favour one alias by far, for no reason but its prior.
    """
    if not (model := target.model).hints.favours_aliases or not model.sought:
        return ()
    sought, known = (
        [parameter_slices(target.problem)[name].start for name in model.sought],
        [m.point for m in modes],
    )
    widths = _MIN_ALIAS_DISTANCE * np.linalg.norm(modes[0].root[sought], axis=1)
    for peak in peaks:
        if all(np.any(np.abs(peak - other)[sought] > widths) for other in known):
            known.append(peak)
    return tuple(known[len(modes) :][:_CLOUD_PEAKS_KEPT])


def hessian_groups(target: Target) -> list[np.ndarray]:
    """Return the groups of coordinates whose curvature one finite difference can measure."""
    groups = []
    for name, where in parameter_slices(target.problem).items():
        coordinates = np.arange(where.start, where.stop)
        groups += [coordinates] if name in target.model.per_field else list(coordinates[:, None])
    return groups


def _make_scan(
    target: Target, coordinate: int, points: np.ndarray, values: np.ndarray, resolved: bool
) -> Scan | None:
    """Return a profile in the parameter's own units, or None if that parameter is an array."""
    slices = parameter_slices(target.problem).items()
    name = next(name for name, where in slices if where.start <= coordinate < where.stop)
    along = to_params(target, points)[name]
    if along.ndim > 1:
        return None
    order = np.argsort(along)
    return Scan(name, along[order], values[order], resolved)


def _explain_failure(target: Target) -> None:
    """Raise an error for a density that is finite nowhere.

    The GP is first conditioned outside `jit`, where the kernel or the solver can say what is wrong.
    """
    condition(
        *target.model.gp_and_data(params_at(target, np.zeros(len(target.center))), target.data)
    )
    raise ValueError(
        "The log posterior or its gradient is not finite anywhere in the priors' range. Check that "
        "`build` is differentiable and that the priors allow only valid values."
    )
