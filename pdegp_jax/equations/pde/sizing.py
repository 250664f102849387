"""The size of the basis: lattice counts from the field's length scales, and their limits."""

import math
from collections.abc import Sequence

import numpy as np

from pdegp_jax.equations.pde import lattice
from pdegp_jax.equations.pde.modes import degrees, feature_count
from pdegp_jax.equations.pde.terms import Orders

MOST_FREE_FEATURES = 4096  # source-free features; a fit's cost grows with up to their cube
MOST_FORCED_FEATURES = 2048  # features of the forced part, which add to that cost
BASIS_GROWTH = 1.4  # the factor on each count from one basis to the next: about 2 in two steps

# The least count along an axis, by the number of coordinates. With few coordinates, a generous
# basis costs less than enlarging it would.
_FEWEST_FREE_STEPS = {1: 2, 2: 32, 3: 6, 4: 3}
# The highest frequency times the pilot fit's length, by the number of coordinates. It is lower with
# more coordinates, where the lattice grows faster.
_FREE_BANDWIDTH = {1: 6.0, 2: 6.0, 3: 4.0, 4: 3.0}
# The forced part's least count along an axis, by the number of coordinates. Its lattice spans all
# axes, so it can afford fewer steps.
_FEWEST_FORCED_STEPS = {1: 16, 2: 7, 3: 4, 4: 3}
# The forced part's highest frequency times its length. A squared exponential has little power
# beyond.
_FORCED_BANDWIDTH = 3.5
# A basis is refused if its highest frequency times the pilot fit's length is below this, since it
# would miss the field's typical wavenumber.
_LEAST_BANDWIDTH = 1.5


def fallback_lengths(rows: int, dimensions: int) -> np.ndarray:
    """Return the length scales to assume if the pilot fit finds only noise.

    They are those of the finest field whose values on the region's sides so many readings could
    fix.
    """
    waves = (rows / 8) ** (1 / max(dimensions - 1, 1)) / 2
    return np.full(dimensions, min(2 / (math.pi * waves), 0.5))


def free_counts(orders: Sequence[Orders], lengths: np.ndarray) -> tuple[int, ...]:
    """Return the lattice counts of the source-free solutions, for at most `MOST_FREE_FEATURES`."""
    wanted = lattice.counts_for(_FREE_BANDWIDTH[len(lengths)] / lengths)
    counts = np.maximum(
        wanted, lattice.round_up_counts(np.full(1, _FEWEST_FREE_STEPS[len(lengths)]))
    )
    while feature_count(orders, counts.tolist()) > MOST_FREE_FEATURES:
        counts = _shrunk(counts, lengths)
    return tuple(counts.tolist())


def forced_counts(lengths: np.ndarray) -> tuple[int, ...]:
    """Return the lattice counts of the forced part, for at most `MOST_FORCED_FEATURES` features."""
    counts = np.maximum(
        lattice.counts_for(_FORCED_BANDWIDTH / lengths), _FEWEST_FORCED_STEPS[len(lengths)]
    )
    while 2 * lattice.node_count(counts.tolist()) > MOST_FORCED_FEATURES:
        counts = _shrunk(counts, lengths)
    return tuple(counts.tolist())


def grown(counts: Sequence[int]) -> tuple[int, ...]:
    """Return the lattice counts of the next larger basis."""
    return lattice.round_up_counts(BASIS_GROWTH * np.array(counts))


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
    needed = _LEAST_BANDWIDTH / lengths / math.pi
    excess = limited_axes(orders) * needed / wavelengths(counts)
    if excess[axis := np.argmax(excess)] > 1:
        raise ValueError(
            f"The readings span about {needed[axis]:.0f} wavelengths along {coordinates[axis]}, "
            f"and the largest basis, of {MOST_FREE_FEATURES} solutions, holds "
            f"{wavelengths(counts)[axis]:.0f}. Fit a smaller region or a shorter time span."
        )


def _shrunk(counts: np.ndarray, lengths: np.ndarray) -> np.ndarray:
    """Reduce the count by about a tenth along the axis that has the most resolution to spare."""
    axis = np.argmax((counts > 2) * lattice.highest_frequencies(counts.tolist()) * lengths)
    return counts - (np.arange(len(counts)) == axis) * max(counts[axis] // 10, 1)
