"""The conditioned GPs that a prediction averages over, one for each draw of the parameters."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import replace
from operator import itemgetter
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jax import lax
from jax.tree_util import Partial

from pdegp_jax.fields.gp import GP
from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.padding import padded
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.priors import is_inferred
from pdegp_jax.inference.sensors.signal import gp_and_data_on_device
from pdegp_jax.regression.conditioning import Conditioned, condition_unchecked, from_solution
from pdegp_jax.regression.per_field import FieldPrior
from pdegp_jax.regression.roughness import Roughness
from pdegp_jax.solvers.dense import Dense
from pdegp_jax.support.compiled import compiled
from pdegp_jax.support.parallel import parallel_map, workers

T = TypeVar("T")

# Draws that a thread takes at a time, which spreads the cost of handing them over.
_DRAWS_PER_TASK = 4
# Draws in one compiled loop. A shorter block is padded to this length, so that it compiles once.
_DRAWS_PER_LOOP = 200


class Components(NamedTuple):
    """Equally weighted conditioned GPs, made on demand since all at once would fill the memory."""

    params: list[Params]  # the parameters of each GP, the known ones included
    # Applies a function to each GP in turn. The GPs are unchecked, so the function must check them.
    map: Callable[[Callable[[Conditioned], Any]], Iterator[Any]]

    @classmethod
    def single(cls, result: Conditioned, params: Params) -> "Components":
        """Make the components of a result that is just this one GP."""
        return cls([params], lambda estimate: iter([estimate(result)]))


def conditioned(
    model: Model, params: Params, data: Observations, solution: Any = None
) -> Conditioned:
    """Return the model's GP at `params`, conditioned on the data but not checked for failure.

    `solution` holds the states that an iterative solver has found for just this problem, if any.
    """
    params = model.with_known(params)
    if model.ready_made:
        gp, readings = gp_and_data_on_device(model, params, data)
        if solution is None:
            result = condition_unchecked(gp, readings)
        else:
            assert isinstance(gp, GP)  # no sweep has an iterative solver
            result = from_solution(gp, readings, solution)
        return result.with_roughness(model.roughness)
    rows = Dense().padded_rows(len(data.x))
    data = data if model.adjustment is None else model.adjustment.apply(params, data)
    bare = model.changed(priors={}, sensors=None)
    return replace(_conditioned_at_once(bare, params, padded(data, rows)), data=data)


def over_draws(
    model: Model,
    data: Observations,
    draws: list[Params],
    estimate: Callable[[Conditioned], T],
    in_blocks: bool = False,
) -> Iterator[T]:
    """Yield `estimate` of the conditioned GP at each draw, as NumPy arrays, using all cores.

    `in_blocks` runs the draws in a compiled loop. That compiles the factorisation again, which pays
    for thousands of cheap draws.
    """
    known = {name: prior for name, prior in model.priors.items() if not is_inferred(prior)}
    roughness, data = jax.device_put(model.roughness), jax.device_get(data)
    model = model.changed(priors=known, build=jax.device_put(model.build))

    def of_draws(some: list[Params]) -> list[T]:
        each = (conditioned(model, params, data).with_roughness(roughness) for params in some)
        return [jax.tree.map(np.asarray, estimate(result)) for result in each]

    def of_block(some: list[Params]) -> list[T]:
        filled = some + some[-1:] * (_DRAWS_PER_LOOP - len(some))
        stacked = {name: np.stack([params[name] for params in filled]) for name in some[0]}
        found = jax.device_get(_in_a_loop(model, stacked, data, roughness, estimate=estimate))
        return [jax.tree.map(itemgetter(i), found) for i in range(len(some))]

    work, size = (of_block, _DRAWS_PER_LOOP) if in_blocks else (of_draws, _DRAWS_PER_TASK)
    first, *tasks = [draws[start : start + size] for start in range(0, len(draws), size)]
    with parallel_map() as parallel:
        yield from work(first)  # compile once, not in every thread
        for start in range(0, len(tasks), workers()):
            yield from itertools.chain(*parallel(work, tasks[start : start + workers()]))


@compiled
def _conditioned_at_once(model: Model, params: Params, data: Observations) -> Conditioned:
    """Build and condition the GP of a user's own model in one compiled call.

    A user's functions may close over the traced parameters, which cannot leave `jit`. So the result
    holds a function that builds the GP again.
    """
    result = condition_unchecked(*model.gp_and_data(params, data))
    return replace(result, prior=Partial(_built, model, params))


def _built(model: Model, params: Params) -> FieldPrior:
    return model.build(model.with_known(params))


@compiled
def _in_a_loop(
    model: Model,
    draws: Params,
    data: Observations,
    roughness: Roughness | None,
    *,
    estimate: Callable,
) -> Any:
    return lax.map(lambda p: estimate(conditioned(model, p, data).with_roughness(roughness)), draws)
