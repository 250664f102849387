"""The plan of the Vecchia solver, which follows from the readings' positions alone.

The distinct positions are shuffled, so that any first few cover the whole region. A reading's
*rank* is its position's place in that order. The readings are then taken in *levels* that grow in
size, and each level is cut into compact blocks. See "The Vecchia approximation" in docs/method.md.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from jax.typing import ArrayLike
from scipy.spatial import KDTree

from pdegp_jax.solvers.vecchia.boxes import (
    Boxes,
    bounding_boxes,
    kd_sort,
    nested_boxes,
    padded_table,
)
from pdegp_jax.support.geometry import spanned_dimensions
from pdegp_jax.support.pytrees import pytree, static

# Readings in a block. They share their neighbours, and so one Cholesky factorisation.
_VECCHIA_BLOCK_ROWS = 48
# Neighbours of a block. More improve the preconditioner, at a cost that grows with their cube.
_VECCHIA_NEIGHBOURS = 192
# Readings in a leaf box, and so in every skeleton. If that is too few, `finer_boxes` gives more.
_SKELETON_ROWS = 128
# Readings in a cell, for the small and the large patches. A patch reaches well beyond its cell.
_PATCH_CELL_ROWS = (128, 1024)
# Each level has about this many times the readings of the one before, so that levels are few.
_VECCHIA_LEVEL_GROWTH = 8
# A candidate's distance is multiplied by rank ** (this / dimensions). At 1, that would measure it
# in spacings of the readings up to its rank. A little less favours the near ones.
_NEIGHBOUR_THINNING_EXPONENT = 0.8
# An extent below this share of the largest, such as a survey's heights, counts as no dimension.
_FLAT_EXTENT_SHARE = 0.1
# The most blocks that a fit sums. Their 6,000 readings fix a few parameters to a few percent.
_SUBSAMPLED_BLOCKS = 128
# The most blocks of a level that share far neighbours. More would slow conjugate gradients.
_BLOCKS_SHARING_FAR_NEIGHBOURS = 250


@pytree
class Plan:
    """The blocks, neighbours and boxes with which the Vecchia solver works.

    For a rough kernel, a reading's neighbours carry nearly all the information that the others
    could. Every field follows from `points` and `kept`. The tables hold row indices, padded with
    -1.
    """

    points: Any  # (n, d)
    kept: Any  # whether any field has a reading in each row
    blocks: Any  # (blocks, rows): each reading is in exactly one block
    neighbours: Any  # (blocks, rows): the earlier readings on which each block is conditioned
    subsample: Any  # the blocks that a fit's likelihood sums
    boxes: Boxes  # for fast products with the covariance
    order: Any  # the kept rows, sorted so that any run of them is compact in space
    cut_diagonals: Any  # along `order`: the diagonal of the box that is halved before each row
    cells: Any  # small and large, each (cells, 2, d): boxes whose points share a patch
    rows_per_point: int = static()  # if all rows come in runs at one point, as vectors do; else 1


class _RankBand(NamedTuple):
    """Rows of similar rank, with a k-d tree of their points."""

    rows: np.ndarray
    ranks: np.ndarray
    tree: KDTree


def make_plan(points: np.ndarray, kept: np.ndarray | None) -> Plan:
    """Plan for readings at `points`, shape (n, d).

    Rows that are not `kept` get a block too, but are never neighbours.
    """
    x = np.asarray(points)
    kept = np.ones(len(x), bool) if kept is None else np.asarray(kept)
    place = np.unique(x, axis=0, return_inverse=True)[1].ravel()
    rank = np.random.default_rng(0).permutation(place.max() + 1)[place]
    shrinkage = float(_VECCHIA_LEVEL_GROWTH) ** np.arange(1, 20)
    counts = np.round(len(x) / _VECCHIA_BLOCK_ROWS / shrinkage).astype(int)
    level_ends = _VECCHIA_BLOCK_ROWS * np.unique(np.maximum(counts, 1))
    parts = np.split(np.argsort(rank, kind="stable"), level_ends[level_ends < len(x)])
    levels = [
        padded_table(kd_sort(x, rows, _VECCHIA_BLOCK_ROWS)[0], _VECCHIA_BLOCK_ROWS)
        for rows in parts
    ]
    blocks = np.vstack(levels)
    order, cut_diagonals = kd_sort(x, np.flatnonzero(kept), *_PATCH_CELL_ROWS[::-1], 1)
    return Plan(
        points=x,
        kept=kept,
        blocks=blocks,
        neighbours=_find_neighbours(x, kept, rank, levels),
        subsample=_subsample(levels, kept),
        boxes=nested_boxes(x, _SKELETON_ROWS),
        order=order,
        cut_diagonals=cut_diagonals,
        cells=tuple(bounding_boxes(x, padded_table(order, size)) for size in _PATCH_CELL_ROWS),
        rows_per_point=int(np.gcd.reduce(np.r_[np.flatnonzero(np.diff(place)) + 1, len(x)])),
    )


def finer_boxes(points: ArrayLike) -> Iterator[Boxes]:
    """Yield nested boxes with larger leaves, and so with larger and more accurate skeletons."""
    return (nested_boxes(np.asarray(points), factor * _SKELETON_ROWS) for factor in (2, 4))


def _find_neighbours(
    x: np.ndarray, kept: np.ndarray, rank: np.ndarray, levels: list[np.ndarray]
) -> np.ndarray:
    """Return the rows of earlier blocks on which each block is conditioned, the nearest first."""
    blocks = np.vstack(levels)
    block_of, corners = np.zeros(len(x), int), bounding_boxes(x, blocks)
    block_of[blocks[blocks >= 0]] = np.nonzero(blocks >= 0)[0]
    dimensions = max(spanned_dimensions(x, _FLAT_EXTENT_SHARE), 2)
    power = _NEIGHBOUR_THINNING_EXPONENT / dimensions
    neighbours, start = np.full((len(blocks), _VECCHIA_NEIGHBOURS), -1), 0
    for level in levels:
        stop, groups = start + len(level), 1 + len(level) // _BLOCKS_SHARING_FAR_NEIGHBOURS
        before = np.flatnonzero(kept & (block_of < start))
        within = np.flatnonzero(kept & (block_of >= start) & (block_of < stop))
        level_bands, count = _rank_bands(x, within, rank[within]), rank[before].max(initial=0) + 1
        for group in range(groups):
            # Each group gets other far neighbours, since the noise of a row on which all blocks are
            # conditioned would slow the conjugate gradients.
            shifted = (rank[before] + group * count // groups) % count
            group_blocks = np.arange(start + group, stop, groups)
            bands = _rank_bands(x, before, shifted)
            if bands := bands + level_bands:
                candidates, distance = _candidates(x, corners[group_blocks], bands, power)
                earlier = block_of[candidates] < group_blocks[:, None]
                nearest = np.argsort(np.where(earlier, distance, np.inf), axis=1, kind="stable")
                rows = np.take_along_axis(
                    np.where(earlier, candidates, -1), nearest[:, :_VECCHIA_NEIGHBOURS], 1
                )
                neighbours[group_blocks, : rows.shape[1]] = rows
        start = stop
    return neighbours


def _rank_bands(x: np.ndarray, rows: np.ndarray, rank: np.ndarray) -> list[_RankBand]:
    """Group the rows into bands, each of which spans a factor of four in rank."""
    band = np.log2(1 + rank).astype(int) // 2
    members = (band == chosen for chosen in np.unique(band))
    return [_RankBand(rows[chosen], rank[chosen], KDTree(x[rows[chosen]])) for chosen in members]


def _candidates(
    x: np.ndarray, corners: np.ndarray, bands: list[_RankBand], power: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return each block's candidate neighbours and their distances, both (blocks, candidates).

    The distances are multiplied by a power of the rank, so that the nearest candidates thin out
    with distance and cover all scales.
    """
    low, high = corners[:, :1], corners[:, 1:]
    middle, rows, ranks = (low + high) / 2, [], []
    for band in bands:
        count = min(2 * (_VECCHIA_BLOCK_ROWS + _VECCHIA_NEIGHBOURS), len(band.rows))
        places = band.tree.query(middle[:, 0], count)[1].reshape(len(corners), -1)
        rows.append(band.rows[places])
        ranks.append(band.ranks[places])
    points = x[candidates := np.hstack(rows)]
    outside = np.linalg.norm(points - np.clip(points, low, high), axis=2)
    # A little of the distance from the centre breaks the ties among points within the box.
    distance = outside + 0.1 * np.linalg.norm(points - middle, axis=2)
    return candidates, distance * (1.0 + np.hstack(ranks)) ** power


def _subsample(levels: list[np.ndarray], kept: np.ndarray) -> np.ndarray:
    """Choose the blocks that a fit sums, spread evenly over the region.

    Sparse levels get more than their share, because they are informative about long scales.
    """
    weights = np.concatenate([np.full(len(level), len(level) ** -0.5) for level in levels])
    blocks = np.vstack(levels)
    useful = np.flatnonzero((kept[blocks] & (blocks >= 0)).any(1))
    if len(useful) <= _SUBSAMPLED_BLOCKS:
        return useful
    shares = np.cumsum(weights[useful]) / weights[useful].sum()
    quantiles = (np.arange(_SUBSAMPLED_BLOCKS) + 0.5) / _SUBSAMPLED_BLOCKS
    return useful[np.unique(np.searchsorted(shares, quantiles))]
