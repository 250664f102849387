"""The one pipeline under `fit_map`, `fit_map_batch`, `sample` and `pdegp fit`."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

from jax import Array

from pdegp_jax.diagnostics.checks import with_warnings
from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.mcmc.chains import Run, Settings, compile_ahead, run_chains
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.problem import prepare_problem
from pdegp_jax.inference.results import Posterior, posterior_from
from pdegp_jax.inference.search.modes import SearchResult, find_modes
from pdegp_jax.pipeline.attempt import attempt, following_roughness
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
) -> Outcome:
    """Search for the posterior's modes, refit if asked, sample if asked, and check the result.

    With `parameter_uncertainty`, the MAP fit's predictions average over its draws.
    """
    if sampling is not None and sampling.on_optimum is None and not refit:
        # Nobody needs the MAP optimum, so the search goes straight for the peaks that NUTS needs.
        searched = find_modes(prepare_problem(model, data), True, on_target_ready=compile_ahead)
        return Outcome(with_warnings(following_roughness(_sampled(searched, sampling))))
    if refit:
        (searched, fit, misfit), review = refitted(model, data)
    else:
        on_target_ready = None if sampling is None else compile_ahead
        searched, fit, misfit = attempt(model, data, on_target_ready=on_target_ready)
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
