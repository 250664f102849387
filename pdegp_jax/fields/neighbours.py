"""Which readings matter to which, from where they are (docs/method.md, "Nearby readings").

The places are shuffled, so that any first few cover the whole region. They are then taken in
levels that grow sixteenfold, and each level is cut into compact blocks.
"""

import numpy as np

from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.fields.representations import Neighbours

_BLOCK, _GIVEN = 48, 96  # rows
_CELL, _PATCH = 48, 384
_GROWTH, _THINNING = 16, 0.5


def find_neighbours(data: Observations) -> Neighbours:
    """Missing readings get a block too, since other frames may have them, but are no neighbours."""
    x, kept = np.asarray(data.x), np.max(present(data).reshape(-1, len(data.x)), axis=0)
    place = np.unique(x, axis=0, return_inverse=True)[1].ravel()
    rank = np.random.default_rng(0).permutation(place.max() + 1)[place]
    order = np.argsort(rank, kind="stable")
    counts = np.round(len(x) / _BLOCK / _GROWTH ** np.arange(1, 9)).astype(int)
    ends = _BLOCK * np.unique(np.maximum(counts, 1))
    blocks = [part for level in np.split(order, ends) for part in _cut(x, level, _BLOCK)]
    # Scaled by these, the nearest rows thin out with distance, and so reach over all scales.
    stretch = (1.0 + rank) ** (_THINNING / x.shape[1])

    def nearest(members: np.ndarray, among: np.ndarray, count: int) -> np.ndarray:
        among, low, high = among[kept[among]], x[members].min(0), x[members].max(0)
        outside = np.linalg.norm(x[among] - np.clip(x[among], low, high), axis=1)
        distance = outside + 0.1 * np.linalg.norm(x[among] - (low + high) / 2, axis=1)
        return _filled(among[np.argsort(distance * stretch[among], kind="stable")[:count]], count)

    in_turn, starts = np.concatenate(blocks), np.cumsum([0, *map(len, blocks[:-1])])
    cells = _cut(x, order, _CELL)
    return Neighbours(
        points=x,
        blocks=np.array([_filled(block, _BLOCK) for block in blocks]),
        given=np.array(
            [nearest(b, in_turn[:i], _GIVEN) for b, i in zip(blocks, starts, strict=True)]
        ),
        centers=np.array([x[cell].mean(0) for cell in cells]),
        patches=np.array([nearest(cell, order, _PATCH) for cell in cells]),
    )


def _cut(x: np.ndarray, rows: np.ndarray, size: int) -> list[np.ndarray]:
    """Halves across the longest side, again and again. Only the last part may be short."""
    if len(rows) <= size:
        return [rows]
    rows = rows[np.argsort(x[rows, np.argmax(np.ptp(x[rows], axis=0))], kind="stable")]
    middle = size * (-(-len(rows) // size) // 2)
    return _cut(x, rows[:middle], size) + _cut(x, rows[middle:], size)


def _filled(rows: np.ndarray, size: int) -> np.ndarray:
    return np.pad(rows, (size - len(rows), 0), constant_values=-1)
