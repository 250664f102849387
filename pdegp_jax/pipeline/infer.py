"""The one pipeline under `fit_map`, `fit_map_batch`, `sample` and `pdegp fit`."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from pdegp_jax.diagnostics.checks import with_warnings
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.mcmc.chains import Run, Settings, compile_ahead, run_chains
from pdegp_jax.inference.model import Model, require_model
from pdegp_jax.inference.results import Posterior, posterior_from
from pdegp_jax.inference.search.modes import SearchResult
from pdegp_jax.pipeline.attempt import (
    FitCallback,
    at_peak_of_all,
    attempt,
    completed,
    following_roughness,
    search,
)
from pdegp_jax.pipeline.refit import Review, refitted


class Outcome(NamedTuple):
    """A result with its warnings, and what a refit found out about the sensors."""

    result: Any  # a `Fit`, or after sampling a `Posterior`
    review: Review | None = None


class Sampling(NamedTuple):
    """The key and settings for NUTS, and the callbacks that follow its progress."""

    key: Array
    settings: Settings
    earlier: Run | None = None  # a run to resume
    # Called with the MAP fit, before the chains start.
    on_optimum: Callable[[Outcome, SearchResult], None] | None = None
    on_progress: Callable[[Run], None] = lambda run: None  # called about once a second


def infer(
    model: Model,
    data: Observations,
    refit: bool = False,
    sampling: Sampling | None = None,
    parameter_uncertainty: bool = False,
    on_first_fit: FitCallback | None = None,
) -> Outcome:
    """Search for the posterior's modes, refit if asked, sample if asked, and check the result.

    With `parameter_uncertainty`, the MAP fit's predictions average over its draws. `on_first_fit`
    gets the first MAP fit, before any check.
    """
    if sampling is not None and sampling.on_optimum is None and not refit:
        # Nobody needs the MAP optimum, so the search goes straight for the peaks that NUTS needs.
        searched = at_peak_of_all(search(model, data, True, on_target_ready=compile_ahead))
        return Outcome(with_warnings(following_roughness(_sampled(searched, sampling))))
    if refit:
        # If the model may yet grow, compiling its sampler now could be in vain.
        require_model(model)
        is_due = sampling is not None and not model.equation.larger(model.priors)
        on_target_ready = compile_ahead if is_due else None
        (searched, fit, misfit), review = refitted(model, data, on_target_ready, on_first_fit)
    else:
        on_target_ready = None if sampling is None else compile_ahead
        searched, fit, misfit = completed(attempt(model, data, None, on_target_ready, on_first_fit))
        review = None
    fit = with_warnings(fit, misfit)
    optimum = Outcome(dataclasses.replace(fit, parameter_uncertainty=parameter_uncertainty), review)
    if sampling is None:
        return optimum
    if sampling.on_optimum is not None:
        sampling.on_optimum(optimum, searched)
    posterior = dataclasses.replace(_sampled(searched, sampling), refit_notes=fit.refit_notes)
    return Outcome(with_warnings(posterior), review)


def _sampled(searched: SearchResult, sampling: Sampling) -> Posterior:
    key, settings, earlier, _, on_progress = sampling
    run = run_chains(key, searched.target, searched.modes, settings, earlier, on_progress)
    return posterior_from(searched, settings.warmup, run)
