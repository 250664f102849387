"""Starts for the search where no line can be scanned: an equation's own, or random ones."""

from typing import NamedTuple

import numpy as np

from pdegp_jax.inference.capabilities import Scanned
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.target import Target, bound_counts, from_params, layout

FIRST_STEP = 0.5
_RESTARTS = 128
_FARTHEST = 12.0  # in prior deviations; beyond it, rounding hides the slope back from a bound


class Starts(NamedTuple):
    """Promising points, and the size of the first steps from them along each coordinate."""

    points: np.ndarray
    steps: np.ndarray


def at_random(model: Model, start: np.ndarray, steps: np.ndarray) -> Starts:
    """In the parameters that are `restarted`."""
    points, rng = np.tile(start, (_RESTARTS, 1)), np.random.default_rng(0)
    for name, where in layout(model).items():
        if name in model.restarted:
            points[:, where] = rng.normal(size=points[:, where].shape)
    return Starts(points, steps / 2)


def from_seeds(target: Target) -> Starts | None:
    """With steps that keep each nearer to its seed than to its neighbours."""
    equation, priors = target.model.build, target.model.inferred
    seeds: Params = equation.seeds(target.data) if isinstance(equation, Scanned) else {}
    if not seeds.keys() & priors.keys():
        return None
    rows = [
        {n: np.full(priors[n].shape(), v) for n, v in zip(seeds, row, strict=True) if n in priors}
        for row in zip(*seeds.values(), strict=True)
    ]
    points = from_params(target, rows)
    points = np.where(off_the_bounds(target, points) == points, points, 0)  # else outside a prior
    steps = np.abs(np.gradient(points, axis=0)) / 4
    return Starts(points, np.where(steps > 0, steps, FIRST_STEP))


def off_the_bounds(target: Target, z: np.ndarray) -> np.ndarray:
    farthest = np.where(bound_counts(target.model), _FARTHEST, np.inf)
    return np.clip(np.nan_to_num(z), -farthest, farthest)
