"""Greedy optimal design by low-rank updates (docs/method.md, "The next sensor")."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np


class DesignSpace:
    """The joint Gaussian of the readings at all candidate places, in a low-rank basis.

    `features` has shape (places, rows, rank), where the rows are the readings of one sensor. The
    features' weights start as standard normal, and `weight_cov` shrinks as places are chosen.
    """

    def __init__(self, features: np.ndarray, reading_cov: np.ndarray) -> None:
        self.features = features
        self.reading_cov = reading_cov.copy()  # (places, rows, rows), noise included
        self.weight_cov = np.eye(features.shape[-1], dtype=features.dtype)

    def first_candidates(self, count: int) -> "DesignSpace":
        return DesignSpace(self.features[:count].copy(), self.reading_cov[:count])

    def times(self, matrix: np.ndarray) -> np.ndarray:
        """Return `features @ matrix`, computed as one large product."""
        places, rows, rank = self.features.shape
        return (self.features.reshape(places * rows, rank) @ matrix).reshape(places, rows, -1)

    def condition_on(self, place: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Update the covariances, in place, for a sensor at `place`.

        Returns the matrix that whitens that sensor's readings, and the covariance of the whitened
        readings with the weights and with the readings at every place.
        """
        whitening = np.linalg.inv(np.linalg.cholesky(self.reading_cov[place]))
        shift = self.weight_cov @ adjoint(whitening @ self.features[place])
        cross_cov = self.times(shift)
        self.weight_cov -= shift @ adjoint(shift)
        change = cross_cov @ adjoint(cross_cov)
        change[place] = 0  # this place's covariance is of no further use, but must stay invertible
        self.reading_cov -= change
        return whitening, shift, cross_cov


class DesignCriterion(Protocol):
    """A variance to be minimised, which is kept up to date as sensors are added."""

    def gains(self) -> np.ndarray:
        """Return the variance that a sensor at each place would remove, with shape (places,)."""

    def add(self, place: int) -> None:
        """Update the criterion for a sensor at `place`."""


class IOptimality:
    """The I-optimality criterion: the field's predictive variance, averaged over a region.

    `moment_matrix` is the mean of ΦᴴΦ over the region, where Φ holds a point's features.
    """

    def __init__(self, space: DesignSpace, moment_matrix: np.ndarray) -> None:
        self.space, self.moment_matrix = space, moment_matrix
        self.explained = space.times(moment_matrix) @ adjoint(space.features)

    def gains(self) -> np.ndarray:
        return np.einsum("pii->p", _solve(self.space.reading_cov, self.explained)).real

    def add(self, place: int) -> None:
        _, shift, cross_cov = self.space.condition_on(place)
        pull = self.moment_matrix @ shift
        mixed = cross_cov @ adjoint(self.space.times(self.space.weight_cov @ pull))
        self.explained -= (
            mixed + adjoint(mixed) + cross_cov @ (adjoint(shift) @ pull) @ adjoint(cross_cov)
        )


class AOptimality:
    """The weighted A-optimality criterion: a sum of the physical parameters' variances.

    The readings are linearised in the parameters, whose present covariance is `covariance`. Each
    design space has the `slopes` of its readings, (places, rows, parameters), and its information
    is multiplied by its entry of `counts`.
    """

    def __init__(
        self,
        spaces: Sequence[DesignSpace],
        slopes: Sequence[np.ndarray],
        counts: Sequence[float],
        covariance: np.ndarray,
        variance_weights: np.ndarray,
    ) -> None:
        self.spaces, self.slopes, self.counts = spaces, list(slopes), counts
        self.precision, self.variance_weights = np.linalg.inv(covariance), variance_weights

    def gains(self) -> np.ndarray:
        return self._variance(self.precision) - self._variance(self.precision + self._information())

    def add(self, place: int) -> None:
        self.precision = self.precision + self._information()[place]
        for space, slopes in zip(self.spaces, self.slopes, strict=True):
            whitening, _, cross_cov = space.condition_on(place)
            slopes -= cross_cov @ (whitening @ slopes[place])

    def _information(self) -> np.ndarray:
        """Return each place's Fisher information, with shape (places, parameters, parameters).

        A complex reading counts as two real ones with half the variance.
        """
        each = zip(self.spaces, self.slopes, self.counts, strict=True)
        terms = [
            n * (1 + np.iscomplexobj(s)) * adjoint(s) @ _solve(o.reading_cov, s) for o, s, n in each
        ]
        return np.sum(terms, axis=0).real

    def _variance(self, precision: np.ndarray) -> np.ndarray:
        return np.einsum("...ii,i->...", np.linalg.inv(precision), self.variance_weights)


def greedy_design(criteria: Sequence[DesignCriterion], count: int) -> tuple[np.ndarray, np.ndarray]:
    """Choose `count` places, each the best given those before; return their indices and gains.

    A gain is summed over the criteria, which are updated in place.
    """
    chosen, gains = list[int](), []
    for _ in range(count):
        each = np.sum([criterion.gains() for criterion in criteria], axis=0)
        each[chosen] = -np.inf
        chosen.append(int(np.argmax(each)))
        gains.append(max(each[chosen[-1]], 0))
        for criterion in criteria:
            criterion.add(chosen[-1])
    return np.array(chosen), np.array(gains)


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """Return the conjugate transpose over the last two axes."""
    return matrices.swapaxes(-1, -2).conj()


def _solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    return right / matrices if matrices.shape[-1] == 1 else np.linalg.solve(matrices, right)
