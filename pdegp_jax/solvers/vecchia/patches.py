"""The posterior variance of the Vecchia solver: "The Vecchia approximation" in docs/method.md.

The prediction points in one cell of the plan are conditioned on the same *patch* of readings. A
patch holds every reading near the cell. Further out it holds one reading for each of ever larger
boxes, with the noise of that box's mean.
"""

from functools import partial
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.fields.gp import GP, covariance, noise_variance, variance, with_rounding_floor
from pdegp_jax.fields.observations import Functionals, Observations
from pdegp_jax.solvers.vecchia.plan import Plan
from pdegp_jax.support.linalg import square, whiten, zero_masked_rows

# Readings in the small and in the large patch, each with the number of nearest ones that stand only
# for themselves. A patch costs the cube of its size, so only points that need it get the large one.
_PATCH_SIZES = (896, 448), (3072, 1472)
# The share of a patch, its least important readings, that shows whether more readings would help.
_PATCH_TAIL_SHARE = 1 / 4
# A point gets the large patch if that tail explains more than this share of the variance left.
_PATCH_TAIL_TOLERANCE = 0.06
# Prediction points in one step of the loops. Few, since each cell's last step is padded.
_PATCH_POINTS_AT_ONCE = 64
# The golden ratio's fractional part, whose multiples modulo 1 spread evenly over [0, 1).
_PATCH_GOLDEN_STEP = (5**0.5 - 1) / 2


class _RunningTotals(NamedTuple):
    """The readings' points in the order `Plan.order`, and cumulative sums along that order."""

    x: Array
    counts: Array  # the number of readings before each place that are not missing
    snr_sums: Array  # the sum of their ratios of signal variance to noise variance


def posterior_variance(gp: GP, data: Observations, plan: Plan, functionals: Functionals) -> Array:
    """Return the approximate posterior variance of the functionals, shape (m,).

    Every point first gets a small patch. Points that depend on far readings, such as those high
    above a survey, then get a large one.
    """
    present = jnp.ones(len(data.x), bool) if data.mask is None else ~data.mask
    snr = jnp.where(present, variance(gp, data.functionals) / noise_variance(gp, data), 0)
    sums = (jnp.pad(jnp.cumsum(part[plan.order]), (1, 0)) for part in (snr > 0, snr))
    patch_of = partial(_patch, gp, data, plan, _RunningTotals(data.x[plan.order], *sums))
    prior = variance(gp, functionals)
    explained, unsettled = jnp.zeros((2, len(prior))), jnp.ones(len(prior), bool)
    for cells, sizes in zip(plan.cells, _PATCH_SIZES, strict=True):
        patches = partial(patch_of, *sizes), cells
        explained = _update_explained(gp, data, functionals, *patches, unsettled, explained)
        unsettled = explained[1] > _PATCH_TAIL_TOLERANCE * (prior - explained[0])
    return jnp.maximum(prior - explained[0], 0)


def _update_explained(
    gp: GP,
    data: Observations,
    functionals: Functionals,
    patch_of: partial,
    corners: Array,
    wanted: Array,
    explained: Array,
) -> Array:
    """Return `explained`, shape (2, m), with new values for the `wanted` points.

    Its first row is the variance that a point's patch explains, and its second row is the part of
    that which comes from the patch's last readings.
    """

    def nearest_cell(point: Array) -> Array:
        return jnp.argmin(_distance_to_box(point[None], corners[:, 0], corners[:, 1]))

    cells = lax.map(nearest_cell, functionals.x, batch_size=_PATCH_POINTS_AT_ONCE)
    cells = jnp.where(wanted, cells, len(corners))
    cells, by_cell = lax.sort_key_val(cells, jnp.arange(len(cells)))

    def with_cell(state: tuple[Array, Array]) -> tuple[Array, Array]:
        start, explained = state
        stop = jnp.searchsorted(cells, cells[start], side="right").astype(int)
        readings, empty, cholesky = patch_of(corners[cells[start]])

        def with_chunk(chunk: Array, explained: Array) -> Array:
            places = start + chunk * _PATCH_POINTS_AT_ONCE + jnp.arange(_PATCH_POINTS_AT_ONCE)
            rows = by_cell[jnp.minimum(places, stop - 1)]
            cross = covariance(gp, readings, functionals.at_rows(rows), data.y)
            parts = square(whiten(cholesky, zero_masked_rows(cross, empty))[0])
            last = parts[int((1 - _PATCH_TAIL_SHARE) * len(parts)) :]
            return explained.at[:, rows].set(jnp.stack([parts.sum(0), last.sum(0)]))

        return stop, lax.fori_loop(
            0, -((start - stop) // _PATCH_POINTS_AT_ONCE), with_chunk, explained
        )

    count = wanted.sum()
    return lax.while_loop(lambda state: state[0] < count, with_cell, (0 * count, explained))[1]


def _patch(
    gp: GP,
    data: Observations,
    plan: Plan,
    totals: _RunningTotals,
    size: int,
    individual: int,
    cell: Array,
) -> tuple[Functionals, Array, Array]:
    """Return a cell's patch: its functionals, flags for empty boxes, and its Cholesky factor.

    The patch has `size` readings, the most important first. The nearest `individual` of them stand
    only for themselves.
    """
    (x, counts, snr_sums), rows = totals, len(totals.x)
    size, individual = min(size, rows), min(individual, rows)
    # `top_k` is far faster in single precision.
    distances = _distance_to_box(x, cell[:1], cell[1:]).astype("float32")
    # Cut the ordered readings into boxes at the `size` cuts that look largest from the cell. Every
    # cut within the distance of the nearest `individual` readings is taken.
    beyond = (
        jnp.minimum(distances, jnp.roll(distances, 1)) + lax.top_k(-distances, individual)[0][-1]
    )
    apparent_sizes = jnp.where(beyond > 0, plan.cut_diagonals.astype("float32") / beyond, jnp.inf)
    starts = lax.top_k(apparent_sizes.at[0].set(jnp.inf), size)[1]
    cuts = jnp.append(jnp.sort(starts), rows)
    stops = cuts[jnp.searchsorted(cuts, starts) + 1]
    box_counts = counts[stops] - counts[starts]
    # Vary which reading stands for a box. The first would always be in its corner, and for vectors
    # always the same component.
    chosen = counts[starts] + (box_counts * (np.arange(size) * _PATCH_GOLDEN_STEP % 1)).astype(int)
    places = jnp.minimum(jnp.searchsorted(counts[1:], chosen + 1), rows - 1)
    readings, empty = data.functionals.at_rows(plan.order[places]), box_counts == 0
    cov = covariance(gp, readings, readings, data.y)
    snr = jnp.maximum(snr_sums[stops] - snr_sums[starts], 1e-16 * snr_sums[-1])
    signal = variance(gp, readings)  # reading the diagonal would keep XLA from fusing `cov`
    noise = jnp.where(empty, 1, with_rounding_floor(signal / snr, signal, size))
    cov = jnp.where(empty[None] | empty[:, None], 0, cov) + jnp.diag(noise)
    return readings, empty, lax.linalg.cholesky(cov.T, symmetrize_input=False)


def _distance_to_box(x: Array, low: Array, high: Array) -> Array:
    outside = lax.stop_gradient(x - jnp.clip(x, low, high))
    return jnp.sqrt(sum(outside[:, axis] ** 2 for axis in range(x.shape[1])))
