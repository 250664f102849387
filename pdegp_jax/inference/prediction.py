"""Predictions from any result: its groups of fields are joined, and its draws are averaged."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial, reduce
from typing import Any, TypeVar

import jax
from jax import Array

from pdegp_jax.fields.derivatives import Operator
from pdegp_jax.fields.observations import Functionals, to_map_frame
from pdegp_jax.fields.quantities import Quantity, at_points, factors
from pdegp_jax.inference import mixture
from pdegp_jax.inference.components import Components
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.flatness import announce_unseen
from pdegp_jax.inference.mixture import Mixture
from pdegp_jax.inference.results import Given, Result
from pdegp_jax.regression import prediction
from pdegp_jax.regression.conditioning import Conditioned
from pdegp_jax.regression.estimate import Estimate, entries, joined_arrays, scaled
from pdegp_jax.solvers.choice import announce_dense
from pdegp_jax.support import checks
from pdegp_jax.support.memory import require_memory
from pdegp_jax.support.parallel import parallel_map

T = TypeVar("T")
AnyResult = Conditioned | Result  # what `condition`, `fit_map`, `fit_map_batch` or `sample` returns
# Yields each component's Gaussian for a range of entries. Given None, it yields all entries, with
# their covariance if that was asked for.
_Gaussians = Callable[[Components, slice | None], Iterator[Estimate]]


def as_result(result: AnyResult) -> Result:
    """Return what a user gave as `result` behind the common interface, or raise `ValueError`."""
    if not isinstance(result, Conditioned | Result):
        raise ValueError(
            "`result` must come from `condition`, `fit_map`, `fit_map_batch` or `sample`; "
            f"got {type(result).__name__}."
        )
    return Given(result) if isinstance(result, Conditioned) else result


def predict(
    result: Result,
    functionals: Functionals,
    full_cov: bool,
    max_draws: int,
    factors: Callable[[Params], Any] = lambda _: None,
) -> Estimate | Mixture:
    """Predict the functionals, each times its entry of `factors(params)` unless that is None."""

    def gaussians(components: Components, where: slice | None) -> Iterator[Estimate]:
        chosen = jax.device_put(functionals if where is None else functionals.at_rows(where))
        of_gp = partial(
            prediction.predict,
            functionals=chosen,
            full_cov=full_cov and where is None,
            reference=result.data.reference,
        )
        for params, gaussian in zip(components.params, components.map(of_gp), strict=True):
            own = factors(params)
            yield scaled(gaussian, own if own is None or where is None else own[where])

    announce_unseen(result.model, result.data, functionals)
    if full_cov:
        announce_covariances(result, "`full_cov`")
    return _average_by_part(result, max_draws, gaussians)


def predict_quantities(
    result: Result,
    quantities: Sequence[Quantity],
    x: Array,
    full_cov: bool = False,
    max_draws: int = 500,
) -> Estimate | Mixture:
    """Predict the quantities at the points `x`, with the entries in the order of `at_points`."""
    each = partial(factors, quantities, len(x))
    functionals = to_map_frame(result.data.reference, at_points(quantities, x))
    return predict(result, functionals, full_cov, max_draws, each)


def strengths(result: Result, max_draws: int, as_fitted: bool = False) -> Estimate | Mixture:
    """Estimate the sources' strengths in all fields, or if `as_fitted` in those of `.data`."""

    def gaussians(components: Components, where: slice | None) -> Iterator[Estimate]:
        each = components.map(prediction.strengths)
        return each if where is None else (entries(gaussian, where) for gaussian in each)

    if as_fitted:
        return _average_of_part(gaussians, result, max_draws, ())
    return _average_by_part(result, max_draws, gaussians)


def predict_mean(result: Result, functionals: Functionals, max_draws: int) -> Array:
    """Return the mean that `predict` gives for the functionals."""
    announce_unseen(result.model, result.data, functionals)
    of_gp = partial(
        prediction.predict_mean, functionals=functionals, reference=result.data.reference
    )
    return _mean_over_draws(result, max_draws, of_gp)


def source_density(result: Result, x: Array, operator: Operator, max_draws: int) -> Array:
    """Apply the operator to the mean field at the points `x`."""
    of_gp = partial(
        prediction.source_density, x=x, operator=operator, reference=result.data.reference
    )
    return _mean_over_draws(result, max_draws, of_gp)


def _mean_over_draws(
    result: Result, max_draws: int, of_gp: Callable[[Conditioned], Array]
) -> Array:
    def of_part(part: Result, max_draws: int, _: tuple[int, ...]) -> Array:
        components = part.components(max_draws)
        total = sum(map(jax.device_get, components.map(of_gp)))
        return jax.device_put(total / len(components.params))

    return _over_parts(result, max_draws, of_part, joined_arrays)


def draw(key: Array, result: Result, functionals: Functionals, count: int) -> Array:
    """Draw `count` joint samples of the functionals. In a mixture, each uses a random component."""

    def of_part(part: Result, _: int, place: tuple[int, ...]) -> Array:
        own_key = reduce(jax.random.fold_in, place, key)
        if part.is_mixture:
            choice_key, *keys = jax.random.split(own_key, count + 1)
            components = part.random_components(choice_key, count)
        else:
            keys, components = [own_key], part.components(1)
        per_component, remaining_keys = count // len(keys), iter(keys)
        samples = components.map(
            lambda gp: prediction.draw(
                next(remaining_keys), gp, functionals, per_component, result.data.reference
            )
        )
        return joined_arrays(list(samples), False)

    announce_unseen(result.model, result.data, functionals)
    announce_covariances(result, "`draw`")
    return _over_parts(result, 1, of_part, partial(joined_arrays, axis=1))


def announce_covariances(result: Result, verb: str) -> None:
    """Log a warning if a verb needs covariances that only a costly dense solve can give."""
    if (solver := result.solver) is not None and not solver.has_covariances:
        announce_dense(result.data, f"The {solver.name} solver does not take {verb}")


def _average_by_part(result: Result, max_draws: int, gaussians: _Gaussians) -> Estimate | Mixture:
    """Average the Gaussians within each part of the result, and join the parts."""
    of_part = partial(_average_of_part, gaussians)
    return _over_parts(result, max_draws, of_part, mixture.joined)


def _average_of_part(
    gaussians: _Gaussians, part: Result, max_draws: int, _: tuple[int, ...]
) -> Estimate | Mixture:
    """Return the one Gaussian of an undivided result, or the mixture of its components."""
    components = part.components(max_draws)
    if not part.is_mixture:
        return next(gaussians(components, None))
    return mixture.mixture_of(partial(gaussians, components), len(components.params))


def _over_parts(
    result: Result,
    max_draws: int,
    of_part: Callable[[Result, int, tuple[int, ...]], T],
    join: Callable[[list[T], bool], T],
    place: tuple[int, ...] = (),
) -> T:
    """Call `of_part(part, max_draws, place)` on each undivided part, and join the answers.

    `place` holds the part's index at each level of the division.
    """
    if (parts := result.parts()) is None:
        return of_part(result, max_draws, place)
    if parts.most_draws is not None:
        max_draws = min(checks.count("max_draws", max_draws), parts.most_draws)

    def of_entry(entry: tuple[int, Result]) -> T:
        return _over_parts(entry[1], max_draws, of_part, join, (*place, entry[0]))

    remaining = enumerate(parts.results)
    first = of_entry(next(remaining))  # alone, so that it is compiled once
    size = 2 * parts.length * _bytes_of(first)  # joining the parts takes a copy
    require_memory("The result", size, "Ask for fewer points.")
    if parts.in_threads and not checks.is_traced(first):
        with parallel_map() as parallel:
            return join([first, *parallel(of_entry, list(remaining))], parts.stacked)
    return join([first, *map(of_entry, remaining)], parts.stacked)


def _bytes_of(answer: Any) -> int:
    is_estimate = isinstance(answer, Estimate | Mixture)
    return sum(part.nbytes for part in ((answer.mean, answer.std) if is_estimate else (answer,)))
