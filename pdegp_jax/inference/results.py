"""The result types `Fit` and `Posterior`, their common interface, and how they are made."""

import math
import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from pdegp_jax.fields.observations import Observations, present, select_fields
from pdegp_jax.inference.allowance import (
    allowing_for_prior,
    given_prior,
    steps_to_cover,
    with_given_prior_names,
)
from pdegp_jax.inference.approximation import approximate_posterior
from pdegp_jax.inference.components import Components, conditioned, over_draws
from pdegp_jax.inference.equation import FieldAxis, Params
from pdegp_jax.inference.long_series import moved_points
from pdegp_jax.inference.mcmc.chains import Run
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.notes import reading_notes
from pdegp_jax.inference.point_sources import POSITIONS, match_source_order
from pdegp_jax.inference.search.local import Mode
from pdegp_jax.inference.search.modes import SearchResult, SearchSummary
from pdegp_jax.inference.sensors.calibrate import adjusted_for
from pdegp_jax.inference.sensors.model import ERRORS
from pdegp_jax.inference.sensors.outliers import outlier_table
from pdegp_jax.inference.sensors.propagation import Calibration, propagate_errors
from pdegp_jax.inference.target import from_params, params_at, to_draws, transformed
from pdegp_jax.regression.conditioning import Conditioned, solved
from pdegp_jax.solvers.base import Solver
from pdegp_jax.support import checks
from pdegp_jax.support.checks import is_traced
from pdegp_jax.support.diagnostic import Diagnostic
from pdegp_jax.support.linalg import even_chunk
from pdegp_jax.support.progress import announce

if TYPE_CHECKING:
    import pandas as pd

_Kind = TypeVar("_Kind", "Fit", "Posterior")
_SOLVING = threading.Lock()

# Draws that a prediction averages over with an iterative solver. So many readings fix the
# parameters to a few percent, and each draw takes seconds to solve.
MAX_ITERATIVE_DRAWS = 8
# The numbers of draws that a fit's prediction may average over. More would not improve on its
# approximation, and each of these takes in the draws that are placed with care.
_FIT_COMPONENT_COUNTS = (4, 8, 40, 100)
# Draws times readings in a fit's prediction. With more readings a draw costs more, and the
# parameters' share in the field's uncertainty is smaller.
_MAX_DRAWS_TIMES_READINGS = 8000
# Entries in the covariance matrices of the fields that are conditioned at once: 17 MB if complex.
# So a long recording has enough parts to keep all cores busy.
_COV_ENTRIES_PER_PART = 2**20
_MAX_FIELDS_TIMES_DRAWS = 50_000  # factorisations in one prediction, which bounds its time
_MIN_DRAWS_PER_PART = 4  # with fewer, the parameters' uncertainty would not show at all


class Parts(NamedTuple):
    """Groups of a result's fields, each of which is a result of its own."""

    results: Iterator["Result"]
    length: int
    stacked: bool  # whether their predictions join along a new first axis
    most_draws: int | None = None  # a limit on the draws that each part averages over
    in_threads: bool = False  # true if a part is small and keeps only one core busy


class Result:
    """The interface for prediction from a conditioned GP, a fit, a posterior or a batch of fits."""

    data: Observations  # its points, and the kind of its readings, are those of all parts
    model: Model

    @property
    def solver(self) -> Solver | None:
        """The solver that predictions use, or None for a direct one that suits the kernel."""
        return None

    @property
    def field_axis(self) -> FieldAxis | None:
        """The quantity along the first axis of predictions, if the fields are a sweep."""
        return None

    @property
    def is_mixture(self) -> bool:
        """Whether predictions average over draws. If not, there is one component."""
        return False

    def parts(self) -> Parts | None:
        """Split the result by its fields, or return None if it predicts them all at once."""
        return None

    def components(self, max_draws: int) -> Components:
        """Return at most `max_draws` conditioned GPs, whose average is the prediction."""
        raise NotImplementedError  # a result that has parts leaves this to them

    def random_components(self, key: Array, count: int) -> Components:
        """Return `count` components of a mixture, chosen at random."""
        raise NotImplementedError


@dataclass(frozen=True)
class Given(Result):
    """A GP that the user has conditioned, behind the `Result` interface."""

    conditioned: Conditioned

    @property
    def data(self) -> Observations:  # type: ignore[override]
        return self.conditioned.data

    @property
    def model(self) -> Model:  # type: ignore[override]
        """A model with nothing to infer, and with no equation to name its coordinates."""
        return Model({}, lambda params: self.conditioned.gp)

    @property
    def solver(self) -> Solver:
        return self.conditioned.solver

    def components(self, max_draws: int) -> Components:
        return Components.single(self.conditioned, {})


class _Inferred(Result):
    """The members that `Fit` and `Posterior` share."""

    search: SearchSummary
    calibration: Calibration | None
    refit_notes: list[Diagnostic]

    if TYPE_CHECKING:  # a subclass has these as fields or as properties

        @property
        def parameter_draws(self) -> dict[str, np.ndarray]: ...

        @property
        def best_params(self) -> Params: ...

    @property
    def evidence(self) -> dict[int, float]:
        """The log evidence for each number of sources tried; empty unless that was left open."""
        return {count: float(value) for count, value in self.search.evidence.items()}

    @property
    def outliers(self) -> "pd.DataFrame":
        """The readings that `outliers=True` left out: `row`, `field`, `sensor` and `reading`."""
        return outlier_table(self.model, self.data)

    @property
    def notes(self) -> list[Diagnostic]:
        """Remarks on how the estimates were made: from a subset of the readings, or by a refit."""
        return reading_notes(self.model, self.data) + self.refit_notes

    @property
    def solver(self) -> Solver | None:
        return self.model.equation.solver

    @property
    def field_axis(self) -> FieldAxis | None:
        whole = self.model.whole_sweep
        return (self.model if whole is None else self.model.changed(build=whole[0])).field_axis

    @property
    def draw_count(self) -> int:
        """The number of draws of the parameters, over all chains."""
        errors = [] if self.calibration is None else [self.calibration.errors]
        return math.prod([*self.parameter_draws.values(), *errors][0].shape[:2])

    def draws_at(self, indices: np.ndarray, adjusted: bool = False) -> list[Params]:
        """Return the draws with these indices, counted through all chains.

        With tolerances, each draw includes its own sensor errors. If `adjusted`, it leaves them
        out, and has the physical parameters that describe the adjusted readings instead.
        """
        draws = given_prior(self.parameter_draws)
        if (calibration := self.calibration) is not None:
            draws = draws | (calibration.unshifted if adjusted else {ERRORS: calibration.errors})
        flat = {name: v.reshape(self.draw_count, *v.shape[2:]) for name, v in draws.items()}
        return [{name: values[i] for name, values in flat.items()} for i in indices]

    def parts(self) -> Parts | None:
        if (whole := self.model.whole_sweep) is None:
            return None
        (equation, data), fields = whole, len(whole[1].y)
        size = even_chunk(fields, max(_COV_ENTRIES_PER_PART // len(data.x) ** 2, 1))
        sweep = equation.sweep()
        assert sweep is not None

        def part(start: int) -> Result:
            where = slice(start, start + size)
            model, own = self.model.changed(build=sweep.select(where)), select_fields(data, where)
            if model.adjustment is not None:
                model = adjusted_for(model, self.best_params, own)
            return replace(self, model=model, data=own)  # type: ignore[type-var]

        starts = range(0, fields, size)
        most_draws = self._most_draws(data)
        return Parts(map(part, starts), len(starts), False, most_draws, not self.is_mixture)

    def components(self, max_draws: int) -> Components:
        count = min(self.draw_count, checks.count("max_draws", max_draws))
        draws = self._evenly_spaced(
            min(count, MAX_ITERATIVE_DRAWS) if self._is_iterative else count
        )

        def one_by_one(estimate: Callable[[Conditioned], Any]) -> Iterator[Any]:
            return (jax.device_get(estimate(self._conditioned(params))) for params in draws)

        on_all_cores = partial(over_draws, self.model, self.data, draws)
        each: Any = one_by_one if self._is_iterative else on_all_cores
        return Components([*map(self.model.with_known, draws)], each)

    def random_components(self, key: Array, count: int) -> Components:
        chosen = np.asarray(jax.random.randint(key, (count,), 0, self.draw_count))
        draws = self.draws_at(chosen)

        def each(estimate: Callable[[Conditioned], Any]) -> Iterator[Any]:
            return (estimate(conditioned(self.model, params, self.data)) for params in draws)

        return Components([*map(self.model.with_known, draws)], each)

    def _most_draws(self, sweep: Observations) -> int:
        """Return the most draws that each part of a prediction averages over, given all fields."""
        return max(_MAX_FIELDS_TIMES_DRAWS // len(sweep.y), _MIN_DRAWS_PER_PART)

    def _evenly_spaced(self, count: int) -> list[Params]:
        return self.draws_at(np.arange(count) * self.draw_count // count)

    def _conditioned(self, params: Params) -> Conditioned:
        """Return the conditioned GP. An iterative solver is slow, so its first few are kept."""
        if not self._is_iterative:
            return conditioned(self.model, params, self.data)
        names = [name for name in (*self.model.inferred, ERRORS) if name in params]
        key = tuple(float(value) for name in names for value in np.ravel(params[name]))
        with _SOLVING:  # saving and predicting may ask for the same solution at once
            done = solved(conditioned(self.model, params, self.data, self.solutions.get(key)))
            if len(self.solutions) <= MAX_ITERATIVE_DRAWS and not (is_traced(done) or done.status):
                self.solutions[key] = done.states
        return done

    @property
    def _is_iterative(self) -> bool:
        return self.solver is not None and self.solver.is_iterative

    @cached_property
    def solutions(self) -> dict[tuple[float, ...], Any]:
        """An iterative solver's states so far, by the values of the parameters. They are saved."""
        return {}

    def solve_ahead(self) -> None:
        """Find the `solutions` that a prediction takes by default, if the solver has any."""
        if self._is_iterative:
            list(self.components(MAX_ITERATIVE_DRAWS).map(lambda _: None))


@dataclass(frozen=True, eq=False, kw_only=True)
class Fit(_Inferred):
    """A MAP fit. `params` holds the maximum of the posterior density, and the known values too."""

    params: Params
    warnings: list[Diagnostic] = field(default_factory=list)
    model: Model = field(repr=False)
    data: Observations = field(repr=False)
    search: SearchSummary = field(repr=False)
    # From an approximation of the posterior about its modes, shape (1, draw, ...).
    parameter_draws: dict[str, np.ndarray] = field(repr=False)
    calibration: Calibration | None = field(default=None, repr=False)
    refit_notes: list[Diagnostic] = field(default_factory=list, repr=False)
    # The parameters whose intervals that approximation could not make right.
    doubtful: tuple[str, ...] = field(default=(), repr=False)
    # Whether predictions average over the draws. With tolerances they always do.
    parameter_uncertainty: bool = field(default=False, repr=False)

    @property
    def best_params(self) -> Params:
        """The parameters that best describe the readings, as adjusted for any sensor errors."""
        if self.calibration is None:
            return self.params
        return self.params | {name: self.search.params[name][0] for name in self.model.physical}

    @property
    def is_mixture(self) -> bool:
        # With tolerances, the optimum alone would leave out the main uncertainty.
        return self.parameter_uncertainty or self.calibration is not None

    def components(self, max_draws: int) -> Components:
        if not self.is_mixture:
            return Components.single(self._conditioned(self.params), self.params)
        most = self._affordable_draws(self.data)
        return super().components(min(checks.count("max_draws", max_draws), most))

    def _most_draws(self, sweep: Observations) -> int:
        return min(super()._most_draws(sweep), self._affordable_draws(sweep))

    def _affordable_draws(self, data: Observations) -> int:
        """Return the number of draws to predict from. Sensors' errors are many, and need all."""
        least, *more = _FIT_COMPONENT_COUNTS
        most = _MAX_DRAWS_TIMES_READINGS / data.y.size if self.calibration is None else math.inf
        return max((count for count in more if count <= most), default=least)

    def _evenly_spaced(self, count: int) -> list[Params]:
        # An even count keeps the antithetic pairs together.
        return super()._evenly_spaced(count - count % 2 or 1)


@dataclass(frozen=True, eq=False, kw_only=True)
class Posterior(_Inferred):
    """A posterior sample. Each inferred parameter has `draws[name]`, shape (chain, draw, ...)."""

    draws: dict[str, np.ndarray] = field(repr=False)
    warnings: list[Diagnostic] = field(default_factory=list)
    model: Model = field(repr=False)
    data: Observations = field(repr=False)
    search: SearchSummary = field(repr=False)
    sample_stats: dict[str, np.ndarray] = field(repr=False)
    calibration: Calibration | None = field(default=None, repr=False)
    refit_notes: list[Diagnostic] = field(default_factory=list, repr=False)

    @property
    def is_mixture(self) -> bool:
        return True

    @property
    def parameter_draws(self) -> dict[str, np.ndarray]:
        return self.draws

    @property
    def best_params(self) -> Params:
        """All parameters at the draw of highest density."""
        where = np.unravel_index(np.argmax(self.sample_stats["lp"]), self.sample_stats["lp"].shape)
        draws = given_prior(self.draws) | (self.calibration.unshifted if self.calibration else {})
        return self.model.with_known({name: values[where] for name, values in draws.items()})


def fit_from(searched: SearchResult) -> Fit:
    """Make the `Fit` at a search's highest mode, with draws from an approximate posterior."""
    model, plan, target, modes, summary, *_ = searched
    data = target.data
    announce("Working out the intervals")
    if not modes:
        # With the data's own reference, which conditioning drops, an error speaks in degrees.
        replace(conditioned(model, {}, data), data=data).raise_on_failure()
    best = modes[0] if modes else Mode(np.zeros(0), np.eye(0), 0.0, True)
    points, doubtful = approximate_posterior(target, modes)
    points = points[None]
    optimum = {name: values[0] for name, values in summary.params.items()}
    added = propagate_errors(target, best, plan, points)
    if added.shifts.any():
        shifted = params_at(target, from_params(target, [optimum])[0] + added.shifts.mean((0, 1)))
        optimum |= {name: shifted[name] for name in model.physical}
    draws = _named_draws(searched, points + added.shifts) | added.sizes
    optimum = with_given_prior_names(_with_derived(model, data, optimum), draws) | added.best_sizes
    return Fit(
        params=model.with_known({name: jax.device_put(value) for name, value in optimum.items()}),
        model=model,
        data=data,
        search=summary,
        parameter_draws=draws,
        calibration=added.calibration,
        doubtful=doubtful,
    )


def posterior_from(searched: SearchResult, warmup: int, run: Run) -> Posterior:
    """Make the `Posterior` from the iterations of a run that follow its warm-up."""
    model, plan, target, modes, summary, *_ = searched
    data, (points, stats) = target.data, run.after(warmup)
    added, outward = propagate_errors(target, modes[0], plan, points), 0 * points
    if model.equation.approximated(model.priors):
        # Approximating some parameters can narrow the others' intervals, so match a MAP fit's.
        outward = steps_to_cover(points, approximate_posterior(target, modes)[0])
    posterior = Posterior(
        draws=_named_draws(searched, points + added.shifts, outward) | added.sizes,
        model=model,
        data=data,
        search=summary,
        sample_stats=stats,
        calibration=added.calibration,
    )
    return with_all_readings(posterior, searched)


def with_all_readings(result: _Kind, searched: SearchResult) -> _Kind:
    """Turn a result for a long time series' averages into one for all its readings."""
    if (whole := searched.whole) is None:
        return result
    target, mode = searched.target, searched.modes[0]

    def moved(values: Params) -> Params:
        found = transformed(target, values, partial(moved_points, whole, mode))
        return values | found

    def with_derived(values: Params) -> Params:
        return _with_derived(whole.model, whole.data, moved(values))

    search = replace(
        result.search,
        params=moved(result.search.params),
        converged=result.search.converged and whole.is_converged,
    )
    changes: Any = {
        "draws" if isinstance(result, Posterior) else "parameter_draws": with_derived(
            result.parameter_draws
        )
    }
    if isinstance(result, Fit):
        changes["params"] = jax.device_put(with_derived(result.params))
    if (calibration := result.calibration) is not None:
        changes["calibration"] = replace(calibration, unshifted=moved(calibration.unshifted))
    changes["warnings"] = whole.warnings
    model, notes = whole.model.changed(is_fitted=True), [*result.refit_notes, whole.note]
    return replace(
        result, model=model, data=whole.data, search=search, refit_notes=notes, **changes
    )


def used_readings(result: Fit | Posterior) -> np.ndarray:
    """Return booleans like `data.y`: True for each reading that is not missing or an outlier."""
    is_outlier = getattr(result.model.adjustment, "is_outlier", None)
    return present(result.data) if is_outlier is None else present(result.data) & ~is_outlier


def require_inferred(result: object, verb: str) -> None:
    """Raise `ValueError`, naming the `verb`, unless the result is one fit or one posterior."""
    if isinstance(result, Result) and not isinstance(result, Fit | Posterior):
        raise ValueError(f"{verb} does not take a batch of fits: give it one, such as `fits[0]`.")
    if not isinstance(result, Fit | Posterior):
        raise ValueError(
            f"{verb} needs the result of `fit_map` or `sample`; got {type(result).__name__}."
        )


def _named_draws(
    searched: SearchResult, points: np.ndarray, outward: Any = 0.0
) -> dict[str, np.ndarray]:
    """Return the parameters at points (chain, draw, size), with the sources in one order."""
    model, _, target, _, summary, *_ = searched
    draws = _with_derived(model, target.data, to_draws(target, points))
    if model.ready_made and POSITIONS in draws:
        draws[POSITIONS] = match_source_order(draws[POSITIONS], summary.params[POSITIONS][0])
    best = {name: values[0] for name, values in summary.params.items()}
    return draws | allowing_for_prior(target, points, best, summary.moves, outward)


def _with_derived(model: Model, data: Observations, params: Params) -> Params:
    """Return the parameters together with the equation's derived quantities. Empty ones stay so."""
    return params and params | model.describe(data).derived(model.with_known(params))
