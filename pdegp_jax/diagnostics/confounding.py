"""The check for confounded parameters, of which the data determine only a combination."""

import numpy as np
from scipy.special import ndtri

from pdegp_jax.inference.priors import prior_draws
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.support.diagnostic import Diagnostic, listing

# A parameter is confounded if knowing the others would narrow its interval by more than this
# factor. For two parameters that is a correlation of 0.995.
_CONFOUNDED_NARROWING = 10.0
# An interval that covers less of its prior than this needs no warning, however correlated it is.
_LEAST_CONFOUNDED_PRIOR_SHARE = 0.1


def confounding_warnings(result: Fit | Posterior) -> list[Diagnostic]:
    """Warn if two or more of the sought parameters cannot be told apart."""
    model = result.model
    sought = model.sought if model.ready_made else ()
    names = [n for n in sought if n in model.inferred and not model.priors[n].shape()]
    if len(names) < 2:
        return []
    draws = np.array([result.parameter_draws[name].ravel() for name in names])
    if draws.shape[1] < 20 * len(names) or not np.ptp(draws, axis=1).all():
        return []
    # A ridge is straight in the ranks if two make it, and in the logarithms if it is a product.
    scores = ndtri((draws.argsort(1).argsort(1) + 0.5) / draws.shape[1])
    narrowing = np.maximum(_narrowing(scores), _narrowing(np.log(np.abs(draws) + 1e-300)))
    confounded = [
        f"`{name}`"
        for name, own, factor in zip(names, draws, narrowing, strict=True)
        if factor > _CONFOUNDED_NARROWING
        and _prior_share(result, name, own) > _LEAST_CONFOUNDED_PRIOR_SHARE
    ]
    if len(confounded) < 2:
        return []
    return [
        Diagnostic(
            "not_separable",
            f"The data cannot separate {listing(confounded)}: they determine only a combination, "
            "and each estimate alone reflects the priors.",
            "Give one of them its value.",
        )
    ]


def _narrowing(values: np.ndarray) -> np.ndarray:
    """Return the factor by which each row's spread would shrink if the other rows were known."""
    correlation = np.corrcoef(values) + 1e-10 * np.eye(len(values))
    return np.sqrt(np.diag(np.linalg.inv(correlation)))


def _prior_share(result: Fit | Posterior, name: str, draws: np.ndarray) -> float:
    """Return the prior probability of the draws' central 95% interval."""
    prior, (low, high) = prior_draws(result.model.priors[name]), np.quantile(draws, [0.025, 0.975])
    return float(np.mean((low < prior) & (prior < high)))
