"""The search for sources of unknown position and number.

Sources are added one at a time. The likelihood's gain from one more has a closed form, which is
mapped over the whole box. All parameters then climb together from the map's peaks, and each
earlier source gets the chance to move elsewhere.
"""

import dataclasses
import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.ndimage import maximum_filter

from pdegp_jax.fields.gp import prior_mean_and_source_basis
from pdegp_jax.fields.observations import Observations, select
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.point_sources import POSITIONS, match_source_order
from pdegp_jax.inference.problem import Problem
from pdegp_jax.inference.search.growth import SOURCES_RULE, Stage, Trial, completed, grow
from pdegp_jax.inference.search.peaks import FoundModes, search
from pdegp_jax.inference.search.starts import Starts
from pdegp_jax.inference.sensors.signal import gp_and_data_on_host
from pdegp_jax.inference.target import (
    Target,
    from_params,
    log_evidence_offset,
    make_target,
    parameter_slices,
    to_params,
)
from pdegp_jax.regression.per_field import of_field
from pdegp_jax.solvers.dense import Dense
from pdegp_jax.support import linalg
from pdegp_jax.support.compiled import compiled
from pdegp_jax.support.parallel import parallel_map

# The most sources tried if their number is left open. Each costs searches of its own.
MAX_COUNTED_SOURCES = 10
_GAIN_MAP_ROWS = 400  # random rows that a map uses; it only proposes starts, so a subset will do
_GAIN_MAP_FIELDS = 4  # evenly spaced fields that a map uses, for the same reason
# Grid steps over which a path to a sensor changes by a wavelength, so that no peak is stepped over.
_GAIN_MAP_STEPS_PER_WAVE = 8
# The fewest grid points along an axis, by dimension, which serve a field that has no wavelength.
_GAIN_MAP_MIN_TICKS = {2: 48, 3: 20}
_GAIN_MAP_MAX_POINTS = 2_000_000  # in one map, to bound its time; a larger box gets a coarser grid
# Grid points in all the maps along the scan, for each added source, to bound their time.
_GAIN_MAP_BUDGET = 1_500_000
_GAIN_MAP_CHUNK = 2048  # grid points in one compiled call, which bounds its memory
_GAIN_MAP_PEAKS = 4  # proposals from each map, since its highest peak may be a side lobe
_STARTS_PER_SOURCE = 16  # the best proposals of all maps, from which all parameters climb


class LocatedSources(NamedTuple):
    """The target with the chosen number of sources, its modes, and the evidence for each number."""

    target: Target
    search: FoundModes
    evidence: dict[int, float]  # empty if the count was given
    resolved: bool  # false if the box is too large for the grid


class _SearchState(NamedTuple):
    """The target and its modes for one number of sources."""

    target: Target
    prior_draws: np.ndarray
    search: FoundModes


def locate_sources(problem: Problem, jacobian: bool) -> LocatedSources:
    """Find the sources in the model's box, and their number unless it was given."""
    model, data, counting = problem.model, problem.data, problem.model.point_sources.counting
    max_count = min(MAX_COUNTED_SOURCES, data.y.size // (data.x.shape[1] + 3))
    max_count = max_count if counting else _source_count(model)
    base, prior_draws = make_target(problem.changed(model=with_source_count(model, 0)))
    found = search(base, prior_draws, True) if base.problem.priors else FoundModes([], None)

    def step(state: _SearchState) -> Trial[_SearchState] | None:
        if (count := _source_count(state.target.model) + 1) > max_count:
            return None
        return completed(_scored(_add_source(base.model, state, count)))

    rule = SOURCES_RULE if counting else SOURCES_RULE._replace(patience=math.inf)
    best, stages = grow(_scored(_SearchState(base, prior_draws, found)), step, rule)
    state = (best if counting else stages[-1]).found
    found = state.search if not state.search.modes else _final_search(state, jacobian)
    params = _param_rows(state.target, np.array([found.modes[0].point]))[0] if found.modes else {}
    evidence = {count: stage.score for count, stage in enumerate(stages) if counting}
    return LocatedSources(state.target, found, evidence, _candidate_grid(state.target, params)[1])


def with_source_count(model: Model, count: int) -> Model:
    """Return the model with exactly `count` sources in its box."""
    point_sources = dataclasses.replace(model.point_sources, counting=False)
    others = {name: prior for name, prior in model.priors.items() if name != POSITIONS}
    equation = dataclasses.replace(model.equation, point_sources=point_sources)  # type: ignore[type-var]
    return model.changed(priors=others | point_sources.priors(count), build=equation)


def _add_source(base: Model, earlier: _SearchState, count: int) -> _SearchState:
    """Search with one more source than `earlier` has. `base` is the model without sources."""
    target, prior_draws = make_target(
        earlier.target.problem.changed(model=with_source_count(base, count))
    )
    proposals = [
        (height + gain, params)
        for height, seed in _seeds(earlier)
        for gain, params in _propose_source(base, target, seed)
    ]
    best = [
        params for _, params in sorted(proposals, key=lambda pair: -pair[0])[:_STARTS_PER_SOURCE]
    ]
    if not best:
        raise ValueError("No source in the search box gives a finite likelihood. Check the box.")
    found = search(target, prior_draws, True, _starts(target, best))
    if count > 1:
        modes = _param_rows(target, np.array([mode.point for mode in found.modes]))
        fewer = (modes[0] | {POSITIONS: np.delete(modes[0][POSITIONS], i, 0)} for i in range(count))
        moved = [params for seed in fewer for _, params in _propose_source(base, target, seed)]
        found = search(target, prior_draws, True, _starts(target, modes + moved))
    return _SearchState(target, prior_draws, found)


def _seeds(state: _SearchState) -> list[tuple[float, Params]]:
    """Return pairs (log density, parameters) at which to map the gain from one more source.

    They are the best modes, and as much of the scan as is affordable, since a missing source can
    hide the true value of the scanned parameter.
    """
    target, _, found = state
    if not found.modes:
        return [(0.0, {})]
    points, heights = [m.point for m in found.modes[:3]], [m.log_density for m in found.modes[:3]]
    if found.profile is not None:
        size = math.prod(
            map(len, _candidate_grid(target, _param_rows(target, np.array(points))[0])[0])
        )
        count = min(len(found.profile[1]), _GAIN_MAP_BUDGET // max(size, 10 * _GAIN_MAP_CHUNK))
        chosen = np.linspace(0, len(found.profile[1]) - 1, count).round().astype(int)
        points, heights = (
            [*points, *found.profile[0][chosen]],
            [*heights, *found.profile[1][chosen]],
        )
    return list(zip(heights, _param_rows(target, np.array(points)), strict=True))


def _propose_source(base: Model, target: Target, seed: Params) -> list[tuple[float, Params]]:
    """Return pairs (gain, parameters): the seed plus a source at each top peak of its gain map."""
    data, (ticks, _) = target.data, _candidate_grid(target, seed)
    grid = np.stack(np.meshgrid(*ticks, indexing="ij"), axis=-1)
    points = grid.reshape(-1, len(ticks))
    rows = np.random.default_rng(0).permutation(len(data.x))[:_GAIN_MAP_ROWS]
    fields = np.unique(np.linspace(0, data.y.size // len(data.x) - 1, _GAIN_MAP_FIELDS).astype(int))
    _, data = gp_and_data_on_host(base, seed, data)
    parts = [(select(data, rows, field), field) for field in fields]
    base = base.changed(sensors=None)

    def of_chunk(chunk: np.ndarray) -> np.ndarray:
        return np.sum(
            [_source_gains(base, seed, part, field, chunk) for part, field in parts], axis=0
        )

    padded = np.pad(points, [(0, -len(points) % _GAIN_MAP_CHUNK), (0, 0)], mode="edge")
    first, *others = np.split(padded, len(padded) // _GAIN_MAP_CHUNK)
    with parallel_map() as parallel:
        gains = np.concatenate([of_chunk(first), *parallel(of_chunk, others)])[: len(points)]
    gains = np.where(np.isfinite(gains), gains, -np.inf)
    highest_near = maximum_filter(gains.reshape(grid.shape[:-1]), size=3).ravel()
    peaks = np.flatnonzero((gains == highest_near) & np.isfinite(gains))
    earlier = seed.get(POSITIONS, points[:0])
    return [
        (gains[peak], seed | {POSITIONS: np.vstack([earlier, points[peak]])})
        for peak in peaks[np.argsort(-gains[peaks])[:_GAIN_MAP_PEAKS]]
    ]


@compiled
def _source_gains(
    base: Model, seed: Params, data: Observations, field: int, candidates: Array
) -> Array:
    """Return the rise of one field's log likelihood from a source at each candidate position.

    The source's strength is integrated out.
    """
    params = base.with_known(seed)
    group = dataclasses.replace(data, y=data.y[None])
    (cholesky, fit), _ = Dense().factorise(of_field(base.build(params), field), group)

    def response(position: Array) -> Array:
        gp = of_field(base.build(params | {POSITIONS: position[None]}), field)
        return prior_mean_and_source_basis(gp, data.functionals, data.y)[1]

    columns = jax.vmap(response, out_axes=2)(candidates)  # (rows, strengths, candidates)
    flat = linalg.zero_masked_rows(columns.reshape(len(columns), -1), data.mask)
    (whitened,) = linalg.whiten(cholesky, flat)
    shared = linalg.adjoint(fit.design @ fit.cov_root) @ whitened
    projection = (linalg.adjoint(whitened) @ fit.misfit[:, 0]).reshape(columns.shape[1:])
    own, others = (part.reshape(len(part), *projection.shape) for part in (whitened, shared))
    information = np.eye(len(projection))[..., None] + _gram_matrices(own) - _gram_matrices(others)
    gain = jnp.zeros(len(candidates))
    while len(projection):  # one strength after another, since batches of LAPACK calls can deadlock
        pivot = information[0, 0].real
        gain += linalg.square(projection[0]) / pivot - jnp.log(pivot)
        ratios = information[1:, 0] / pivot[None]
        projection = projection[1:] - ratios * projection[:1]
        information = information[1:, 1:] - ratios[:, None] * information[:1, 1:]
    return linalg.exponent(data.y) * gain


def _gram_matrices(columns: Array) -> Array:
    return (columns.conj()[:, :, None] * columns[:, None]).sum(0)


def _candidate_grid(target: Target, params: Params) -> tuple[list[np.ndarray], bool]:
    """Return the grid's cell centers along each axis of the box, and whether it is fine enough.

    The centers are so close that no path to a sensor changes much from one to the next.
    """
    model, x = target.model, np.asarray(target.data.x)[:_GAIN_MAP_ROWS]
    low, high = np.asarray(model.point_sources.box)
    counts = np.full(len(low), float(_GAIN_MAP_MIN_TICKS[len(low)]))
    if (wavelength_at := model.hints.wavelength) is not None:
        wavelength = wavelength_at(model.with_known(params))
        places = np.random.default_rng(0).uniform(low, high, (200, len(low)))
        paths = places[:, None] - x
        directions = paths / np.maximum(np.linalg.norm(paths, axis=-1, keepdims=True), 1e-300)
        # A complex strength absorbs the change that all paths share, so far boxes need few steps.
        is_complex = np.iscomplexobj(target.data.y)
        rates = (
            np.ptp(directions, axis=1).max(0) / 2 if is_complex else np.abs(directions).max((0, 1))
        )
        counts = np.maximum(counts, _GAIN_MAP_STEPS_PER_WAVE * rates * (high - low) / wavelength)
    excess = max(1.0, counts.prod() / _GAIN_MAP_MAX_POINTS) ** (1 / len(low))
    counts = np.ceil(counts / excess).astype(int)
    ticks = [
        a + (b - a) * (np.arange(n) + 0.5) / n for a, b, n in zip(low, high, counts, strict=True)
    ]
    return ticks, excess < 2


def _starts(target: Target, params: list[Params]) -> Starts:
    """Return starts with first steps of about half a grid cell for positions, else small ones."""
    where, steps = parameter_slices(target.problem), np.full(len(target.center), 0.3)
    if POSITIONS in where:
        cells = [1 / len(ticks) for ticks in _candidate_grid(target, params[0])[0]]
        steps[where[POSITIONS]] = np.tile(cells, len(params[0][POSITIONS]))
    if (scanned := target.model.hints.scanned) in where:
        steps[where[scanned]] = 0.01
    return Starts(from_params(target, params), steps)


def _final_search(state: _SearchState, jacobian: bool) -> FoundModes:
    """Search again from the modes, with the sources of each in the same order.

    The best mode's sources are sorted by position, and those of the other modes are matched to
    them.
    """
    modes = _param_rows(state.target, np.array([mode.point for mode in state.search.modes]))
    if POSITIONS not in modes[0]:
        return search(state.target, state.prior_draws, jacobian)
    reference = modes[0][POSITIONS][np.lexsort(modes[0][POSITIONS].T[::-1])]
    modes = [mode | {POSITIONS: match_source_order(mode[POSITIONS], reference)} for mode in modes]
    starts = _starts(state.target, modes)
    return search(
        state.target, state.prior_draws, jacobian, starts._replace(steps=starts.steps / 4)
    )


def _scored(state: _SearchState) -> Stage[_SearchState]:
    """Score by the log evidence, from the Gaussian approximation at the heaviest mode."""
    target, _, found = state
    if not found.modes:
        return Stage(float(target.problem.log_likelihood({})), state)
    # The mode recurs for each order of the sources.
    log_orderings = math.lgamma(_source_count(target.model) + 1)
    log_mass = max(mode.log_mass for mode in found.modes)
    return Stage(log_mass + log_evidence_offset(target) + log_orderings, state)


def _source_count(model: Model) -> int:
    return model.priors[POSITIONS].shape()[0] if POSITIONS in model.priors else 0


def _param_rows(target: Target, points: np.ndarray) -> list[Params]:
    """Return the parameter values at each of the points, as a list."""
    params = to_params(target, points)
    return [{name: values[i] for name, values in params.items()} for i in range(len(points))]
