"""What the filter and the smoother of the state-space solver say of the field at other points."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdegp_jax.fields.dynamics import Dynamics
from pdegp_jax.fields.observations import Functionals
from pdegp_jax.fields.representations import StateSpace
from pdegp_jax.solvers.kalman.semiseparable import Blocks, Filtered, Smoothed
from pdegp_jax.support.linalg import in_chunks

_ROUNDS = 16


class Rows(NamedTuple):
    """In blocks, in the order of time. Missing readings have zero vectors."""

    times: Array  # since `start`: of the block's start, its rows and its end
    left: Array
    right: Array
    constant: Array


def explain(
    states: StateSpace,
    rows: Rows,
    blocks: Blocks,
    filtered: Filtered,
    smoothed: Smoothed,
    functionals: Functionals,
) -> tuple[Array, Array]:
    """With c a functional's whitened covariance with all rows: its variance less cᵀc, and cᵀ times
    the columns."""
    dynamics, age = states.dynamics, functionals.x[:, -1] - states.start
    left, right, constant = jax.vmap(states.vectors)(functionals)
    index = jnp.maximum(jnp.searchsorted(rows.times[:, 0], age, side="right") - 1, 0)
    times = rows.times[index]
    seen, earlier = _looking_back(dynamics, left, age, index, times[:, :-1], rows.right)
    # Looking ahead is looking back under the transposed motion, with time reversed.
    ahead = dynamics.transposed(), right, -age, index, -jnp.roll(times[:, 1:], 1, axis=1)
    passed, later = _looking_back(*ahead, rows.left)
    with_rows = jnp.where(times[:, 1:-1] <= age[:, None], earlier, later)
    with_rows += (rows.constant[index] * constant[:, None]).sum(2)
    explained, pulled = jax.vmap(_through_a_block)(
        jnp.hstack([seen, constant]),
        with_rows,
        jnp.hstack([passed, constant]),
        *jax.tree.map(lambda leaf: leaf[index], (blocks, filtered, smoothed)),
    )
    return (left * right).sum(1) + (constant**2).sum(1) - explained, pulled


def _through_a_block(
    seen: Array, with_rows: Array, passed: Array, block: Blocks, own: Filtered, smoothed: Smoothed
) -> tuple[Array, Array]:
    from_past = own.past_cov @ seen
    current = own.unwhiten @ (with_rows - block.seen @ from_past)
    onward = passed - block.step @ from_past - current @ own.gain
    return (
        seen @ from_past + current @ current + onward @ smoothed.future_cov @ onward,
        seen @ own.past_mean + current @ own.whitened + onward @ smoothed.future_mean,
    )


def _looking_back(
    dynamics: Dynamics, left: Array, now: Array, block: Array, times: Array, rights: Array
) -> tuple[Array, Array]:
    """Each vector at its block's start, and its products with the rows that are not after `now`.

    `times` are those of that start and of the rows. Vector and rows meet at the latest of them, so
    that the rows move only once for all points between the same two readings.
    """
    passed = times <= now[:, None]
    nearest = jnp.where(passed, times, -jnp.inf).max(1)
    nearest = lax.stop_gradient(jnp.where(passed.any(1), nearest, now))
    times, left = jnp.where(passed, times, nearest[:, None]), dynamics.moved(left, nearest, now)
    gap = block * (times.shape[1] + 1) + passed.sum(1)
    _, first, rank = jnp.unique(gap, return_index=True, return_inverse=True, size=len(gap))

    def moved_rows(points: Array) -> Array:
        vectors = rights[block[points]]
        return dynamics.transposed().moved(vectors, times[points, 1:], nearest[points, None])

    def of_round(entry: tuple[Array, Array]) -> Array:
        points, is_needed = entry
        return lax.cond(is_needed, moved_rows, lambda _: jnp.zeros_like(rights[points]), points)

    rounds = in_chunks(first, -(-len(gap) // _ROUNDS))
    needed = rounds.shape[1] * jnp.arange(len(rounds)) <= rank.max()
    moved = lax.collapse(lax.map(of_round, (rounds, needed)), 0, 2)
    return dynamics.moved(left, times[:, 0], nearest), (moved[rank] * left[:, None]).sum(2)
