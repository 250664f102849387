"""The widening of a physical parameter's draws, for what the field's prior has settled.

A posterior is exact only for fields like the prior, and no prior is right. So the draws reach as
far as the estimate moved when the prior grew, and as far as the layout leaves the value open. The
draws as the prior gave them are kept beside these, since it is they that describe the field.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy.special import ndtri

from pdegp_jax.inference.approximation import fractional_ranks
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.priors import prior_draws
from pdegp_jax.inference.target import Target, parameter_slices, to_draws

GIVEN_PRIOR = "_given_prior"  # ends the name of the draws without the allowance


def allowing_for_prior(
    target: Target, points: np.ndarray, best: Params, moves: dict[str, float], outward: Any = 0.0
) -> dict[str, np.ndarray]:
    """Return the draws of the parameters that need an allowance, with it and without.

    Args:
        target: The posterior.
        points: Draws of z from it, shape (chain, draw, size).
        best: The parameters at its highest mode.
        moves: How far each physical parameter moved in z when the field's prior grew.
        outward: Further steps in z for the draws of those parameters, from `steps_to_cover`.
    """
    model, widened = target.model, points + outward
    for name, move in moves.items():
        coordinate = parameter_slices(target.problem)[name].start
        widened[..., coordinate] = _widened_by(widened[..., coordinate], move)
    one_sided = model.equation.one_sided(model.with_known(best), target.data)
    if not (names := [name for name in model.inferred if name in moves or name in one_sided]):
        return {}
    given, found = to_draws(target, points), to_draws(target, widened)
    for name in set(names) & set(one_sided):
        prior = prior_draws(model.priors[name])
        found[name] = _spread_beyond(found[name], prior, one_sided[name].likelihood)
    return {name: found[name] for name in names} | {n + GIVEN_PRIOR: given[n] for n in names}


def steps_to_cover(points: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the steps that make each central interval of `points` hold that of the `others`.

    Both are draws with the coordinates along the last axis.
    """
    steps = []
    for own, other in zip(np.moveaxis(points, -1, 0), others.T, strict=True):
        ranks = fractional_ranks(own)
        gaps = np.quantile(other, ranks) - own
        steps.append(np.where(ranks < 0.5, np.minimum(gaps, 0), np.maximum(gaps, 0)))
    return np.stack(steps, axis=-1)


def with_given_prior_names(params: Params, draws: Params) -> Params:
    """Return `params`, with each widened parameter repeated under `<name>_given_prior`."""
    return params | {name + GIVEN_PRIOR: params[name] for name in widened_names(draws)}


def given_prior(draws: Params) -> Params:
    """Return the draws as the field's prior gave them, with no parameter's interval widened."""
    return draws | {name: draws[name + GIVEN_PRIOR] for name in widened_names(draws)}


def widened_names(draws: Params) -> list[str]:
    """Return the names of the parameters whose draws were widened to allow for the prior."""
    return [name for name in draws if name + GIVEN_PRIOR in draws]


def _widened_by(draws: np.ndarray, distance: float) -> np.ndarray:
    """Widen the draws in quadrature, so that their 95% interval reaches so far on either side."""
    middle, scores = np.median(draws), ndtri(fractional_ranks(draws))
    return middle + np.sign(scores) * np.hypot(draws - middle, scores * distance / ndtri(0.975))


def _spread_beyond(
    draws: np.ndarray, prior: np.ndarray, likelihood: Callable[[np.ndarray, float], np.ndarray]
) -> np.ndarray:
    """Spread one half of the draws over the values beyond them that the readings cannot exclude."""
    middle = float(np.median(draws))
    weights = likelihood(prior, middle)
    if not weights.any():
        return draws
    side = np.sign(prior[np.argmax(weights)] - middle)
    order = np.argsort(side * prior)
    order = order[weights[order] > 0]
    shares = np.r_[0, np.cumsum(weights[order])] / weights.sum()
    far = np.interp(
        2 * fractional_ranks(side * draws) - 1, shares, side * np.r_[middle, prior[order]], -np.inf
    )
    return side * np.maximum(side * draws, far)
