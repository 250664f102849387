"""The draws of a MAP fit: a Gaussian at each mode, checked against the density and corrected."""

from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard
from scipy.special import ndtr, softmax

from pdegp_jax.inference.search.local import Mode
from pdegp_jax.inference.search.peaks import hessian_groups
from pdegp_jax.inference.search.ridges import Ridge, follow_ridge, straight_ridge
from pdegp_jax.inference.target import (
    Evaluate,
    Target,
    evaluator,
    gradient_memory_bytes,
    parameter_slices,
)
from pdegp_jax.support.parallel import parallel_map

FIT_DRAWS = 2000  # so many leave 50 beyond each end of a 95% interval
# The error at an end of its 95% interval, in standard deviations, from which a physical parameter
# is corrected. The interval would then miss 3.9% on that side, and not 2.5%.
_PHYSICAL_END_ERROR = 0.2
_NUISANCE_END_ERROR = 0.6  # the same for the noise and other scalars that describe the field
_WARNED_END_ERROR = 0.5  # an end that is still off by more misses 7% on its side
# The most columns of the Hessian, summed over the ridges of a mode. Each node of a ridge costs a
# Hessian, so this bounds the time at about that of a search. One ridge is always followed.
_PHYSICAL_RIDGE_COLUMNS = 60
_NUISANCE_RIDGE_COLUMNS = 20  # the same bound, beyond which no other scalar is followed
_SKEW_PROBE_PAIRS = 8  # of points about the mode; with so many coordinates or fewer, it is exact
# A mode with a smaller share of the mass is not drawn from. It would barely move a 95% interval,
# but could multiply the standard deviation.
_LEAST_DRAWN_MODE_SHARE = 0.01
_MOST_DRAWN_MODES = 8  # each costs ridges of its own; with more, the fit warns of them anyway


class Approximation(NamedTuple):
    """Draws of z, shape (draws, size), and the coordinates whose intervals are still in doubt.

    Draws half the list apart are antithetic, and any evenly spaced few represent them all.
    """

    points: np.ndarray
    doubtful: list[int]


def approximate_posterior(target: Target, modes: list[Mode]) -> tuple[np.ndarray, tuple[str, ...]]:
    """Return draws of z from these modes, and the parameters whose intervals are still in doubt."""
    if not modes:
        return np.zeros((FIT_DRAWS, 0)), ()
    model, slices = target.model, parameter_slices(target.problem)
    physical = dict.fromkeys(name for name in (*model.sought, *model.physical) if name in slices)
    names = [name for name, where in slices.items() for _ in range(where.start, where.stop)]
    sought = [i for name in physical for i in range(len(names)) if names[i] == name]
    others = [i for i, name in enumerate(names) if name not in physical and names.count(name) == 1]
    with parallel_map(gradient_memory_bytes(target)) as parallel:
        evaluate = evaluator(target, True, parallel)
        points, doubtful = approximate(evaluate, modes, sought, others, hessian_groups(target))
    return points, tuple(dict.fromkeys(names[i] for i in doubtful))


def approximate(
    evaluate: Evaluate,
    modes: list[Mode],
    sought: list[int],
    others: list[int],
    groups: list[np.ndarray],
) -> Approximation:
    """Draw from a density's modes in proportion to their mass.

    Args:
        evaluate: The log density and its gradient.
        modes: The Gaussian approximation of each, highest first.
        sought: The coordinates whose marginals must be right, the most important first.
        others: Further coordinates, whose marginals are corrected if that costs little.
        groups: The coordinates that one finite difference can move together.
    """
    scores = _normal_scores(len(modes[0].point))
    shares = softmax([mode.log_mass for mode in modes])
    # A ridge can hold several times the mass of its Gaussian.
    heavy = [i for i in np.argsort(-shares) if shares[i] > _LEAST_DRAWN_MODE_SHARE / 5]
    basins: list[_Basin] = []
    for mode in (modes[i] for i in heavy):
        if len(basins) < _MOST_DRAWN_MODES and not any(basin.holds(mode) for basin in basins):
            taken = tuple(basin.leading for basin in basins if basin.leading)
            basins.append(_explore(evaluate, mode, sought, others, groups, taken))
    if len(basins) == 1 and basins[0].leading is None:
        return Approximation(
            basins[0].mode.point + scores @ basins[0].mode.root.T, basins[0].doubtful
        )
    shares = softmax([(basin.leading or basin.mode).log_mass for basin in basins])
    shares = np.where(shares < _LEAST_DRAWN_MODE_SHARE, 0, shares)
    # Multiples of the golden ratio spread evenly, and so does every nth of them.
    lots = np.tile(np.arange(FIT_DRAWS // 2) * (np.sqrt(5) - 1) / 2 % 1, 2)
    chosen = np.searchsorted(np.cumsum(shares) / shares.sum(), lots, side="right")
    points, main = np.zeros(scores.shape), int(np.argmax(shares))
    for index in np.unique(chosen):
        points[chosen == index] = basins[index].draws(scores[chosen == index])
    disturbed = [
        ridge.coordinate
        for ridge in basins[main].ridges
        if ridge.coordinate in sought and _misses_ends(points[chosen == main], ridge)
    ]
    return Approximation(points, basins[main].doubtful + disturbed)


class _Basin(NamedTuple):
    """A mode, with the ridges that correct its Gaussian approximation."""

    mode: Mode
    leading: Ridge | None  # the one that departs most from the Gaussian, if any does
    ridges: list[Ridge]  # of all coordinates whose marginals are known, the most important last
    doubtful: list[int]

    def holds(self, mode: Mode) -> bool:
        """True if another mode's mass is counted in this one's."""
        is_on_ridge = self.leading is not None and self.leading.distance(mode.point) < 2
        return is_on_ridge or self.mode.distance(mode.point) < 1

    def draws(self, scores: np.ndarray) -> np.ndarray:
        """Turn standard normal scores, (draws, size), into draws of z."""
        if (leading := self.leading) is None:
            points = self.mode.point + scores @ self.mode.root.T
        else:
            values = leading.quantiles(fractional_ranks(scores[:, leading.coordinate]))
            points = leading.points(values) + leading.offsets(values, scores)
        # Each draw slides along each ridge until that marginal is right. This disturbs the
        # marginals before it a little, so it is done twice.
        for ridge in 2 * self.ridges:
            values = points[:, ridge.coordinate]
            corrected = ridge.quantiles(fractional_ranks(values))
            points = points + ridge.points(corrected) - ridge.points(values)
        return points


def _explore(
    evaluate: Evaluate,
    mode: Mode,
    sought: list[int],
    others: list[int],
    groups: list[np.ndarray],
    taken: tuple[Ridge, ...],
) -> _Basin:
    """Probe a mode's Gaussian approximation, and follow the ridges along which it fails."""
    errors = dict(zip(sought + others, _end_errors(evaluate, mode, sought + others), strict=True))

    def failing(coordinates: list[int], limit: float) -> list[int]:
        return sorted((i for i in coordinates if errors[i] > limit), key=lambda i: -errors[i])

    chosen = failing(sought, _PHYSICAL_END_ERROR)[: max(_PHYSICAL_RIDGE_COLUMNS // len(groups), 1)]
    spare = max(_NUISANCE_RIDGE_COLUMNS // len(groups) - len(chosen), 0)
    chosen += failing(others, _NUISANCE_END_ERROR)[:spare]
    ridges = {i: straight_ridge(mode, i) for i in sought if errors[i] <= _PHYSICAL_END_ERROR}
    ridges |= {i: follow_ridge(evaluate, mode, i, groups, taken) for i in chosen}
    doubtful = [
        i
        for i in sought
        if (not ridges[i].is_complete if i in ridges else errors[i] > _WARNED_END_ERROR)
    ]
    in_order = [ridges[i] for i in (*others, *sought[::-1]) if i in ridges]
    return _Basin(mode, ridges[chosen[0]] if chosen else None, in_order, doubtful)


def _end_errors(evaluate: Evaluate, mode: Mode, coordinates: list[int]) -> np.ndarray:
    """Estimate how far the ends of each Gaussian 95% interval are off, in standard deviations.

    The density is probed at both ends, where it should have fallen by 2 and be level across the
    ridge. The mean gradient at points about the mode shows how far the mass lies to one side of it.
    """
    if not coordinates:
        return np.zeros(0)
    size, rows = len(mode.point), mode.root[coordinates]
    axes = rows / np.linalg.norm(rows, axis=1, keepdims=True)
    pairs = min(size, _SKEW_PROBE_PAIRS)
    around = np.linalg.qr(np.random.default_rng(0).normal(size=(size, pairs)))[0].T * np.sqrt(size)
    ends = np.vstack([2 * axes, -2 * axes])
    values, gradients = evaluate(mode.point + np.vstack([ends, around, -around]) @ mode.root.T)
    at_ends, gradients = np.split(gradients @ mode.root, [len(ends)])
    across = (at_ends**2).sum(1) - (at_ends * ends).sum(1) ** 2 / 4
    fall = mode.log_density - values[: len(ends)]
    # Off a curved ridge, the top lies higher by about half the square of the slope across it.
    errors = [np.abs(np.sqrt(2 * np.maximum(f, 0)) - 2) for f in (fall, fall - across / 2)]
    return np.reshape(errors, (4, -1)).max(axis=0) + np.abs(axes @ gradients.mean(axis=0)) / 2


def _normal_scores(size: int) -> np.ndarray:
    """Return standard normal scores, (draws, size), with a mean of 0 and a variance of 1 exactly.

    Four or eight evenly spaced rows come close to that too, since a large problem predicts from so
    few. They are an orthogonal design with the levels ±1.
    """
    half = np.random.default_rng(0).normal(size=(FIT_DRAWS // 2, size))
    half[:: FIT_DRAWS // 8] = hadamard(4)[[0, 2, 1, 3]][:, np.arange(size) % 4]
    return np.vstack([half, -half]) / np.sqrt(np.mean(half**2, axis=0))


def fractional_ranks(draws: np.ndarray) -> np.ndarray:
    """Return each draw's rank among all of them, as a share between 0 and 1, in the same shape."""
    return ((draws.ravel().argsort().argsort() + 0.5) / draws.size).reshape(draws.shape)


def _misses_ends(points: np.ndarray, ridge: Ridge) -> bool:
    """True if the draws' 95% interval is clearly narrower than that along the ridge."""
    low, high = ridge.quantiles(ndtr(np.array([-1, 1]) * (1.96 - _WARNED_END_ERROR)))
    values = points[:, ridge.coordinate]
    return bool(np.quantile(values, 0.025) > low or np.quantile(values, 0.975) < high)
