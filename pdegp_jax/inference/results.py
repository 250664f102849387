"""The MAP fit and the posterior sample, and how they are made."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field, replace
from functools import partial

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial
from scipy.special import softmax

from pdegp_jax.fields.observations import Observations, require_observations
from pdegp_jax.inference.capabilities import Derived
from pdegp_jax.inference.climb import Mode
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.locate import locate
from pdegp_jax.inference.model import Model, require_model
from pdegp_jax.inference.nuts import Settings, compiling_ahead, run_chains
from pdegp_jax.inference.point_sources import POSITIONS, relabelled
from pdegp_jax.inference.search import Scan, Search, gaussian_approximations, search
from pdegp_jax.inference.target import Target, make_target, to_params
from pdegp_jax.regression.conditioning import Conditioned, condition
from pdegp_jax.regression.fields import Prior

_APPROXIMATE_DRAWS = 2000


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchSummary:
    """What the global search found, for the checks and the report."""

    params: dict[str, np.ndarray]  # one row per mode, highest first
    shares: np.ndarray  # of the posterior mass, by the Gaussian approximation
    converged: bool
    scan: Scan | None
    evidence: dict[int, float] = field(default_factory=dict)  # log, by the number of sources
    box_resolved: bool = True


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit:
    """The maximum of the posterior density. `params` holds the known values too."""

    params: Params
    warnings: list[str] = field(default_factory=list)
    model: Model = field(repr=False)
    data: Observations = field(repr=False)
    search: SearchSummary = field(repr=False)
    # From the Gaussian approximation near the optimum, shape (1, draw, ...).
    parameter_draws: dict[str, np.ndarray] = field(repr=False)

    @property
    def evidence(self) -> dict[int, float]:
        """The log evidence for each number of sources tried; empty unless that was left open."""
        return {count: float(value) for count, value in self.search.evidence.items()}

    @property
    def best_params(self) -> Params:
        return self.params


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior:
    """`draws[name]` has shape (chain, draw, ...) for each inferred parameter."""

    draws: dict[str, np.ndarray] = field(repr=False)
    warnings: list[str] = field(default_factory=list)
    model: Model = field(repr=False)
    data: Observations = field(repr=False)
    search: SearchSummary = field(repr=False)
    sample_stats: dict[str, np.ndarray] = field(repr=False)

    evidence = Fit.evidence

    @property
    def parameter_draws(self) -> dict[str, np.ndarray]:
        return self.draws

    @property
    def best_params(self) -> Params:
        """All parameters at the draw of highest density."""
        where = np.unravel_index(np.argmax(self.sample_stats["lp"]), self.sample_stats["lp"].shape)
        return self.model.with_known({name: draws[where] for name, draws in self.draws.items()})


def find_map(model: Model, data: Observations) -> Fit:
    target, modes, peaks = _explore(model, data, jacobian=0.0)
    model = target.model if model.point_sources.counting else model
    if not modes:
        conditioned(model, {}, data).raise_on_failure()
        return Fit(params=model.priors, model=model, data=data, search=peaks, parameter_draws={})
    best = modes[0]
    # Antithetic pairs with unit variance keep the sampling error out of the reported spread.
    w = np.random.default_rng(0).normal(size=(_APPROXIMATE_DRAWS // 2, len(best.point)))
    w = np.vstack([w, -w]) / np.sqrt(np.mean(w**2, axis=0))
    draws = _with_derived(model, to_params(target, best.point + w @ best.root.T))
    optimum = _with_derived(model, {name: values[0] for name, values in peaks.params.items()})
    return Fit(
        params=model.with_known({name: jax.device_put(value) for name, value in optimum.items()}),
        model=model,
        data=data,
        search=peaks,
        parameter_draws={name: values[None] for name, values in draws.items()},
    )


def draw_posterior(key: Array, model: Model, data: Observations, settings: Settings) -> Posterior:
    ahead = partial(compiling_ahead, key, settings.warmup)
    target, modes, peaks = _explore(model, data, jacobian=1.0, meanwhile=ahead)
    model = target.model if model.point_sources.counting else model
    if not modes:
        raise ValueError(
            "Every parameter is known, so there is nothing to sample. Use `fit_map`, or give a "
            "NumPyro distribution in place of a number."
        )
    points, stats = run_chains(key, target, modes, settings)
    flat = _with_derived(model, to_params(target, points.reshape(-1, points.shape[-1])))
    if model.ready_made and POSITIONS in flat:
        flat[POSITIONS] = relabelled(flat[POSITIONS], peaks.params[POSITIONS][0])
    draws = {name: v.reshape(*points.shape[:2], *v.shape[1:]) for name, v in flat.items()}
    return Posterior(draws=draws, model=model, data=data, search=peaks, sample_stats=stats)


def require_inferred(result: object) -> None:
    if not isinstance(result, Fit | Posterior):
        raise ValueError(
            f"Expected the result of `fit_map` or `sample`; got {type(result).__name__}."
        )


@jax.jit
def conditioned(model: Model, params: Params, data: Observations) -> Conditioned:
    prior = Partial(_built, model, params)
    result = condition(prior(), data)
    # A user's functions may close over the parameters. Those cannot leave jit, so are made again.
    return result if model.ready_made else replace(result, prior=prior)


def _built(model: Model, params: Params) -> Prior:
    return model.build(model.with_known(params))


def _explore(
    model: Model,
    data: Observations,
    jacobian: float,
    meanwhile: Callable[[Target], AbstractContextManager] = nullcontext,
) -> tuple[Target, list[Mode], SearchSummary]:
    """Also the Gaussian approximation of each mode, highest first."""
    require_model(model)
    evidence, box_resolved = dict[int, float](), True
    if model.point_sources.box is not None:
        require_observations(data)
        target, found, evidence, box_resolved = locate(model, data, jacobian)
    else:
        target, prior_draws = make_target(model, data)
        found = Search([], None)
        if model.inferred:
            with meanwhile(target):
                found = search(target, prior_draws, jacobian)
    gaussians = (
        found.modes if jacobian or not found.modes else gaussian_approximations(target, found.modes)
    )
    # Two optima can lie on the slopes of one peak, which then counts once.
    log_masses = [
        mode.log_mass
        if all(other.distance(mode.point) > 0.5 for other in gaussians[:i])
        else -np.inf
        for i, mode in enumerate(gaussians)
    ]
    peaks = SearchSummary(
        params=to_params(target, np.array([m.point for m in found.modes])) if found.modes else {},
        shares=softmax(log_masses or [0.0]),
        converged=all(mode.converged for mode in found.modes[:1]),
        scan=found.scan,
        evidence=evidence,
        box_resolved=box_resolved,
    )
    return target, gaussians, peaks


def _with_derived(model: Model, params: Params) -> Params:
    return params | model.build.derived(params) if isinstance(model.build, Derived) else params
