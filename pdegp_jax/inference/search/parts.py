"""The modes and the scan of a model that has grown by further parts.

A whole new search would cost many times the first, so the simple model's findings lead the way.
"""

from typing import NamedTuple

import numpy as np

from pdegp_jax.inference.search.growth import add_parts, log_evidence
from pdegp_jax.inference.search.local import Mode, lbfgs
from pdegp_jax.inference.search.peaks import SAME_MODE_DISTANCE, FoundModes, Scan, nearest_mode
from pdegp_jax.inference.search.ridges import straight_ridge
from pdegp_jax.inference.target import (
    Evaluate,
    Target,
    evaluator,
    gradient_memory_bytes,
    parameter_slices,
    to_params,
)
from pdegp_jax.support.parallel import parallel_map

_MOST_GROWN_RIVALS = 2  # further modes of the simple model that grow too, each at that cost
_RIVAL_EVIDENCE = 3.7  # a mode this close to the best in log evidence holds 2.5% of the mass
_RIVAL_DISTANCE = 6.0  # in standard deviations of the scanned parameter; a nearer mode is no rival
_WALK_STEPS = 12  # along the scanned parameter on each side of a mode, which bounds the time
_WALK_STEP_GROWTH = 1.4  # so that they reach 70 standard deviations, if the density stays high
_WALK_DEPTH = 20.0  # the fall of the log density at which a walk ends
_WALK_TOLERANCE = 0.01  # the error of each log density on a walk, which no plot shows


class Grown(NamedTuple):
    """A model with further parts, and what they changed."""

    target: Target
    found: FoundModes
    moves: dict[str, float]  # how far each scalar physical parameter moved, in z


def with_added_parts(
    target: Target, modes: list[Mode], scan: Scan | None, jacobian: bool
) -> Grown | None:
    """Return the model with the parts that the evidence calls for, or None if it calls for none.

    `modes` are the simple model's Gaussian approximations, and `scan` is its scan.
    """
    grown = [add_parts(target, modes[0])]
    if grown[0][0] is target:
        return None
    # A scan of a parameter that only describes the field is not worth repeating.
    scan = scan if scan is not None and scan.name in target.model.physical else None
    grown += [add_parts(target, mode) for mode in _rivals(target, modes, scan)]
    grown.sort(key=lambda pair: -log_evidence(*pair))
    larger, best = grown[0]
    kept: list[Mode] = []
    for own, mode in grown:
        if own.model.inferred == larger.model.inferred:
            if all(other.distance(mode.point) > SAME_MODE_DISTANCE for other in kept):
                kept.append(mode)
        elif log_evidence(own, mode) > log_evidence(larger, best) - _RIVAL_EVIDENCE:
            return None  # only the simple model can show both
    optima = [mode if jacobian else nearest_mode(larger, mode, False) for mode in kept]
    optima.sort(key=lambda mode: -mode.log_density)
    if scan is not None:
        gain = log_evidence(larger, best) - log_evidence(target, modes[0])
        scan = _scan_again(larger, kept, scan, gain, jacobian)
    before, after = parameter_slices(target.problem), parameter_slices(larger.problem)
    moves = {
        name: float(abs(best.point[after[name].start] - modes[0].point[before[name].start]))
        for name in target.model.physical
        if not target.model.priors[name].shape()
    }
    return Grown(larger, FoundModes(optima, scan), moves)


def _rivals(target: Target, modes: list[Mode], scan: Scan | None) -> list[Mode]:
    """Return the next few modes at which the scanned parameter has quite another value."""
    if scan is None:
        return []
    i, apart = parameter_slices(target.problem)[scan.name].start, modes[:1]
    for mode in modes[1:]:
        gaps = (abs(mode.point[i] - m.point[i]) / np.linalg.norm(m.root[i]) for m in apart)
        if min(gaps) > _RIVAL_DISTANCE:
            apart.append(mode)
    return apart[1 : 1 + _MOST_GROWN_RIVALS]


def _scan_again(
    target: Target, modes: list[Mode], simple: Scan, gain: float, jacobian: bool
) -> Scan:
    """Scan around each mode, and elsewhere take the simple model's scan, lowered by the `gain`."""
    coordinate = parameter_slices(target.problem)[simple.name].start
    with parallel_map(gradient_memory_bytes(target)) as parallel:
        evaluate = evaluator(target, jacobian, parallel)
        walks = [_walk(evaluate, mode, coordinate) for mode in modes]
    top = max(heights.max() for _, heights in walks)
    values, heights = simple.values, simple.log_density - simple.log_density.max() + top - gain
    for points, own in walks:
        along = to_params(target, points)[simple.name]
        is_beyond = (values < along.min()) | (values > along.max())
        own = np.maximum(own, np.interp(along, values, heights))
        values, heights = np.r_[values[is_beyond], along], np.r_[heights[is_beyond], own]
        values, first = np.unique(values, return_index=True)
        heights = heights[first]
    return simple._replace(values=values, log_density=heights)


def _walk(evaluate: Evaluate, mode: Mode, coordinate: int) -> tuple[np.ndarray, np.ndarray]:
    """Step away from a mode along one coordinate, with the others maximised at each step."""
    across = straight_ridge(mode, coordinate).nodes[0]
    width = min(float(np.linalg.norm(mode.root[coordinate])), 0.5)

    def highest(starts: np.ndarray) -> tuple[np.ndarray, float]:
        values, gradients = evaluate(starts)
        i = np.argmax(values)
        return lbfgs(evaluate, starts[i], values[i], gradients[i], across.root, _WALK_TOLERANCE)[:2]

    found = [highest(mode.point[None])]
    for sign in (-1, 1):
        (point, top), tangent = found[0], across.tangent
        for step in sign * width / 2 * _WALK_STEP_GROWTH ** np.arange(_WALK_STEPS):
            new, height = highest(
                point + step * np.array([tangent, np.eye(len(point))[coordinate]])
            )
            if np.isfinite(height):
                found.append((new, height))
            if not height > top - _WALK_DEPTH:
                break
            point, tangent = new, (new - point) / step
    return np.array([point for point, _ in found]), np.array([height for _, height in found])
