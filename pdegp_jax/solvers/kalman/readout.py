"""Predictions at new points, from the results of the Kalman filter and smoother."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdegp_jax.fields.dynamics import Dynamics
from pdegp_jax.fields.observations import Functionals
from pdegp_jax.fields.representations import StateSpace
from pdegp_jax.solvers.kalman.semiseparable import Blocks, Filtered, Smoothed
from pdegp_jax.support.linalg import in_chunks

# The rows are moved to the prediction points in this many rounds, of which only the needed ones
# run. So if many points lie between the same readings, the work falls by up to this factor.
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
    observation, earlier = _covariance_with_past(
        dynamics, left, age, index, times[:, :-1], rows.right
    )
    # The future is the past of the transposed dynamics, with time reversed.
    ahead = dynamics.transposed(), right, -age, index, -jnp.roll(times[:, 1:], 1, axis=1)
    cross_cov, later = _covariance_with_past(*ahead, rows.left)
    row_cov = jnp.where(times[:, 1:-1] <= age[:, None], earlier, later)
    row_cov += (rows.constant[index] * constant[:, None]).sum(2)
    explained, projected = jax.vmap(_explained_terms)(
        jnp.hstack([observation, constant]),
        row_cov,
        jnp.hstack([cross_cov, constant]),
        *jax.tree.map(lambda leaf: leaf[index], (blocks, filtered, smoothed)),
    )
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


def _covariance_with_past(
    dynamics: Dynamics, left: Array, now: Array, block: Array, times: Array, rights: Array
) -> tuple[Array, Array]:
    """Return each point's `left` vector at its block's start, and its covariance with past rows.

    `times` are those of the block's start and of its rows. Entries for rows after `now` mean
    nothing. The vector and the rows are moved to the latest time that is not after `now`, so that
    the rows move only once for all points between the same two readings.
    """
    is_past = times <= now[:, None]
    nearest = jnp.where(is_past, times, -jnp.inf).max(1)
    nearest = lax.stop_gradient(jnp.where(is_past.any(1), nearest, now))
    times, left = jnp.where(is_past, times, nearest[:, None]), dynamics.moved(left, nearest, now)
    interval = block * (times.shape[1] + 1) + is_past.sum(1)
    _, representatives, interval_index = jnp.unique(
        interval, return_index=True, return_inverse=True, size=len(interval)
    )

    def moved_rows(points: Array) -> Array:
        vectors = rights[block[points]]
        return dynamics.transposed().moved(vectors, times[points, 1:], nearest[points, None])

    def of_round(entry: tuple[Array, Array]) -> Array:
        points, is_needed = entry
        return lax.cond(is_needed, moved_rows, lambda _: jnp.zeros_like(rights[points]), points)

    # The number of distinct intervals is not static, so the rounds beyond it are skipped.
    rounds = in_chunks(representatives, -(-len(interval) // _READOUT_ROUNDS))
    needed = rounds.shape[1] * jnp.arange(len(rounds)) <= interval_index.max()
    moved = lax.collapse(lax.map(of_round, (rounds, needed)), 0, 2)
    at_start = dynamics.moved(left, times[:, 0], nearest)
    return at_start, (moved[interval_index] * left[:, None]).sum(2)
