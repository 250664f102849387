"""Predictions under a posterior: a mixture of one Gaussian per draw of the parameters."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from functools import partial
from operator import itemgetter
from typing import Any, TypeGuard, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, ndtri

from pdegp_jax.fields.observations import Functionals, Observations
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.priors import is_inferred
from pdegp_jax.inference.results import MOST_SOLVED, Fit, Posterior, conditioned
from pdegp_jax.inference.sensors.allowance import ERRORS
from pdegp_jax.regression import prediction
from pdegp_jax.regression.conditioning import Conditioned
from pdegp_jax.regression.estimate import Estimate, part_std, scaled
from pdegp_jax.regression.estimate import joined as joined_estimates
from pdegp_jax.support import checks
from pdegp_jax.support.parallel import parallel_map, workers

T = TypeVar("T")

_TASK, _BLOCK, _DRAWS_OF_A_FIT = 4, 200, 100
_ENTRIES_AT_ONCE = 2**23


@dataclass(frozen=True, eq=False)
class Mixture:
    """Moments averaged over the posterior, with the same fields as a Gaussian estimate."""

    mean: Array
    std: Array
    cov: Array | None
    status: Array
    # The Gaussians for a range of entries. They are made again on demand: keeping them would take
    # hundreds of times the memory of the result.
    components: Callable[[slice], Iterator[Estimate]] = field(repr=False)
    _count: int = field(repr=False)
    _entries: int = field(repr=False)  # of one field

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Lower and upper quantiles of the mixture; for complex values, of each part."""
        upper = 0.5 + 0.5 * float(checks.probability("level", level))
        entries, fields = self._entries, self.mean.size // self._entries
        size = max(1, _ENTRIES_AT_ONCE // (self._count * fields))
        ends = []
        for start in range(0, entries, size):
            parts = [(c.mean, part_std(c)) for c in self.components(slice(start, start + size))]
            means, stds = map(np.array, zip(*parts, strict=True))
            ends.append([_quantile(means, stds, p) for p in (1 - upper, upper)])
        low, high = np.concatenate(ends, axis=-1).reshape(2, *self.mean.shape)
        return jnp.asarray(low), jnp.asarray(high)


def is_mixture(result: object) -> TypeGuard[Fit | Posterior]:
    """With tolerances, the optimum alone would leave out what matters most."""
    return isinstance(result, Posterior) or getattr(result, "calibration", None) is not None


def predict(
    result: Fit | Posterior,
    functionals: Functionals,
    full_cov: bool,
    max_draws: int,
    factors: Callable[[Params], Any],
) -> Mixture:
    """`factors` gives what to multiply each functional by, or None."""
    draws = thinned(result, max_draws)

    def components(where: slice, full_cov: bool = False) -> Iterator[Estimate]:
        chosen = jax.device_put(functionals.at_rows(where))
        of_draw = partial(prediction.predict, functionals=chosen, full_cov=full_cov)
        for params, gaussian in zip(draws, over_solved(result, draws, of_draw), strict=True):
            own = factors(result.model.with_known(params))
            yield scaled(gaussian, None if own is None else own[where])

    whole = moments(components(slice(None), full_cov))
    return Mixture(*whole, components, len(draws), len(functionals.x))


def strengths(result: Fit | Posterior, max_draws: int) -> Mixture:
    draws = thinned(result, max_draws)
    # The checks are slow, so they see only the first draw and any that fails.
    prediction.strengths(conditioned(result.model, draws[0], result.data))
    gaussians = list(over_draws(result, draws, prediction.strengths_unchecked))
    for params, gaussian in zip(draws, gaussians, strict=True):
        if gaussian.status:
            prediction.strengths(conditioned(result.model, params, result.data))

    def components(where: slice) -> Iterator[Estimate]:
        return (Estimate(g.mean[..., where], g.std[..., where], None, g.status) for g in gaussians)

    count = gaussians[0].mean.shape[-1]
    return Mixture(*moments(iter(gaussians)), components, len(gaussians), count)


def draw(key: Array, result: Fit | Posterior, functionals: Functionals, count: int) -> Array:
    """Each sample of the field has its own draw of the parameters."""
    choice_key, *keys = jax.random.split(key, count + 1)
    chosen = np.asarray(jax.random.randint(choice_key, (count,), 0, _total(result)))
    results = (conditioned(result.model, p, result.data) for p in draws_at(result, chosen))
    samples = [prediction.draw(k, r, functionals, 1) for k, r in zip(keys, results, strict=True)]
    return jnp.asarray(np.concatenate(samples))


def joined(parts: list[Mixture]) -> Mixture:
    """Along the fields. All have the same draws."""

    def components(where: slice) -> Iterator[Estimate]:
        each = [list(part.components(where)) for part in parts]
        return map(joined_estimates, zip(*each, strict=True))

    return replace(parts[0], **vars(joined_estimates(parts)), components=components)


def _total(result: Fit | Posterior) -> int:
    errors = [] if result.calibration is None else [result.calibration.errors]
    return math.prod([*result.parameter_draws.values(), *errors][0].shape[:2])


def thinned(result: Fit | Posterior, max_draws: int) -> list[Params]:
    total = _total(result)
    count = min(total, checks.count("max_draws", max_draws))
    if result.model.neighbours is not None:
        count = min(count, MOST_SOLVED)
    if isinstance(result, Fit):  # an even count keeps the mirrored pairs together
        count = min(count - count % 2 or 1, _DRAWS_OF_A_FIT)
    return draws_at(result, np.arange(count) * total // count)


def draws_at(result: Fit | Posterior, indices: np.ndarray, adjusted: bool = False) -> list[Params]:
    """Each with its own errors of the sensors, or else as it describes the `adjusted` readings."""
    draws = result.parameter_draws
    if (calibration := result.calibration) is not None:
        draws = draws | (calibration.unshifted if adjusted else {ERRORS: calibration.errors})
    flat = {name: v.reshape(_total(result), *v.shape[2:]) for name, v in draws.items()}
    return [{name: values[i] for name, values in flat.items()} for i in indices]


def over_solved(
    result: Fit | Posterior, draws: list[Params], estimate: Callable[[Conditioned], T]
) -> Iterator[T]:
    """As `over_draws`, for predictions."""
    if result.model.neighbours is None:
        return over_draws(result, draws, estimate)
    return (jax.device_get(estimate(result.solved(params))) for params in draws)


def over_draws(
    result: Fit | Posterior,
    draws: list[Params],
    estimate: Callable[[Conditioned], T],
    in_blocks: bool = False,
) -> Iterator[T]:
    """`in_blocks` compiles the factorisation again, which pays for thousands of cheap draws."""
    known = {name: prior for name, prior in result.model.priors.items() if not is_inferred(prior)}
    model, data = jax.device_put((result.model.changed(priors=known), result.data))

    def of_draws(some: list[Params]) -> list[T]:
        return [jax.tree.map(np.asarray, estimate(conditioned(model, p, data))) for p in some]

    def of_block(some: list[Params]) -> list[T]:
        filled = some + some[-1:] * (_BLOCK - len(some))
        stacked = {name: np.stack([params[name] for params in filled]) for name in some[0]}
        found = jax.device_get(_in_a_loop(model, stacked, data, estimate))
        return [jax.tree.map(itemgetter(i), found) for i in range(len(some))]

    work, size = (of_block, _BLOCK) if in_blocks else (of_draws, _TASK)
    first, *tasks = [draws[start : start + size] for start in range(0, len(draws), size)]
    with parallel_map() as parallel:
        yield from work(first)  # compile once, not in every thread
        for start in range(0, len(tasks), workers()):
            yield from itertools.chain(*parallel(work, tasks[start : start + workers()]))


@partial(jax.jit, static_argnums=3)
def _in_a_loop(model: Model, draws: Params, data: Observations, estimate: Callable) -> Any:
    return lax.map(lambda params: estimate(conditioned(model, params, data)), draws)


def moments(components: Iterator[Estimate]) -> tuple[Array, Array, Array | None, Array]:
    """The law of total variance, summed about the first mean so that no digits cancel."""

    def square(shift: Array) -> Array:
        if first.cov is None:
            return abs(shift) ** 2
        return shift[..., :, None] * shift[..., None, :].conj()

    def own_spread(gaussian: Estimate) -> Array:
        return gaussian.std**2 if gaussian.cov is None else gaussian.cov

    first = next(components)
    count, shift, spread = 1, 0 * first.mean, own_spread(first)
    for gaussian in components:
        count, shift = count + 1, shift + (gaussian.mean - first.mean)
        spread = spread + own_spread(gaussian) + square(gaussian.mean - first.mean)
    spread = spread / count - square(shift / count)
    cov = None if first.cov is None else spread
    variance = spread if cov is None else np.diagonal(cov, axis1=-2, axis2=-1).real
    std = np.sqrt(np.maximum(variance, 0))
    return jax.device_put((first.mean + shift / count, std, cov, first.status))


def _quantile(means: np.ndarray, stds: np.ndarray, probability: float) -> np.ndarray:
    """Of equal mixtures of the Gaussians along the first axis."""
    if np.iscomplexobj(means):
        real, imaginary = (_quantile(m, stds, probability) for m in (means.real, means.imag))
        return real + 1j * imaginary
    shape = means.shape[1:]
    means, stds = means.reshape(len(means), -1), stds.reshape(len(means), -1)
    own = means + ndtri(probability) * stds  # the mixture's quantile lies among these
    low, width = own.min(axis=0), np.ptp(own, axis=0)

    def excess(fraction: np.ndarray, i: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            scores = (low[i] + fraction * width[i] - means[:, i]) / np.maximum(stds[:, i], 1e-300)
        return ndtr(scores).mean(axis=0) - probability

    root = find_root(excess, (-0.01, 1.01), args=(np.arange(len(low)),), tolerances={"xatol": 1e-9})
    # Without a change of sign, the components agree to rounding.
    return (low + np.where(root.success, root.x, 0.5) * width).reshape(shape)
