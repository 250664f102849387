"""The one loop that grows a model: by a source, by a further part, or to a larger basis.

`sources.py` proposes the sources, and an equation's `larger` proposes the other two.
"""

from collections.abc import Callable, Collection
from typing import Generic, NamedTuple, TypeVar

import jax
import numpy as np
from jax import Array

from pdegp_jax.inference.equation import Enlargement, Params
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.search.local import Mode
from pdegp_jax.inference.search.peaks import mode_from_guesses
from pdegp_jax.inference.search.starts import clip_away_from_bounds
from pdegp_jax.inference.target import (
    Target,
    from_params,
    log_evidence_offset,
    make_target,
    params_at,
)
from pdegp_jax.support.compiled import compiled
from pdegp_jax.support.progress import announce

T = TypeVar("T")


class GrowthRule(NamedTuple):
    """The rule for when a larger model counts as better, and when to stop trying."""

    min_gain: float  # the rise of the score that a larger model needs
    patience: float  # how many steps in a row may fail to give it


# In log evidence, which already penalises each source. Two sources can hide each other, so that one
# more alone gains nothing.
SOURCES_RULE = GrowthRule(min_gain=0.0, patience=2)
# In log evidence. A part is only a way to describe the field, so it needs odds of 20 to 1.
PARTS_RULE = GrowthRule(min_gain=3.0, patience=1)
# In log density. Each larger basis costs a whole new search, so it must be clearly better.
BASIS_RULE = GrowthRule(min_gain=4.0, patience=1)


class Stage(NamedTuple, Generic[T]):
    """A model of one size, with what the search found for it."""

    score: float  # the log evidence, or the log density at the highest mode
    found: T


class Trial(NamedTuple, Generic[T]):
    """A model one step larger, with its score. `complete` runs the rest of its search."""

    score: float
    complete: Callable[[], Stage[T]]


def grow(
    first: Stage[T], step: Callable[[T], Trial[T] | None], rule: GrowthRule
) -> tuple[Stage[T], list[Stage[T]]]:
    """Enlarge a model step by step, and return the best stage and all that were completed.

    `step` takes what was found for the latest model, and returns None if it cannot grow.
    """
    best, stages, misses = first, [first], 0
    while misses < rule.patience and (trial := step(stages[-1].found)) is not None:
        is_better = trial.score > best.score + rule.min_gain
        misses = 0 if is_better else misses + 1
        if is_better or rule.patience > 1:  # else nothing would be built on it
            stages.append(trial.complete())
        best = stages[-1] if is_better else best
    return best, stages


def completed(stage: Stage[T]) -> Trial[T]:
    """Wrap a stage whose search is already complete as a `Trial`."""
    return Trial(stage.score, lambda: stage)


def log_evidence(target: Target, mode: Mode) -> float:
    """Return a model's log evidence, by the Gaussian approximation at one mode."""
    return mode.log_mass + log_evidence_offset(target)


def add_parts(target: Target, mode: Mode) -> tuple[Target, Mode]:
    """Add parts to the model while the evidence clearly rises, and return the best with its mode.

    A part is an `Enlargement` that brings parameters of its own. Both the given and the returned
    mode are those of the density of z.
    """

    def stage(target: Target, mode: Mode) -> Stage[tuple[Target, Mode]]:
        return Stage(log_evidence(target, mode), (target, mode))

    def step(found: tuple[Target, Mode]) -> Trial[tuple[Target, Mode]] | None:
        (target, mode), model = found, found[0].model
        if (larger := _further_part(model)) is None:
            return None
        announce("Trying a richer prior for the field")
        if not (starts := _guesses(target, mode, larger)):
            return None
        model = with_parts(_enlarged(model, larger), starts[0])
        wider = make_target(target.problem.changed(model=model))[0]
        points = clip_away_from_bounds(wider, from_params(wider, starts))
        return completed(stage(wider, mode_from_guesses(wider, points)))

    return grow(stage(target, mode), step, PARTS_RULE)[0].found


def with_parts(model: Model, names: Collection[str]) -> Model:
    """Return the model with those further parts whose parameters are among the `names`."""
    while (larger := _further_part(model)) and set(_enlarged(model, larger).inferred) <= set(names):
        model = _enlarged(model, larger)
    return model


def probe_basis(target: Target, mode: Mode, larger: Enlargement) -> float:
    """Return the highest log density of a larger basis at a mode and at a few guesses near it."""
    guesses = _guesses(target, mode, larger)
    points = mode.point, *clip_away_from_bounds(target, from_params(target, guesses))
    wider = target.changed(model=_enlarged(target.model, larger)).streamlined
    return float(np.max([_log_density(wider, z) for z in points]))


def _guesses(target: Target, mode: Mode, larger: Enlargement) -> list[Params]:
    model, data = target.model, target.data
    params = model.with_known(params_at(target, mode.point))
    if model.adjustment is not None:
        data = jax.device_get(model.adjustment.apply(params, data))
    return larger.starts(params, data)


def _further_part(model: Model) -> Enlargement | None:
    larger = model.equation.larger(model.priors)
    return larger if larger and larger.priors else None


def _enlarged(model: Model, larger: Enlargement) -> Model:
    return model.changed(priors=model.priors | larger.priors, build=larger.equation)


@compiled
def _log_density(target: Target, z: Array) -> Array:
    return target.log_density(z, 1.0)
