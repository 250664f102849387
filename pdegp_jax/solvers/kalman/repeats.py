"""The search for stretches of a time series that differ only in their values, and so share work.

The series is cut into pieces. The commonest pair of neighbours is then joined wherever it occurs,
again and again, until one stretch is left (Re-Pair; Larsson and Moffat 2000). For an evenly spaced
series, the number of distinct joins grows with the logarithm of its length.
"""

from typing import Any, NamedTuple

import numpy as np

from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.support.checks import array_module

# Readings in a piece, as in a block of the filter. A piece holds all rows of at least one time.
_PIECE_ROWS = 32
# The most readings at one time, and so in a piece, whose cost grows with the cube of its rows.
_MAX_PIECE_ROWS = 128
# The most distinct pieces and joins, as a share of all pieces. Beyond it the filter is as fast.
_MAX_DISTINCT_STRETCH_SHARE = 0.8
_MIN_PIECES = 32  # a shorter series would not repay the longer compilation
# Time steps count as equal if they differ by at most this many units in the times' last place,
# which rounding alone can cause.
_STEP_ROUNDING_ULPS = 4
# The cap on that tolerance, as a share of the median step, so that real jitter is not rounded away.
_MAX_STEP_JITTER_SHARE = 1e-5
# The choices for the number of stretches in a batch. They are few, so that code is seldom compiled.
_STRETCH_BATCH_WIDTHS = (16, 32, 64, 256)
# The cost of a batch's shared matrices, in units of the cost of one stretch's readings.
_STRETCH_BATCH_OVERHEAD = 100
_PIECE_BATCH_STEP = 8  # few, since even an unused batch of pieces has its matrices computed
_JOIN_BATCH_STEP = 16  # an unused batch of joins costs only its memory


class Repeats(NamedTuple):
    """The plan of a time series: batches of equivalent pieces, then of equivalent joins.

    Piece j of batch i has the address i · width + j, and the joins' results follow. Unused entries
    are -1. All arrays hold floats, so that a GP that contains them can still be differentiated.
    """

    rows: Any  # (batches, width, rows of a piece): the indices of the readings
    lags: Any  # (batches, rows + 1): the time from a piece's start to its rows and the next piece
    joins: Any  # (batches, 2, width): the addresses of the earlier and the later part
    pattern: Any = None  # `pattern_of` the planned readings, or None if no others will be given


def pattern_of(data: Observations) -> Any:
    """Return a table of all that decides each reading's covariance. Time is the last column."""
    parts = [part for part in (data.sigma, data.mask, data.sensor, data.x) if part is not None]
    return array_module(parts).column_stack(parts)


def can_repeat(data: Observations) -> bool:
    """Return whether the readings are plain values whose mask and errors all fields share."""
    shared = all(values is None or values.ndim < 2 for values in (data.sigma, data.mask))
    return shared and data.direction is None and data.weight is None


def find_repeats(data: Observations, *, keep_pattern: bool = False) -> Repeats | None:
    """Return the plan for these concrete readings, or None if too little repeats to save time.

    A plan made `keep_pattern` keeps the readings' pattern, so that it can detect other readings.
    """
    if not can_repeat(data):
        return None
    pattern = pattern_of(data)
    # Missing readings keep their places, so that leaving out a sensor compiles nothing anew.
    order = np.lexsort(pattern.T)
    times, starts, counts = np.unique(pattern[order, -1], return_index=True, return_counts=True)
    per_piece = max(_PIECE_ROWS // int(counts.max()), 1)
    # Every time is padded to the largest number of rows, which must not be far above the mean.
    max_rows = min(_MAX_PIECE_ROWS, 4 * counts.mean())
    if len(times) < _MIN_PIECES * per_piece or counts.max() > max_rows:
        return None
    # Each table has a row for a time or a piece, padded with -1.
    rows = _lookup(order, _padded_ranges(starts, counts))
    steps, first_times = _time_steps(times), np.arange(0, len(times), per_piece)
    time_labels = _label_equal_rows(np.c_[steps, _lookup(_label_equal_rows(pattern[:, :-1]), rows)])
    members = _padded_ranges(first_times, np.diff(first_times, append=len(times)))
    # The first piece has no past, and so differs from all others.
    piece_labels = _label_equal_rows(np.c_[_lookup(time_labels, members), first_times > 0])
    if (schedule := _schedule_joins(piece_labels)) is None:
        return None

    batches, joins = schedule
    kept = _lookup(present(data).reshape(-1, len(order))[0], rows) > 0
    rows = _lookup(np.where(kept, rows, -1), members).reshape(len(first_times), -1)
    ends = np.cumsum(np.maximum(_lookup(steps, members), 0), axis=1)
    lags = np.c_[np.c_[0 * first_times, ends[:, :-1]].repeat(counts.max(), axis=1), ends[:, -1]]
    lags = np.maximum(_lookup(lags, batches[:, 0]), 0)
    return Repeats(
        1.0 * _lookup(rows, batches), lags, 1.0 * joins, pattern if keep_pattern else None
    )


def _time_steps(times: np.ndarray) -> np.ndarray:
    """Return the step from each time to the next, repeating the last one.

    Steps that differ only by the rounding of the times become equal.
    """
    steps = np.diff(times)
    tolerance = min(
        _STEP_ROUNDING_ULPS * np.spacing(np.abs(times).max()),
        _MAX_STEP_JITTER_SHARE * np.median(steps),
    )
    values, index = np.unique(steps, return_inverse=True)
    group = np.cumsum(np.diff(values, prepend=values[0]) > tolerance)[index]
    means = (np.bincount(group, steps) / np.bincount(group))[group]
    steps = np.where(np.abs(steps - means) <= tolerance, means, steps)
    return np.append(steps, steps[-1])


def _schedule_joins(piece_labels: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """Plan the joins by Re-Pair, or return None if too many would be distinct.

    Returns the pieces' indices, shape (batches, width), and the array `Repeats.joins`.
    """
    piece_groups = np.split(
        np.argsort(piece_labels, kind="stable"), np.cumsum(np.bincount(piece_labels))[:-1]
    )
    # Stretches are numbered as they are made, the pieces first.
    symbols, stretches, made = piece_labels, np.arange(len(piece_labels)), len(piece_labels)
    pairs, max_distinct = list[np.ndarray](), _MAX_DISTINCT_STRETCH_SHARE * len(piece_labels)
    while len(symbols) > 1:
        earlier = _commonest_pairs(symbols)
        if len(piece_groups) + len(pairs) + (len(symbols) - 1) / len(earlier) > max_distinct:
            return None
        pairs.append(stretches[np.c_[earlier, earlier + 1]])
        symbols, stretches = (np.delete(part, earlier + 1) for part in (symbols, stretches))
        joined = earlier - np.arange(len(earlier))
        symbols[joined], stretches[joined] = made, made + np.arange(len(earlier))
        made += len(earlier)

    sizes = np.array([len(group) for group in piece_groups + pairs])
    width = min(
        _STRETCH_BATCH_WIDTHS,
        key=lambda w: np.ceil(sizes / w).sum() * (_STRETCH_BATCH_OVERHEAD + w),
    )
    batches = _in_batches(piece_groups, width, _PIECE_BATCH_STEP)
    joins = _in_batches(pairs, width, _JOIN_BATCH_STEP)
    addresses = np.r_[
        np.argsort(batches.ravel())[-len(piece_labels) :],
        batches.size + np.flatnonzero(joins[..., 0] >= 0),
    ]
    return batches, _lookup(addresses, joins).swapaxes(1, 2)


def _commonest_pairs(symbols: np.ndarray) -> np.ndarray:
    """Return where the commonest pair of neighbouring symbols starts, without overlaps."""
    places = np.arange(len(symbols) - 1)
    codes = symbols[:-1] * (symbols.max() + 1) + symbols[1:]
    run_starts = np.maximum.accumulate(np.where(np.diff(codes, prepend=-1) != 0, places, 0))
    places = places[(places - run_starts) % 2 == 0]
    _, index, counts = np.unique(codes[places], return_inverse=True, return_counts=True)
    return places[index == np.argmax(counts)]


def _in_batches(groups: list[np.ndarray], width: int, step: int) -> np.ndarray:
    """Cut each group into batches of `width`, padded with -1.

    The number of batches is rounded up, at least to a multiple of `step`, so that a longer series
    or one more gap seldom recompiles.
    """
    filled = [_padded(group, width) for group in groups]
    batches = np.concatenate(filled).reshape(-1, width, *groups[0].shape[1:])
    return _padded(batches, max(step, 2 ** (len(batches).bit_length() - 3)))


def _padded(values: np.ndarray, multiple: int) -> np.ndarray:
    ends = [(0, -len(values) % multiple)] + [(0, 0)] * (values.ndim - 1)
    return np.pad(values, ends, constant_values=-1)


def _lookup(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """Return `values[places]`, with -1 wherever the place is -1."""
    return np.concatenate([values, np.full((1, *values.shape[1:]), -1)])[places]


def _padded_ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return a table whose row i counts `counts[i]` steps from `starts[i]`, padded with -1."""
    within = np.arange(counts.max())
    return np.where(within < counts[:, None], starts[:, None] + within, -1)


def _label_equal_rows(rows: np.ndarray) -> np.ndarray:
    """Label the rows from 0 on, in the order of their last column. Equal rows share a label."""
    order, labels = np.lexsort(rows.T), np.empty(len(rows), int)
    labels[order] = np.cumsum(np.r_[False, (rows[order[1:]] != rows[order[:-1]]).any(1)])
    return labels
