"""Predictions at new points, from the results of the Kalman filter and smoother."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdegp_jax.fields.dynamics import Dynamics
from pdegp_jax.fields.observations import Functionals
from pdegp_jax.fields.representations import StateSpace
from pdegp_jax.solvers.kalman.semiseparable import Blocks, Filtered, Smoothed
from pdegp_jax.support.linalg import in_chunks

# Points between the same two readings share their matrices, and are taken in tiles of this many.
_READOUT_TILE_POINTS = 8
# There is room for a tile for each point. They run in this many rounds, as far as they are in use.
_READOUT_ROUNDS = 16


class Rows(NamedTuple):
    """The readings' `StateSpace.vectors`, in blocks and in the order of time.

    Missing readings have zero vectors.
    """

    times: Array  # (blocks, rows + 2): of the block's start, its rows and its end, since `start`
    left: Array  # (blocks, rows, states): what each row reads from the state
    right: Array  # (blocks, rows, states): its stationary covariance with the state
    constant: Array  # (blocks, rows, constants): what it reads from the constants


def posterior_terms(
    states: StateSpace,
    rows: Rows,
    blocks: Blocks,
    filtered: Filtered,
    smoothed: Smoothed,
    functionals: Functionals,
) -> tuple[Array, Array]:
    """Return the source-free posterior variance (m,), and cᵀ K⁻¹ times the columns (m, columns).

    Here c is a functional's prior covariance with all readings, and the columns are the right-hand
    sides in `blocks`. Each point needs only the block in which its time falls.
    """
    dynamics, age = states.dynamics, functionals.x[:, -1] - states.start
    left, right, constant = jax.vmap(states.vectors)(functionals)
    index = jnp.maximum(jnp.searchsorted(rows.times[:, 0], age, side="right") - 1, 0)
    times = rows.times[index]
    is_past = times <= age[:, None]
    past = _side(dynamics, left, age, times[:, :-1], is_past[:, :-1])
    # The future is the past of the transposed dynamics, with time reversed.
    ahead = (jnp.roll(own[:, 1:], 1, axis=1) for own in (-times, ~is_past))
    future = _side(dynamics.transposed(), right, -age, *ahead)

    def of_tiles(points: Array) -> tuple[Array, Array]:
        block = index[points[:, 0]]
        earlier = past.covariance(points, rows.right[block])
        later = future.covariance(points, rows.left[block])
        row_cov = jnp.where(is_past[points[:, :1], 1:-1], earlier, later)
        row_cov += constant[points] @ rows.constant[block].mT
        return jax.vmap(jax.vmap(_explained_terms, (0, 0, 0, None, None, None)))(
            jnp.hstack([past.at_border, constant])[points],
            row_cov,
            jnp.hstack([future.at_border, constant])[points],
            *jax.tree.map(lambda leaf: leaf[block], (blocks, filtered, smoothed)),
        )

    explained, projected = _by_tiles(of_tiles, index * times.shape[1] + is_past[:, 1:].sum(1))
    return (left * right).sum(1) + (constant**2).sum(1) - explained, projected


def _explained_terms(
    observation: Array,
    row_cov: Array,
    cross_cov: Array,
    block: Blocks,
    filtered: Filtered,
    smoothed: Smoothed,
) -> tuple[Array, Array]:
    """Return cᵀ K⁻¹ c and cᵀ K⁻¹ times the columns, for one prediction point.

    Each is a sum over the earlier blocks, the point's own block and the later blocks. The first
    three arguments are the point's counterparts of a row of `Blocks`.
    """
    from_past = filtered.past_cov @ observation
    whitened_cov = filtered.inverse_cholesky @ (row_cov - block.observation @ from_past)
    remainder = cross_cov - block.transition @ from_past - whitened_cov @ filtered.gain
    return (
        observation @ from_past
        + whitened_cov @ whitened_cov
        + remainder @ smoothed.future_information @ remainder,
        observation @ filtered.past_mean
        + whitened_cov @ filtered.whitened
        + remainder @ smoothed.future_score,
    )


class _Side(NamedTuple):
    """Each point's vector, moved back to the latest reading and to the start of its block."""

    dynamics: Dynamics
    times: Array  # (points, rows + 1): of the block's start and its rows, but none after `nearest`
    nearest: Array  # the latest of those times that is not after the point's own
    at_nearest: Array
    at_border: Array

    def covariance(self, points: Array, rights: Array) -> Array:
        """Return the covariance of tiles of points with their block's rows, (tiles, points, rows).

        Entries for later rows mean nothing.
        """
        first = points[:, 0]
        moved = self.dynamics.transposed().moved(
            rights, self.times[first, 1:], self.nearest[first, None]
        )
        return self.at_nearest[points] @ moved.mT


def _side(dynamics: Dynamics, left: Array, now: Array, times: Array, is_past: Array) -> _Side:
    nearest = jnp.where(is_past, times, -jnp.inf).max(1)
    nearest = lax.stop_gradient(jnp.where(is_past.any(1), nearest, now))
    times, left = jnp.where(is_past, times, nearest[:, None]), dynamics.moved(left, nearest, now)
    return _Side(dynamics, times, nearest, left, dynamics.moved(left, times[:, 0], nearest))


def _by_tiles(function: Callable[[Array], Any], group: Array) -> Any:
    """Return each point's entries of `function(tiles)`. A tile lists points of one `group`."""
    places, order = jnp.arange(len(group)), jnp.argsort(group)
    is_first = jnp.diff(group[order], prepend=-1) != 0
    slot = (places - lax.cummax(jnp.where(is_first, places, 0))) % _READOUT_TILE_POINTS
    tile = jnp.cumsum(slot == 0) - 1
    # An empty slot repeats the tile's first point, which keeps its derivatives finite.
    firsts = jnp.zeros_like(order).at[tile].add(order * (slot == 0))
    tiles = firsts[:, None].repeat(_READOUT_TILE_POINTS, 1).at[tile, slot].set(order)
    rounds, of_round = in_chunks(tiles, -(-len(group) // _READOUT_ROUNDS)), jax.jit(function)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_round, rounds[0]))
    is_needed = rounds.shape[1] * jnp.arange(len(rounds)) <= tile[-1]
    found = lax.map(
        lambda own: lax.cond(own[0], of_round, lambda _: zeros, own[1]), (is_needed, rounds)
    )
    back = jnp.zeros_like(order).at[order].set(tile * _READOUT_TILE_POINTS + slot)
    return jax.tree.map(lambda values: lax.collapse(values, 0, 3)[back], found)
