"""A model's posterior as a function of one unconstrained vector, standardised by the prior."""

import dataclasses
import math
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpyro.distributions import Distribution, biject_to

from pdegp_jax.fields.observations import (
    Observations,
)
from pdegp_jax.inference.distributions import bounds, has_pole, is_log_uniform
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.priors import SortedPrior, in_double_precision, prior_draws
from pdegp_jax.inference.problem import Problem
from pdegp_jax.support.compiled import Bound, compiled, compiled_quickly
from pdegp_jax.support.memory import require_memory
from pdegp_jax.support.parallel import ParallelMap, workers
from pdegp_jax.support.pytrees import pytree

# A function from points (m, size) to their log densities (m,) and gradients (m, size).
Evaluate = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]

_STANDARD_NORMAL_IQR = 1.349  # turns an interquartile range into a robust standard deviation
# Points in one compiled call. A call for each would cost as much as a small model's likelihood.
_GRADIENTS_PER_TASK = 16
# The largest unit of z for a parameter bounded on one side, in its natural logarithm: a factor of
# 55. Longer steps could pass over the likelihood's peak.
_MAX_LOG_PRIOR_SCALE = 4.0


@pytree
class Target:
    """A problem's posterior density over one unconstrained vector z, for the search and NUTS.

    The point z = 0 is the priors' median, and a unit step is about one standard deviation of the
    prior. `make_target` moves and narrows these for very vague priors.
    """

    problem: Problem
    center: np.ndarray
    scale: np.ndarray

    @property
    def model(self) -> Model:
        """The leading experiment's model."""
        return self.problem.model

    @property
    def data(self) -> Observations:
        """The leading experiment's readings."""
        return self.problem.data

    def constrain(self, z: Array) -> tuple[Params, Array]:
        """Return the inferred parameters at z, and the log Jacobian up to a constant."""
        priors = self.problem.priors
        values, log_jacobian = _constrained(priors.values(), self.center + self.scale * z)
        return dict(zip(priors, values, strict=True)), log_jacobian

    def log_density(self, z: Array, jacobian: float | Array) -> Array:
        """Return the log density of z if `jacobian` is 1, and the MAP objective if it is 0.

        `jacobian` is a number and not a flag, so that both share their compiled code.
        """
        params, log_jacobian = self.constrain(z)
        total = self.problem.log_density(params) + jacobian * log_jacobian
        for name, prior in self.problem.priors.items():
            if name == self.model.hints.scanned and is_log_uniform(prior):
                # Over many decades, the prior's density 1/value would pull the optimum down.
                total += (1 - jacobian) * jnp.log(params[name]).sum()
            elif (pole := has_pole(prior)) is not False:
                # The optimum would be at the pole, whatever the data, so use the density of z.
                transform = biject_to(prior.support)
                log_derivative = transform.log_abs_det_jacobian(
                    transform.inv(params[name]), params[name]
                )
                total += (1 - jacobian) * jnp.where(jnp.all(pole), log_derivative.sum(), 0)
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    @cached_property
    def streamlined(self) -> "Target":
        """The target on the device and with its solvers' shortcuts, for many evaluations."""
        return jax.device_put(dataclasses.replace(self, problem=self.problem.streamlined()))

    def changed(self, **parts: Any) -> "Target":
        """Return the target in the same coordinates, with other parts of the leading experiment."""
        return dataclasses.replace(self, problem=self.problem.changed(**parts))


def make_target(problem: Problem) -> tuple[Target, np.ndarray]:
    """Return the target, and a fixed sample of the prior in its coordinates.

    The sample has shape (draws, size). Each column is sorted, so a row is a quantile, not a draw.
    """
    each = (dataclasses.replace(e, model=in_double_precision(e.model)) for e in problem.experiments)
    problem = Problem(tuple(each))
    columns = [_unconstrained_draws(name, prior) for name, prior in problem.priors.items()]
    draws = np.sort(np.hstack(columns or [np.zeros((4, 0))]), axis=0)
    low, center, high = (draws[len(draws) * quartile // 4] for quartile in (1, 2, 3))
    scale = (high - low) / _STANDARD_NORMAL_IQR
    # Gamma(0.001, 0.001) has its median at 1e-300, where every likelihood is flat. At a value that
    # is too large it does have a gradient. So such a vague prior is centered near 1, with steps
    # too short to pass over the peak.
    vague = (finite_bound_counts(problem) == 1) & (scale > _MAX_LOG_PRIOR_SCALE)
    center = np.where(vague, np.clip(0, center, draws[-1 - len(draws) // 500]), center)
    scale = np.where(vague, _MAX_LOG_PRIOR_SCALE, scale)
    return Target(problem, center, scale), (draws - center) / scale


def parameter_slices(problem: Problem) -> dict[str, slice]:
    """Return the slice of the vector z that each inferred parameter takes up."""
    slices, start = {}, 0
    for name, prior in problem.priors.items():
        slices[name] = slice(start, start + math.prod(_unconstrained_shape(prior)))
        start = slices[name].stop
    return slices


def log_evidence_offset(target: Target) -> float:
    """Return the constant that turns a mode's `log_mass` into its log evidence."""
    return float(np.log(target.scale * math.sqrt(2 * math.pi)).sum())


def finite_bound_counts(problem: Problem) -> np.ndarray:
    """Return for each coordinate of z how many finite bounds its prior has: 0, 1 or 2.

    With one bound, the coordinate is the logarithm of the distance from it.
    """
    found = np.zeros(
        max((where.stop for where in parameter_slices(problem).values()), default=0), int
    )
    for name, where in parameter_slices(problem).items():
        found[where] = sum(np.isfinite(end).all() for end in bounds(problem.priors[name]))
    return found


def gradient_memory_bytes(target: Target) -> int:
    """Return the working memory of one gradient, after checking that the machine has as much."""
    size = _gradient_program(target).memory_bytes
    remedy = 'Use fewer readings: see "Batches and large problems" in the manual.'
    require_memory(f"The likelihood's gradient for {target.data.y.size} readings", size, remedy)
    return size


def evaluator(target: Target, jacobian: bool, parallel: ParallelMap) -> Evaluate:
    """Return a function that gives log densities and gradients at many points, using threads.

    A point where either is not finite gets -inf and a zero gradient. One compiled function serves
    every stage of the search, since compiling is its main cost.
    """
    program = _gradient_program(target)

    def of_points(points: np.ndarray) -> np.ndarray:
        padded = np.zeros((_GRADIENTS_PER_TASK, points.shape[1]))
        padded[: len(points)] = points
        return np.asarray(program(padded, len(points), float(jacobian)))[: len(points)]

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rounds = -(-len(points) // (_GRADIENTS_PER_TASK * workers()))
        tasks = np.array_split(points, min(len(points), rounds * workers()))
        rows = of_points(points) if len(points) == 1 else np.vstack(parallel(of_points, tasks))
        valid = np.isfinite(rows).all(axis=1)
        return np.where(valid, rows[:, 0], -np.inf), np.where(valid[:, None], rows[:, 1:], 0)

    return evaluate


def to_params(target: Target, points: np.ndarray) -> dict[str, np.ndarray]:
    """Return the parameter values, each of shape (m, ...), at points of shape (m, size)."""
    size = 512  # blocks of one shape compile once
    flat = target.center + target.scale * np.pad(points, [(0, -len(points) % size), (0, 0)])
    priors = SortedPrior.wrap(tuple(target.problem.priors.values()))
    blocks = [_constrain_rows(priors, block) for block in np.split(flat, len(flat) // size)]
    return {
        name: np.concatenate([block[i] for block in blocks])[: len(points)]
        for i, name in enumerate(target.problem.priors)
    }


def to_draws(target: Target, points: np.ndarray) -> dict[str, np.ndarray]:
    """Return the parameter values, each (chain, draw, ...), at points (chain, draw, size)."""
    flat = to_params(target, points.reshape(len(points) * points.shape[1], -1))
    return {name: v.reshape(*points.shape[:2], *v.shape[1:]) for name, v in flat.items()}


def params_at(target: Target, z: np.ndarray) -> Params:
    """Return the values of the inferred parameters at the one point z."""
    return {name: values[0] for name, values in to_params(target, z[None]).items()}


def from_draws(target: Target, draws: Params) -> np.ndarray:
    """Return the points, shape (m, size), of values with the same leading axes.

    A missing parameter gets z = 0.
    """
    priors, slices = target.problem.priors, parameter_slices(target.problem)
    rows = {n: np.reshape(draws[n], (-1, *p.shape())) for n, p in priors.items() if n in draws}
    flat = np.tile(target.center, (max(map(len, rows.values()), default=1), 1))
    for name, values in rows.items():
        free = _unconstrain(SortedPrior.wrap(priors[name]), values)
        flat[:, slices[name]] = np.reshape(free, (len(flat), -1))
    return (flat - target.center) / target.scale


def from_params(target: Target, params: list[Params]) -> np.ndarray:
    """Return the points, shape (m, size), of m sets of values. A missing parameter gets z = 0."""
    flat, priors = np.tile(target.center, (len(params), 1)), target.problem.priors
    for name, where in parameter_slices(target.problem).items():
        prior = SortedPrior.wrap(priors[name])
        for row, values in zip(flat, params, strict=True):
            if name in values:
                row[where] = np.ravel(_unconstrain(prior, np.asarray(values[name])[None]))
    return (flat - target.center) / target.scale


def transformed(target: Target, values: Params, move: Callable[[np.ndarray], np.ndarray]) -> Params:
    """Return those of the `values` that the target infers, after a move of their points z.

    The values share any leading axes. `move` must treat each coordinate of z by itself.
    """
    found = to_params(target, move(from_draws(target, values)))
    return {
        name: own.reshape(np.shape(values[name])) for name, own in found.items() if name in values
    }


def _gradient_program(target: Target) -> Bound:
    points = np.zeros((_GRADIENTS_PER_TASK, len(target.center)))
    return _values_and_gradients.bound(target.streamlined, points, 0, 0.0)


@compiled
def _values_and_gradients(target: Target, points: Array, count: int, jacobian: float) -> Array:
    """Return rows of a log density and its gradient, computed at the first `count` points only."""

    def with_row(index: Array, rows: Array) -> Array:
        value, gradient = jax.value_and_grad(target.log_density)(points[index], jacobian)
        return rows.at[index].set(jnp.concatenate([value[None], gradient]))

    return lax.fori_loop(0, count, with_row, jnp.zeros((len(points), 1 + points.shape[1])))


@compiled_quickly
def _constrain_rows(priors: tuple[SortedPrior, ...], flat: Array) -> list[Array]:
    return jax.vmap(lambda row: _constrained(SortedPrior.unwrap(priors), row)[0])(flat)


def _constrained(priors: Iterable[Distribution], flat: Array) -> tuple[list[Array], Array]:
    """Return the parameters whose unconstrained values follow each other, and the log Jacobian."""
    values, log_jacobian, start = [], jnp.zeros(()), 0
    for prior in priors:
        shape, transform = _unconstrained_shape(prior), biject_to(prior.support)
        free = flat[start : (start := start + math.prod(shape))].reshape(shape)
        values.append(transform(free))
        log_jacobian += transform.log_abs_det_jacobian(free, values[-1]).sum()
    return values, log_jacobian


def _unconstrained_shape(prior: Distribution) -> tuple[int, ...]:
    return tuple(biject_to(prior.support).inverse_shape(prior.shape()))


def _unconstrained_draws(name: str, prior: Distribution) -> np.ndarray:
    """Return the prior's fixed sample in unconstrained coordinates, shape (draws, entries)."""
    try:
        draws = np.asarray(_unconstrain(SortedPrior.wrap(prior), prior_draws(prior)))
    except (NotImplementedError, ImportError):
        raise ValueError(
            f"The prior of `{name}`, {type(prior).__name__}, cannot be sampled or has no smooth "
            "support. Give a proper distribution, or a number if the value is known."
        ) from None
    draws = draws.reshape(len(draws), -1)
    usable = np.isfinite(draws)
    if usable.mean() < 0.5 or np.ptp(draws[usable]) == 0:
        raise ValueError(
            f"The prior of `{name}`, {type(prior).__name__}, gives no usable values. Check its "
            "arguments, or give LogUniform(low, high) for a vague one."
        )
    return np.clip(np.nan_to_num(draws), draws[usable].min(), draws[usable].max())


@compiled_quickly
def _unconstrain(prior: SortedPrior, values: Array) -> Array:
    return jax.vmap(biject_to(SortedPrior.unwrap(prior).support).inv)(values)
