"""Leave-one-out cross-validation in closed form (Rasmussen and Williams 2006, section 5.4.2)."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from pdegp_jax.fields.gp import GP, noise_variance
from pdegp_jax.fields.observations import Observations
from pdegp_jax.regression.conditioning import Conditioned
from pdegp_jax.regression.per_field import ungroup


class Pointwise(NamedTuple):
    """Leave-one-out statistics, each of the shape of `y`. Ignore the entries of masked readings."""

    error: Array  # the reading minus its prediction from all others
    error_variance: Array
    log_density: Array  # of the reading, given all others
    residual: Array  # the reading minus its prediction from all readings
    replicate_variance: Array  # of a new reading in the same row
    noise_variance: Array


@jax.jit
def leave_one_out(result: Conditioned) -> Pointwise:
    """Return each reading's error, variance and log density when predicted from all the others."""

    def of_group(gp: GP, data: Observations, state: Any) -> Pointwise:
        alpha, precision = result.solver.precision(gp, data, state)
        noise = noise_variance(gp, data)[None]
        # A reading that alone determines a vague strength has zero precision: avoid dividing by it.
        precision = jnp.maximum(precision[None], 1e-30 / noise)
        power, normaliser = (1, math.pi) if jnp.iscomplexobj(alpha) else (0.5, 2 * math.pi)
        return Pointwise(
            error=alpha / precision,
            error_variance=1 / precision,
            log_density=-power
            * (jnp.abs(alpha) ** 2 / precision + jnp.log(normaliser / precision)),
            residual=noise * alpha,
            replicate_variance=noise * (2 - jnp.minimum(noise * precision, 1)),
            noise_variance=noise,
        )

    grouped = result.per_group(of_group)
    return jax.tree.map(lambda values: ungroup(values, result.data), grouped)
