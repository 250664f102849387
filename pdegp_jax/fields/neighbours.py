"""Which readings matter to which, from where they are (docs/method.md, "Nearby readings").

The places are shuffled, so that any first few cover the whole region. They are then taken in
levels that grow in size, and each level is cut into compact blocks.
"""

import dataclasses
from collections.abc import Iterator

import numpy as np
from jax.typing import ArrayLike
from scipy.spatial import KDTree

from pdegp_jax.fields.boxes import corners, halved, in_table, nested_boxes
from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.fields.representations import Boxes, Neighbours

_BLOCK, _GIVEN, _LEAF, _CELLS = 48, 192, 128, (128, 1024)  # rows
_GROWTH, _THINNING = 8, 1.05
_FLAT = 0.1  # an extent below this share of the largest is no dimension
_JUDGED, _GLANCED = 128, 16  # blocks
_PLANNED_AT_ONCE = 500


def neighbours_in(data: Observations) -> Neighbours:
    return find_neighbours(np.asarray(data.x), present(data).reshape(-1, len(data.x)).max(0))


def suited_to(data: Observations, plan: Neighbours) -> Neighbours:
    return plan if np.array_equal(plan.points, data.x) else neighbours_in(data)


def find_neighbours(points: np.ndarray, kept: np.ndarray | None) -> Neighbours:
    """Rows that are not `kept` get a block too, but are no neighbours."""
    x = np.asarray(points)
    kept = np.ones(len(x), bool) if kept is None else np.asarray(kept)
    place = np.unique(x, axis=0, return_inverse=True)[1].ravel()
    rank = np.random.default_rng(0).permutation(place.max() + 1)[place]
    counts = np.round(len(x) / _BLOCK / float(_GROWTH) ** np.arange(1, 20)).astype(int)
    ends = _BLOCK * np.unique(np.maximum(counts, 1))
    parts = np.split(np.argsort(rank, kind="stable"), ends[ends < len(x)])
    levels = [in_table(halved(x, rows, _BLOCK)[0], _BLOCK) for rows in parts]
    blocks = np.vstack(levels)
    order, widths = halved(x, np.flatnonzero(kept), *_CELLS[::-1], 1)
    return Neighbours(
        points=x,
        kept=kept,
        blocks=blocks,
        given=_given(x, kept, rank, blocks),
        judged=_judged(levels, kept),
        boxes=nested_boxes(x, _LEAF),
        order=order,
        widths=widths,
        cells=tuple(corners(x, in_table(order, size)) for size in _CELLS),
    )


def finer_boxes(points: ArrayLike) -> Iterator[Boxes]:
    return (nested_boxes(np.asarray(points), factor * _LEAF) for factor in (2, 4))


def in_whole(plan: Neighbours) -> Neighbours:
    return dataclasses.replace(plan, judged=np.arange(len(plan.blocks)))


def at_a_glance(plan: Neighbours) -> Neighbours:
    """With a likelihood of few blocks. Its shapes are the same, and so is its compiled code."""
    places = np.arange(len(plan.judged))
    chosen = np.linspace(0, len(places) - 1, _GLANCED).round()
    return dataclasses.replace(plan, judged=np.where(np.isin(places, chosen), plan.judged, -1))


def _given(x: np.ndarray, kept: np.ndarray, rank: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    block_of, ends = np.zeros(len(x), int), corners(x, blocks)
    block_of[blocks[blocks >= 0]] = np.nonzero(blocks >= 0)[0]
    block_of[~kept] = len(blocks)
    # Scaled by these, the nearest rows thin out with distance, and so reach over all scales.
    spreads = np.linalg.eigvalsh(np.cov(x.T))
    stretch = (1.0 + rank) ** (_THINNING / max(np.sum(spreads > _FLAT**2 * spreads[-1]), 2))
    band = np.log2(1 + rank).astype(int) // 2
    bands = [np.flatnonzero(kept & (band == own)) for own in np.unique(band[kept])]
    trees = [(rows, KDTree(x[rows])) for rows in bands]

    def of_blocks(own: np.ndarray) -> np.ndarray:
        low, high = ends[own, :1], ends[own, 1:]
        middle, found = (low + high) / 2, []
        for rows, tree in trees:
            count = min(2 * (_BLOCK + _GIVEN), len(rows))
            found.append(rows[tree.query(middle[:, 0], count)[1].reshape(len(own), -1)])
        among = np.hstack(found)
        points = x[among]
        outside = np.linalg.norm(points - np.clip(points, low, high), axis=2)
        distance = (outside + 0.1 * np.linalg.norm(points - middle, axis=2)) * stretch[among]
        earlier = block_of[among] < own[:, None]
        nearest = np.argsort(np.where(earlier, distance, np.inf), axis=1, kind="stable")
        return np.take_along_axis(np.where(earlier, among, -1), nearest[:, :_GIVEN], axis=1)

    parts = np.array_split(np.arange(len(blocks)), 1 + len(blocks) // _PLANNED_AT_ONCE)
    return np.vstack([of_blocks(part) for part in parts])


def _judged(levels: list[np.ndarray], kept: np.ndarray) -> np.ndarray:
    """Evenly spread, and more than their share from sparse levels, which tell of long scales."""
    weights = np.concatenate([np.full(len(level), len(level) ** -0.5) for level in levels])
    blocks = np.vstack(levels)
    useful = np.flatnonzero((kept[blocks] & (blocks >= 0)).any(1))
    if len(useful) <= _JUDGED:
        return useful
    shares = np.cumsum(weights[useful]) / weights[useful].sum()
    return useful[np.unique(np.searchsorted(shares, (np.arange(_JUDGED) + 0.5) / _JUDGED))]
