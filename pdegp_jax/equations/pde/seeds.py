"""Starting values of the coefficients, spread to come near every field that the priors allow."""

from collections.abc import Sequence

import numpy as np

from pdegp_jax.equations.pde.pilot import coarse_gaps
from pdegp_jax.equations.pde.terms import Orders, Terms, values_of
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.priors import is_inferred, prior_draws
from pdegp_jax.inference.search.starts import MOST_PATH_SEEDS

# Any value's field is within this phase of the nearest seed's, in radians across half the region.
# That is close enough to lie on the same peak.
_SEED_PHASE_STEP = 0.6
_RADIANS_PER_PILOT_LENGTH = 1.5  # a field's typical wavenumber times its length scale
# Wavenumbers to try, in multiples of the sensors' Nyquist limit.
_ALIAS_NYQUIST_MULTIPLES = (1.5, 4.0)
# About this many seeds span each prior even where the equation hardly changes, as from c to -c.
_LEAST_SEEDS_PER_PRIOR = 6


def joint_draws(priors: Params) -> Params:
    """Return a reproducible joint sample of the priors. Known values are not repeated."""
    rng = np.random.default_rng(0)
    return {
        name: rng.permutation(prior_draws(prior)) if is_inferred(prior) else np.asarray(prior)
        for name, prior in priors.items()
    }


def candidate_lengths(lengths: np.ndarray, data: Observations, timed: bool) -> list[np.ndarray]:
    """Return the pilot fit's lengths, and shorter ones in space if sparse sensors may alias."""
    if not (gaps := coarse_gaps(data, timed)).any():
        return [lengths]
    shorter = (
        _RADIANS_PER_PILOT_LENGTH * gaps / (np.pi * factor) for factor in _ALIAS_NYQUIST_MULTIPLES
    )
    return [lengths, *(np.where(gaps > 0, own, lengths) for own in shorter)]


def spread_seeds(
    terms: Terms,
    orders: Sequence[Orders],
    priors: Params,
    lengths: np.ndarray,
    half: np.ndarray,
    most: int,
) -> Params:
    """Return up to `most` values of each inferred coefficient, from which to start the search.

    `lengths` are the field's length scales, in half extents of the region. What shapes such a field
    is the balance of the equation's terms. So the seeds are spread evenly over that balance, by
    farthest-point sampling among draws from the priors.
    """
    from scipy.stats import rankdata  # the import takes a third of a second

    draws, rates = joint_draws(priors), _RADIANS_PER_PILOT_LENGTH / lengths
    inferred = [name for name, prior in priors.items() if is_inferred(prior)]
    ranks = np.column_stack([rankdata(draws[name]) / len(draws[name]) for name in inferred])
    values = np.column_stack([*values_of(terms, draws).values()])
    sizes = np.broadcast_to(values, (len(ranks), len(orders))) * np.prod(
        (rates / half) ** orders, 1
    )
    with np.errstate(all="ignore"):
        balance = np.sign(sizes) * np.sqrt(abs(sizes) / abs(sizes).sum(1, keepdims=True))
    places = np.c_[
        balance * np.linalg.norm(rates) / _SEED_PHASE_STEP, 2 * _LEAST_SEEDS_PER_PRIOR * ranks
    ]
    distances = np.where(np.isfinite(places).all(1), np.inf, 0)
    places, chosen = np.nan_to_num(places), list[int]()
    while len(chosen) <= MOST_PATH_SEEDS or (distances.max() > 1 and len(chosen) < most):
        chosen.append(int(np.argmax(distances)))
        distances = np.minimum(distances, np.linalg.norm(places - places[chosen[-1]], axis=1))
    return {name: draws[name][chosen] for name in inferred}
