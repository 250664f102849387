"""A tree of nested boxes around the readings, and the pairs of boxes that interact."""

from typing import Any

import numpy as np

from pdegp_jax.support.pytrees import pytree

# Two boxes interact through their skeletons if their gap exceeds this many diagonals of the larger.
# A wider gap would be more accurate, but make more pairs.
_FAR_BOX_GAP = 0.6
# Far rows that are sampled for each row of a skeleton. A skeleton is chosen from twice its size in
# candidates, and the sample is larger still, so that it can tell them apart.
_FAR_SAMPLES_PER_SKELETON_ROW = 3


@pytree
class Boxes:
    """A binary tree of boxes. The leaves are numbered first, and every box after its halves."""

    leaves: Any  # (leaves, rows): row indices, padded with -1
    halves: Any  # (larger boxes, 2): the numbers of each box's two halves
    far_samples: Any  # (larger boxes, rows): the far rows by which a skeleton is chosen
    pairs: Any  # (pairs, 2): boxes far apart, or leaves; they hold each pair of rows once


def kd_sort(x: np.ndarray, rows: np.ndarray, *sizes: int) -> tuple[np.ndarray, np.ndarray]:
    """Sort `rows` as in a k-d tree, halving each box across its longest side.

    The boxes are cut down to each of `sizes` in turn, and only the last box can be smaller. Returns
    the sorted rows, and for each the diagonal of the box that was cut just before it.
    """
    starts, min_diagonals, cut_diagonals = np.zeros(1, int), np.zeros(1), np.zeros(len(rows))
    for size in sizes:
        while (cut := (counts := np.diff(starts, append=len(rows))) > size).any():
            points, box = x[rows], np.repeat(np.arange(len(starts)), counts)
            low = np.minimum.reduceat(points, starts)
            sides = np.maximum.reduceat(points, starts) - low
            along = (points - low[box])[np.arange(len(rows)), sides.argmax(1)[box]]
            share = along / (sides.max(1)[box] + np.finfo(float).tiny)
            rows = rows[np.argsort(2 * box + share, kind="stable")]
            middles = (starts + size * (-(-counts // size) // 2))[cut]
            # Rows at one place, such as a vector's components, must be told apart too.
            diagonals = np.maximum(np.linalg.norm(sides, axis=1), min_diagonals)
            cut_diagonals[middles] = diagonals[cut]
            starts, min_diagonals = np.union1d(starts, middles), np.repeat(diagonals / 2, 1 + cut)
    return rows, cut_diagonals


def padded_table(rows: np.ndarray, size: int) -> np.ndarray:
    """Reshape row indices into a table with `size` columns, padded with -1."""
    return np.pad(rows, (0, -len(rows) % size), constant_values=-1).reshape(-1, size)


def bounding_boxes(x: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Return the low and high corners around the points in each table row, shape (rows, 2, d)."""
    points = x[np.where(table < 0, table[:, :1], table)]
    return np.stack([points.min(1), points.max(1)], axis=1)


def nested_boxes(x: np.ndarray, size: int) -> Boxes:
    """Build the tree of boxes over the points `x`, with `size` rows in a leaf."""
    order = kd_sort(x, np.arange(len(x)), size)[0]
    leaves = padded_table(order, size)
    spans, children = [(leaf, leaf + 1) for leaf in range(len(leaves))], []
    corners = list(bounding_boxes(x, leaves))

    def join(first: int, stop: int) -> int:
        if stop - first == 1:
            return first
        middle = (first + stop) // 2
        children.append(pair := (join(first, middle), join(middle, stop)))
        both = np.vstack([corners[child] for child in pair])
        corners.append(np.array([both.min(0), both.max(0)]))
        spans.append((first, stop))
        return len(spans) - 1

    join(0, len(leaves))
    halves = np.array(children, int).reshape(-1, 2)
    pairs = _interacting_pairs(np.array(corners), halves)
    row_spans = np.minimum(size * np.array(spans), len(x))
    far_samples = _far_samples(row_spans, halves, pairs, _FAR_SAMPLES_PER_SKELETON_ROW * size)
    return Boxes(leaves, halves, order[far_samples], pairs)


def _interacting_pairs(corners: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """Return pairs of boxes that together cover each pair of rows once, shape (pairs, 2).

    From the root down, the larger of two boxes is split until they are far apart or both leaves.
    """
    leaves, diagonals = len(halves) + 1, np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
    splittable = np.where(np.arange(len(corners)) < leaves, -1, diagonals)
    found, pairs = [np.repeat(np.arange(leaves), 2).reshape(-1, 2)], halves
    while len(pairs):
        pairs = np.take_along_axis(pairs, np.argsort(splittable[pairs], axis=1), axis=1)
        gaps = np.maximum(corners[pairs, 0].max(1) - corners[pairs, 1].min(1), 0)
        apart = np.linalg.norm(gaps, axis=1) > _FAR_BOX_GAP * diagonals[pairs].max(1)
        found.append(pairs[done := apart | (pairs[:, 1] < leaves)])
        other, larger = pairs[~done].T
        pairs = np.c_[other.repeat(2), halves[larger - leaves].ravel()]
    return np.vstack(found)


def _far_samples(
    spans: np.ndarray, halves: np.ndarray, pairs: np.ndarray, count: int
) -> np.ndarray:
    """Sample `count` far rows for each box with halves, as places in the sorted order.

    Half come from the boxes with which it is paired, and half from the sample of its parent.
    """
    rng, leaves = np.random.default_rng(0), len(halves) + 1
    both = np.vstack([pairs, pairs[:, ::-1]])
    own, other = both[np.argsort(both[:, 0], kind="stable")].T
    partners = np.split(other, np.searchsorted(own, np.arange(1, len(spans))))
    found, inherited = np.zeros((len(halves), count), int), {len(spans) - 1: np.zeros(0, int)}
    for box in range(len(spans) - 1, leaves - 1, -1):
        rows = rng.permutation(inherited.pop(box))
        if len(partners[box]):
            rows = rows[: count // 2]
            chosen = np.resize(rng.permutation(partners[box]), count - len(rows))
            rows = np.r_[rows, rng.integers(*spans[chosen].T)]
        found[box - leaves, : len(rows)] = rows
        inherited |= dict.fromkeys(halves[box - leaves].tolist(), rows)
    return found
