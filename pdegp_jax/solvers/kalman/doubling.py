"""The likelihood of a time series whose stretches repeat, computing each distinct matrix once.

This module turns the kernel and the plan from `repeats.py` into the tree that `elimination.py`
solves. See "Evenly spaced time series" in docs/method.md.
"""

import dataclasses
import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.fields.dynamics import Stretch
from pdegp_jax.fields.gp import GP, noise_variance, offset_basis, prior_mean_and_source_basis
from pdegp_jax.fields.observations import Observations, row_count
from pdegp_jax.fields.representations import StateSpace
from pdegp_jax.solvers import least_squares
from pdegp_jax.solvers.kalman import elimination
from pdegp_jax.solvers.kalman.elimination import Piece
from pdegp_jax.solvers.kalman.repeats import Repeats
from pdegp_jax.support import linalg


def log_likelihood(gp: GP, data: Observations, repeats: Repeats) -> Array:
    """Return the log likelihood of a GP without sources. `repeats` must be those of `data`."""
    states = gp.kernel.representation
    assert isinstance(states, StateSpace)
    rows, joins = repeats.rows.astype(int), repeats.joins.astype(int)
    known, _ = prior_mean_and_source_basis(gp, data.functionals, data.y)
    # A complex field is two real ones, each with half of the variance.
    y = linalg.as_real(data.y.T - known[:, None]) * math.sqrt(2 * linalg.exponent(data.y))
    used, fields = rows >= 0, y.shape[1]
    readings = jnp.where(used[..., None], y[rows], 0).mT.reshape(len(rows), -1, rows.shape[2])

    first = jnp.argmin(data.x[:, -1])
    chosen = jnp.where(used[:, 0], rows[:, 0], first)
    representatives = jax.tree.map(lambda leaf: leaf[chosen], dataclasses.replace(data, y=data.y.T))
    lags = lax.stop_gradient(repeats.lags)
    pieces = _pieces(
        gp, states, representatives, used[:, 0], lags, data.x[first, -1], row_count(data)
    )
    # A stretch counts even if all its readings are missing.
    counts = jnp.zeros(len(rows) + len(joins), int)
    counts = counts.at[jnp.where(joins < 0, len(counts), joins // rows.shape[1])].add(
        1, mode="drop"
    )
    counts = counts.at[len(rows) :].set((joins[:, 0] >= 0).sum(1))
    child_rows = _child_rows(joins, pieces.to_rows.shape[1], fields)
    tree = elimination.Tree(pieces, readings, fields * counts, child_rows)
    return least_squares.normalised(elimination.log_density(fields, tree), (), data)


def _pieces(
    gp: GP,
    states: StateSpace,
    representatives: Observations,
    used: Array,
    lags: Array,
    first_time: Array,
    count: Array | int,
) -> Piece:
    """Return the prior of each batch of pieces, from the readings of one representative.

    The first piece starts from the prior at `states.start`, and every other from a given state.
    `count` is the number of all readings, which sets the noise floor.
    """

    def of_rows(data: Observations, used: Array, ages: Array) -> tuple[Array, ...]:
        left, right, constant = jax.vmap(states.vectors)(data.functionals, ages)
        noise = noise_variance(gp, data, (left * right).sum(1) + (constant**2).sum(1), count)
        parts = left, right, jnp.hstack([constant, offset_basis(gp, data)])
        return *(linalg.zero_masked_rows(part, ~used) for part in parts), jnp.where(used, noise, 1)

    has_past = jnp.arange(len(lags)) > 0
    times = jnp.pad(lags + ~has_past[:, None] * (first_time - states.start), [(0, 0), (1, 0)])
    left, right, constant, noise = jax.vmap(of_rows)(representatives, used, times[:, 1:-1])
    stretches = states.dynamics.stretches(left, right, times)
    return jax.vmap(partial(_piece, states))(stretches, constant, noise, has_past)


def _piece(
    states: StateSpace, stretch: Stretch, constant: Array, noise: Array, has_past: Array
) -> Piece:
    """Return the prior of one piece, as a correction to that of the stationary process."""
    # What the first state's covariance has beyond the stationary one. A given state's total is 0.
    added_cov = jnp.where(has_past, -states.stationary, states.initial)
    observation, to_end = stretch.seen, stretch.step.T
    row_cov = linalg.mirrored(stretch.products + observation @ added_cov @ observation.T)
    row_cov += jnp.diag(noise)
    last_cov = states.stationary + to_end.T @ (carried := added_cov @ to_end)
    to_last_state = jnp.vstack([last_cov, has_past * to_end])
    cross_cov = stretch.passed + observation @ carried
    return Piece(
        row_cov=row_cov,
        to_rows=jnp.hstack([cross_cov, has_past * observation, constant]).T,
        to_last_state=jnp.pad(to_last_state, [(0, constant.shape[1]), (0, 0)]),
    )


def _child_rows(joins: Array, size: int, fields: int) -> Array:
    """Turn the addresses in `Repeats.joins` into the table rows of `Tree.child_rows`.

    Unused entries point beyond the end of the table.
    """
    joins, width = joins[..., None], joins.shape[2]
    starts = joins // width * (size + width * fields)
    shared_rows = starts[:, :, 0] + np.arange(size)[None, None]
    constant_rows = starts + size + joins % width * fields + np.arange(fields)[None, None, None]
    rows = jnp.concatenate([shared_rows, constant_rows.reshape(*joins.shape[:2], -1)], axis=2)
    return jnp.where(rows < 0, np.iinfo(np.int32).max, rows)
