"""Propagation of the sensors' errors to a posterior that took the adjusted readings as right."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from pdegp_jax.fields.observations import present
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.search.local import Mode
from pdegp_jax.inference.sensors.calibrate import ErrorTerms, shared_errors, signal_at
from pdegp_jax.inference.sensors.layout import errors_are_shared
from pdegp_jax.inference.sensors.linearised import physical_coordinates, residual_slopes
from pdegp_jax.inference.sensors.model import SCATTER, std_name
from pdegp_jax.inference.sensors.signal import Signal, gp_and_data_on_host, pointwise, responses
from pdegp_jax.inference.target import Target, params_at, to_draws

# Among fewer sensors, a linear and a quadratic trend would fit almost any errors.
_LEAST_SENSORS_FOR_TRENDS = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class Calibration:
    """A result's draws of the sensors' errors, its error budget, and two checks of those errors.

    Arrays of draws have shape (chain, draw, ...).
    """

    errors: np.ndarray  # draws, each (sensors, terms), that go with those of the parameters
    unshifted: Params  # the physical parameters, as the adjusted readings alone give them
    budget: dict[str, np.ndarray]  # by cause: its share in each physical coordinate's variance
    trend_gain: float  # the rise in log evidence if errors may vary smoothly along the array
    excess_gain: float  # the rise in log evidence if errors may exceed their sizes
    # By kind, the limit at which a size is pinned. Only the warning about it is saved.
    capped: dict[str, float] = field(default_factory=dict)


class PropagatedErrors(NamedTuple):
    """The changes that the sensors' errors make to a result's draws and parameters."""

    shifts: np.ndarray  # to add to the draws of z
    sizes: Params  # draws of the shared errors' standard deviations
    best_sizes: Params  # those standard deviations at their posterior mode
    calibration: Calibration | None


def propagate_errors(
    target: Target, mode: Mode, plan: ErrorTerms | None, points: np.ndarray
) -> PropagatedErrors:
    """Draw the sensors' errors, and the shifts that they cause in the physical parameters.

    `points` holds draws of the unconstrained vector z, with shape (chain, draw, size).
    """
    if plan is None or not (plan.terms or plan.unshared):
        return PropagatedErrors(np.zeros(points.shape), {}, {}, None)
    leading, coordinates = points.shape[:2], physical_coordinates(target)
    signal = signal_at(target, mode, plan)
    slopes = residual_slopes(target, mode, signal, floor_noise=bool(plan.terms))
    shares, scatter = _unshared_variance_shares(target, mode, slopes)
    variance = (mode.root[coordinates] ** 2).sum(1) if len(coordinates) else np.ones(1)
    budget = {cause: share * variance for cause, share in shares.items()}
    shifts, sizes, best, capped, gains = np.zeros(points.shape), {}, {}, {}, (0.0, 0.0)
    errors = np.zeros((*leading, len(plan.sensors.labels), 0))
    if not errors_are_shared(target.data, plan.sensors) and len(coordinates):
        excess = _variance_from_correlated_parts(target, mode, plan, signal, slopes)
        budget |= {kind: budget[kind] + share * variance for kind, share in excess.items()}
        half = np.random.default_rng(1).normal(size=(-(-points[..., 0].size // 2), len(variance)))
        scores = np.vstack([half, -half])[: points[..., 0].size].reshape(*leading, -1)
        shifts[..., coordinates] = scores * np.sqrt(sum(excess.values()) * variance)
    if plan.terms:
        shared = shared_errors(target, mode, plan, signal, slopes)
        draws = shared.draws(leading[0] * leading[1])
        shifts[..., coordinates] = draws.shifts.reshape(*leading, len(coordinates))
        errors = draws.errors.reshape(*leading, *draws.errors.shape[1:])
        sizes = {std_name(kind): values.reshape(leading) for kind, values in draws.sizes.items()}
        at_peak = dict(zip(plan.priors, shared.sizes(shared.peak), strict=True))
        best = {std_name(kind): at_peak[kind] for kind in draws.sizes}
        capped = shared.capped(draws.sizes)
        trends = _trend_patterns(plan.sensors.positions)
        gains = (
            shared.evidence_gain_from_patterns(trends) if trends.size else 0.0,
            shared.evidence_gain_from_larger_sizes(),
        )
        added = (
            shared.budget()
            if len(coordinates)
            else _variance_per_reading(target, plan, at_peak, scatter)
        )
        budget = {cause: budget.get(cause, 0) + added.get(cause, 0) for cause in budget | added}
    total = sum(budget.values())
    unshifted = to_draws(target, points)
    calibration = Calibration(
        errors=errors,
        unshifted={name: unshifted[name] for name in target.model.physical},
        budget={cause: part / total for cause, part in budget.items()},
        trend_gain=float(gains[0]),
        excess_gain=float(gains[1]),
        capped=capped,
    )
    return PropagatedErrors(shifts, sizes, best, calibration)


def _unshared_variance_shares(
    target: Target, mode: Mode, slopes: np.ndarray
) -> tuple[Params, float]:
    """Return the variance shares of the noise and the unshared errors, and their mean variance.

    Each reading is weighted by its leverage on a physical parameter. Without such a parameter, the
    readings count alike.
    """
    params = target.model.with_known(params_at(target, mode.point))
    gp, data = gp_and_data_on_host(target.model, params, target.data)
    kept, total = present(data), pointwise(gp, data).noise_variance
    leverage = (
        np.abs(slopes[:, kept]) ** 2 / total[kept] if len(slopes) else np.ones((1, kept.sum()))
    )
    leverage = (leverage + 1e-300) / (leverage + 1e-300).sum(1, keepdims=True)
    assert target.model.adjustment is not None
    shares = {
        kind: leverage @ (float(params[std_name(kind)]) ** 2 * spread / total)[kept]
        for kind, spread in target.model.adjustment.spreads.items()
    }
    noise = np.maximum(np.ones(len(leverage)) - sum(shares.values()), 0)
    return {"noise": noise} | shares, float(total[kept].mean())


def _variance_from_correlated_parts(
    target: Target, mode: Mode, plan: ErrorTerms, signal: Signal, slopes: np.ndarray
) -> Params:
    """Return, by kind, the parameters' variance that the noise model misses, relative to its own.

    The noise model takes the parts of a complex reading or a vector as independent. But a misplaced
    sensor errs in one way only: along a wave it shifts the phase, just as a wrong parameter would.
    """
    params = target.model.with_known(params_at(target, mode.point))
    gp, data = gp_and_data_on_host(target.model, params, target.data)
    parts, kept = 2 if np.iscomplexobj(data.y) else 1, present(data)
    weighted_slopes = np.where(kept, parts * slopes.conj() / pointwise(gp, data).noise_variance, 0)
    weighted_slopes, slopes = (
        values.reshape(len(slopes), -1) for values in (weighted_slopes, slopes)
    )  # one field
    cov = np.linalg.inv((weighted_slopes @ slopes.T).real + np.eye(len(slopes)))
    influence, excess = cov @ weighted_slopes, {}
    for kind in (kind for kind in plan.unshared if kind not in ("leftover", SCATTER)):
        terms = responses(kind, signal, target.model, data, plan.sensors)
        moves = influence[:, None] * terms.reshape(len(terms), -1)
        actual = (plan.sensors.total(moves.real) ** 2).sum((1, 2))
        assumed = (np.abs(moves) ** 2).sum((1, 2)) / parts
        size = float(params[std_name(kind)])
        excess[kind] = size**2 * np.maximum(actual - assumed, 0) / np.diag(cov)
    return excess


def _variance_per_reading(
    target: Target, plan: ErrorTerms, sizes: Params, scatter: float
) -> Params:
    """The mean variance that each kind of shared error gives a reading, relative to the rest."""
    assert target.model.adjustment is not None
    squares = [np.mean(np.abs(response) ** 2) for response in target.model.adjustment.responses]
    own = np.array(plan.terms)
    return {kind: sizes[kind] ** 2 * np.sum(squares, where=own == kind) / scatter for kind in sizes}


def _trend_patterns(positions: np.ndarray) -> np.ndarray:
    """Return a linear and a quadratic trend along each axis of the array, each with unit RMS."""
    if len(positions) < _LEAST_SENSORS_FOR_TRENDS:
        return positions[:, :0]
    centred = positions - positions.mean(0)
    axes, extents, _ = np.linalg.svd(centred, full_matrices=False)
    axes = axes[:, extents > 1e-3 * extents[0]]
    patterns = np.hstack([axes, axes**2 - (axes**2).mean(0)])
    return patterns / np.maximum(patterns.std(0), 1e-9)
