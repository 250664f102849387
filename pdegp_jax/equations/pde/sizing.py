"""The size of the basis: lattice counts from the field's length scales, and their limits."""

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
    """Return the length scales to assume if the pilot fit finds only noise.

    They are those of the finest field whose values on the region's sides so many readings could
    fix.
    """
    waves = (rows / 8) ** (1 / max(dimensions - 1, 1)) / 2
    return np.full(dimensions, min(2 / (math.pi * waves), 0.5))


def free_counts(orders: Sequence[Orders], lengths: np.ndarray) -> tuple[int, ...]:
    """Return the lattice counts of the source-free solutions, for at most `MOST_FEATURES`."""
    wanted = lattice.counts_for(_BAND[len(lengths)] / lengths)
    counts = np.maximum(wanted, lattice.round_up_counts(np.full(1, _FEWEST[len(lengths)])))
    while feature_count(orders, counts.tolist()) > MOST_FEATURES:
        counts = _shrunk(counts, lengths)
    return tuple(counts.tolist())


def forced_counts(lengths: np.ndarray) -> tuple[int, ...]:
    """Return the lattice counts of the forced part, for at most `MOST_FORCED` features."""
    counts = np.maximum(lattice.counts_for(_FORCED_BAND / lengths), _FEWEST_FORCED[len(lengths)])
    while 2 * lattice.node_count(counts.tolist()) > MOST_FORCED:
        counts = _shrunk(counts, lengths)
    return tuple(counts.tolist())


def grown(counts: Sequence[int]) -> tuple[int, ...]:
    """Return the lattice counts of the next larger basis."""
    return lattice.round_up_counts(GROWTH * np.array(counts))


def limited_axes(orders: Sequence[Orders]) -> np.ndarray:
    """Return a mask of the axes along which a lattice limits the number of wavelengths.

    A family has a lattice along every axis but its own, where the roots can take any value.
    """
    has_family = degrees(orders) > 0
    return has_family.sum() > has_family


def wavelengths(counts: Sequence[int]) -> np.ndarray:
    """Return the most wavelengths that the basis has across the region, along each axis."""
    return lattice.highest_frequencies(counts) / math.pi


def require_enough_wavelengths(
    orders: Sequence[Orders], counts: Sequence[int], lengths: np.ndarray, coordinates: str
) -> None:
    """Raise `ValueError` if the field has more wavelengths along an axis than the basis holds."""
    needed = _LEAST_BAND / lengths / math.pi
    excess = limited_axes(orders) * needed / wavelengths(counts)
    if excess[axis := np.argmax(excess)] > 1:
        raise ValueError(
            f"The readings span about {needed[axis]:.0f} wavelengths along {coordinates[axis]}, "
            f"and the largest basis, of {MOST_FEATURES} solutions, holds "
            f"{wavelengths(counts)[axis]:.0f}. Fit a smaller region or a shorter time span."
        )


def _shrunk(counts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Reduce the count by about a tenth along the axis that has the most resolution to spare."""
    axis = np.argmax((counts > 2) * lattice.highest_frequencies(counts.tolist()) * lengths)
    return counts - (np.arange(len(counts)) == axis) * max(counts[axis] // 10, 1)
