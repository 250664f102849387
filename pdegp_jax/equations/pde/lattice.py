"""The frequencies of the basis, in a region that runs from -1 to 1 along each coordinate."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

PERIOD = 1.5  # in extents of the region; beyond 1, so that opposite sides are unrelated
_CROWDING = 0.4  # the steps shrink by this share towards 0, where smooth fields have their power
_RUNG = 1.25  # sizes come from a ladder, so that like data share compiled code


class Lattice(NamedTuple):
    """Of each pair of opposite frequencies it holds one."""

    frequencies: np.ndarray  # (nodes, coordinates)
    cells: np.ndarray  # the volume around each, for which it stands


def lattice(counts: Sequence[int]) -> Lattice:
    """The ellipsoid with so many steps along each half axis. With 0, the frequency there is 0."""
    steps, is_first = [], True
    for count in counts:
        own = np.arange(0 if is_first else -count, count) + 0.5
        steps.append(own if count else np.zeros(1))
        is_first &= not count
    nodes = np.stack(np.meshgrid(*steps, indexing="ij"), axis=-1).reshape(-1, len(counts))
    nodes = nodes[((nodes / np.maximum(counts, 1)) ** 2).sum(1) <= 1]
    cells = (1 - _CROWDING * (1 - np.tanh(nodes / 2) ** 2)).prod(1)
    return Lattice(_frequency(nodes), cells)


def counts_across(counts: Sequence[int], axis: int) -> tuple[int, ...]:
    """The counts of the lattice on the sides that this axis passes through."""
    return tuple(count * (other != axis) for other, count in enumerate(counts))


def node_count(counts: Sequence[int]) -> float:
    """About that of `lattice`, without making it."""
    used = [float(count) for count in counts if count]
    return math.prod(used) * math.pi ** (len(used) / 2) / math.gamma(len(used) / 2 + 1) / 2


def highest_frequencies(counts: Sequence[int]) -> np.ndarray:
    """The frequency at the rim. Over π, it is the number of wavelengths that the region spans."""
    return _frequency(np.asarray(counts, float))


def counts_for(frequencies: np.ndarray) -> tuple[int, ...]:
    return round_up_counts(frequencies * PERIOD / math.pi + 2 * _CROWDING)


def round_up_counts(counts: np.ndarray) -> tuple[int, ...]:
    """Rounded up."""
    rungs = np.ceil(np.log(np.maximum(counts, 2) - 0.5) / np.log(_RUNG))
    return tuple(round(_RUNG**rung) for rung in rungs)


def _frequency(nodes: np.ndarray) -> np.ndarray:
    return math.pi / PERIOD * (nodes - 2 * _CROWDING * np.tanh(nodes / 2))
