"""Predictions under a posterior: a mixture of one Gaussian per draw of the parameters."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import jax
import numpy as np
from jax import Array
from scipy.optimize.elementwise import find_root
from scipy.special import ndtr, stdtr

from pdegp_jax.regression.estimate import (
    Estimate,
    dof_by_entry,
    entries,
    part_std,
    standard_quantile,
)
from pdegp_jax.regression.estimate import joined as joined_estimates
from pdegp_jax.support import checks

# Entries of all components that `interval` holds at once: 67 MB for each array of real numbers.
_QUANTILE_CHUNK_ENTRIES = 2**23
# Up to this many entries in all components together, keeping them is cheaper than recomputing them.
_MAX_CACHED_MIXTURE_ENTRIES = 2**18


@dataclass(frozen=True, eq=False)
class Mixture:
    """A prediction averaged over the posterior, with the same fields as a Gaussian `Estimate`."""

    mean: Array
    std: Array
    cov: Array | None
    status: Array
    dof: Array | None  # the degrees of freedom, if the components follow Student's t
    # The Gaussians for a range of entries. They are made again on demand: keeping them would take
    # hundreds of times the memory of the result.
    components: Callable[[slice], Iterator[Estimate]] = field(repr=False)
    _count: int = field(repr=False)
    _entries: int = field(repr=False)  # the number of entries in one field

    def interval(self, level: float = 0.95) -> tuple[Array, Array]:
        """Return the lower and upper ends of the central credible interval of the mixture.

        For complex values, their real and imaginary parts bound those of the field separately.
        """
        upper = 0.5 + 0.5 * float(checks.probability("level", level))
        entries, fields = self._entries, self.mean.size // self._entries
        size = max(1, _QUANTILE_CHUNK_ENTRIES // (self._count * fields))
        ends = []
        for start in range(0, entries, size):
            parts = list(self.components(slice(start, start + size)))
            means, stds = np.array([c.mean for c in parts]), np.array([part_std(c) for c in parts])
            dof = dof_by_entry(parts[0])
            ends.append([_quantile(means, stds, dof, p) for p in (1 - upper, upper)])
        low, high = np.concatenate(ends, axis=-1).reshape(2, *self.mean.shape)
        return jax.device_put((low, high))


def mixture_of(gaussians: Callable[[slice | None], Iterator[Estimate]], count: int) -> Mixture:
    """Return the equally weighted mixture of `count` Gaussians.

    `gaussians(where)` yields them for a range of entries, or for all entries if `where` is None.
    """
    cached: list[Estimate] = []

    def cache_if_small(gaussian: Estimate) -> Estimate:
        if count * gaussian.mean.size <= _MAX_CACHED_MIXTURE_ENTRIES:
            cached.append(replace(gaussian, cov=None))
        return gaussian

    def from_cache(where: slice) -> Iterator[Estimate]:
        return (entries(gaussian, where) for gaussian in cached)

    whole = moments(map(cache_if_small, gaussians(None)))
    return Mixture(
        **vars(whole),
        components=from_cache if cached else gaussians,
        _count=count,
        _entries=whole.mean.shape[-1],
    )


def joined(parts: Sequence[Estimate | Mixture], stacked: bool) -> Estimate | Mixture:
    """Join the estimates of several groups of fields along their first axis, or along a new one."""
    whole, mixtures = joined_estimates(parts, stacked), [p for p in parts if isinstance(p, Mixture)]
    if len(mixtures) < len(parts):
        return whole

    def components(where: slice) -> Iterator[Estimate]:
        each = [list(part.components(where)) for part in mixtures]
        return (joined_estimates(own, stacked) for own in zip(*each, strict=True))

    return replace(mixtures[0], **vars(whole), components=components)


def moments(components: Iterator[Estimate]) -> Estimate:
    """Return the moments of an equal mixture of Gaussians.

    This is the law of total variance, summed about the first mean so that no digits cancel. The
    covariance is None if the components have none, and `status` and `dof` are those of the first.
    """

    def square(shift: Array) -> Array:
        if first.cov is None:
            return abs(shift) ** 2
        return shift[..., :, None] * shift[..., None, :].conj()

    def own_variance(gaussian: Estimate) -> Array:
        return gaussian.std**2 if gaussian.cov is None else gaussian.cov

    first = next(components)
    count, shift, spread = 1, 0 * first.mean, own_variance(first)
    for gaussian in components:
        count, shift = count + 1, shift + (gaussian.mean - first.mean)
        spread = spread + own_variance(gaussian) + square(gaussian.mean - first.mean)
    spread = spread / count - square(shift / count)
    cov = None if first.cov is None else spread
    variance = spread if cov is None else np.diagonal(cov, axis1=-2, axis2=-1).real
    std: Any = np.sqrt(np.maximum(variance, 0))
    return jax.device_put(replace(first, mean=first.mean + shift / count, std=std, cov=cov))


def _quantile(means: np.ndarray, stds: np.ndarray, dof: Any, probability: float) -> np.ndarray:
    """Return a quantile of each equal mixture of the components along the first axis."""
    if np.iscomplexobj(means):
        real, imaginary = (_quantile(m, stds, dof, probability) for m in (means.real, means.imag))
        return real + 1j * imaginary
    shape = means.shape[1:]
    own = means + standard_quantile(probability, dof) * stds  # these bracket the quantile
    low, width = own.min(axis=0).ravel(), np.ptp(own, axis=0).ravel()
    means, stds = means.reshape(len(means), -1), stds.reshape(len(means), -1)
    dofs = None if dof is None else np.broadcast_to(dof, shape).ravel()

    def excess(fraction: np.ndarray, i: np.ndarray) -> np.ndarray:
        with np.errstate(over="ignore"):
            scores = (low[i] + fraction * width[i] - means[:, i]) / np.maximum(stds[:, i], 1e-300)
        below = ndtr(scores) if dofs is None else stdtr(dofs[i], scores / np.sqrt(1 - 2 / dofs[i]))
        return below.mean(axis=0) - probability

    root = find_root(excess, (-0.01, 1.01), args=(np.arange(len(low)),), tolerances={"xatol": 1e-9})
    # Without a change of sign, the components agree to rounding.
    return (low + np.where(root.success, root.x, 0.5) * width).reshape(shape)
