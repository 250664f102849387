"""R-hat and effective sample sizes, and the limits that they are held to."""

import math

import numpy as np
from numpyro.diagnostics import effective_sample_size, gelman_rubin
from scipy.special import ndtri

# The fewest draws per chain, so that each half of a split chain has a variance.
LEAST_DRAWS_FOR_R_HAT = 4
# The limit on R-hat that Vehtari et al. (2021) recommend.
LARGEST_ACCEPTED_R_HAT = 1.01
# The effective sample size per chain that the same paper asks for.
LEAST_ESS_PER_CHAIN = 100
# A run that stops by itself beats both limits by this factor, since its derived quantities are
# judged by them too.
_STOPPING_MARGIN = 1.2
_USUAL_CHAINS = 4  # a run that stops by itself has the effective draws of at least so many


def has_converged(points: np.ndarray) -> bool:
    """Return whether draws (chain, draw, size) are clearly enough for every coordinate."""
    least = _STOPPING_MARGIN * LEAST_ESS_PER_CHAIN * max(len(points), _USUAL_CHAINS)
    largest = 1 + (LARGEST_ACCEPTED_R_HAT - 1) / _STOPPING_MARGIN
    return all(
        r_hat and bulk and tails and r_hat < largest and min(bulk, tails) >= least
        for r_hat, bulk, tails in map(convergence_stats, np.moveaxis(points, -1, 0))
    )


def convergence_stats(values: np.ndarray) -> tuple[float | None, float | None, float | None]:
    """Rank-normalised split R-hat and bulk and tail sample sizes (Vehtari et al. 2021)."""
    half = values.shape[1] // 2
    if values.shape[1] < LEAST_DRAWS_FOR_R_HAT or not np.ptp(values, axis=1).any():
        return None, None, None
    halves = np.vstack([values[:, :half], values[:, -half:]])
    bulk, tails = _normal_scores(halves), _normal_scores(np.abs(halves - np.median(halves)))
    r_hat = max(gelman_rubin(bulk), gelman_rubin(tails))
    ends = (halves <= end for end in np.quantile(values, [0.025, 0.975]))
    return float(r_hat), effective_size(bulk), min(map(effective_size, ends))


def effective_size(chains: np.ndarray) -> float:
    """Return the effective sample size of n draws, (chain, draw), capped at n log10(n)."""
    if not np.ptp(chains := chains.astype(float)):
        return float(chains.size)
    size, most = effective_sample_size(chains), chains.size * math.log10(chains.size)
    return float(size if 0 < size < most else most)


def _normal_scores(values: np.ndarray) -> np.ndarray:
    ordered = np.sort(values, axis=None)
    ranks = sum(np.searchsorted(ordered, values, side) for side in ("left", "right")) / 2 + 0.5
    return ndtri((ranks - 0.375) / (values.size + 0.25))
