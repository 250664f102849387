"""The whole search for the posterior's modes, with model growth and sensor calibration."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.long_series import Whole
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.point_sources import POSITIONS
from pdegp_jax.inference.problem import Problem
from pdegp_jax.inference.search.growth import (
    BASIS_RULE,
    Stage,
    Trial,
    completed,
    grow,
    probe_basis,
    with_parts,
)
from pdegp_jax.inference.search.local import Mode
from pdegp_jax.inference.search.parts import with_added_parts
from pdegp_jax.inference.search.peaks import (
    SAME_MODE_DISTANCE,
    FoundModes,
    Scan,
    gaussian_approximations,
    nearest_mode,
    search,
)
from pdegp_jax.inference.search.sources import locate_sources, with_source_count
from pdegp_jax.inference.sensors.calibrate import (
    ErrorTerms,
    calibrated,
    error_terms,
    with_initial_adjustment,
)
from pdegp_jax.inference.sensors.linearised import physical_coordinates
from pdegp_jax.inference.target import Target, from_params, make_target, to_params
from pdegp_jax.regression.per_field import FieldPrior
from pdegp_jax.support.progress import announce

TargetCallback = Callable[[Target], None]  # called as soon as the target's shapes are known

# A calibration needs no second search if the best mode holds more than this share of the mass,
# since no other is then likely to overtake it, and if it has not moved far.
_SOLE_MODE_SHARE = 0.999
# How far it may have moved, along each physical coordinate, in standard deviations of the prior.
_MAX_CALIBRATION_SHIFT = 0.3


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchSummary:
    """The findings of the global search that a result keeps, for the checks and the report."""

    params: dict[str, np.ndarray]  # one row per mode, highest first
    shares: np.ndarray  # of the posterior mass, by the Gaussian approximation
    converged: bool  # whether the optimiser converged at the highest mode
    scan: Scan | None
    evidence: dict[int, float] = field(default_factory=dict)  # its log, by the number of sources
    box_resolved: bool = True  # false if the sources' box is too large for the grid
    # How far each physical parameter moved in z when parts were added. It is not saved.
    moves: dict[str, float] = field(default_factory=dict)
    # The Gaussian approximation of the highest mode, from which a refit starts. It is not saved.
    highest: Mode | None = None

    def guess_at(self, point: np.ndarray) -> np.ndarray | Mode:
        """Return the point as a start for `nearest_mode`, with the known curvature if it fits."""
        if self.highest is None or len(self.highest.point) != len(point):
            return point
        return self.highest._replace(point=point)

    @property
    def source_count(self) -> int:
        """The number of sources whose positions were searched for."""
        return self.params[POSITIONS].shape[1] if POSITIONS in self.params else 0


class SearchResult(NamedTuple):
    """The model, target and modes that a search ends with, from which MAP and NUTS start."""

    model: Model  # as a result holds it
    plan: ErrorTerms | None  # None for ideal sensors
    target: Target
    modes: list[Mode]  # the Gaussian approximation of each, highest first
    summary: SearchSummary
    is_at_limit: bool = False  # whether a basis beyond the largest allowed would fit better
    whole: Whole | None = None  # all readings, if the target has only their averages


def find_modes(
    problem: Problem,
    jacobian: bool,
    earlier: SearchSummary | None = None,
    on_target_ready: TargetCallback | None = None,
) -> SearchResult:
    """Search for the posterior's modes, with the model grown and its sensors calibrated.

    Args:
        problem: From `prepare_problem`.
        jacobian: False seeks the MAP optimum, and True the peaks of the density that NUTS samples.
        earlier: A search with ideal sensors. A model with tolerances or outliers then skips its
            own first search.
        on_target_ready: Called with the target as soon as its shapes are known.
    """

    def stage(equation: Callable[[Params], FieldPrior]) -> Stage[SearchResult]:
        own = problem.changed(model=problem.model.changed(build=equation))
        found = _search_fixed_basis(own, jacobian, earlier, on_target_ready)
        return Stage(found.modes[0].log_density if found.modes else -np.inf, found)

    def with_larger_basis(found: SearchResult) -> Trial[SearchResult] | None:
        model = found.model
        larger = model.equation.larger(model.priors)
        if not found.modes or larger is None or larger.priors or found.is_at_limit:
            return None
        announce("Trying a larger basis")
        height = probe_basis(found.target, found.modes[0], larger)
        if larger.at_limit is None:
            return Trial(height, partial(stage, larger.equation))
        marked = found._replace(model=model.changed(build=larger.at_limit), is_at_limit=True)
        return completed(Stage(height, marked))

    for experiment in problem.experiments:
        experiment.model.equation.require_matching_data(experiment.data)
    return grow(stage(problem.model.build), with_larger_basis, BASIS_RULE)[0].found


def with_chosen_size(model: Model, search: SearchSummary) -> Model:
    """Return the model with the numbers of sources and of parts that a search has chosen."""
    counted = (
        with_source_count(model, search.source_count) if model.point_sources.counting else model
    )
    return with_parts(counted, search.params).changed(is_fitted=True)


def _search_fixed_basis(
    problem: Problem,
    jacobian: bool,
    earlier: SearchSummary | None,
    on_target_ready: TargetCallback | None,
) -> SearchResult:
    """Search for the modes, and calibrate any sensors, without enlarging the basis."""
    model, data = problem.model, problem.data
    if model.sensors is None:
        plan, found = None, _global_search(problem, jacobian, on_target_ready)
    else:
        plan = error_terms(model, data)
        first = problem.changed(model=with_initial_adjustment(model, data, plan))
        found = _search_and_calibrate(first, plan, jacobian, earlier, on_target_ready)
    target, _, summary = found
    return SearchResult(
        with_chosen_size(model, summary).changed(sensors=target.model.sensors), plan, *found
    )


def _search_and_calibrate(
    problem: Problem,
    plan: ErrorTerms,
    jacobian: bool,
    earlier: SearchSummary | None,
    on_target_ready: TargetCallback | None,
) -> tuple[Target, list[Mode], SearchSummary]:
    """Search, calibrate the sensors at the best mode, and search again if the modes may differ."""
    model, counting = problem.model, problem.model.point_sources.counting

    def search_again(target: Target) -> tuple[Target, list[Mode], SearchSummary]:
        adjusted = model.changed(sensors=target.model.sensors)
        return _global_search(problem.changed(model=adjusted), jacobian)

    if earlier is None:
        target, _, earlier = _global_search(problem, True, on_target_ready)
    else:
        target, _ = make_target(problem.changed(model=with_chosen_size(model, earlier)))
        if on_target_ready:
            on_target_ready(target)
    start = from_params(target, [{name: rows[0] for name, rows in earlier.params.items()}])[0]
    announce(
        "Estimating the errors of the sensors"
        if plan.priors or plan.unshared
        else "Testing for outliers"
    )
    target, mode = calibrated(target, nearest_mode(target, earlier.guess_at(start)), plan)
    moved = np.abs(mode.point - start)[physical_coordinates(target)]
    if (
        earlier.shares[0] > _SOLE_MODE_SHARE
        and not counting
        and np.all(moved < _MAX_CALIBRATION_SHIFT)
    ):
        modes = [nearest_mode(target, mode, jacobian)] if len(start) else []
        found = FoundModes(modes, earlier.scan)
        return _summarise(target, found, jacobian, {}, earlier.box_resolved, earlier.moves)
    target, modes, summary = search_again(target)
    if modes and len(modes[0].point) == len(start) and mode.distance(modes[0].point) < 3:
        return target, modes, summary
    # The calibration belonged to another peak.
    target, _ = calibrated(target, modes[0] if modes else nearest_mode(target, start), plan)
    return search_again(target)


def _global_search(
    problem: Problem, jacobian: bool, on_target_ready: TargetCallback | None = None
) -> tuple[Target, list[Mode], SearchSummary]:
    """Search with the sensors as they are, and choose the number of sources or of parts."""
    if problem.model.point_sources.box is not None:
        announce("Searching for the sources")
        target, found, evidence, box_resolved = locate_sources(problem, jacobian)
        return _summarise(target, found, jacobian, evidence, box_resolved)
    target, prior_draws = make_target(problem)
    found = FoundModes([], None)
    if problem.priors:
        if on_target_ready:
            on_target_ready(target)
        found = search(target, prior_draws, jacobian)
    _, modes, _ = simplest = _summarise(target, found, jacobian, {}, True)
    grown = with_added_parts(target, modes, found.scan, jacobian) if modes else None
    if grown is None:
        return simplest
    return _summarise(grown.target, grown.found, jacobian, {}, True, grown.moves)


def _summarise(
    target: Target,
    found: FoundModes,
    jacobian: bool,
    evidence: dict[int, float],
    box_resolved: bool,
    moves: dict[str, float] | None = None,
) -> tuple[Target, list[Mode], SearchSummary]:
    """Return the target, the Gaussian approximation at each mode, and the summary."""
    gaussians = (
        found.modes if jacobian or not found.modes else gaussian_approximations(target, found.modes)
    )
    # Two optima can lie on the slopes of one peak, which then counts once.
    log_masses = [
        mode.log_mass
        if all(other.distance(mode.point) > SAME_MODE_DISTANCE for other in gaussians[:i])
        else -np.inf
        for i, mode in enumerate(gaussians)
    ]
    points = [*(mode.point for mode in found.modes), *found.minor_peaks]
    summary = SearchSummary(
        params=to_params(target, np.array(points)) if points else {},
        shares=np.pad(softmax(log_masses or [0.0]), (0, len(found.minor_peaks))),
        converged=all(mode.converged for mode in found.modes[:1]),
        scan=found.scan,
        evidence=evidence,
        box_resolved=box_resolved,
        moves=moves or {},
        highest=gaussians[0] if gaussians else None,
    )
    return target, gaussians, summary
