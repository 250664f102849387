"""What is asked of a prior: whether it is one, its bounds, and a fixed sample of it."""

from typing import Any

import jax
import numpy as np
from jax import Array
from numpyro.distributions import Distribution

from pdegp_jax.support import checks

_PRIOR_DRAWS = 8192


def is_inferred(prior: Any) -> bool:
    return isinstance(prior, Distribution)


def checked_prior(name: str, prior: Any) -> Any:
    if not is_inferred(prior):
        if isinstance(prior, tuple):
            raise ValueError(
                f"`{name}` is a tuple. For a range give `numpyro.distributions.Uniform(low, "
                "high)`; for known values give a number or an array."
            )
        return checks.finite(name, prior, allow_complex=True)
    if prior.is_discrete:
        raise ValueError(f"The prior of `{name}` must be continuous; got {type(prior).__name__}.")
    if not checks.is_traced(prior):
        low, high = bounds(prior)
        if not np.all(low < high):
            raise ValueError(f"The prior of `{name}` runs from {low} to {high}: put LOW first.")
    return prior


def bounds(prior: Distribution) -> tuple[np.ndarray, np.ndarray]:
    support = prior.support
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    low, high = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
    return np.asarray(low, dtype=float), np.asarray(high, dtype=float)


def prior_draws(prior: Distribution) -> np.ndarray:
    """A fixed sample, so that whatever is derived from it is reproducible."""
    return np.asarray(_sample(in_double_precision(prior)))


def in_double_precision(tree: Any) -> Any:
    """Whole numbers and float32 in a prior would otherwise compile anew and lose digits."""

    def of_leaf(leaf: Any) -> np.ndarray:
        array = np.asarray(leaf)
        return array.astype(float) if array.dtype.kind == "f" or type(leaf) is int else array

    return jax.tree.map(of_leaf, tree)


@jax.jit
def _sample(prior: Distribution) -> Array:
    return jax.vmap(prior.sample)(jax.random.split(jax.random.key(0), _PRIOR_DRAWS))
