"""One MAP fit of a model as given, with the check of its residuals."""

import dataclasses
from collections.abc import Callable
from typing import NamedTuple, TypeVar

from pdegp_jax.diagnostics.misfit import Misfit, misfit_of
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.long_series import at_exact_peak, on_averages
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.problem import prepare_problem
from pdegp_jax.inference.results import Fit, Posterior, fit_from, with_all_readings
from pdegp_jax.inference.roughness import with_roughness
from pdegp_jax.inference.search.modes import SearchResult, SearchSummary, TargetCallback, find_modes

R = TypeVar("R", Fit, Posterior)
FitCallback = Callable[[Fit], None]

# A misfit is faint if it raises the fitted noise by less than this factor. At a sudden step of the
# signal, averages err by about the noise.
_FAINT_MISFIT_NOISE_RATIO = 1.2


class Attempt(NamedTuple):
    """A fit that has no warnings yet, the search behind it, and the misfit of its residuals.

    The fit of a long time series is to its averages, until it is `completed`.
    """

    searched: SearchResult
    fit: Fit
    misfit: Misfit

    @property
    def is_of_averages(self) -> bool:
        return self.fit.model.readings_per_row is not None

    @property
    def has_faint_misfit(self) -> bool:
        """True if averages show a misfit so faint that the averaging itself may have caused it."""
        if not (self.misfit.symptom and self.is_of_averages and (whole := self.searched.whole)):
            return False
        return float(self.fit.params["noise"]) < _FAINT_MISFIT_NOISE_RATIO * whole.averages.noise


def attempt(
    model: Model,
    data: Observations,
    earlier: SearchSummary | None = None,
    on_target_ready: TargetCallback | None = None,
    on_fit: FitCallback | None = None,
) -> Attempt:
    """Find the MAP optimum and look at its residuals.

    `earlier` and `on_target_ready` go to `find_modes`. `on_fit` gets the fit before any check.
    """
    searched = search(model, data, False, earlier, on_target_ready)
    fit = following_roughness(fit_from(searched))
    if on_fit is not None:
        on_fit(with_all_readings(fit, searched))
    return Attempt(searched._replace(model=fit.model), fit, misfit_of(fit))


def search(
    model: Model,
    data: Observations,
    jacobian: bool,
    earlier: SearchSummary | None = None,
    on_target_ready: TargetCallback | None = None,
) -> SearchResult:
    """Run `find_modes` on the readings, or on their averages if they are a long time series."""
    problem, whole = on_averages(prepare_problem(model, data))
    return find_modes(problem, jacobian, earlier, on_target_ready)._replace(whole=whole)


def completed(latest: Attempt) -> Attempt:
    """Turn an attempt on averages into one on all readings. Any other is returned as it is."""
    if not latest.is_of_averages:
        return latest
    fit = with_all_readings(latest.fit, searched := at_peak_of_all(latest.searched))
    return Attempt(searched, fit, misfit_of(fit))


def at_peak_of_all(searched: SearchResult) -> SearchResult:
    """Return the search with the way from its averages' peak to that of all readings, if any."""
    if searched.whole is None:
        return searched
    return searched._replace(whole=at_exact_peak(searched.whole, searched.target, searched.modes))


def following_roughness(result: R) -> R:
    """Return the result with its field's roughness measured, if its equation follows that."""
    model = with_roughness(result.model, result.best_params, result.data)
    return result if model is result.model else dataclasses.replace(result, model=model)
