"""Leave-one-out cross-validation in closed form (Rasmussen and Williams 2006, section 5.4.2)."""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from pdegp_jax.fields.gp import GP, noise_variance
from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.padding import trimmed
from pdegp_jax.regression.conditioning import Conditioned
from pdegp_jax.regression.per_field import ungroup
from pdegp_jax.support.compiled import compiled


class Pointwise(NamedTuple):
    """Leave-one-out statistics, each of the shape of `y`. Ignore the entries of masked readings."""

    error: Array  # the reading minus its prediction from all others
    error_variance: Array
    log_density: Array  # of the reading, given all others
    residual: Array  # the reading minus its prediction from all readings
    replicate_variance: Array  # of a new reading in the same row
    noise_variance: Array
    even_variance: Array  # `error_variance` as the prior gives it, without the local roughness


def leave_one_out(result: Conditioned) -> Pointwise:
    """Return each reading's error, variance and log density when predicted from all the others."""
    with_padding = _under_the_prior(result.streamlined())
    even = Pointwise(*(trimmed(values, len(result.data.x)) for values in with_padding))
    return even if result.roughness is None else _rescaled(even, result.roughness.of_readings)


@compiled
def _rescaled(even: Pointwise, factors: Array) -> Pointwise:
    """Multiply the field's part of each variance by its factor. The noise's part stays."""

    def scaled(variance: Array) -> Array:
        return even.noise_variance + factors * jnp.maximum(variance - even.noise_variance, 0)

    variance = scaled(even.error_variance)
    return even._replace(
        error_variance=variance,
        log_density=_log_density(even.error, variance),
        replicate_variance=scaled(even.replicate_variance),
    )


def _log_density(error: Array, variance: Array) -> Array:
    power, normaliser = (1, math.pi) if jnp.iscomplexobj(error) else (0.5, 2 * math.pi)
    return -power * (jnp.abs(error) ** 2 / variance + jnp.log(normaliser * variance))


@compiled
def _under_the_prior(result: Conditioned) -> Pointwise:
    def of_group(gp: GP, data: Observations, state: Any) -> Pointwise:
        alpha, precision = result.solver.precision(gp, data, state)
        noise = noise_variance(gp, data)[None]
        # A reading that alone determines a vague strength has zero precision: avoid dividing by it.
        precision = jnp.maximum(precision[None], 1e-30 / noise)
        return Pointwise(
            error=alpha / precision,
            error_variance=1 / precision,
            log_density=_log_density(alpha / precision, 1 / precision),
            residual=noise * alpha,
            replicate_variance=noise * (2 - jnp.minimum(noise * precision, 1)),
            noise_variance=noise,
            even_variance=1 / precision,
        )

    grouped = result.per_group(of_group)
    return jax.tree.map(lambda values: ungroup(values, result.data), grouped)
