"""The MAP fit and the posterior sample, and how they are made."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING

import jax
import numpy as np
from jax import Array
from jax.tree_util import Partial

from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.inference.capabilities import Derived
from pdegp_jax.inference.climb import Mode
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.explore import Explored, SearchSummary, explore
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.nuts import Run, Settings, compile_ahead, run_chains
from pdegp_jax.inference.point_sources import POSITIONS, relabelled
from pdegp_jax.inference.sensors.allowance import ERRORS
from pdegp_jax.inference.sensors.signal import posed_on_device
from pdegp_jax.inference.sensors.widening import Calibration, widening
from pdegp_jax.inference.sensors.wild import outlier_table
from pdegp_jax.inference.target import from_params, params_at, to_draws
from pdegp_jax.regression.conditioning import Conditioned, completed, condition_unchecked
from pdegp_jax.regression.fields import Prior
from pdegp_jax.support.checks import is_traced

if TYPE_CHECKING:
    import pandas as pd

_APPROXIMATE_DRAWS = 2000
# Very many readings fix the parameters to a few percent, and each draw takes seconds to solve.
MOST_SOLVED = 8


class _Result:
    model: Model
    data: Observations
    search: SearchSummary

    @property
    def evidence(self) -> dict[int, float]:
        """The log evidence for each number of sources tried; empty unless that was left open."""
        return {count: float(value) for count, value in self.search.evidence.items()}

    @property
    def outliers(self) -> "pd.DataFrame":
        """The readings that `outliers=True` left out: `row`, `field`, `sensor` and `reading`."""
        return outlier_table(self.model, self.data)

    def solved(self, params: Params) -> Conditioned:
        """Unchecked. The weights of many readings take long to find, so a few sets are kept."""
        if self.model.neighbours is None:
            return conditioned(self.model, params, self.data)
        names = [name for name in (*self.model.inferred, ERRORS) if name in params]
        key = tuple(np.asarray(params[name]).tobytes() for name in names)
        done = self._solved.get(key) or completed(conditioned(self.model, params, self.data))
        if len(self._solved) <= MOST_SOLVED and not is_traced(done):
            self._solved[key] = done
        return done

    @cached_property
    def _solved(self) -> dict[tuple[bytes, ...], Conditioned]:
        return {}


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(_Result):
    """The maximum of the posterior density. `params` holds the known values too."""

    params: Params
    warnings: list[str] = field(default_factory=list)
    model: Model = field(repr=False)
    data: Observations = field(repr=False)
    search: SearchSummary = field(repr=False)
    # From the Gaussian approximation near the optimum, shape (1, draw, ...).
    parameter_draws: dict[str, np.ndarray] = field(repr=False)
    calibration: Calibration | None = field(default=None, repr=False)

    @property
    def best_params(self) -> Params:
        """Those that best describe the adjusted readings."""
        if self.calibration is None:
            return self.params
        return self.params | {name: self.search.params[name][0] for name in self.model.physical}


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior(_Result):
    """`draws[name]` has shape (chain, draw, ...) for each inferred parameter."""

    draws: dict[str, np.ndarray] = field(repr=False)
    warnings: list[str] = field(default_factory=list)
    model: Model = field(repr=False)
    data: Observations = field(repr=False)
    search: SearchSummary = field(repr=False)
    sample_stats: dict[str, np.ndarray] = field(repr=False)
    calibration: Calibration | None = field(default=None, repr=False)

    @property
    def parameter_draws(self) -> dict[str, np.ndarray]:
        return self.draws

    @property
    def best_params(self) -> Params:
        """All parameters at the draw of highest density."""
        where = np.unravel_index(np.argmax(self.sample_stats["lp"]), self.sample_stats["lp"].shape)
        draws = self.draws | (self.calibration.unshifted if self.calibration else {})
        return self.model.with_known({name: values[where] for name, values in draws.items()})


def find_map(model: Model, data: Observations) -> Fit:
    return fit_from(explore(model, data, 0.0))


def fit_from(explored: Explored) -> Fit:
    model, plan, target, modes, peaks = explored
    data = target.data
    if not modes:
        conditioned(model, {}, data).raise_on_failure()
    best = modes[0] if modes else Mode(np.zeros(0), np.eye(0), 0.0, True)
    # Antithetic pairs with unit variance keep the sampling error out of the reported spread.
    w = np.random.default_rng(0).normal(size=(_APPROXIMATE_DRAWS // 2, len(best.point)))
    w = np.vstack([w, -w]) / np.sqrt(np.mean(w**2, axis=0))
    points = (best.point + w @ best.root.T)[None]
    optimum = {name: values[0] for name, values in peaks.params.items()}
    added = widening(target, best, plan, points)
    if added.shifts.any():
        shifted = params_at(target, from_params(target, [optimum])[0] + added.shifts.mean((0, 1)))
        optimum |= {name: shifted[name] for name in model.physical}
    optimum = _with_derived(model, optimum) | added.best_sizes
    return Fit(
        params=model.with_known({name: jax.device_put(value) for name, value in optimum.items()}),
        model=model,
        data=data,
        search=peaks,
        parameter_draws=_with_derived(model, to_draws(target, points + added.shifts)) | added.sizes,
        calibration=added.calibration,
    )


def draw_posterior(key: Array, model: Model, data: Observations, settings: Settings) -> Posterior:
    explored = explore(model, data, 1.0, herald=compile_ahead)
    run = run_chains(key, explored.target, explored.modes, settings)
    return posterior_from(explored, settings.warmup, run)


def posterior_from(explored: Explored, warmup: int, run: Run) -> Posterior:
    model, plan, target, modes, peaks = explored
    data, (points, stats) = target.data, run.after(warmup)
    added = widening(target, modes[0], plan, points)
    draws = _with_derived(model, to_draws(target, points + added.shifts)) | added.sizes
    if model.ready_made and POSITIONS in draws:
        draws[POSITIONS] = relabelled(draws[POSITIONS], peaks.params[POSITIONS][0])
    return Posterior(
        draws=draws,
        model=model,
        data=data,
        search=peaks,
        sample_stats=stats,
        calibration=added.calibration,
    )


def used(result: Fit | Posterior) -> np.ndarray:
    """True for each reading that is neither missing nor wild."""
    wild = getattr(result.model.adjustment, "wild", None)
    return present(result.data) if wild is None else present(result.data) & ~wild


def require_inferred(result: object) -> None:
    if not isinstance(result, Fit | Posterior):
        raise ValueError(
            f"Expected the result of `fit_map` or `sample`; got {type(result).__name__}."
        )


def conditioned(model: Model, params: Params, data: Observations) -> Conditioned:
    """Unchecked. Every use of a ready-made model shares one compiled factorisation."""
    model, params = model.changed(priors={}), model.with_known(params)
    if model.ready_made:
        return condition_unchecked(*posed_on_device(model, params, data))
    return _conditioned_at_once(model, params, data)


@jax.jit
def _conditioned_at_once(model: Model, params: Params, data: Observations) -> Conditioned:
    """A user's functions may close over the parameters. Those cannot leave jit: make them again."""
    result = condition_unchecked(*model.pose(params, data))
    return replace(result, prior=Partial(_built, model, params))


def _built(model: Model, params: Params) -> Prior:
    return model.build(model.with_known(params))


def _with_derived(model: Model, params: Params) -> Params:
    if not (params and isinstance(model.build, Derived)):
        return params
    return params | model.build.derived(model.with_known(params))
