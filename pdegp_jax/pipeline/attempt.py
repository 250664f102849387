"""One MAP fit of a model as it stands, with all that later steps want to know of it."""

from typing import NamedTuple

from pdegp_jax.diagnostics.misfit import Misfit, misfit_of
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.problem import prepare_problem
from pdegp_jax.inference.results import Fit, fit_from
from pdegp_jax.inference.search.explore import Explored, Herald, SearchSummary, explore


class Attempt(NamedTuple):
    """A fit that has no warnings yet, the search behind it, and what contradicts it."""

    explored: Explored
    fit: Fit
    misfit: Misfit


def attempt(
    model: Model,
    data: Observations,
    earlier: SearchSummary | None = None,
    herald: Herald | None = None,
) -> Attempt:
    """Find the MAP optimum and look at its residuals. The last two arguments go to `explore`."""
    explored = explore(prepare_problem(model, data), False, earlier, herald)
    fit = fit_from(explored)
    return Attempt(explored, fit, misfit_of(fit))
