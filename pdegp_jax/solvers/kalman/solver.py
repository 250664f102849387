"""The Kalman solver, for readings at any times and positions, at a cost linear in their number."""

import dataclasses
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import block_diag

from pdegp_jax.fields.dynamics import Stretch
from pdegp_jax.fields.gp import (
    GP,
    covariance,
    noise_variance,
    offset_basis,
    prior_mean_and_source_basis,
    vague_sources,
)
from pdegp_jax.fields.observations import Functionals, Observations
from pdegp_jax.fields.representations import StateSpace
from pdegp_jax.solvers import dense, least_squares
from pdegp_jax.solvers.base import COMPLEX_ROWS, VECTORS, Solver
from pdegp_jax.solvers.kalman import doubling, semiseparable
from pdegp_jax.solvers.kalman.readout import Rows, posterior_terms
from pdegp_jax.solvers.kalman.repeats import Repeats, can_repeat, find_repeats, pattern_of
from pdegp_jax.solvers.kalman.semiseparable import Blocks, Columns, Filtered, Smoothed
from pdegp_jax.solvers.least_squares import Regression
from pdegp_jax.solvers.status import Status, first_failure
from pdegp_jax.support import linalg
from pdegp_jax.support.early_gradient import with_early_gradient
from pdegp_jax.support.linalg import in_chunks, square, zero_masked_rows
from pdegp_jax.support.memory import require_memory
from pdegp_jax.support.pytrees import pytree

# Readings in one step of the filter: enough for efficient matrix products. The cap on the decay
# between rows in fields/dynamics.py prevents overflow for blocks of this size.
_KALMAN_BLOCK_ROWS = 32
# Memory for each entry of the rows-by-states matrix: room for 25 such arrays, for the gradient.
_BYTES_PER_STATE_ENTRY = 200
# Up to this many rows, compiling takes longer than a fit, so each octave has only two padded sizes.
# Beyond it, there are eight.
_MAX_COARSELY_PADDED_ROWS = 4096
_MIN_PADDED_ROWS = 128  # four blocks, which take well under a millisecond


class Factor(NamedTuple):
    """The Kalman solver's state: the readings in blocks, and the results of both passes."""

    order: Array  # the permutation that sorts the readings by time
    rows: Rows
    blocks: Blocks
    filtered: Filtered
    smoothed: Smoothed
    fit: Regression


@pytree
class Kalman(Solver):
    """The Kalman filter and smoother, for a kernel with a `StateSpace` form.

    Its plan lists the stretches of the time series that repeat, on which the likelihood does its
    matrix work only once.
    """

    name = "Kalman"
    unsupported = (VECTORS, COMPLEX_ROWS)

    repeats: Repeats | None = None

    def obstacle(self, gp: GP, data: Observations) -> str:
        if not isinstance(gp.kernel.representation, StateSpace):
            return "a kernel that has no state-space form"
        return super().obstacle(gp, data)

    def with_shortcuts(self, data: Observations | None) -> "Kalman":
        return Kalman(None if data is None else find_repeats(data))

    def padded_rows(self, rows: int) -> int:
        octave = 2 ** (rows - 1).bit_length() // 2
        step = max(octave // (2 if rows <= _MAX_COARSELY_PADDED_ROWS else 8), _MIN_PADDED_ROWS)
        return rows + -rows % step

    def log_likelihood(self, gp: GP, data: Observations) -> Array:
        differs_in_time = vague_sources(gp, data) or gp.visits is not None
        if self.repeats is None or not can_repeat(data) or differs_in_time:
            return _likelihood_by_filter(gp, data)
        _require_memory(gp, data)  # or predicting would be refused only after the whole fit
        # The repeats are valid for fixed points and errors, so derivatives by those use the filter.
        with_shortcut = with_early_gradient(
            _likelihood_by_filter, _likelihood_by_repeats, lambda _, d, __: (d.x, d.sigma)
        )
        return with_shortcut(gp, data, self.repeats)

    def factorise(self, gp: GP, data: Observations) -> tuple[Factor, Array]:
        order, rows, blocks = _assemble(gp, data)
        filtered = semiseparable.kalman_filter(blocks, _initial_covariance(gp))
        fit = _columns(gp, data).regress(filtered.whitened)
        failures = {
            Status.NOT_POSITIVE_DEFINITE: ~jnp.isfinite(filtered.inverse_cholesky).all()[None],
            Status.STRENGTHS_UNDETERMINED: ~jnp.isfinite(fit.weights).all()[None],
        }
        state = Factor(
            order, rows, blocks, filtered, semiseparable.kalman_smoother(blocks, filtered), fit
        )
        return state, first_failure(gp, data, failures)

    def log_likelihood_from(self, gp: GP, data: Observations, state: Factor) -> Array:
        columns = _columns(gp, data)
        value = semiseparable.log_density_from(columns, state.filtered, state.fit)
        return least_squares.normalised(value, columns.vague, data)

    def predict(
        self, gp: GP, data: Observations, state: Factor, functionals: Functionals, full_cov: bool
    ) -> tuple[Array, Array]:
        fit, root = state.fit, state.fit.cov_root
        if full_cov:
            cross = covariance(gp, data.functionals, functionals, data.y)
            cross = zero_masked_rows(cross, data.mask)[state.order]
            blocks = state.blocks._replace(columns=in_chunks(cross, _KALMAN_BLOCK_ROWS, "constant"))
            whitened = semiseparable.kalman_filter(blocks, _initial_covariance(gp)).whitened
            whitened_cross = whitened.reshape(-1, len(functionals.x))
            return dense.predict_from_whitened(gp, data, fit, functionals, whitened_cross, full_cov)
        unexplained, projected = posterior_terms(_state_space(gp), *state[1:5], functionals)
        known, basis = prior_mean_and_source_basis(gp, functionals, data.y, len(fit.weights))
        of_design, of_readings = _columns(gp, data).split(projected)
        mean = known[:, None] + of_readings + (basis - of_design) @ fit.weights
        return mean.T, jnp.maximum(unexplained, 0) + square((basis - of_design) @ root).sum(1)

    def source_weights(self, state: Factor) -> tuple[Array, Array]:
        return state.fit.weights, state.fit.cov_root

    def precision(self, gp: GP, data: Observations, state: Factor) -> tuple[Array, Array]:
        place, fit = jnp.argsort(state.order), state.fit
        design, readings = (part[place] for part in _columns(gp, data).split(state.smoothed.solved))
        diagonal = jnp.diagonal(state.smoothed.inverse, axis1=1, axis2=2).ravel()[place]
        return (readings - design @ fit.weights).T, diagonal - square(design @ fit.cov_root).sum(1)


def _likelihood_by_repeats(gp: GP, data: Observations, repeats: Repeats) -> Array:
    """Return the log likelihood by `repeats`, or by the filter if those are for other readings."""
    expected, pattern = repeats.pattern, pattern_of(data)
    if expected is None:
        return doubling.log_likelihood(gp, data, repeats)
    if expected.shape != pattern.shape:
        return _likelihood_by_filter(gp, data)
    branches = map(with_early_gradient, (doubling.log_likelihood, _likelihood_by_filter))
    return lax.cond((expected == pattern).all(), *branches, gp, data, repeats)


def _likelihood_by_filter(gp: GP, data: Observations, _: Repeats | None = None) -> Array:
    """Return the log likelihood by the Kalman filter, which takes any readings."""
    columns = _columns(gp, data)
    value = semiseparable.log_density(columns, _assemble(gp, data)[2], _initial_covariance(gp))
    return least_squares.normalised(value, columns.vague, data)


def _require_memory(gp: GP, data: Observations) -> None:
    size = _BYTES_PER_STATE_ENTRY * len(data.x) * len(_initial_covariance(gp))
    require_memory(f"A time series of {len(data.x)} readings", size, "Fit it in several parts.")


def _assemble(gp: GP, data: Observations) -> tuple[Array, Rows, Blocks]:
    """Sort the readings by time and cut them into blocks. Return the order, rows and blocks."""
    _require_memory(gp, data)
    states, order = _state_space(gp), jnp.argsort(data.x[:, -1])
    data = jax.tree.map(lambda rows: rows[order], dataclasses.replace(data, y=data.y.T))
    data = dataclasses.replace(data, y=data.y.T)

    left, right, constant = jax.vmap(states.vectors)(data.functionals)
    noise = noise_variance(gp, data, (left * right).sum(1) + (constant**2).sum(1))
    known, basis = prior_mean_and_source_basis(gp, data.functionals, data.y)
    offsets = offset_basis(gp, data)
    columns = linalg.as_real(jnp.hstack([basis, offsets, data.y.T - known[:, None]]))
    left, right, constant, noise, columns = (
        in_chunks(zero_masked_rows(part, data.mask), _KALMAN_BLOCK_ROWS, "constant")
        for part in (left, right, constant, noise[:, None], columns)
    )
    # The time that separates two blocks is arbitrary, so it needs no gradient.
    ages = in_chunks(data.x[:, -1] - states.start, _KALMAN_BLOCK_ROWS)
    borders = lax.stop_gradient(jnp.concatenate([jnp.zeros(1), ages[1:, 0], ages[-1, -1:]]))
    rows = Rows(jnp.column_stack([borders[:-1], ages, borders[1:]]), left, right, constant)
    stretches = states.dynamics.stretches(left, right, rows.times)
    return order, rows, jax.vmap(_block)(stretches, constant, noise[..., 0], columns)


def _block(stretch: Stretch, constant: Array, noise: Array, columns: Array) -> Blocks:
    """Make one block, treating the constants as further states that never change."""
    signal = linalg.mirrored(stretch.products) + constant @ constant.T
    return Blocks(
        signal + jnp.diag(jnp.where(noise == 0, 1, noise)),  # missing rows get unit variance
        jnp.hstack([stretch.seen, constant]),
        jnp.hstack([stretch.passed, constant]),
        block_diag(stretch.step, jnp.eye(constant.shape[1])),
        columns,
    )


def _initial_covariance(gp: GP) -> Array:
    """Return the first state's covariance minus the stationary one, with zeros for constants."""
    states = _state_space(gp)
    return jnp.pad(states.initial, (0, states.constants))


def _columns(gp: GP, data: Observations) -> Columns:
    """Describe the right-hand sides. Sensor offsets count as sources with a proper prior."""
    offsets = jax.eval_shape(offset_basis, gp, data).shape[1]
    return Columns(vague_sources(gp, data) + (False,) * offsets, jnp.iscomplexobj(data.y))


def _state_space(gp: GP) -> StateSpace:
    assert isinstance(gp.kernel.representation, StateSpace)
    return gp.kernel.representation
