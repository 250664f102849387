"""Points sorted into nested boxes, and which boxes are far from which."""

from typing import Any

import numpy as np

from pdegp_jax.support.pytrees import pytree

_APART = 0.6  # the least gap between far boxes, in diagonals of the larger
_WITNESSES_PER_ROW = 3


@pytree
class Boxes:
    """Nested boxes of rows. The leaves are numbered first, and every box after its halves."""

    leaves: Any  # (leaves, rows)
    halves: Any  # (larger boxes, 2)
    far_samples: Any  # (larger boxes, rows): a sample of those far from each
    pairs: Any  # (pairs, 2): boxes far apart, or leaves; they hold each pair of rows once


def kd_sort(x: np.ndarray, rows: np.ndarray, *sizes: int) -> tuple[np.ndarray, np.ndarray]:
    """Halves across the longest side until the parts have each size in turn, but for the last.

    Gives the rows in that order, and for each the diagonal of the box that was cut just before it.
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
    return np.pad(rows, (0, -len(rows) % size), constant_values=-1).reshape(-1, size)


def bounding_boxes(x: np.ndarray, table: np.ndarray) -> np.ndarray:
    """Of the box around each line of the table, shape (lines, 2, d)."""
    points = x[np.where(table < 0, table[:, :1], table)]
    return np.stack([points.min(1), points.max(1)], axis=1)


def nested_boxes(x: np.ndarray, size: int) -> Boxes:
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
    far_samples = _far_samples(row_spans, halves, pairs, _WITNESSES_PER_ROW * size)
    return Boxes(leaves, halves, order[far_samples], pairs)


def _interacting_pairs(corners: np.ndarray, halves: np.ndarray) -> np.ndarray:
    """From the root down, the larger of two boxes is split until they are far apart or leaves."""
    leaves, diagonals = len(halves) + 1, np.linalg.norm(corners[:, 1] - corners[:, 0], axis=1)
    splittable = np.where(np.arange(len(corners)) < leaves, -1, diagonals)
    found, pairs = [np.repeat(np.arange(leaves), 2).reshape(-1, 2)], halves
    while len(pairs):
        pairs = np.take_along_axis(pairs, np.argsort(splittable[pairs], axis=1), axis=1)
        gaps = np.maximum(corners[pairs, 0].max(1) - corners[pairs, 1].min(1), 0)
        apart = np.linalg.norm(gaps, axis=1) > _APART * diagonals[pairs].max(1)
        found.append(pairs[done := apart | (pairs[:, 1] < leaves)])
        other, larger = pairs[~done].T
        pairs = np.c_[other.repeat(2), halves[larger - leaves].ravel()]
    return np.vstack(found)


def _far_samples(
    spans: np.ndarray, halves: np.ndarray, pairs: np.ndarray, count: int
) -> np.ndarray:
    """Half are from a box's own partners, and half from the witnesses of the box around it."""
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
