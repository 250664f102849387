"""Cholesky factorisation, block by block, of a matrix whose distant blocks meet through a state.

Block (b, c) of the matrix is `within[b]` for b = c, and for b > c it is
`seen[b] · step[b - 1] ⋯ step[c + 1] · passed[c]ᵀ`. To that comes what the blocks see of an
`initial` covariance of the first state. The forward pass is the Kalman filter and the backward pass
the modified Bryson-Frazier smoother; both take linear time.
"""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdegp_jax.solvers import least_squares
from pdegp_jax.solvers.inverse import invert_small
from pdegp_jax.solvers.least_squares import Regression
from pdegp_jax.support import linalg


class Blocks(NamedTuple):
    within: Array  # (blocks, rows, rows)
    seen: Array  # what the rows read from the state at their block's start
    passed: Array  # their covariance with the state at its end
    step: Array  # (blocks, states, states)
    columns: Array  # real right-hand sides, (blocks, rows, columns)


class Filtered(NamedTuple):
    past_cov: Array  # the part of the state's covariance that earlier blocks explain
    past_mean: Array
    unwhiten: Array  # the inverse of the block's Cholesky factor
    gain: Array  # covariance of the whitened rows with the state at the block's end
    whitened: Array


class Smoothed(NamedTuple):
    future_cov: Array  # what later blocks say of the state at the block's end
    future_mean: Array
    solved: Array  # the inverse matrix times the columns
    inverse: Array  # its diagonal block


class Columns(NamedTuple):
    """What the right-hand sides are: the sources' basis, then the readings."""

    vague: tuple[bool, ...]
    is_complex: bool  # if so, all real parts come before all imaginary ones

    def split(self, columns: Array) -> list[Array]:
        flat = columns.reshape(-1, columns.shape[-1])
        return jnp.split(linalg.as_complex(flat) if self.is_complex else flat, [len(self.vague)], 1)

    def regress(self, whitened: Array) -> Regression:
        return least_squares.regress(self.vague, *self.split(whitened))


def forward(blocks: Blocks, initial: Array) -> Filtered:
    def advance(past: tuple[Array, Array], block: Blocks) -> tuple[tuple[Array, Array], Filtered]:
        (cov, mean), step = past, block.step
        explained = block.seen @ cov
        cholesky = lax.linalg.cholesky(
            block.within - explained @ block.seen.T, symmetrize_input=False
        )
        unwhiten = invert_small(cholesky)
        gain = unwhiten @ (block.passed - explained @ step.T)
        whitened = unwhiten @ (block.columns - block.seen @ mean)
        onward = step @ cov @ step.T + gain.T @ gain, step @ mean + gain.T @ whitened
        return onward, Filtered(cov, mean, unwhiten, gain, whitened)

    return lax.scan(advance, (-initial, _nothing(blocks)[1]), blocks)[1]


def backward(blocks: Blocks, filtered: Filtered) -> Smoothed:
    def retreat(
        future: tuple[Array, Array], entry: tuple[Blocks, Filtered]
    ) -> tuple[tuple[Array, Array], Smoothed]:
        earlier, smoothed, _ = _smooth(future, *entry)
        return earlier, smoothed

    return lax.scan(retreat, _nothing(blocks), (blocks, filtered), reverse=True)[1]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_density(columns: Columns, blocks: Blocks, initial: Array) -> Array:
    filtered = forward(blocks, initial)
    return log_density_from(columns, filtered, columns.regress(filtered.whitened))


@log_density.defjvp
def _log_density_jvp(
    columns: Columns, primals: tuple[Blocks, Array], tangents: tuple[Blocks, Array]
) -> tuple[Array, Array]:
    """The closed form ½ tr((ααᵀ - K⁻¹) ∂K), summed through the states in one backward pass."""
    blocks, filtered = primals[0], forward(*primals)
    fit = columns.regress(filtered.whitened)
    fields = fit.misfit.shape[1]
    # The columns combine into α and into the part of K⁻¹ that the sources take away.
    mixing = jnp.block(
        [
            [-fit.weights, math.sqrt(fields) * fit.root],
            [jnp.eye(fields), jnp.zeros((fields, len(fit.root)))],
        ]
    )
    if columns.is_complex:
        mixing = jnp.block([[mixing.real, mixing.imag], [-mixing.imag, mixing.real]])
    pairing = mixing @ mixing.T

    def retreat(
        future: tuple[Array, Array], entry: tuple[Blocks, Filtered]
    ) -> tuple[tuple[Array, Array], Blocks]:
        block, own = entry
        earlier, smoothed, (pulled, carried, on_seen) = _smooth(future, block, own)
        paired, from_past = smoothed.solved @ pairing, own.past_mean - own.past_cov @ earlier[1]
        return earlier, Blocks(
            within=paired @ smoothed.solved.T - fields * smoothed.inverse,
            seen=2 * (paired @ from_past.T - fields * on_seen @ own.past_cov),
            passed=2 * (paired @ future[1].T + fields * pulled),
            step=2 * (future[1] @ pairing @ from_past.T + fields * carried @ own.past_cov),
            columns=-2 * paired,
        )

    (cov, mean), slopes = lax.scan(retreat, _nothing(blocks), (blocks, filtered), reverse=True)
    on_initial = mean @ pairing @ mean.T - fields * cov
    terms = jax.tree.leaves(jax.tree.map(jnp.vdot, (slopes, on_initial), tangents))
    return log_density_from(columns, filtered, fit), linalg.exponent(fit.misfit) * sum(
        terms, jnp.zeros(())
    )


def _smooth(
    future: tuple[Array, Array], block: Blocks, own: Filtered
) -> tuple[tuple[Array, Array], Smoothed, tuple[Array, ...]]:
    """One step back, and three products that the gradient uses again."""
    cov, mean = future
    onward = own.unwhiten.T @ own.gain
    pulled, precision = onward @ cov, own.unwhiten.T @ own.unwhiten
    solved = own.unwhiten.T @ own.whitened - onward @ mean
    inverse = precision + pulled @ onward.T
    carried = cov @ block.step - pulled.T @ block.seen
    on_seen = pulled @ block.step - inverse @ block.seen
    earlier_cov = block.step.T @ carried - block.seen.T @ on_seen
    earlier = (earlier_cov + earlier_cov.T) / 2, block.step.T @ mean + block.seen.T @ solved
    return earlier, Smoothed(cov, mean, solved, inverse), (pulled, carried, on_seen)


def log_density_from(columns: Columns, filtered: Filtered, fit: Regression) -> Array:
    log_det = -jnp.log(jnp.diagonal(filtered.unwhiten, axis1=1, axis2=2)).sum()
    return least_squares.log_density(columns.vague, fit, log_det)


def _nothing(blocks: Blocks) -> tuple[Array, Array]:
    states = blocks.step.shape[-1]
    return jnp.zeros((states, states)), jnp.zeros((states, blocks.columns.shape[-1]))
