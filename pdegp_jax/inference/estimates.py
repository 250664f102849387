"""Predictions from any kind of result."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.random import fold_in
from jax.tree_util import Partial

from pdegp_jax.fields.observations import Functionals, on_the_map
from pdegp_jax.fields.quantities import Quantity, at_points, factors
from pdegp_jax.inference import excerpts, mixture
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.mixture import Mixture
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.inference.sensors.signal import posed
from pdegp_jax.regression import prediction
from pdegp_jax.regression.batch import reconstruct
from pdegp_jax.regression.conditioning import Conditioned
from pdegp_jax.regression.estimate import Estimate, joined, scaled
from pdegp_jax.regression.fields import PerField
from pdegp_jax.support import checks
from pdegp_jax.support.memory import fits_in_memory

Result = Conditioned | Fit | Posterior

_FIELDS_AND_DRAWS, _LEAST_DRAWS = 50_000, 4


def predict(
    result: Result,
    functionals: Functionals,
    full_cov: bool,
    max_draws: int,
    factors: Callable[[Params], Any] = lambda _: None,
) -> Estimate | Mixture:
    if excerpts.is_excerpt(result):
        of_part = partial(_of_part, functionals=functionals, full_cov=full_cov, factors=factors)
        return over_parts(result, of_part, max_draws)
    if mixture.is_mixture(result):
        return mixture.predict(result, functionals, full_cov, max_draws, factors)
    found = prediction.predict(at_optimum(result), functionals, full_cov)
    return scaled(found, factors(result.params) if isinstance(result, Fit) else None)


def of_quantities(
    result: Result,
    quantities: Sequence[Quantity],
    x: Array,
    full_cov: bool = False,
    max_draws: int = 500,
) -> Estimate | Mixture:
    """In the order of `at_points`."""
    each = partial(factors, quantities, len(x))
    functionals = on_the_map(result.data.reference, at_points(quantities, x))
    return predict(result, functionals, full_cov, max_draws, each)


def strengths(result: Result, max_draws: int) -> Estimate | Mixture:
    if excerpts.is_excerpt(result):
        return over_parts(result, strengths, max_draws)
    if mixture.is_mixture(result):
        return mixture.strengths(result, max_draws)
    return prediction.strengths(at_optimum(result))


def draw(key: Array, result: Result, functionals: Functionals, count: int) -> Array:
    if excerpts.is_excerpt(result):
        each = enumerate(excerpts.parts(result))
        return jnp.hstack([draw(fold_in(key, i), part, functionals, count) for i, part in each])
    if mixture.is_mixture(result):
        return mixture.draw(key, result, functionals, count)
    return prediction.draw(key, at_optimum(result), functionals, count)


def over_parts(
    result: Fit | Posterior, estimate: Callable[..., Any], max_draws: int
) -> Estimate | Mixture:
    """So many fields take fewer draws."""
    axis = excerpts.whole_axis(result)
    assert axis is not None
    fields, found = len(axis.values), list[Any]()
    max_draws = min(
        checks.count("max_draws", max_draws), max(_FIELDS_AND_DRAWS // fields, _LEAST_DRAWS)
    )
    for part in excerpts.parts(result):
        found.append(estimate(part, max_draws=max_draws))
        size = 2 * sum(moment.nbytes for moment in (found[0].mean, found[0].std))
        fits_in_memory("The result", size * fields // len(found[0].mean), "Ask for fewer points.")
    return mixture.joined(found) if isinstance(found[0], Mixture) else joined(found)


def _of_part(
    part: Fit | Posterior,
    max_draws: int,
    functionals: Functionals,
    full_cov: bool,
    factors: Callable[[Params], Any],
) -> Estimate | Mixture:
    if full_cov or mixture.is_mixture(part):
        return predict(part, functionals, full_cov, max_draws, factors)
    prior, data = posed(part.model, part.best_params, part.data)
    assert isinstance(prior, PerField)
    field = reconstruct(Partial(_itself), prior.gps, data, functionals, (0, 0))
    return scaled(joined([field]), factors(part.best_params))


def _itself(gp: Any) -> Any:
    return gp


def at_optimum(result: Result) -> Conditioned:
    if isinstance(result, Conditioned):
        return result
    assert isinstance(result, Fit)
    return result.solved(result.params)


def checked(result: Result) -> Result:
    if not isinstance(result, Result):
        raise ValueError(
            "`result` must come from `condition`, `fit_map` or `sample`; "
            f"got {type(result).__name__}."
        )
    return result
