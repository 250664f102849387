"""The solver for a time series in independent windows, which runs the Kalman solver on each."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdegp_jax.fields.gp import GP, changed
from pdegp_jax.fields.kernel import nan_unless, state_space_kernel
from pdegp_jax.fields.observations import Functionals, Observations
from pdegp_jax.fields.representations import StateSpace, Windows
from pdegp_jax.solvers.base import SOURCES, Solver
from pdegp_jax.solvers.kalman.solver import Factor, Kalman
from pdegp_jax.support.early_gradient import with_early_gradient
from pdegp_jax.support.pytrees import pytree


@pytree
class WindowedKalman(Solver):
    """The Kalman solver on each of a kernel's independent `Windows` in turn."""

    name = "windowed Kalman"
    unsupported = (SOURCES, *Kalman.unsupported)

    def obstacle(self, gp: GP, data: Observations) -> str:
        if not isinstance(gp.kernel.representation, Windows):
            return "a kernel that has no windows"
        return super().obstacle(gp, data)

    def padded_rows(self, rows: int) -> int:
        return rows  # a window has no room for more

    def log_likelihood(self, gp: GP, data: Observations) -> Array:
        return _map_over_windows(with_early_gradient(Kalman().log_likelihood), gp, data).sum()

    def factorise(self, gp: GP, data: Observations) -> tuple[Factor, Array]:
        factors, failures = _map_over_windows(Kalman().factorise, gp, data)
        first = jnp.argmax(failures[:, 0] > 0)
        status, row = failures[first]
        return factors, jnp.stack([status, _rows_by_window(gp, data)[0][first, row]])

    def log_likelihood_from(self, gp: GP, data: Observations, state: Factor) -> Array:
        return _map_over_windows(Kalman().log_likelihood_from, gp, data, state).sum()

    def predict(
        self, gp: GP, data: Observations, state: Factor, functionals: Functionals, full_cov: bool
    ) -> tuple[Array, Array]:
        windows = _windows(gp)
        window = windows.index(functionals.x[:, -1])

        def of_window(
            gp: GP, data: Observations, state: Factor, index: Array
        ) -> tuple[Array, Array]:
            inside = window == index
            points = jnp.where(inside[:, None], functionals.x, data.x[:1])
            run = partial(
                Kalman().predict, gp, data, state, functionals._replace(x=points), full_cov
            )
            zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(run))
            mean, spread = lax.cond(inside.any(), run, lambda: zeros)
            return mean * inside[None], spread * (jnp.outer(inside, inside) if full_cov else inside)

        mean, spread = _map_over_windows(
            of_window, gp, data, state, jnp.arange(len(windows.each.start))
        )
        return mean.sum(0), spread.sum(0)

    def source_weights(self, state: Factor) -> tuple[Array, Array]:
        # Windows take no sources, so any one's will do.
        return Kalman().source_weights(jax.tree.map(lambda leaf: leaf[0], state))

    def precision(self, gp: GP, data: Observations, state: Factor) -> tuple[Array, Array]:
        rows, is_padding, _ = _rows_by_window(gp, data)
        place = jnp.argsort(jnp.where(is_padding, len(data.x), rows).ravel())[: len(data.x)]
        alpha, diagonal = _map_over_windows(Kalman().precision, gp, data, state)
        return lax.collapse(alpha.swapaxes(0, 1), 1)[:, place], diagonal.ravel()[place]


def _map_over_windows(
    function: Callable[..., Any], gp: GP, data: Observations, *extras: Any
) -> Any:
    """Stack `function(gp, readings, *extra)` over the windows, the first axis of `extras`."""
    rows, is_padding, all_fit = _rows_by_window(gp, data)
    by_row = dataclasses.replace(data, y=data.y.T)

    def of_window(entry: tuple[StateSpace, Array, Array, tuple[Any, ...]]) -> Any:
        states, rows, is_padding, extra = entry
        part = jax.tree.map(lambda leaf: leaf[rows], by_row)
        mask = is_padding if part.mask is None else part.mask | is_padding
        kernel, noise = state_space_kernel(states, gp.kernel.limits), gp.noise * nan_unless(all_fit)
        readings = dataclasses.replace(part, y=part.y.T, mask=mask)
        return function(changed(gp, kernel=kernel, noise=noise, solver=None), readings, *extra)

    return lax.map(of_window, (_windows(gp).each, rows, is_padding, extras))


def _rows_by_window(gp: GP, data: Observations) -> tuple[Array, Array, Array]:
    """Return each window's row indices and padding flags, and whether all readings fit.

    Both arrays have shape (windows, most rows in a window).
    """
    windows, order = _windows(gp), jnp.argsort(data.x[:, -1])
    counts = jnp.bincount(windows.index(data.x[:, -1]), length=len(windows.each.start))
    ends, slots = jnp.cumsum(counts)[:, None], jnp.arange(windows.rows)[None]
    places = ends - counts[:, None] + slots
    return order[jnp.clip(places, 0, ends - 1)], places >= ends, counts.max() <= windows.rows


def _windows(gp: GP) -> Windows:
    assert isinstance(gp.kernel.representation, Windows)
    return gp.kernel.representation
