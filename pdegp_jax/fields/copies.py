"""Copies: readings that repeat another one's place, kind and value.

Two such readings differ by exactly zero, so the likelihood grows without bound as the noise
shrinks. They come from files that overlap, or from an instrument that is steadier than its last
digit. Either way the second holds no news, so it is masked. It keeps its row and its value.
"""

import jax
import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import KDTree

from pdegp_jax.fields.observations import Observations, present, with_readings

# Numbers are equal if they differ by less than this share of both their size and their range. It
# covers the rounding of a change of units, and is far below the resolution of any instrument.
_EQUAL_WITHIN_SHARE = 1e-11
# A copy may have passed through single precision, or a text of six digits, and then differs by up
# to this share.
_REWRITTEN_WITHIN_SHARE = 5e-6
# Noise that small would also make repeats differ by a little more. So if any differ by up to this
# many times as much, only equal readings are copies. Chance then deceives in under 1 file of 200.
_REWRITTEN_CLEARANCE = 100.0
# Points in space are one place if they are closer than this share of the gap that they would have
# if all were evenly spaced on one line. A station that is visited again is seldom located exactly.
_SAME_PLACE_GAP_SHARE = 0.01
# Noise makes rounded repeats agree half as often as differ by one step. They agree more often than
# this many times that, once the noise is under 0.4 steps and no longer blurs the rounding.
_MOST_TIES_PER_STEP_APART = 1.5
# The further ties that are put down to chance, since small counts scatter.
_SPARE_CHANCE_TIES = 2
# Gaps between values count as one step of the rounding if they are within this factor of the least.
_ROUNDING_STEP_SLACK = 1.01


def without_copies(data: Observations, in_space: bool) -> Observations:
    """Mask all but one of each set of copies in concrete data, unless noise explains the ties.

    `in_space` says whether all coordinates are lengths. Data without copies are returned as is.
    """
    if (site := _sites(data, in_space)) is None:
        return data
    kept = present(data)
    value, first = _equal_readings(data, site, kept)
    is_copy = kept & (first != np.arange(len(data.x)))
    if not is_copy.any() or _agree_by_chance(data, site, value, kept):
        return data
    return with_readings(data, mask=jax.device_put(is_copy | ~kept))


def merged_copies(data: Observations, in_space: bool) -> np.ndarray:
    """Return booleans like `data.y`, True for the readings that `without_copies` has masked."""
    kept, y = present(data), np.asarray(data.y)
    if kept.all() or (site := _sites(data, in_space)) is None:
        return np.zeros(y.shape, bool)
    first = _equal_readings(data, site, kept)[1]
    # A reading that is missing has the value 0, so it passes for a copy only of an exact zero.
    return ~kept & np.take_along_axis(kept, first, axis=-1)


def _sites(data: Observations, in_space: bool) -> np.ndarray | None:
    """Number the rows by what they measure and where, or return None if no two share a number."""
    x = np.asarray(data.x)
    columns = [_places(x)] if in_space else [*x.T]
    for part in (data.weight, data.direction):
        columns += [] if part is None else [*np.asarray(part).reshape(len(x), -1).T]
    site = np.zeros(len(x), int)
    for column in columns:
        site = _paired(site, _levels(np.asarray(column)))
    return site if site.max() + 1 < len(x) else None


def _places(x: np.ndarray) -> np.ndarray:
    """Number the points in space, giving one number to those that all but coincide."""
    points, index = np.unique(x, axis=0, return_inverse=True)
    quartiles = np.quantile(points, [0.25, 0.75], axis=0)  # which no stray point can move
    extent = 2 * np.linalg.norm(np.ptp(quartiles, axis=0))
    reach = _SAME_PLACE_GAP_SHARE * extent / len(points)
    pairs = KDTree(points).query_pairs(reach, output_type="ndarray")
    links = coo_array((np.ones(len(pairs)), tuple(pairs.T)), shape=(len(points),) * 2)
    return connected_components(links, directed=False)[1][index.ravel()]


def _levels(values: np.ndarray) -> np.ndarray:
    """Number the distinct values of a flat array, in ascending order of their real parts."""
    if np.iscomplexobj(values):
        return _paired(_levels(values.real), _levels(values.imag))
    distinct, index = np.unique(values, return_inverse=True)
    sizes = np.minimum(np.abs(distinct[1:]), np.ptp(distinct))
    is_new = np.diff(distinct) > _EQUAL_WITHIN_SHARE * sizes
    return np.concatenate([[0], np.cumsum(is_new)])[index]


def _paired(major: np.ndarray, minor: np.ndarray) -> np.ndarray:
    """Number the distinct pairs of two numberings, in ascending order."""
    return np.unique(major * (int(minor.max()) + 1) + minor, return_inverse=True)[1]


def _equal_readings(
    data: Observations, site: np.ndarray, kept: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Find the readings of each field that have one site and one value.

    Returns, in the shape of `y`, a number for each such set and the row that stands for it. That is
    its most precise reading among the `kept` ones, and the first of several.
    """
    sets = _equal_values(np.asarray(data.y), site)
    sigma = np.broadcast_to(0.0 if data.sigma is None else np.asarray(data.sigma), sets.shape)
    first = np.zeros_like(sets)
    for field in np.ndindex(sets.shape[:-1]):
        order = np.lexsort((sigma[field], ~kept[field]))
        first[field] = order[np.unique(sets[field][order], return_index=True)[1]][sets[field]]
    return sets, first


def _equal_values(y: np.ndarray, site: np.ndarray) -> np.ndarray:
    """Number each field's readings by site and then by value, with one number for equal ones."""
    order = np.lexsort((y.imag, y.real, np.broadcast_to(site, y.shape)))
    values = np.take_along_axis(y, order, axis=-1)
    gaps = np.where(np.diff(site[order]) == 0, np.abs(np.diff(values)), np.inf)
    extent = np.hypot(*(np.ptp(part, axis=-1, keepdims=True) for part in (y.real, y.imag)))
    sizes = np.minimum(np.abs(values[..., 1:]), extent)
    is_new = gaps > _REWRITTEN_WITHIN_SHARE * sizes
    if np.any(is_new & (gaps < _REWRITTEN_CLEARANCE * _REWRITTEN_WITHIN_SHARE * sizes)):
        is_new = gaps > _EQUAL_WITHIN_SHARE * sizes
    numbers = np.cumsum(np.insert(is_new, 0, False, axis=-1), axis=-1)
    return np.take_along_axis(numbers, np.argsort(order), axis=-1)


def _agree_by_chance(
    data: Observations, site: np.ndarray, sets: np.ndarray, kept: np.ndarray
) -> bool:
    """True if the readings are rounded, and their repeats agree no more often than noise has them.

    Such ties are as honest as the repeats that differ. Without them the noise would seem too large.
    """
    y, ties, apart = np.asarray(data.y), 0, 0
    for field in np.ndindex(y.shape[:-1]):
        rows = np.flatnonzero(kept[field])
        _, one_each, counts = np.unique(sets[field][rows], return_index=True, return_counts=True)
        ties += int(counts @ (counts - 1)) // 2
        rows = rows[one_each]  # sorted by site, and then by value
        is_next = np.abs(np.diff(y[field][rows])) <= _rounding_step(y[field][rows].real)
        apart += int((counts[:-1] * counts[1:])[is_next & (np.diff(site[rows]) == 0)].sum())
    return apart > 0 and ties <= _MOST_TIES_PER_STEP_APART * apart + _SPARE_CHANCE_TIES


def _rounding_step(values: np.ndarray) -> float:
    """Return a little over the step to which the values are rounded, or 0 if they show none."""
    if not len(values):
        return 0.0
    gaps = np.diff(values[np.unique(_levels(values), return_index=True)[1]])
    step = _ROUNDING_STEP_SLACK * gaps.min(initial=np.inf)
    # Any values have a least gap, but only rounded ones have it more than once.
    return float(step) if np.sum(gaps <= step) > 1 else 0.0
