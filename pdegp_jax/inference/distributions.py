"""Checks and workarounds for NumPyro distributions that cannot serve as priors as they are."""

from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.distributions import Distribution, constraints, transforms
from scipy import special

# Why a distribution cannot be a prior, by a word in the name of its NumPyro class.
_NO_DENSITY_REASONS = {
    "ImproperUniform": "is improper, so no search can cover it. Give a wide LogUniform or Normal",
    "Unit": "has no values",
    "Delta": "has one value. Give that as a number",
    "Hurdle": "has a point mass at zero. Give its continuous part",
    "ZeroInflated": "has a point mass at zero. Give its continuous part",
    "Censored": "describes censored data, not a parameter. Give a truncated distribution",
}
_TRUNCATED_TYPES = (
    dist.LeftTruncatedDistribution,
    dist.RightTruncatedDistribution,
    dist.TwoSidedTruncatedDistribution,
)


def require_density(name: str, prior: Distribution) -> None:
    """Raise `ValueError` if the prior, or one nested in it, has no proper continuous density."""
    for part in _nested_distributions(prior):
        kind = type(part).__name__
        is_numpyros = type(part).__module__.startswith("numpyro.")
        reasons = [why for word, why in _NO_DENSITY_REASONS.items() if word in kind and is_numpyros]
        if isinstance(part, dist.MaskedDistribution) and part._mask is False:  # noqa: SLF001
            reasons.append("is masked out, and so improper. Leave out the mask")
        if reasons:
            raise ValueError(f"The prior of `{name}`, {kind}, {reasons[0]}.")


def with_true_support(name: str, prior: Distribution) -> Distribution:
    """Return an equivalent prior whose `support` is where its values really lie.

    In NumPyro, a mixture claims its first component's support, and a transformed distribution
    ignores that of its base.
    """
    if type(prior) is dist.MixtureGeneral:
        parts = [with_true_support(name, part) for part in prior.component_distributions]
        low, high = np.array([[np.min(a), np.max(b)] for a, b in map(bounds, parts)]).T
        if not prior.event_shape and (np.ptp(low.clip(-1e300)) or np.ptp(high.clip(max=1e300))):
            support = _constraint_between(low.min(), high.max())
            return dist.MixtureGeneral(prior.mixing_distribution, parts, support=support)
    elif type(prior) is dist.TransformedDistribution and not prior.event_shape:
        base = with_true_support(name, prior.base_dist)
        support, steps = base.support, []
        for step in prior.transforms:
            if np.isfinite(_support_bounds(support)[0]).all():
                step = _transform_on_domain(
                    name, step, _constraint_between(*_support_bounds(support))
                )
            support = step.codomain
            steps.append(step)
        return dist.TransformedDistribution(base, steps)
    elif type(prior) is dist.Levy:  # NumPyro's own loses its support as a pytree
        shift = transforms.AffineTransform(prior.loc, 1.0, constraints.positive)
        return dist.TransformedDistribution(dist.InverseGamma(0.5, prior.scale / 2), shift)
    elif type(prior) is dist.ExpandedDistribution:
        base = with_true_support(name, prior.base_dist)
        return prior if base is prior.base_dist else base.expand(prior.batch_shape)
    return prior


def bounds(prior: Distribution) -> tuple[np.ndarray, np.ndarray]:
    """Return the lower and upper bounds of the prior's support, infinite where it has none."""
    return _support_bounds(prior.support)


def _constraint_between(low: Any, high: Any) -> constraints.Constraint:
    if np.isfinite(low).all():
        is_closed = np.isfinite(high).all()
        return constraints.interval(low, high) if is_closed else constraints.greater_than(low)
    return constraints.less_than(high) if np.isfinite(high).all() else constraints.real


def truncated_student_t_draws(prior: Distribution, count: int) -> np.ndarray | None:
    """Return `count` fixed draws of a truncated Student's t, or None for any other prior.

    NumPyro can sample that distribution only with TensorFlow Probability, so this uses SciPy.
    """
    shape, prior = prior.shape(), _without_shape_wrappers(prior)
    if not (
        isinstance(prior, _TRUNCATED_TYPES) and isinstance(base := prior.base_dist, dist.StudentT)
    ):
        return None
    df, loc, scale = (np.asarray(value, float) for value in (base.df, base.loc, base.scale))
    low, high = (special.stdtr(df, (end - loc) / scale) for end in bounds(prior))
    ranks = np.random.default_rng(0).uniform(low, high, (count, *shape))
    return loc + scale * special.stdtrit(df, ranks)


def has_pole(prior: Distribution) -> jax.Array | bool:
    """Return whether the density is infinite at a bound of its support, and so has no maximum."""
    prior = _without_shape_wrappers(prior)
    if isinstance(prior, dist.Gamma | dist.Weibull):
        return prior.concentration < 1
    if isinstance(prior, dist.Beta | dist.Kumaraswamy):
        return (prior.concentration1 < 1) | (prior.concentration0 < 1)
    if isinstance(prior, dist.RightTruncatedGamma | dist.TwoSidedTruncatedGamma):
        return has_pole(prior.base_dist) & (prior.support.lower_bound == 0)
    if isinstance(prior, dist.Dagum):
        return prior.concentration * prior.sharpness < 1
    return False


def is_log_uniform(prior: Distribution) -> bool:
    """Return whether the prior is `LogUniform`, also if it is expanded to an array."""
    return isinstance(_without_shape_wrappers(prior), dist.LogUniform)


def _without_shape_wrappers(prior: Distribution) -> Distribution:
    """Return the distribution inside any wrappers that only give it a shape."""
    while isinstance(prior, dist.ExpandedDistribution | dist.Independent):
        prior = prior.base_dist
    return prior


def _transform_on_domain(name: str, step: Any, domain: constraints.Constraint) -> Any:
    """Return an exponential or affine transform restricted to `domain`, and any other as it is."""
    if type(step) is transforms.ExpTransform:
        return transforms.ExpTransform(domain)
    if type(step) is not transforms.AffineTransform:
        return step
    if np.any(np.asarray(step.scale) < 0):  # under jit, NumPyro takes the scale to be positive
        raise ValueError(
            f"The prior of `{name}`, TransformedDistribution, reflects a bounded distribution. "
            "Give it a positive scale."
        )
    return transforms.AffineTransform(step.loc, step.scale, domain)


def _support_bounds(support: constraints.Constraint) -> tuple[np.ndarray, np.ndarray]:
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    low, high = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
    return np.asarray(low, dtype=float), np.asarray(high, dtype=float)


def _nested_distributions(prior: Distribution) -> list[Distribution]:
    """Return the prior and, recursively, its base distribution and mixture components."""
    inner = [getattr(prior, name, None) for name in ("base_dist", "_component_distribution")]
    inner += getattr(prior, "_component_distributions", [])
    return [
        prior,
        *(
            p
            for part in inner
            if isinstance(part, Distribution)
            for p in _nested_distributions(part)
        ),
    ]
