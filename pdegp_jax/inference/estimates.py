"""Predictions from any kind of result."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

from jax import Array

from pdegp_jax.fields.observations import Functionals
from pdegp_jax.fields.quantities import Quantity, at_points, factors
from pdegp_jax.inference import mixture
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.mixture import Mixture
from pdegp_jax.inference.results import Fit, Posterior, conditioned
from pdegp_jax.regression import prediction
from pdegp_jax.regression.conditioning import Conditioned
from pdegp_jax.regression.estimate import Estimate, scaled

Result = Conditioned | Fit | Posterior


def predict(
    result: Result,
    functionals: Functionals,
    full_cov: bool,
    max_draws: int,
    factors: Callable[[Params], Any] = lambda _: None,
) -> Estimate | Mixture:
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
    return predict(result, at_points(quantities, x), full_cov, max_draws, each)


def at_optimum(result: Result) -> Conditioned:
    if isinstance(result, Conditioned):
        return result
    assert isinstance(result, Fit)
    return conditioned(result.model, result.params, result.data)
