"""From a model and readings to the modes of the posterior, which MAP and NUTS both start from."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import softmax

from pdegp_jax.fields.neighbours import suited_to
from pdegp_jax.fields.observations import Observations, require_observations
from pdegp_jax.inference.capabilities import Excerpted, Sized
from pdegp_jax.inference.climb import Mode
from pdegp_jax.inference.enlarge import called_for
from pdegp_jax.inference.locate import locate, with_count
from pdegp_jax.inference.model import Model, require_model
from pdegp_jax.inference.parts import grown, with_parts
from pdegp_jax.inference.point_sources import POSITIONS
from pdegp_jax.inference.search import Scan, Search, gaussian_approximations, nearest_mode, search
from pdegp_jax.inference.sensors.calibrate import Plan, before_calibration, calibrated, plan_for
from pdegp_jax.inference.sensors.linearised import physical_coordinates
from pdegp_jax.inference.target import Target, from_params, make_target, to_params

Herald = Callable[[Target], None]  # told of the target as soon as its shapes are known

_ONLY_MODE, _NEAR = 0.999, 0.3  # a share of the mass, and a distance in prior deviations


@dataclass(frozen=True, eq=False, kw_only=True)
class SearchSummary:
    """What the global search found, for the checks and the report."""

    params: dict[str, np.ndarray]  # one row per mode, highest first
    shares: np.ndarray  # of the posterior mass, by the Gaussian approximation
    converged: bool
    scan: Scan | None
    evidence: dict[int, float] = field(default_factory=dict)  # log, by the number of sources
    box_resolved: bool = True

    @property
    def source_count(self) -> int:
        """Of those whose positions were searched for."""
        return self.params[POSITIONS].shape[1] if POSITIONS in self.params else 0


class Explored(NamedTuple):
    model: Model  # as a result holds it
    plan: Plan | None  # None for ideal sensors
    target: Target
    modes: list[Mode]  # the Gaussian approximation of each, highest first
    peaks: SearchSummary


def explore(
    model: Model,
    data: Observations,
    jacobian: float,
    earlier: SearchSummary | None = None,
    herald: Herald | None = None,
) -> Explored:
    """With tolerances or outliers, an `earlier` search with ideal sensors saves the first one."""
    require_model(model)
    require_observations(data)
    if isinstance(model.build, Excerpted):
        build, data = model.build.excerpt(data)
        model = model.changed(build=build)
    if model.neighbours is not None:
        model = model.with_neighbours(suited_to(data, model.neighbours))
    explored = _at_this_size(model, data, jacobian, earlier, herald)
    while (larger := called_for(explored.target, explored.modes)) is not None:
        if larger.is_too_large():
            return _outgrown(explored)
        explored = _at_this_size(model.changed(build=larger), data, jacobian, earlier, herald)
    return explored


def as_found(model: Model, search: SearchSummary) -> Model:
    """With the numbers of sources and of parts that were left open, and that a search chose."""
    counted = with_count(model, search.source_count) if model.point_sources.counting else model
    return with_parts(counted, search.params)


def _outgrown(explored: Explored) -> Explored:
    assert isinstance(explored.model.build, Sized)
    return explored._replace(model=explored.model.changed(build=explored.model.build.outgrown()))


def _at_this_size(
    model: Model,
    data: Observations,
    jacobian: float,
    earlier: SearchSummary | None,
    herald: Herald | None,
) -> Explored:
    if model.sensors is None:
        plan, found = None, _globally(model, data, jacobian, herald)
    else:
        plan = plan_for(model, data)
        first = before_calibration(model, data, plan)
        found = _calibrating(first, data, plan, jacobian, earlier, herald)
    target, _, peaks = found
    return Explored(as_found(model, peaks).changed(sensors=target.model.sensors), plan, *found)


def _calibrating(
    model: Model,
    data: Observations,
    plan: Plan,
    jacobian: float,
    earlier: SearchSummary | None,
    herald: Herald | None,
) -> tuple[Target, list[Mode], SearchSummary]:
    """Search and calibrate. Search again unless the first search still holds."""
    counting = model.point_sources.counting
    if earlier is None:
        target, _, earlier = _globally(model, data, 1.0, herald)
    else:
        target, _ = make_target(as_found(model, earlier), data)
        if herald:
            herald(target)
    start = from_params(target, [{name: rows[0] for name, rows in earlier.params.items()}])[0]
    target, mode = calibrated(target, nearest_mode(target, start), plan)
    moved = np.abs(mode.point - start)[physical_coordinates(target)]
    if earlier.shares[0] > _ONLY_MODE and not counting and np.all(moved < _NEAR):
        modes = [nearest_mode(target, mode.point, jacobian)] if len(start) else []
        return _summarised(target, Search(modes, earlier.scan), jacobian, {}, earlier.box_resolved)
    target, modes, peaks = _globally(model.changed(sensors=target.model.sensors), data, jacobian)
    if modes and len(modes[0].point) == len(start) and mode.distance(modes[0].point) < 3:
        return target, modes, peaks
    # The calibration belonged to another peak.
    target, _ = calibrated(target, modes[0] if modes else nearest_mode(target, start), plan)
    return _globally(model.changed(sensors=target.model.sensors), data, jacobian)


def _globally(
    model: Model, data: Observations, jacobian: float, herald: Herald | None = None
) -> tuple[Target, list[Mode], SearchSummary]:
    if model.point_sources.box is not None:
        target, found, evidence, box_resolved = locate(model, data, jacobian)
        return _summarised(target, found, jacobian, evidence, box_resolved)
    target, prior_draws = make_target(model, data)
    found = Search([], None)
    if model.inferred:
        if herald:
            herald(target)
        found = search(target, prior_draws, jacobian)
    _, modes, _ = simplest = _summarised(target, found, jacobian, {}, True)
    if not modes:
        return simplest
    larger, mode = grown(target, modes[0])
    if larger is target:
        return simplest
    mode = mode if jacobian else nearest_mode(larger, mode.point, jacobian)
    return _summarised(larger, Search([mode], None), jacobian, {}, True)


def _summarised(
    target: Target, found: Search, jacobian: float, evidence: dict[int, float], box_resolved: bool
) -> tuple[Target, list[Mode], SearchSummary]:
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
    points = [*(mode.point for mode in found.modes), *found.outweighed]
    peaks = SearchSummary(
        params=to_params(target, np.array(points)) if points else {},
        shares=np.pad(softmax(log_masses or [0.0]), (0, len(found.outweighed))),
        converged=all(mode.converged for mode in found.modes[:1]),
        scan=found.scan,
        evidence=evidence,
        box_resolved=box_resolved,
    )
    return target, gaussians, peaks
