"""How much of the readings' information on a parameter comes from the field's prior.

The equation confines the readings to a subspace that turns with a physical parameter, and that
holds for any field. The prior also says how the power is spread within the subspace, which holds
only for fields like it. In the eigenvectors of the readings' covariance, the second part of the
Fisher information is its diagonal (docs/method.md, "What rests on the prior").
"""

from typing import NamedTuple

import jax
import numpy as np
from jax import Array

from pdegp_jax.fields.gp import (
    GP,
    changed,
    covariance,
    noise_variance,
    offset_covariance,
    prior_mean_and_source_basis,
)
from pdegp_jax.fields.observations import Observations, present, rows_near_the_peak, select
from pdegp_jax.fields.padding import padded, rounded_up
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.sensors.signal import gp_and_data_on_host
from pdegp_jax.regression.per_field import of_field
from pdegp_jax.support.compiled import compiled

_MOST_INFORMATION_ROWS = 500  # whose covariance is diagonalised in a tenth of a second
# Entries in the covariances of all the fields that are examined, which bounds the time.
_INFORMATION_ENTRIES = 2**18
_MOST_INFORMATION_FIELDS = 16  # evenly spaced ones; more would not change a share
# The relative step of the finite differences, and the least one in standard deviations. It is short
# beside the 100 radians across a large array, and long beside rounding.
_INFORMATION_STEP = 1e-5


class Moments(NamedTuple):
    """The prior mean and covariance of one field's readings, for those that are not masked."""

    field: int
    data: Observations  # of these rows of this field alone
    cov: np.ndarray  # with the noise, and without the sources
    noise: np.ndarray  # the variance of each reading's error
    mean: np.ndarray
    sources: np.ndarray  # (rows, strengths): the fields of the standardised strengths

    def whitening(self) -> np.ndarray:
        """Return the matrix that takes readings to the covariance's modes, each of variance 1."""
        values, vectors = np.linalg.eigh(self.cov)
        return (vectors / np.sqrt(np.maximum(values, self.noise.min()))).conj().T

    def strengths(self) -> np.ndarray:
        """Return the posterior mean of the standardised strengths."""
        weighted = np.linalg.solve(self.cov, self.sources).conj().T
        precision = np.eye(len(weighted)) + weighted @ self.sources
        return np.linalg.solve(precision, weighted @ (self.data.y - self.mean))


class Information(NamedTuple):
    """The Fisher information on one parameter, in all fields, with the others taken as known."""

    from_equation: float
    from_prior: float

    @property
    def prior_share(self) -> float:
        """The share of the information that comes from the prior, or 1 if there is none."""
        total = self.from_equation + self.from_prior
        return self.from_prior / total if total > 0 else 1.0


def moments_of_fields(model: Model, params: Params, data: Observations) -> list[Moments]:
    """Return the moments of the readings. Of many rows or fields, only some are taken."""
    prior, data = gp_and_data_on_host(model, params, data)
    rows, fields = np.arange(len(data.x)), np.flatnonzero(present(data).any(-1))
    if len(rows) > _MOST_INFORMATION_ROWS:
        rows = np.random.default_rng(0).permutation(rows)[:_MOST_INFORMATION_ROWS]
        if model.equation.timed:  # rows from all over a long time series would be independent
            rows = rows_near_the_peak(data, _MOST_INFORMATION_ROWS, True)
    count = min(len(fields), _MOST_INFORMATION_FIELDS, 1 + _INFORMATION_ENTRIES // len(rows) ** 2)
    found = []
    for field in fields[(2 * np.arange(count) + 1) * len(fields) // (2 * count)]:
        own = select(data, rows, field)
        kept = np.flatnonzero(present(own))
        cov, noise, mean, sources = prior_moments(of_field(prior, field), own)
        cov = (cov + np.diag(noise))[np.ix_(kept, kept)]
        if len(kept):
            found.append(
                Moments(field, select(own, kept), cov, noise[kept], mean[kept], sources[kept])
            )
    return found


def information(
    model: Model, params: Params, data: Observations, name: str, spread: float = 0.0
) -> Information:
    """Return the information on a scalar parameter. One that may be zero needs its `spread`."""
    value = np.asarray(params[name])
    step = _INFORMATION_STEP * max(float(abs(value)), spread)
    here, there = (moments_of_fields(model, params | {name: value + h}, data) for h in (0, step))
    diagonal = whole = 0.0
    for one, other in zip(here, there, strict=True):
        whitening = one.whitening()
        change = np.abs(whitening @ (other.cov - one.cov) @ whitening.conj().T) ** 2
        # The sources' fields hold for any prior, but their strengths absorb part of a change.
        shift = whitening @ (
            other.mean - one.mean + (other.sources - one.sources) @ one.strengths()
        )
        absorbing = np.linalg.qr(whitening @ one.sources)[0]
        shift = shift - absorbing @ (absorbing.conj().T @ shift)
        diagonal += np.trace(change)
        whole += change.sum() + 2 * np.vdot(shift, shift).real
    per_reading = 1.0 if np.iscomplexobj(data.y) else 0.5
    scale = per_reading * data.y.size / len(data.x) / max(len(here), 1) / step**2
    return Information(float(scale * (whole - diagonal)), float(scale * diagonal))


def prior_moments(gp: GP, data: Observations) -> tuple[np.ndarray, ...]:
    """Return one field's noise-free covariance, noise variances, mean and sources' fields."""
    count = len(data.x)
    # The subsets that the checks take of many readings all get one size, and so compile once.
    is_subset = _MOST_INFORMATION_ROWS // 2 < count <= _MOST_INFORMATION_ROWS
    rows = _MOST_INFORMATION_ROWS if is_subset else rounded_up(count)
    cov, *others = jax.device_get(_moments(changed(gp, solver=None), padded(data, rows)))
    return cov[:count, :count], *(values[:count] for values in others)


@compiled
def _moments(gp: GP, data: Observations) -> tuple[Array, Array, Array, Array]:
    rows = data.functionals
    cov = covariance(gp, rows, rows, data.y)
    noise = noise_variance(gp, data, cov.diagonal().real)
    return cov + offset_covariance(gp, data), noise, *prior_mean_and_source_basis(gp, rows, data.y)
