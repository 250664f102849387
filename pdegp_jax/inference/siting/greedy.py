"""Choosing one place after another, by updates of low rank (docs/method.md, "The next sensor")."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np


class Outlook:
    """One Gaussian: what each place would read, as features with standard normal weights.

    Arrays have the places first, and then the rows that a sensor there reads.
    """

    def __init__(self, features: np.ndarray, spread: np.ndarray) -> None:
        self.features = features
        self.spread = spread.copy()  # the covariance of each place's readings, noise included
        self.weights = np.eye(features.shape[-1], dtype=features.dtype)  # their covariance

    def of_first(self, count: int) -> "Outlook":
        return Outlook(self.features[:count].copy(), self.spread[:count])

    def times(self, matrix: np.ndarray) -> np.ndarray:
        places, rows, rank = self.features.shape
        return (self.features.reshape(places * rows, rank) @ matrix).reshape(places, rows, -1)

    def read(self, place: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """What whitens its readings, and their covariance then with the weights and all places."""
        whitening = np.linalg.inv(np.linalg.cholesky(self.spread[place]))
        shift = self.weights @ adjoint(whitening @ self.features[place])
        across = self.times(shift)
        self.weights -= shift @ adjoint(shift)
        change = across @ adjoint(across)
        change[place] = 0  # its own is of no further use, and must stay invertible
        self.spread -= change
        return whitening, shift, across


class Aim(Protocol):
    def gains(self) -> np.ndarray:
        """For each place, the variance that a sensor there would remove."""

    def take(self, place: int) -> None: ...


class AtField:
    """The mean variance over a region, whose features have the mean square `metric`."""

    def __init__(self, outlook: Outlook, metric: np.ndarray) -> None:
        self.outlook, self.metric = outlook, metric
        self.told = outlook.times(metric) @ adjoint(outlook.features)

    def gains(self) -> np.ndarray:
        return np.einsum("pii->p", _solve(self.outlook.spread, self.told)).real

    def take(self, place: int) -> None:
        _, shift, across = self.outlook.read(place)
        pull = self.metric @ shift
        mixed = across @ adjoint(self.outlook.times(self.outlook.weights @ pull))
        self.told -= mixed + adjoint(mixed) + across @ (adjoint(shift) @ pull) @ adjoint(across)


class AtParameter:
    """The variance of some of the physical parameters, on which the readings depend linearly.

    Each outlook has the `slopes` of its readings, and stands for `counts` like it.
    """

    def __init__(
        self,
        outlooks: Sequence[Outlook],
        slopes: Sequence[np.ndarray],
        counts: Sequence[float],
        covariance: np.ndarray,
        wanted: np.ndarray,
    ) -> None:
        self.outlooks, self.slopes, self.counts = outlooks, list(slopes), counts
        self.precision, self.wanted = np.linalg.inv(covariance), wanted

    def gains(self) -> np.ndarray:
        return self._variance(self.precision) - self._variance(self.precision + self._told())

    def take(self, place: int) -> None:
        self.precision = self.precision + self._told()[place]
        for outlook, slopes in zip(self.outlooks, self.slopes, strict=True):
            whitening, _, across = outlook.read(place)
            slopes -= across @ (whitening @ slopes[place])

    def _told(self) -> np.ndarray:
        """Each place's Fisher information. A complex reading is two, with half the variance."""
        each = zip(self.outlooks, self.slopes, self.counts, strict=True)
        told = [n * (1 + np.iscomplexobj(s)) * adjoint(s) @ _solve(o.spread, s) for o, s, n in each]
        return np.sum(told, axis=0).real

    def _variance(self, precision: np.ndarray) -> np.ndarray:
        return np.einsum("...ii,i->...", np.linalg.inv(precision), self.wanted)


def one_by_one(aims: Sequence[Aim], count: int) -> tuple[np.ndarray, np.ndarray]:
    """The places, and their gains summed over the aims."""
    chosen, gains = list[int](), []
    for _ in range(count):
        each = np.sum([aim.gains() for aim in aims], axis=0)
        each[chosen] = -np.inf
        chosen.append(int(np.argmax(each)))
        gains.append(max(each[chosen[-1]], 0))
        for aim in aims:
            aim.take(chosen[-1])
    return np.array(chosen), np.array(gains)


def adjoint(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2).conj()


def _solve(matrices: np.ndarray, right: np.ndarray) -> np.ndarray:
    return right / matrices if matrices.shape[-1] == 1 else np.linalg.solve(matrices, right)
