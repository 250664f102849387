"""`Estimate`, the posterior moments returned for predictions and strengths, and its utilities."""

import dataclasses
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.special import ndtri as traced_ndtri
from scipy.special import ndtri, stdtrit

from pdegp_jax.support import checks
from pdegp_jax.support.pytrees import pytree


@pytree
class Estimate:
    """Posterior moments of field values or source strengths, shape (..., m), or (..., m, d).

    For vectors, the rows of `cov` hold each point's components in turn.
    For complex values `std² = E|u - mean|²` and `cov = E[(u - mean)(u - mean)ᴴ]`. `cov` is None
    unless asked for. `status` is 0, except after a failure under jit, where the moments are NaN.
    `dof` holds each field's degrees of freedom if the values follow Student's t with these moments,
    and is None if they are Gaussian.
    """

    mean: Array
    std: Array
    cov: Array | None
    status: Array
    dof: Array | None = None

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Lower and upper ends of the central credible interval.

        For complex values, their real and imaginary parts bound those of the field separately.
        """
        upper = 0.5 + 0.5 * checks.probability("level", level)
        own = dataclasses.replace(self, cov=None)
        own = own if checks.is_traced((own, upper)) else jax.device_get(own)  # compiles nothing
        half_width = standard_quantile(upper, dof_by_entry(own)) * part_std(own)
        if jnp.iscomplexobj(own.mean):
            half_width = half_width * (1 + 1j)
        return jax.device_put((own.mean - half_width, own.mean + half_width))


def standard_quantile(probability: Any, dof: Any) -> Any:
    """Return a quantile of Student's t with a variance of 1, or of a Gaussian if `dof` is None."""
    is_traced = checks.is_traced((probability, dof))
    if dof is None:  # prefer SciPy's `ndtri`, because JAX's would compile a dozen operations
        return (traced_ndtri if is_traced else ndtri)(probability)
    if not is_traced:
        return stdtrit(np.asarray(dof), probability) * np.sqrt(1 - 2 / np.asarray(dof))
    like = jax.ShapeDtypeStruct(dof.shape, dof.dtype)  # JAX has no quantile of Student's t
    return jax.pure_callback(standard_quantile, like, probability, dof, vmap_method="sequential")


def dof_by_entry(estimate: Estimate) -> Any:
    """Return the degrees of freedom with as many axes as the mean, or None for a Gaussian."""
    if (dof := estimate.dof) is None:
        return None
    return dof.reshape(dof.shape + (1,) * (estimate.mean.ndim - dof.ndim))


def shaped(estimate: Any, shape: tuple[int, ...]) -> Any:
    """Reshape the last axis of the mean and the std to `shape`. The covariance stays a matrix."""
    if len(shape) == 1:
        return estimate
    mean, std = reshaped(estimate.mean, shape), reshaped(estimate.std, shape)
    return dataclasses.replace(estimate, mean=mean, std=std)


def reshaped(values: Array, shape: tuple[int, ...]) -> Array:
    """Reshape the last axis. NumPy does it if it can, since JAX would compile for each size."""
    own: Any = values if checks.is_traced(values) else np.asarray(values)
    return jax.device_put(own.reshape(values.shape[:-1] + shape))


def scaled(estimate: Estimate, factors: Any) -> Estimate:
    """Multiply each entry along the last axis by its factor. None leaves the estimate unchanged."""
    if factors is None:
        return estimate
    each = factors.reshape((1,) * (estimate.mean.ndim - 1) + (-1,))
    cov = (
        None if estimate.cov is None else estimate.cov * each[..., None] * each.conj()[..., None, :]
    )
    mean, std = estimate.mean * each, estimate.std * abs(each)
    return dataclasses.replace(estimate, mean=mean, std=std, cov=cov)


def part_std(gaussian: Estimate) -> Array:
    """Return the std of a real value, or of either part of a circular complex one."""
    return gaussian.std / math.sqrt(2) if jnp.iscomplexobj(gaussian.mean) else gaussian.std


def entries(estimate: Estimate, where: slice) -> Estimate:
    """Return the moments of a range of entries along the last axis, without their covariance."""
    mean, std = estimate.mean[..., where], estimate.std[..., where]
    return dataclasses.replace(estimate, mean=mean, std=std, cov=None)


def joined(parts: Sequence[Any], stacked: bool) -> Estimate:
    """Join the moments of several groups of fields along their first axis, or along a new one."""
    moments = [(part.mean, part.std, part.cov) for part in parts]
    mean, std, cov = jax.tree.map(lambda *own: joined_arrays(own, stacked), *moments)
    status, dof = joined_arrays([part.status for part in parts], True).max(), None
    if any(part.dof is not None for part in parts):
        each = [np.full(p.mean.shape[:-1], np.inf) if p.dof is None else p.dof for p in parts]
        dof = joined_arrays(each, stacked)
    return Estimate(mean, std, cov, status, dof)


def joined_arrays(parts: Sequence[Any], stacked: bool, axis: int = 0) -> Array:
    """Concatenate arrays along `axis`, or stack them there if `stacked`.

    Concrete arrays go through NumPy, because JAX would compile anew for each number of parts.
    """
    module = checks.array_module(parts)
    return jax.device_put((module.stack if stacked else module.concatenate)(parts, axis))
