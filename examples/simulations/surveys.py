"""Surveys over buried point masses, whose field is a closed form. Lengths are in metres."""

from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

SIDE, NOISE = 100e3, 0.1
_HEIGHTS, _DEPTHS = (500.0, 1500.0), (1e3, 10e3)
_ALONG_PER_ACROSS = 10  # how much denser a flight line's stations are than the lines


class Masses(NamedTuple):
    positions: np.ndarray
    weights: np.ndarray

    def field(self, x: np.ndarray) -> np.ndarray:
        parts = np.array_split(x, 1 + len(x) // 10_000)
        return np.concatenate([1e4 / cdist(p, self.positions) @ self.weights for p in parts])

    def upward_slope(self, x: np.ndarray) -> np.ndarray:
        above = x[:, 2:] - self.positions[None, :, 2]
        return -1e4 * above / cdist(x, self.positions) ** 3 @ self.weights


def buried(rng: np.random.Generator, count: int = 400, side: float = SIDE) -> Masses:
    places = np.c_[rng.uniform(0, side, (count, 2)), -rng.uniform(*_DEPTHS, count)]
    return Masses(places, rng.normal(size=count))


def patchy(rng: np.random.Generator, count: int = 400, side: float = SIDE) -> Masses:
    """Shallow pairs of opposite masses, which are ten times as strong in the eastern third."""
    places = np.c_[rng.uniform(0, side, (count, 2)), -rng.uniform(0, side / 40, count)]
    weights = rng.normal(size=count) * np.where(places[:, 0] > 2 * side / 3, 10, 1)
    return Masses(np.r_[places, places - [0, 0, side / 20]], np.r_[weights, -weights])


def scattered(rng: np.random.Generator, count: int, side: float = SIDE) -> np.ndarray:
    return np.c_[rng.uniform(0, side, (count, 2)), rng.uniform(*_HEIGHTS, count)]


def flight_lines(rng: np.random.Generator, count: int, side: float = SIDE) -> np.ndarray:
    """Each wanders a little to either side, and rises and sinks over some tens of kilometres."""
    lines = round((count / _ALONG_PER_ACROSS) ** 0.5)
    line, along = np.divmod((np.arange(count) + 0.5) * lines / count, 1)
    phases = rng.uniform(0, 2 * np.pi, (2, lines))[:, line.astype(int)]
    sway, rprop = np.sin(along * side / np.array([[2e3], [5e3]]) + phases)
    across = (line + 0.5 + 0.05 * sway) / lines
    return np.c_[along * side, across * side, np.mean(_HEIGHTS) + np.ptp(_HEIGHTS) / 2 * rprop]


def read(rng: np.random.Generator, masses: Masses, x: np.ndarray) -> np.ndarray:
    return masses.field(x) + rng.normal(0, NOISE, len(x))
