"""The state-space likelihood of a record whose stretches repeat, each matrix being made once."""

import dataclasses
import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.representations import FORGOTTEN, StateSpace
from pdegp_jax.regression import elimination, linear
from pdegp_jax.regression.elimination import Piece
from pdegp_jax.regression.gp import GP, known_and_basis, noise_variance, offset_basis


def log_likelihood(gp: GP, data: Observations) -> Array:
    """For a GP without sources, whose `repeats` are those of these readings."""
    states, repeats = gp.kernel.representation, gp.repeats
    assert isinstance(states, StateSpace)
    assert repeats is not None
    rows, joins = repeats.rows.astype(int), repeats.joins.astype(int)
    known, _ = known_and_basis(gp, data.functionals, data.y)
    y = linear.as_real(data.y.T - known[:, None]) * math.sqrt(2 * linear.exponent(data.y))
    used, fields = rows >= 0, y.shape[1]
    readings = jnp.where(used[..., None], y[rows], 0).mT.reshape(len(rows), -1, rows.shape[2])

    first = jnp.argmin(data.x[:, -1])
    chosen = jnp.where(used[:, 0], rows[:, 0], first)
    samples = jax.tree.map(lambda leaf: leaf[chosen], dataclasses.replace(data, y=data.y.T))
    age = data.x[first, -1] - states.start
    # The first piece starts from the prior, and every other from a state that is given.
    added = jnp.diag(states.initial * jnp.exp(-2 * states.rates * age))
    is_first = np.arange(len(rows))[:, None, None] == 0
    pieces = jax.vmap(partial(_piece, gp, states, len(data.x)))(
        samples,
        used[:, 0],
        lax.stop_gradient(repeats.lags),
        jnp.where(is_first, added[None], -states.stationary[None]),
        ~is_first,
    )
    # A stretch counts even if all its readings are missing.
    counts = jnp.zeros(len(rows) + len(joins), int)
    counts = counts.at[jnp.where(joins < 0, len(counts), joins // rows.shape[1])].add(
        1, mode="drop"
    )
    counts = counts.at[len(rows) :].set((joins[:, 0] >= 0).sum(1))
    parts = _rows_of_parts(joins, pieces.seen.shape[1], fields)
    tree = elimination.Tree(pieces, readings, fields * counts, parts)
    return linear.normalised(elimination.log_density(fields, tree), (), data)


def _piece(
    gp: GP,
    states: StateSpace,
    count: int,
    data: Observations,
    used: Array,
    lags: Array,
    added: Array,
    has_past: Array,
) -> Piece:
    """Its first state has the stationary covariance plus `added`."""
    moving, constant = jax.vmap(states.reads)(data.x)
    with_state = moving @ states.stationary
    signal = (with_state * moving).sum(1) + (constant**2).sum(1)
    noise = jnp.where(used, noise_variance(gp, data, signal, count), 1)
    constant = jnp.hstack([constant, offset_basis(gp, data)])
    moving, with_state, constant = (
        linear.blank_rows(part, ~used) for part in (moving, with_state, constant)
    )
    falls = jnp.minimum(jnp.outer(jnp.diff(lags), states.rates), FORGOTTEN)
    fallen, total = jnp.split(jnp.tri(len(lags), len(falls), k=-1) @ falls, [len(falls)])
    middle = lax.stop_gradient(total) / 2
    rise = jnp.exp(fallen - middle)
    left, right = (states.turned(part, -lags[:-1, None]) for part in (moving, with_state))
    left = left / rise
    seen = left * jnp.exp(-middle)
    right = right * rise + seen @ added * jnp.exp(-middle)
    products = left @ right.T
    passed = states.turned(right * jnp.exp(middle - total), lags[-1])
    step = states.turned(jnp.diag(jnp.exp(-total[0])), lags[-1])
    onward = jnp.vstack([states.stationary + step.T @ added @ step, has_past * step])
    return Piece(
        within=jnp.where(np.tri(len(used), dtype=bool), products, products.T) + jnp.diag(noise),
        seen=jnp.hstack([passed, has_past * seen, constant]).T,
        onward=jnp.pad(onward, [(0, constant.shape[1]), (0, 0)]),
    )


def _rows_of_parts(joins: Array, size: int, fields: int) -> Array:
    """From the addresses of stretches to rows of the table; beyond its end for unused ones."""
    joins, width = joins[..., None], joins.shape[2]
    starts = joins // width * (size + width * fields)
    shared = starts[:, :, 0] + np.arange(size)[None, None]
    own = starts + size + joins % width * fields + np.arange(fields)[None, None, None]
    rows = jnp.concatenate([shared, own.reshape(*joins.shape[:2], -1)], axis=2)
    return jnp.where(rows < 0, np.iinfo(np.int32).max, rows)
