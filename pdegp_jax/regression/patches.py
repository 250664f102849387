"""What many readings explain of a prediction's variance (docs/method.md, "Nearby readings").

The points in one cell share a patch. It holds every reading nearby, and further out one for each
of ever larger boxes, which counts for all in its box.
"""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.fields.observations import Functionals, Observations
from pdegp_jax.fields.representations import Neighbours
from pdegp_jax.regression.gp import GP, above_rounding, covariance, noise_variance, variance
from pdegp_jax.regression.linear import blank_rows, square, whiten

_PATCH, _POINTS_AT_ONCE = 768, 64
_CORE = 0.25  # of a cell's diagonal: within it, nearer readings are no more important
_GOLDEN = (5**0.5 - 1) / 2


def explained_variance(
    gp: GP, data: Observations, plan: Neighbours, functionals: Functionals
) -> Array:
    def nearest_cell(point: Array) -> Array:
        return jnp.argmin(_distance(point[None], plan.cells[:, 0], plan.cells[:, 1]))

    cells = lax.map(nearest_cell, functionals.x, batch_size=_POINTS_AT_ONCE)
    cells, by_cell = lax.sort_key_val(cells, jnp.arange(len(cells)))
    patch_of = partial(_patch, gp, data, plan, *_running_totals(gp, data, plan))

    def with_cell(state: tuple[Array, Array]) -> tuple[Array, Array]:
        start, found = state
        stop = jnp.searchsorted(cells, cells[start], side="right").astype(int)
        readings, empty, cholesky = patch_of(plan.cells[cells[start]])

        def with_chunk(chunk: Array, found: Array) -> Array:
            places = start + chunk * _POINTS_AT_ONCE + jnp.arange(_POINTS_AT_ONCE)
            rows = by_cell[jnp.minimum(places, stop - 1)]
            cross = covariance(gp, readings, functionals.at_rows(rows), data.y)
            return found.at[rows].set(square(whiten(cholesky, blank_rows(cross, empty))[0]).sum(0))

        return stop, lax.fori_loop(0, -((start - stop) // _POINTS_AT_ONCE), with_chunk, found)

    begun = jnp.zeros((), int), jnp.zeros(len(cells))
    return lax.while_loop(lambda state: state[0] < len(cells), with_cell, begun)[1]


def _running_totals(gp: GP, data: Observations, plan: Neighbours) -> tuple[Array, Array, Array]:
    """Along the plan's order: the places, how many rows are present, and their signal to noise."""
    present = jnp.ones(len(data.x), bool) if data.mask is None else ~data.mask
    clarity = jnp.where(present, variance(gp, data.functionals) / noise_variance(gp, data), 0)
    counts = jnp.pad(jnp.cumsum((clarity > 0)[plan.order]), (1, 0))
    return data.x[plan.order], counts, jnp.pad(jnp.cumsum(clarity[plan.order]), (1, 0))


def _patch(
    gp: GP, data: Observations, plan: Neighbours, x: Array, counts: Array, sums: Array, cell: Array
) -> tuple[Functionals, Array, Array]:
    """Its readings, which of them are empty, and the Cholesky factor of their covariance."""
    size, (low, high) = min(_PATCH, len(x)), cell
    away = _distance(x, low[None], high[None]) + _CORE * jnp.linalg.norm(high - low)
    apparent = (plan.widths / (away + 1e-9 * plan.widths.max())).at[0].set(jnp.inf)
    cuts = jnp.append(jnp.sort(lax.top_k(apparent.astype("float32"), size)[1]), len(x))
    within = jnp.diff(counts[cuts])
    # Always the first of a box would be its corner, and for vectors always the same component.
    chosen = counts[cuts[:-1]] + (within * (np.arange(size) * _GOLDEN % 1)).astype(int)
    places = jnp.minimum(jnp.searchsorted(counts[1:], chosen + 1), len(x) - 1)
    readings, empty = data.functionals.at_rows(plan.order[places]), within == 0
    cov = covariance(gp, readings, readings, data.y)
    signal, clarity = jnp.diagonal(cov), jnp.maximum(jnp.diff(sums[cuts]), 1e-16 * sums[-1])
    noise = jnp.where(empty, 1, above_rounding(signal / clarity, signal, size))
    cov = jnp.where(empty[None] | empty[:, None], 0, cov) + jnp.diag(noise)
    return readings, empty, lax.linalg.cholesky(cov.T, symmetrize_input=False)


def _distance(x: Array, low: Array, high: Array) -> Array:
    outside = lax.stop_gradient(x - jnp.clip(x, low, high))
    return jnp.sqrt(sum(outside[:, axis] ** 2 for axis in range(x.shape[1])))
