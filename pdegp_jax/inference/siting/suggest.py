"""The choice of the best candidate places for new sensors, given a result."""

import math
from typing import NamedTuple

import numpy as np

from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.inference.sensors.signal import gp_and_data_on_host
from pdegp_jax.inference.siting import places
from pdegp_jax.inference.siting.greedy import (
    AOptimality,
    DesignCriterion,
    IOptimality,
    adjoint,
    greedy_design,
)
from pdegp_jax.inference.siting.places import SensorTemplate
from pdegp_jax.regression.conditioning import Conditioned
from pdegp_jax.support import checks

# The most candidate places that a user may give, which bounds the memory.
MOST_CANDIDATES = 1_000_000
# The most places to choose. Each takes further passes over all the features.
MOST_SUGGESTED = 1000
# The posterior draws that the criterion averages over. Each needs a design space of its own.
_SITING_DRAWS = 8
# The most pairs of a field and a draw, for the same reason.
_MOST_SITING_CASES = 16
# The readings at the anchors, which bound the features' rank. The cost grows with their cube.
_ANCHOR_ROWS_FOR_ONE_CASE = 1536
# The readings at the anchors if there are several cases, which share the time and the memory.
_ANCHOR_ROWS_PER_CASE = 512
# The fewest anchors, so that they cover the region even if each sensor takes many readings.
_LEAST_ANCHOR_PLACES = 24
# The most feature values of all cases together: about 1 GB of real numbers.
_MOST_SITING_FEATURE_VALUES = 1.2e8
# The most readings over which the region's variance is averaged. A random subset gives that mean.
_MOST_REGION_ROWS = 20_000
# The finite-difference step in a parameter, in standard deviations: small enough to stay linear.
_SITING_SLOPE_STEP = 0.1


class Suggestion(NamedTuple):
    """The chosen candidates, best first, with their gains and any notes for the user."""

    chosen: np.ndarray  # indices into the candidates
    gains: np.ndarray  # as shares of the present variance
    notes: list[str]


class _Case(NamedTuple):
    """One field under one draw of the parameters."""

    params: Params | None
    field: int
    weight: float  # the fields for which it stands, over the number of draws


def suggest(
    result: Conditioned | Fit | Posterior,
    candidates: np.ndarray,
    count: int,
    region: np.ndarray | None,
    parameter: str | None,
) -> Suggestion:
    """Choose `count` candidates that most reduce the variance of `parameter`, or of the field.

    The field's variance is averaged over `region`, which defaults to the candidates.
    """
    timed = not isinstance(result, Conditioned) and result.model.equation.timed
    sensor, cases = places.sensor_like(result.data, timed), _cases(result, parameter)
    gps = [_conditioned(result, case) for case in cases]
    anchor_rows = _ANCHOR_ROWS_FOR_ONE_CASE if len(cases) == 1 else _ANCHOR_ROWS_PER_CASE
    anchor_count = max(anchor_rows // sensor.rows, _LEAST_ANCHOR_PLACES)
    room = int(_MOST_SITING_FEATURE_VALUES / (len(cases) * anchor_count * sensor.rows**2))
    rows, notes = _usable_rows(gps, sensor, candidates, max(room, count), "candidates")
    if len(rows) < count:
        raise ValueError(
            f"`count` is {count}, but the field is defined at {len(rows)} candidate(s)."
        )
    x = candidates[rows]
    if parameter is not None:
        assert not isinstance(result, Conditioned)
        anchors = x[places.farthest_points(x, anchor_count)]
        criterion, variance = _parameter_criterion(
            result, cases, gps, sensor, x, anchors, parameter
        )
        chosen, gains = greedy_design([criterion], count)
        return Suggestion(rows[chosen], gains / variance, notes)

    wanted = x if region is None else region
    wanted = np.random.default_rng(0).permutation(wanted)[: _MOST_REGION_ROWS // sensor.rows]
    kept, of_region = _usable_rows(gps, sensor, wanted, len(wanted), "points of the region")
    wanted, both, anchors = wanted[kept], x, x[places.farthest_points(x, anchor_count)]
    if region is not None:
        inner = wanted[
            places.farthest_points(wanted, max(anchor_count // 2, anchor_count - len(x)))
        ]
        both, anchors = np.vstack([x, wanted]), np.vstack([inner, anchors])[:anchor_count]
    criteria, variance = list[DesignCriterion](), 0.0
    for case, own in zip(cases, gps, strict=True):
        space = places.design_space(own, sensor, both, anchors)
        inside = space.features[0 if region is None else len(x) :].reshape(
            -1, len(space.weight_cov)
        )
        moment_matrix = case.weight * adjoint(inside) @ inside / len(inside)
        criteria.append(IOptimality(space.first_candidates(len(x)), moment_matrix))
        variance += case.weight * places.moments(own, sensor, wanted)[1].mean()
    chosen, gains = greedy_design(criteria, count)
    return Suggestion(rows[chosen], gains / variance, notes + of_region)


def _cases(result: Conditioned | Fit | Posterior, parameter: str | None) -> list[_Case]:
    """Choose a few pairs of a field and a parameter draw, to stand for all of them."""
    fields = math.prod(result.data.y.shape[:-1])
    draws: list[Params | None] = [None]
    if isinstance(result, Posterior):
        total = math.prod(result.sample_stats["lp"].shape)
        rows = np.unique(np.arange(_SITING_DRAWS) * total // _SITING_DRAWS)
        draws = [*result.draws_at(rows, adjusted=True)]
    elif isinstance(result, Fit):
        draws = [result.best_params]
    is_sweep = not isinstance(result, Conditioned) and result.model.field_axis is not None
    # Fields that share a prior have about one covariance, but not one mean.
    distinct = fields if is_sweep or parameter else 1
    total = min(len(draws) * distinct, _MOST_SITING_CASES)
    each = ((np.arange(total) + 0.5) * distinct / total).astype(int)
    return [_Case(draws[i % len(draws)], field, fields / total) for i, field in enumerate(each)]


def _conditioned(result: Conditioned | Fit | Posterior, case: _Case) -> Conditioned:
    if isinstance(result, Conditioned):
        return places.conditioned_field(result.gp, result.data, case.field)
    assert case.params is not None
    return places.conditioned_field(
        *gp_and_data_on_host(result.model, case.params, result.data), case.field
    )


def _usable_rows(
    gps: list[Conditioned], sensor: SensorTemplate, x: np.ndarray, most: int, what: str
) -> tuple[np.ndarray, list[str]]:
    """Return up to `most` rows of `x` at which the field is defined, and notes on the rest."""
    rows, notes = np.arange(len(x)), []
    if len(x) > most:
        rows = np.sort(np.random.default_rng(0).permutation(len(x))[:most])
        notes.append(
            f"To bound the memory, {most:,} of the {len(x):,} {what} were drawn at random."
        )
    is_defined = np.isfinite([places.moments(own, sensor, x[rows]) for own in gps]).all((0, 1, 3))
    why = gps[0].limits or "It is infinite on a source."
    if not is_defined.any():
        raise ValueError(f"The field is defined at none of the {what}. {why}")
    if not is_defined.all():
        notes.append(f"The field is not defined at {np.sum(~is_defined):,} of the {what}. {why}")
    return rows[is_defined], notes


def _parameter_criterion(
    result: Fit | Posterior,
    cases: list[_Case],
    gps: list[Conditioned],
    sensor: SensorTemplate,
    x: np.ndarray,
    anchors: np.ndarray,
    parameter: str,
) -> tuple[DesignCriterion, float]:
    """Return the criterion for one parameter, and that parameter's present variance.

    The criterion leaves out the variance that the present sensors' errors add, since further
    readings do not reduce it.
    """
    names = result.model.physical or list(result.model.inferred)
    checks.one_of("parameter", parameter, names)

    def columns(draws: Params) -> np.ndarray:
        return np.concatenate([draws[n].reshape(*draws[n].shape[:2], -1) for n in names], axis=2)

    draws = columns(result.parameter_draws)
    ideal = columns(
        result.parameter_draws | (result.calibration.unshifted if result.calibration else {})
    )
    entries = [(n, i) for n in names for i in np.ndindex(result.parameter_draws[n].shape[2:])]
    ideal, wanted = ideal.reshape(-1, len(entries)), np.array([n == parameter for n, _ in entries])
    if len(ideal) < 10 * len(entries) or not (sds := ideal.std(axis=0)).all():
        raise ValueError(f"There are too few draws to say how well `{parameter}` is known.")

    def slopes(case: _Case, own: Conditioned) -> np.ndarray:
        """Differentiate the predicted readings by each entry, per standard deviation.

        The step is towards the median, and so away from any bound.
        """
        assert case.params is not None
        mean, found = places.moments(own, sensor, x)[0], []
        for (name, index), sd, middle in zip(entries, sds, np.median(ideal, axis=0), strict=True):
            value = np.array(case.params[name], float)
            step = math.copysign(_SITING_SLOPE_STEP, middle - value[index])
            value[index] += step * min(sd, abs(middle) or sd)
            moved = _conditioned(result, case._replace(params=case.params | {name: value}))
            change = places.moments(moved, sensor, x)[0] - mean
            found.append(np.nan_to_num(change) / step * sd / min(sd, abs(middle) or sd))
        return np.stack(found, axis=-1)

    criterion = AOptimality(
        [places.design_space(own, sensor, x, anchors) for own in gps],
        list(map(slopes, cases, gps)),
        [case.weight * sensor.repeats for case in cases],
        np.atleast_2d(np.corrcoef(ideal.T)) + 1e-10 * np.eye(len(entries)),
        wanted * sds**2,
    )
    return criterion, float(wanted @ np.maximum(draws.var(axis=(0, 1)), sds**2))
