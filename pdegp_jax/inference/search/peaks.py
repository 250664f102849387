"""The global search: scan, climb from every peak, and polish the peaks that could hold mass."""

from typing import NamedTuple

import numpy as np

from pdegp_jax.inference.search.local import Mode, refine_mode, rprop, track_mode
from pdegp_jax.inference.search.scan import grids_to_scan, line_through, peak_indices
from pdegp_jax.inference.search.starts import (
    FIRST_STEP,
    LARGEST_CLOUD,
    LONGEST_PATH,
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

MOST_MODES = 32
_MOST_THINNED_PEAKS = 4
_SCAN_ITERATIONS, _PEAK_ITERATIONS = 10, 25
_RESTARTS_KEPT, _SEEDS_KEPT, _CLOUD_PEAKS_KEPT = 8, 3, 4
_NEGLIGIBLE = 20.0  # a peak this far below the best in log density holds no mass
_SAME_PEAK, _APART = 0.01, 10.0  # in deviations of the prior, and of the highest peak
_AFAR = (0.3, 0.5, 0.7)  # quantiles of the prior


class Scan(NamedTuple):
    """The log posterior density along one parameter, maximised over the others."""

    name: str
    values: np.ndarray
    log_density: np.ndarray
    resolved: bool  # false if the prior is too wide for the grid


class FoundModes(NamedTuple):
    modes: list[Mode]  # highest first
    scan: Scan | None
    profile: tuple[np.ndarray, np.ndarray] | None = None  # the scan's points and log densities
    minor_peaks: tuple[np.ndarray, ...] = ()  # other peaks, which hold no mass


def search(
    target: Target, prior_draws: np.ndarray, jacobian: bool, starts: Starts | None = None
) -> FoundModes:
    with parallel_map(gradient_memory_bytes(target)) as parallel:
        evaluate = evaluator(target, jacobian, parallel)
        coarse = coarse_target(target)
        evaluate_coarse = evaluate if coarse is target else evaluator(coarse, jacobian, parallel)
        grids, resolved = grids_to_scan(target, prior_draws, evaluate_coarse)
        size = len(target.center)
        steps = np.full(size, FIRST_STEP) if starts is None else starts.steps
        peaks, heights = np.zeros((1, size)), np.full(1, -np.inf)
        seeds = seed_points(target) if starts is None else None
        if seeds is not None and len(seeds) <= LONGEST_PATH:
            peaks, heights = _climb_best_starts(
                evaluate_coarse, starts_along_path(seeds), _SEEDS_KEPT
            )
        elif seeds is not None:
            peaks, heights = _climb_best_starts(
                evaluate_coarse, starts_at_cloud_peaks(evaluate_coarse, seeds), _CLOUD_PEAKS_KEPT
            )
            grids = [(c, _grid_through_peaks(grid, peaks[:, c], heights)) for c, grid in grids]
            resolved &= len(seeds) < LARGEST_CLOUD
        elif starts is not None or not grids:
            peaks, heights = rprop(
                evaluate_coarse, starts.points if starts else peaks, steps, _PEAK_ITERATIONS
            )
        scan, profile = None, None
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
                    scan, profile = (
                        _make_scan(target, coordinate, *on_line, resolved),
                        (points, values),
                    )
            peaks, heights = np.vstack([peaks, found]), np.r_[heights, found_heights]
        every_peak = peaks[np.argsort(-heights)]
        if evaluate_coarse is not evaluate:
            best = np.argsort(-heights)[:_MOST_THINNED_PEAKS]
            best = best[heights[best] >= heights.max() - _NEGLIGIBLE]
            peaks, heights = rprop(evaluate, peaks[best], steps / 100, _SCAN_ITERATIONS)
        if not np.isfinite(heights).any():
            _explain_failure(target)
        modes = _distinct_modes(evaluate, peaks, heights, _hessian_groups(target))
        return FoundModes(modes, scan, profile, _minor_peaks(target, modes, every_peak))


def gaussian_approximations(target: Target, optima: list[Mode]) -> list[Mode]:
    """The peak of the density of z next to each MAP optimum.

    It approximates the posterior far better: an optimum on a bound has no curvature to go by.
    """

    def start(mode: Mode) -> np.ndarray:
        # Far out towards a bound, rounding would hide the slope back.
        is_flat = np.linalg.norm(mode.root, axis=1) > 3
        return np.where(is_flat, np.clip(mode.point, -6, 6), mode.point)

    with parallel_map(gradient_memory_bytes(target)) as parallel:
        evaluate = evaluator(target, True, parallel)
        return [refine_mode(evaluate, start(mode), _hessian_groups(target)) for mode in optima]


def nearest_mode(target: Target, start: np.ndarray | Mode, jacobian: bool = True) -> Mode:
    """After a change of the readings. From a `Mode`, the change must be small."""
    with parallel_map(gradient_memory_bytes(target)) as parallel:
        evaluate = evaluator(target, jacobian, parallel)
        if not len(target.center):
            return Mode(np.zeros(0), np.eye(0), evaluate(np.zeros((1, 0)))[0][0], True)
        if isinstance(start, Mode):
            return track_mode(evaluate, start, _hessian_groups(target))
        return refine_mode(evaluate, clip_away_from_bounds(target, start), _hessian_groups(target))


def mode_from_afar(target: Target, prior_draws: np.ndarray) -> Mode:
    """A rough search from a few starts, for a likelihood that is smooth."""
    starts = np.zeros((len(_AFAR), len(target.center)))
    if (
        where := parameter_slices(target.problem).get(target.model.hints.scanned or "")
    ) is not None:
        starts[:, where.start] = np.quantile(prior_draws[:, where.start], _AFAR)
    with parallel_map(gradient_memory_bytes(target)) as parallel:
        evaluate = evaluator(target, True, parallel)
        points, heights = rprop(evaluate, starts, np.full(1, FIRST_STEP / 2), _SCAN_ITERATIONS)
        return refine_mode(evaluate, points[np.argmax(heights)], _hessian_groups(target))


def mode_from_guesses(target: Target, starts: np.ndarray) -> Mode:
    """The peak of the density of z that the best of a few good guesses leads to."""
    with parallel_map(gradient_memory_bytes(target)) as parallel:
        evaluate_coarse, evaluate = (
            evaluator(own, True, parallel) for own in (coarse_target(target), target)
        )
        points = rprop(evaluate_coarse, starts, np.full(1, FIRST_STEP / 4), _PEAK_ITERATIONS)[0]
        points = np.vstack([points, starts])  # few readings may not show what was added
        return refine_mode(
            evaluate, points[np.argmax(evaluate(points)[0])], _hessian_groups(target)
        )


def _grid_through_peaks(grid: np.ndarray, peaks: np.ndarray, heights: np.ndarray) -> np.ndarray:
    """A coarse grid that meets the peaks found so far, and the valleys between them."""
    peaks = np.sort(peaks[heights >= heights.max() - _NEGLIGIBLE])
    peaks = peaks[np.diff(peaks, prepend=-np.inf) > _SAME_PEAK]
    return np.unique(np.r_[grid, peaks, (peaks[1:] + peaks[:-1]) / 2])


def _profile(
    evaluate: Evaluate, start: np.ndarray, steps: np.ndarray, coordinate: int, grid: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    # Each point starts afresh: its neighbour may have settled on "all is noise".
    steps = np.where(np.arange(len(start)) == coordinate, 0, steps)
    if not steps.any():
        return rprop(evaluate, line_through(start, coordinate, grid), steps, 1)
    points, values = rprop(evaluate, line_through(start, coordinate, grid), steps, _SCAN_ITERATIONS)
    # Near the top, what the climb has left would show as false peaks and valleys.
    high = values >= values.max() - _NEGLIGIBLE - 3 * len(start)
    points[high], values[high] = rprop(evaluate, points[high], steps / 8, _SCAN_ITERATIONS)
    return points, values


def _climb_best_starts(
    evaluate: Evaluate, starts: Starts, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """All climb a little, and the best few go on."""
    points, values = rprop(evaluate, *starts, _SCAN_ITERATIONS)
    best, steps = np.argsort(-values)[:count], np.broadcast_to(starts.steps, points.shape)
    return rprop(evaluate, points[best], steps[best] / 4, _PEAK_ITERATIONS)


def _climb_peaks(
    evaluate: Evaluate, points: np.ndarray, values: np.ndarray, steps: np.ndarray, coordinate: int
) -> tuple[np.ndarray, np.ndarray]:
    # A narrow peak falls between grid points, so low ones are climbed too.
    peaks = peak_indices(values)[: 2 * MOST_MODES]
    if not len(peaks):
        return points[:1], values[:1]
    steps = np.tile(steps / 4, (len(peaks), 1))
    steps[:, coordinate] = np.gradient(points[:, coordinate])[peaks] / 4
    return rprop(evaluate, points[peaks], steps, _PEAK_ITERATIONS)


def _distinct_modes(
    evaluate: Evaluate, peaks: np.ndarray, heights: np.ndarray, groups: list[np.ndarray]
) -> list[Mode]:
    modes: list[Mode] = []
    for index in np.argsort(-heights):
        if heights[index] < heights.max() - _NEGLIGIBLE or len(modes) == MOST_MODES:
            break
        if all(mode.distance(peaks[index]) > 0.5 for mode in modes):
            found = refine_mode(evaluate, peaks[index], groups)
            if all(max(m.distance(found.point), found.distance(m.point)) > 0.5 for m in modes):
                modes.append(found)
    return sorted(modes, key=lambda mode: -mode.log_density)


def _minor_peaks(target: Target, modes: list[Mode], peaks: np.ndarray) -> tuple[np.ndarray, ...]:
    """A generic basis can favour one alias by far, for no reason but its prior."""
    if not (model := target.model).hints.favours_aliases or not model.sought:
        return ()
    sought, known = (
        [parameter_slices(target.problem)[name].start for name in model.sought],
        [m.point for m in modes],
    )
    widths = _APART * np.linalg.norm(modes[0].root[sought], axis=1)
    for peak in peaks:
        if all(np.any(np.abs(peak - other)[sought] > widths) for other in known):
            known.append(peak)
    return tuple(known[len(modes) :][:_CLOUD_PEAKS_KEPT])


def _hessian_groups(target: Target) -> list[np.ndarray]:
    """Coordinates whose curvature one move can measure."""
    groups = []
    for name, where in parameter_slices(target.problem).items():
        coordinates = np.arange(where.start, where.stop)
        groups += [coordinates] if name in target.model.per_field else list(coordinates[:, None])
    return groups


def _make_scan(
    target: Target, coordinate: int, points: np.ndarray, values: np.ndarray, resolved: bool
) -> Scan | None:
    slices = parameter_slices(target.problem).items()
    name = next(name for name, where in slices if where.start <= coordinate < where.stop)
    along = to_params(target, points)[name]
    if along.ndim > 1:
        return None
    order = np.argsort(along)
    return Scan(name, along[order], values[order], resolved)


def _explain_failure(target: Target) -> None:
    """Outside jit, the kernel or the solver can say what is wrong."""
    condition(
        *target.model.gp_and_data(params_at(target, np.zeros(len(target.center))), target.data)
    )
    raise ValueError(
        "The log posterior or its gradient is not finite anywhere in the priors' range. Check that "
        "`build` is differentiable and that the priors allow only valid values."
    )
