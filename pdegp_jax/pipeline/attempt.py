"""One MAP fit of a model as given, with the check of its residuals."""

import dataclasses
from typing import NamedTuple, TypeVar

from pdegp_jax.diagnostics.misfit import Misfit, misfit_of
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.problem import prepare_problem
from pdegp_jax.inference.results import Fit, Posterior, fit_from
from pdegp_jax.inference.roughness import with_roughness
from pdegp_jax.inference.search.modes import SearchResult, SearchSummary, TargetCallback, find_modes

R = TypeVar("R", Fit, Posterior)


class Attempt(NamedTuple):
    """A fit that has no warnings yet, the search behind it, and the misfit of its residuals."""

    searched: SearchResult
    fit: Fit
    misfit: Misfit


def attempt(
    model: Model,
    data: Observations,
    earlier: SearchSummary | None = None,
    on_target_ready: TargetCallback | None = None,
) -> Attempt:
    """Find the MAP optimum and look at its residuals. The last two arguments go to `find_modes`."""
    searched = find_modes(prepare_problem(model, data), False, earlier, on_target_ready)
    fit = following_roughness(fit_from(searched))
    return Attempt(searched._replace(model=fit.model), fit, misfit_of(fit))


def following_roughness(result: R) -> R:
    """Return the result with its field's roughness measured, if its equation follows that."""
    model = with_roughness(result.model, result.best_params, result.data)
    return result if model is result.model else dataclasses.replace(result, model=model)
