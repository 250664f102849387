"""Products of the covariance with some columns, at a cost that is linear in the readings.

Seen from afar, the rows in a box act like a few of them with other weights: the box's *skeleton*. A
pivoted QR factorisation picks those from the kernel's values alone (an interpolative
decomposition). See "The Vecchia approximation" in docs/method.md.
"""

from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.linalg import qr, solve_triangular

from pdegp_jax.fields.gp import GP, covariance, variance
from pdegp_jax.fields.observations import Functionals, Observations
from pdegp_jax.solvers.vecchia.boxes import Boxes
from pdegp_jax.support.linalg import even_chunk, in_chunks, product

# Covariances between skeletons that are used in one step: 2 MB, which stays in the cache.
_SKELETON_ENTRIES_AT_ONCE = 2**18
# Up to this many of them (0.8 GB) are stored. Beyond that, every product computes them again.
_MAX_STORED_SKELETON_ENTRIES = 10**8
# Points and readings in a tile of `direct_product`, whose covariance stays in the cache.
_DIRECT_PRODUCT_TILE = 128, 2048
# A QR pivot below this share of the first is rounding error, and takes no part in interpolating.
_SKELETON_PIVOT_TOLERANCE = 1e-14


def direct_product(gp: GP, rows: Functionals, data: Observations, columns: Array) -> Array:
    """Return the covariance of `rows` with the readings, times `columns`, summing every pair."""
    height, width = (
        even_chunk(len(rows.x), _DIRECT_PRODUCT_TILE[0]),
        even_chunk(len(data.x), _DIRECT_PRODUCT_TILE[1]),
    )
    readings = jax.tree.map(partial(in_chunks, size=width), data.functionals)
    tiles = readings, in_chunks(columns, width, "constant")

    def of_rows(some: Functionals) -> Array:
        @jax.checkpoint
        def of_tile(tile: tuple[Functionals, Array]) -> Array:
            return product(covariance(gp, some, tile[0], data.y), tile[1])

        return lax.map(of_tile, tiles).sum(0)

    found = lax.map(of_rows, jax.tree.map(partial(in_chunks, size=height), rows))
    return found.reshape(-1, columns.shape[1])[: len(rows.x)]


def fast_product(gp: GP, data: Observations, boxes: Boxes) -> Callable[[Array], Array]:
    """Return a function that multiplies real columns (n, k) by the noise-free covariance.

    As in a multipole method, the weights pass up the tree of boxes onto the skeletons, the pairs of
    boxes interact, and the potentials pass back down to the rows.
    """
    (leaves, size), rows = boxes.leaves.shape, len(data.x)
    filled = jnp.where(boxes.leaves < 0, boxes.leaves[:, :1], boxes.leaves)
    skeletons, interpolations = _skeletons(*lax.stop_gradient((gp, data)), boxes, filled)
    skeleton_functionals = data.functionals.at_rows(skeletons)
    # Each pair acts in both directions, so a box paired with itself counts half. Padding counts 0.
    shares = jnp.where(boxes.pairs[:, 0] == boxes.pairs[:, 1], 0.5, 1.0)
    at_once = max(_SKELETON_ENTRIES_AT_ONCE // size**2, 1)
    pairs, shares = in_chunks(boxes.pairs, at_once), in_chunks(shares, at_once, "constant")
    steps = leaves + jnp.arange(leaves - 1), boxes.halves, interpolations

    @jax.vmap
    def between(pair: Array) -> Array:
        return covariance(
            gp, skeleton_functionals.at_rows(pair[0]), skeleton_functionals.at_rows(pair[1]), data.y
        )

    stored = (
        lax.map(between, pairs)
        if len(boxes.pairs) * size**2 <= _MAX_STORED_SKELETON_ENTRIES
        else None
    )

    def pass_up(weights: Array, step: tuple[Array, ...]) -> tuple[Array, None]:
        box, halves, interpolation = step
        return weights.at[box].set(interpolation @ weights[halves].reshape(2 * size, -1)), None

    def interact(weights: Array, potentials: Array, step: tuple[Array, ...]) -> tuple[Array, None]:
        pair, share, matrices = step
        matrices = between(pair) if matrices is None else matrices
        pair_weights = weights[pair] * share[:, None, None, None]
        contributions = jnp.stack(
            [matrices @ pair_weights[:, 1], (pair_weights[:, 0].mT @ matrices).mT], axis=1
        )
        return potentials.at[pair].add(contributions), None

    def pass_down(potentials: Array, step: tuple[Array, ...]) -> tuple[Array, None]:
        box, halves, interpolation = step
        return potentials.at[halves].add(
            (potentials[box].T @ interpolation).T.reshape(2, size, -1)
        ), None

    def multiply(columns: Array) -> Array:
        empty = jnp.zeros((2 * leaves - 1, size, columns.shape[1]))
        is_row = boxes.leaves[..., None] >= 0
        weights = lax.scan(pass_up, empty.at[:leaves].set(is_row * columns[filled]), steps)[0]
        potentials = lax.scan(partial(interact, weights), empty, (pairs, shares, stored))[0]
        potentials = lax.scan(pass_down, potentials, steps, reverse=True)[0]
        return jnp.zeros((rows, columns.shape[1])).at[filled].add(is_row * potentials[:leaves])

    return multiply


def _skeletons(gp: GP, data: Observations, boxes: Boxes, filled: Array) -> tuple[Array, Array]:
    """Return every box's skeleton rows, and an interpolation matrix for each box with halves.

    Each matrix, shape (size, 2 · size), moves the weights of the two halves' skeletons onto the
    box's own. `filled` holds the leaves, with a row of their own in place of the padding.
    """
    leaves, size = filled.shape
    stds = jnp.sqrt(variance(gp, data.functionals))  # values and slopes have different units
    stds = jnp.where(stds > 0, stds, 1)

    def choose(skeletons: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
        box, halves, far_samples = step
        rows = skeletons[halves].ravel()
        far, candidates = data.functionals.at_rows(far_samples), data.functionals.at_rows(rows)
        correlation = covariance(gp, far, candidates, data.y)
        correlation /= jnp.outer(stds[far_samples], stds[rows])
        triangle, pivots = qr(correlation, mode="r", pivoting=True)
        significant = abs(jnp.diagonal(triangle)) > _SKELETON_PIVOT_TOLERANCE * abs(triangle[0, 0])
        top = jnp.where(significant[:size, None], triangle[:size], np.eye(size, 2 * size))
        interpolation = jnp.hstack([np.eye(size), solve_triangular(top[:, :size], top[:, size:])])
        chosen = rows[pivots[:size]]
        interpolation = interpolation[:, jnp.argsort(pivots)]
        interpolation *= jnp.outer(1 / stds[chosen], stds[rows])  # back to the rows' own units
        return skeletons.at[box].set(chosen), interpolation

    steps = leaves + jnp.arange(leaves - 1), boxes.halves, boxes.far_samples
    return lax.scan(choose, jnp.pad(filled, [(0, leaves - 1), (0, 0)]), steps)
