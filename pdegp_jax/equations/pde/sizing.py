"""How many solutions the basis holds."""

import math
from collections.abc import Sequence

import numpy as np

from pdegp_jax.equations.pde import lattice
from pdegp_jax.equations.pde.modes import degrees, feature_count
from pdegp_jax.equations.pde.terms import Orders

MOST_FEATURES, MOST_FORCED = 4096, 2048
GROWTH = 1.4

# By the number of coordinates. With few, a generous basis costs less than enlarging it would.
_FEWEST = {1: 2, 2: 32, 3: 6, 4: 3}
_BAND = {1: 6.0, 2: 6.0, 3: 4.0, 4: 3.0}  # the highest frequency times the pilot's length
_FEWEST_FORCED = {1: 16, 2: 7, 3: 4, 4: 3}
_FORCED_BAND, _LEAST_BAND = 3.5, 1.5


def fallback_lengths(rows: int, dimensions: int) -> np.ndarray:
    """The finest field of which so many readings could fix the values on the region's sides."""
    waves = (rows / 8) ** (1 / max(dimensions - 1, 1)) / 2
    return np.full(dimensions, min(2 / (math.pi * waves), 0.5))


def free_counts(orders: Sequence[Orders], lengths: np.ndarray) -> tuple[int, ...]:
    wanted = lattice.counts_for(_BAND[len(lengths)] / lengths)
    counts = np.maximum(wanted, lattice.round_up_counts(np.full(1, _FEWEST[len(lengths)])))
    while feature_count(orders, counts.tolist()) > MOST_FEATURES:
        counts = _shrunk(counts, lengths)
    return tuple(counts.tolist())


def forced_counts(lengths: np.ndarray) -> tuple[int, ...]:
    counts = np.maximum(lattice.counts_for(_FORCED_BAND / lengths), _FEWEST_FORCED[len(lengths)])
    while 2 * lattice.node_count(counts.tolist()) > MOST_FORCED:
        counts = _shrunk(counts, lengths)
    return tuple(counts.tolist())


def grown(counts: Sequence[int]) -> tuple[int, ...]:
    return lattice.round_up_counts(GROWTH * np.array(counts))


def limited_axes(orders: Sequence[Orders]) -> np.ndarray:
    """Those along which some family has a lattice. Along its own, a family's roots are free."""
    has_family = degrees(orders) > 0
    return has_family.sum() > has_family


def wavelengths(counts: Sequence[int]) -> np.ndarray:
    """The most that the basis has across the region."""
    return lattice.highest_frequencies(counts) / math.pi


def require_enough_wavelengths(
    orders: Sequence[Orders], counts: Sequence[int], lengths: np.ndarray, coordinates: str
) -> None:
    needed = _LEAST_BAND / lengths / math.pi
    excess = limited_axes(orders) * needed / wavelengths(counts)
    if excess[axis := np.argmax(excess)] > 1:
        raise ValueError(
            f"The readings span about {needed[axis]:.0f} wavelengths along {coordinates[axis]}, "
            f"and the largest basis, of {MOST_FEATURES} solutions, holds "
            f"{wavelengths(counts)[axis]:.0f}. Fit a smaller region or a shorter record."
        )


def _shrunk(counts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Along the axis that has the most to spare."""
    axis = np.argmax((counts > 2) * lattice.highest_frequencies(counts.tolist()) * lengths)
    return counts - (np.arange(len(counts)) == axis) * max(counts[axis] // 10, 1)
