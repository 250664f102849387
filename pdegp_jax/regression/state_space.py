"""The state-space solver, for any times and positions, at a cost linear in the readings."""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdegp_jax.fields.observations import Functionals, Observations
from pdegp_jax.fields.repeats import can_repeat, pattern_of
from pdegp_jax.fields.representations import FORGOTTEN, StateSpace
from pdegp_jax.regression import dense, doubling, linear, semiseparable
from pdegp_jax.regression.early_gradient import with_early_gradient
from pdegp_jax.regression.gp import (
    GP,
    covariance,
    known_and_basis,
    noise_variance,
    offset_basis,
    vague_sources,
    variance,
)
from pdegp_jax.regression.linear import Regression, blank_rows, in_chunks, square
from pdegp_jax.regression.semiseparable import Blocks, Columns, Filtered, Smoothed
from pdegp_jax.regression.status import Status, failure_of
from pdegp_jax.support.memory import fits_in_memory

_BLOCK = 32
BYTES_PER_ENTRY = 200  # of the rows-by-states matrix, with the gradient


class _Rows(NamedTuple):
    """In blocks, in the order of time. Missing readings have zero vectors."""

    t: Array
    left: Array
    right: Array
    end: Array  # the next block's first time


class Factor(NamedTuple):
    order: Array
    rows: _Rows
    blocks: Blocks
    filtered: Filtered
    smoothed: Smoothed
    fit: Regression


def log_likelihood(gp: GP, data: Observations) -> Array:
    if gp.repeats is None or not can_repeat(data) or vague_sources(gp, data):
        return _row_by_row(gp, data)
    _require_room(gp, data)  # or predicting would be refused only after the whole fit
    return with_early_gradient(_row_by_row, _by_repeats, lambda _, d: (d.x, d.sigma))(gp, data)


def _by_repeats(gp: GP, data: Observations) -> Array:
    assert gp.repeats is not None
    expected, pattern = gp.repeats.pattern, pattern_of(data)
    if expected is None:
        return doubling.log_likelihood(gp, data)
    if expected.shape != pattern.shape:
        return _row_by_row(gp, data)
    branches = map(with_early_gradient, (doubling.log_likelihood, _row_by_row))
    return lax.cond((expected == pattern).all(), *branches, gp, data)


def _row_by_row(gp: GP, data: Observations) -> Array:
    columns = _columns(gp, data)
    value = semiseparable.log_density(columns, _assemble(gp, data)[2])
    return linear.normalised(value, columns.vague, data)


def factorise(gp: GP, data: Observations) -> tuple[Factor, Array]:
    order, rows, blocks = _assemble(gp, data)
    filtered = semiseparable.forward(blocks)
    fit = _columns(gp, data).regress(filtered.whitened)
    own = {
        Status.NOT_POSITIVE_DEFINITE: ~jnp.isfinite(filtered.unwhiten).all()[None],
        Status.STRENGTHS_UNDETERMINED: ~jnp.isfinite(fit.weights).all()[None],
    }
    factor = Factor(order, rows, blocks, filtered, semiseparable.backward(blocks, filtered), fit)
    return factor, failure_of(gp, data, own)


def log_likelihood_from(gp: GP, data: Observations, factor: Factor) -> Array:
    columns = _columns(gp, data)
    value = semiseparable.log_density_from(columns, factor.filtered, factor.fit)
    return linear.normalised(value, columns.vague, data)


def predict(
    gp: GP, data: Observations, factor: Factor, functionals: Functionals, full_cov: bool
) -> tuple[Array, Array]:
    fit = factor.fit
    if full_cov:
        cross = blank_rows(covariance(gp, data.functionals, functionals, data.y), data.mask)[
            factor.order
        ]
        blocks = factor.blocks._replace(columns=in_chunks(cross, _BLOCK, "constant"))
        explained = semiseparable.forward(blocks).whitened.reshape(-1, len(functionals.x))
        return dense.from_whitened(gp, data, fit, functionals, explained, full_cov)
    explained, pulled = jax.vmap(partial(_explain, _state_space(gp), factor))(functionals)
    known, basis = known_and_basis(gp, functionals, data.y, len(fit.weights))
    on_design, on_readings = _columns(gp, data).split(pulled)
    mean = known[:, None] + on_readings + (basis - on_design) @ fit.weights
    source_free = jnp.maximum(variance(gp, functionals) - explained, 0)
    return mean.T, source_free + square((basis - on_design) @ fit.root).sum(1)


def source_weights(factor: Factor) -> tuple[Array, Array]:
    return factor.fit.weights, factor.fit.root


def precision(gp: GP, data: Observations, factor: Factor) -> tuple[Array, Array]:
    place, fit = jnp.argsort(factor.order), factor.fit
    design, readings = (part[place] for part in _columns(gp, data).split(factor.smoothed.solved))
    diagonal = jnp.diagonal(factor.smoothed.inverse, axis1=1, axis2=2).ravel()[place]
    return (readings - design @ fit.weights).T, diagonal - square(design @ fit.root).sum(1)


def _require_room(gp: GP, data: Observations) -> None:
    size = BYTES_PER_ENTRY * len(data.x) * len(_state_space(gp).decay)
    fits_in_memory(f"A record of {len(data.x)} readings", size, "Fit it in several parts.")


def _assemble(gp: GP, data: Observations) -> tuple[Array, _Rows, Blocks]:
    _require_room(gp, data)
    states, order = _state_space(gp), jnp.argsort(data.x[:, -1])
    data = jax.tree.map(lambda rows: rows[order], dataclasses.replace(data, y=data.y.T))
    data = dataclasses.replace(data, y=data.y.T)

    left, right = jax.vmap(partial(_vectors, states))(data.functionals)
    noise = noise_variance(gp, data, (left * right).sum(1))
    known, basis = known_and_basis(gp, data.functionals, data.y)
    offsets = offset_basis(gp, data)
    columns = linear.as_real(jnp.hstack([basis, offsets, data.y.T - known[:, None]]))
    left, right, noise, columns = (
        in_chunks(blank_rows(part, data.mask), _BLOCK, "constant")
        for part in (left, right, noise[:, None], columns)
    )
    t = in_chunks(data.x[:, -1], _BLOCK)
    rows = _Rows(t, left, right, jnp.append(t[1:, 0], t[-1, -1]))
    return order, rows, jax.vmap(partial(_block, states.decay))(rows, noise[..., 0], columns)


def _block(decay: Array, rows: _Rows, noise: Array, columns: Array) -> Blocks:
    falls = jnp.minimum(jnp.outer(jnp.diff(rows.t, append=rows.end[None]), decay), FORGOTTEN)
    fallen, total = jnp.tri(_BLOCK, k=-1) @ falls, falls.sum(0, keepdims=True)
    middle = lax.stop_gradient(total) / 2
    left, right = rows.left * jnp.exp(middle - fallen), rows.right * jnp.exp(fallen - middle)
    lower = jnp.tril(left @ right.T)
    within = lower + jnp.tril(lower, -1).T + jnp.diag(jnp.where(noise == 0, 1, noise))
    return Blocks(
        within,
        left * jnp.exp(-middle),
        right * jnp.exp(middle - total),
        jnp.exp(-total[0]),
        columns,
    )


def _vectors(states: StateSpace, functional: Functionals) -> tuple[Array, Array]:
    """What a functional reads from the state at its time, and the state's covariance with that."""
    if functional.direction is None:
        return functional.read(states.left), functional.read(states.right)
    t = functional.x[-1]  # a derivative in time acts on the lag too
    return (
        functional.read(lambda x: states.left(x) * jnp.exp(states.decay * (t - x[-1]))),
        functional.read(lambda x: states.right(x) * jnp.exp(states.decay * (x[-1] - t))),
    )


def _explain(states: StateSpace, factor: Factor, functional: Functionals) -> tuple[Array, Array]:
    """With c the functional's whitened covariance with all rows: cᵀc, and cᵀ times the columns."""
    t, (left, right) = functional.x[-1], _vectors(states, functional)
    index = jnp.maximum(jnp.searchsorted(factor.rows.t[:, 0], t, side="right") - 1, 0)
    rows, block, own, smoothed = jax.tree.map(lambda leaf: leaf[index], factor[1:5])

    def kept(lag: Array) -> Array:  # a lag is negative only where there is no past, or no future
        return jnp.exp(-states.decay * jnp.where(lag < 0, 0, lag))

    def with_row(time: Array, row_left: Array, row_right: Array) -> Array:
        earlier, later = left * row_right * kept(t - time), row_left * right * kept(time - t)
        return jnp.where(time <= t, earlier, later).sum()

    seen = left * kept(t - rows.t[0])
    from_past = own.past_cov @ seen
    current = own.unwhiten @ (jax.vmap(with_row)(*rows[:3]) - block.seen @ from_past)
    onward = right * kept(rows.end - t) - block.step * from_past - current @ own.gain
    return (
        seen @ from_past + current @ current + onward @ smoothed.future_cov @ onward,
        seen @ own.past_mean + current @ own.whitened + onward @ smoothed.future_mean,
    )


def _columns(gp: GP, data: Observations) -> Columns:
    offsets = jax.eval_shape(offset_basis, gp, data).shape[1]
    return Columns(vague_sources(gp, data) + (False,) * offsets, jnp.iscomplexobj(data.y))


def _state_space(gp: GP) -> StateSpace:
    assert isinstance(gp.kernel.representation, StateSpace)
    return gp.kernel.representation
