"""Whether a field that is a finite sum has terms enough."""

import dataclasses

import jax
import numpy as np
from jax import Array

from pdegp_jax.inference.capabilities import Sized
from pdegp_jax.inference.climb import Mode
from pdegp_jax.inference.starts import off_the_bounds
from pdegp_jax.inference.target import Target, from_params, params_at, prepared

_TELLING_GAIN = 4.0  # in log density


def called_for(target: Target, modes: list[Mode]) -> Sized | None:
    """The larger sum, if it describes the readings clearly better near the highest mode."""
    model = target.model
    if not (modes and isinstance(model.build, Sized) and (larger := model.build.enlarged())):
        return None
    best = model.with_known(params_at(target, modes[0].point))
    trials = from_params(target, [best | change for change in model.build.finer(best)])
    wider = prepared(dataclasses.replace(target, model=model.changed(build=larger)))
    heights = [_height(wider, z) for z in (modes[0].point, *off_the_bounds(target, trials))]
    return larger if np.max(heights) > modes[0].log_density + _TELLING_GAIN else None


@jax.jit
def _height(target: Target, z: Array) -> Array:
    return target.log_density(z, 1.0)
