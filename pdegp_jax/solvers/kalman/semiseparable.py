"""Block Cholesky factorisation of a semiseparable matrix, whose blocks couple through a state.

Block (b, c) of the matrix K is `diagonal[b]` for b = c, and for b > c it is `observation[b] ·
transition[b - 1] ⋯ transition[c + 1] · cross_cov[c]ᵀ`. An `initial` covariance of the first state
adds to all blocks, through the same observations and transitions. The forward pass is the Kalman
filter and the backward pass the modified Bryson-Frazier smoother; both take linear time.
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
    """A semiseparable matrix and its right-hand sides. Each field has a leading axis of blocks."""

    diagonal: Array  # (rows, rows): the covariance within the block
    observation: Array  # (rows, states): what the rows read from the state at the block's start
    cross_cov: Array  # (rows, states): the rows' covariance with the state at the block's end
    transition: Array  # (states, states): moves the state from the block's start to its end
    columns: Array  # (rows, columns): the real right-hand sides


class Filtered(NamedTuple):
    """The results of the Kalman filter, for each block."""

    past_cov: Array  # the state's covariance that earlier blocks explain, minus that from `initial`
    past_mean: Array  # (states, columns): its mean at the block's start, given earlier blocks
    inverse_cholesky: Array  # the inverse of the block's Cholesky factor
    gain: Array  # covariance of the whitened rows with the state at the block's end
    whitened: Array  # (rows, columns): the whitened right-hand sides


class Smoothed(NamedTuple):
    """The results of the smoother, for each block."""

    # The negative Hessian and the gradient of the later blocks' log density, by the filtered mean
    # of the state at this block's end.
    future_information: Array  # (states, states)
    future_score: Array  # (states, columns)
    solved: Array  # (rows, columns): this block of K⁻¹ times the right-hand sides
    inverse: Array  # (rows, rows): this diagonal block of K⁻¹


class Columns(NamedTuple):
    """The layout of the right-hand sides: the sources' basis, then the readings of each field."""

    vague: tuple[bool, ...]  # for each source, whether its prior is vague
    is_complex: bool  # if so, all real parts come before all imaginary ones

    def split(self, columns: Array) -> list[Array]:
        """Split stacked right-hand sides into the sources' part and the readings' part."""
        flat = columns.reshape(-1, columns.shape[-1])
        return jnp.split(linalg.as_complex(flat) if self.is_complex else flat, [len(self.vague)], 1)

    def regress(self, whitened: Array) -> Regression:
        """Regress the whitened readings on the whitened sources."""
        return least_squares.regress(self.vague, *self.split(whitened))


def kalman_filter(blocks: Blocks, initial: Array) -> Filtered:
    """Factorise the matrix and whiten the right-hand sides, from the first block to the last."""

    def step_forward(
        past: tuple[Array, Array], block: Blocks
    ) -> tuple[tuple[Array, Array], Filtered]:
        (cov, mean), transition = past, block.transition
        explained = block.observation @ cov
        cholesky = lax.linalg.cholesky(
            block.diagonal - explained @ block.observation.T, symmetrize_input=False
        )
        inverse_cholesky = invert_small(cholesky)
        gain = inverse_cholesky @ (block.cross_cov - explained @ transition.T)
        whitened = inverse_cholesky @ (block.columns - block.observation @ mean)
        next_past = (
            transition @ cov @ transition.T + gain.T @ gain,
            transition @ mean + gain.T @ whitened,
        )
        return next_past, Filtered(cov, mean, inverse_cholesky, gain, whitened)

    return lax.scan(step_forward, (-initial, _zero_carry(blocks)[1]), blocks)[1]


def kalman_smoother(blocks: Blocks, filtered: Filtered) -> Smoothed:
    """Solve for the right-hand sides and find the inverse's diagonal blocks, from last to first."""

    def step_back(
        future: tuple[Array, Array], entry: tuple[Blocks, Filtered]
    ) -> tuple[tuple[Array, Array], Smoothed]:
        earlier, smoothed, _ = _smoother_step(future, *entry)
        return earlier, smoothed

    return lax.scan(step_back, _zero_carry(blocks), (blocks, filtered), reverse=True)[1]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_density(columns: Columns, blocks: Blocks, initial: Array) -> Array:
    """Return the log marginal likelihood of the readings, without the normalising constant."""
    filtered = kalman_filter(blocks, initial)
    return log_density_from(columns, filtered, columns.regress(filtered.whitened))


@log_density.defjvp
def _log_density_jvp(
    columns: Columns, primals: tuple[Blocks, Array], tangents: tuple[Blocks, Array]
) -> tuple[Array, Array]:
    """Differentiate by the closed form ½ tr((ααᵀ - K⁻¹) ∂K), summed in one backward pass."""
    blocks, filtered = primals[0], kalman_filter(*primals)
    fit = columns.regress(filtered.whitened)
    fields = fit.misfit.shape[1]
    # The columns combine into α and into the part of K⁻¹ that the sources take away.
    mixing = jnp.block(
        [
            [-fit.weights, math.sqrt(fields) * fit.cov_root],
            [jnp.eye(fields), jnp.zeros((fields, len(fit.cov_root)))],
        ]
    )
    if columns.is_complex:
        mixing = jnp.block([[mixing.real, mixing.imag], [-mixing.imag, mixing.real]])
    pairing = mixing @ mixing.T

    def step_back(
        future: tuple[Array, Array], entry: tuple[Blocks, Filtered]
    ) -> tuple[tuple[Array, Array], Blocks]:
        block, result = entry
        earlier, smoothed, products = _smoother_step(future, block, result)
        gain_information, transition_term, observation_term = products
        past_cov, future_score, earlier_score = result.past_cov, future[1], earlier[1]
        paired = smoothed.solved @ pairing
        from_past = result.past_mean - past_cov @ earlier_score
        return earlier, Blocks(
            diagonal=paired @ smoothed.solved.T - fields * smoothed.inverse,
            observation=2 * (paired @ from_past.T - fields * observation_term @ past_cov),
            cross_cov=2 * (paired @ future_score.T + fields * gain_information),
            transition=(
                2 * (future_score @ pairing @ from_past.T + fields * transition_term @ past_cov)
            ),
            columns=-2 * paired,
        )

    (information, score), gradients = lax.scan(
        step_back, _zero_carry(blocks), (blocks, filtered), reverse=True
    )
    initial_gradient = score @ pairing @ score.T - fields * information
    terms = jax.tree.leaves(jax.tree.map(jnp.vdot, (gradients, initial_gradient), tangents))
    value = log_density_from(columns, filtered, fit)
    return value, linalg.exponent(fit.misfit) * sum(terms, jnp.zeros(()))


def _smoother_step(
    future: tuple[Array, Array], block: Blocks, filtered: Filtered
) -> tuple[tuple[Array, Array], Smoothed, tuple[Array, ...]]:
    """Take the smoother back over one block.

    Returns the information and score at the block's start, the block's results, and three products
    that the gradient uses again.
    """
    information, score = future
    kalman_gain = filtered.inverse_cholesky.T @ filtered.gain
    gain_information = kalman_gain @ information
    precision = filtered.inverse_cholesky.T @ filtered.inverse_cholesky
    solved = filtered.inverse_cholesky.T @ filtered.whitened - kalman_gain @ score
    inverse = precision + gain_information @ kalman_gain.T
    transition_term = information @ block.transition - gain_information.T @ block.observation
    observation_term = gain_information @ block.transition - inverse @ block.observation
    earlier_information = (
        block.transition.T @ transition_term - block.observation.T @ observation_term
    )
    earlier = (
        (earlier_information + earlier_information.T) / 2,
        block.transition.T @ score + block.observation.T @ solved,
    )
    return (
        earlier,
        Smoothed(information, score, solved, inverse),
        (gain_information, transition_term, observation_term),
    )


def log_density_from(columns: Columns, filtered: Filtered, fit: Regression) -> Array:
    """Return `log_density` from the results of a filter that has already run."""
    log_det = -jnp.log(jnp.diagonal(filtered.inverse_cholesky, axis1=1, axis2=2)).sum()
    return least_squares.log_density(columns.vague, fit, log_det)


def _zero_carry(blocks: Blocks) -> tuple[Array, Array]:
    """Return zeros for the matrix and the vectors that both passes carry from block to block."""
    states = blocks.transition.shape[-1]
    return jnp.zeros((states, states)), jnp.zeros((states, blocks.columns.shape[-1]))
