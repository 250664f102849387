"""Choosing one place after another, by updates of low rank (docs/method.md, "The next sensor")."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np


class DesignSpace:
    """One Gaussian: what each place would read, as features with standard normal weights.

    Arrays have the places first, and then the rows that a sensor there reads.
    """

    def __init__(self, features: np.ndarray, reading_cov: np.ndarray) -> None:
        self.features = features
        self.reading_cov = reading_cov.copy()  # (places, rows, rows), noise included
        self.weight_cov = np.eye(features.shape[-1], dtype=features.dtype)

    def first_candidates(self, count: int) -> "DesignSpace":
        return DesignSpace(self.features[:count].copy(), self.reading_cov[:count])

    def times(self, matrix: np.ndarray) -> np.ndarray:
        places, rows, rank = self.features.shape
        return (self.features.reshape(places * rows, rank) @ matrix).reshape(places, rows, -1)

    def condition_on(self, place: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What whitens its readings, and their covariance then with the weights and all places."""
        whitening = np.linalg.inv(np.linalg.cholesky(self.reading_cov[place]))
        shift = self.weight_cov @ adjoint(whitening @ self.features[place])
        cross_cov = self.times(shift)
        self.weight_cov -= shift @ adjoint(shift)
        change = cross_cov @ adjoint(cross_cov)
        change[place] = 0  # its own is of no further use, and must stay invertible
        self.reading_cov -= change
        return whitening, shift, cross_cov


class DesignCriterion(Protocol):
    def gains(self) -> np.ndarray:
        """For each place, the variance that a sensor there would remove."""

    def add(self, place: int) -> None: ...


class IOptimality:
    """The mean variance over a region, whose features have the mean square `metric`."""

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
    """The variance of some of the physical parameters, on which the readings depend linearly.

    Each outlook has the `slopes` of its readings, and stands for `counts` like it.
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
        """Each place's Fisher information. A complex reading is two, with half the variance."""
        each = zip(self.spaces, self.slopes, self.counts, strict=True)
        terms = [
            n * (1 + np.iscomplexobj(s)) * adjoint(s) @ _solve(o.reading_cov, s) for o, s, n in each
        ]
        return np.sum(terms, axis=0).real

    def _variance(self, precision: np.ndarray) -> np.ndarray:
        return np.einsum("...ii,i->...", np.linalg.inv(precision), self.variance_weights)


def greedy_design(criteria: Sequence[DesignCriterion], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The places, and their gains summed over the aims."""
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
    return matrices.swapaxes(-1, -2).conj()


def _solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    return right / matrices if matrices.shape[-1] == 1 else np.linalg.solve(matrices, right)
