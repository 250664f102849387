"""The frequencies of the basis, in a region that runs from -1 to 1 along each coordinate."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

_LATTICE_PERIOD = 1.5  # in extents of the region; above 1, so that opposite sides are unrelated
# The steps shrink by this share towards frequency 0, where smooth fields have their power.
_LATTICE_CROWDING = 0.4
# Counts are rounded up to powers of this, so that similar data share compiled code.
_COUNT_ROUNDING_RATIO = 1.25


class Lattice(NamedTuple):
    """A grid of frequencies that holds only one of each opposite pair."""

    frequencies: np.ndarray  # (nodes, coordinates)
    cells: np.ndarray  # (nodes,): the relative volume of each node's cell, its quadrature weight


def lattice(counts: Sequence[int]) -> Lattice:
    """Return the nodes within an ellipsoid that has `counts` steps along its half axes.

    Along an axis whose count is 0, every frequency is 0.
    """
    steps, is_first = [], True
    for count in counts:
        own = np.arange(0 if is_first else -count, count) + 0.5
        steps.append(own if count else np.zeros(1))
        is_first &= not count
    nodes = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1).reshape(-1, len(counts))
    nodes = nodes[((nodes / np.maximum(counts, 1)) ** 2).sum(1) <= 1]
    cells = (1 - _LATTICE_CROWDING * (1 - np.tanh(nodes / 2) ** 2)).prod(1)
    return Lattice(_frequency(nodes), cells)


def counts_across(counts: Sequence[int], axis: int) -> tuple[int, ...]:
    """Return `counts` with 0 for `axis`: the lattice on the two sides that this axis crosses."""
    return tuple(count * (other != axis) for other, count in enumerate(counts))


def node_count(counts: Sequence[int]) -> float:
    """Estimate the number of nodes of `lattice(counts)` from its volume, without building it."""
    used = [float(count) for count in counts if count]
    return math.prod(used) * math.pi ** (len(used) / 2) / math.gamma(len(used) / 2 + 1) / 2


def highest_frequencies(counts: Sequence[int]) -> np.ndarray:
    """Return the frequency at the lattice's rim along each axis.

    Divided by π, it is the number of wavelengths across the region.
    """
    return _frequency(np.asarray(counts, float))


def counts_for(frequencies: np.ndarray) -> tuple[int, ...]:
    """Return counts whose lattice reaches about these frequencies, one along each axis."""
    return round_up_counts(frequencies * _LATTICE_PERIOD / math.pi + 2 * _LATTICE_CROWDING)


def round_up_counts(counts: np.ndarray) -> tuple[int, ...]:
    """Round counts up to a geometric sequence, so that similar data share compiled code."""
    rungs = np.ceil(np.log(np.maximum(counts, 2) - 0.5) / np.log(_COUNT_ROUNDING_RATIO))
    return tuple(round(_COUNT_ROUNDING_RATIO**rung) for rung in rungs)


def _frequency(nodes: np.ndarray) -> np.ndarray:
    return math.pi / _LATTICE_PERIOD * (nodes - 2 * _LATTICE_CROWDING * np.tanh(nodes / 2))
