"""The covariance times some columns, at a cost that is linear in the readings.

Seen from afar, the rows in a box act like a few of them with other weights: its skeleton. A pivoted
QR factorisation picks those from the kernel's values alone (docs/method.md, "Nearby readings").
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

_ENTRIES_AT_ONCE, _MOST_STORED = 2**18, 10**8  # the latter take 0.8 GB
_TILE = 128, 2048  # points and readings, whose covariance stays in the cache
_ROUNDING = 1e-14


def direct_product(gp: GP, rows: Functionals, data: Observations, columns: Array) -> Array:
    """The covariance of `rows` with the readings, times `columns`, from every pair."""
    height, width = even_chunk(len(rows.x), _TILE[0]), even_chunk(len(data.x), _TILE[1])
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
    (leaves, size), rows = boxes.leaves.shape, len(data.x)
    filled = jnp.where(boxes.leaves < 0, boxes.leaves[:, :1], boxes.leaves)
    skeletons, spreads = _skeletons(*lax.stop_gradient((gp, data)), boxes, filled)
    of_boxes = data.functionals.at_rows(skeletons)
    # A box with itself comes up from both sides, and pairs that only fill a chunk count nothing.
    shares = jnp.where(boxes.pairs[:, 0] == boxes.pairs[:, 1], 0.5, 1.0)
    at_once = max(_ENTRIES_AT_ONCE // size**2, 1)
    pairs, shares = in_chunks(boxes.pairs, at_once), in_chunks(shares, at_once, "constant")
    steps = leaves + jnp.arange(leaves - 1), boxes.halves, spreads

    @jax.vmap
    def between(pair: Array) -> Array:
        return covariance(gp, of_boxes.at_rows(pair[0]), of_boxes.at_rows(pair[1]), data.y)

    stored = lax.map(between, pairs) if len(boxes.pairs) * size**2 <= _MOST_STORED else None

    def gather(weights: Array, step: tuple[Array, ...]) -> tuple[Array, None]:
        box, halves, spread = step
        return weights.at[box].set(spread @ weights[halves].reshape(2 * size, -1)), None

    def interact(weights: Array, fields: Array, step: tuple[Array, ...]) -> tuple[Array, None]:
        pair, share, matrices = step
        matrices = between(pair) if matrices is None else matrices
        own = weights[pair] * share[:, None, None, None]
        seen = jnp.stack([matrices @ own[:, 1], (own[:, 0].mT @ matrices).mT], axis=1)
        return fields.at[pair].add(seen), None

    def hand_down(fields: Array, step: tuple[Array, ...]) -> tuple[Array, None]:
        box, halves, spread = step
        return fields.at[halves].add((fields[box].T @ spread).T.reshape(2, size, -1)), None

    def times(columns: Array) -> Array:
        empty = jnp.zeros((2 * leaves - 1, size, columns.shape[1]))
        real = boxes.leaves[..., None] >= 0
        weights = lax.scan(gather, empty.at[:leaves].set(real * columns[filled]), steps)[0]
        fields = lax.scan(partial(interact, weights), empty, (pairs, shares, stored))[0]
        fields = lax.scan(hand_down, fields, steps, reverse=True)[0]
        return jnp.zeros((rows, columns.shape[1])).at[filled].add(real * fields[:leaves])

    return times


def _skeletons(gp: GP, data: Observations, boxes: Boxes, filled: Array) -> tuple[Array, Array]:
    """Each box's rows, and the matrices that move the weights of two halves onto them."""
    leaves, size = filled.shape
    sizes = jnp.sqrt(variance(gp, data.functionals))  # values and slopes have different units
    sizes = jnp.where(sizes > 0, sizes, 1)

    def choose(skeletons: Array, step: tuple[Array, ...]) -> tuple[Array, Array]:
        box, halves, witnesses = step
        rows = skeletons[halves].ravel()
        far, own = data.functionals.at_rows(witnesses), data.functionals.at_rows(rows)
        seen = covariance(gp, far, own, data.y) / jnp.outer(sizes[witnesses], sizes[rows])
        triangle, pivots = qr(seen, mode="r", pivoting=True)
        telling = (abs(jnp.diagonal(triangle)) > _ROUNDING * abs(triangle[0, 0]))[:size, None]
        top = jnp.where(telling, triangle[:size], np.eye(size, 2 * size))
        spread = jnp.hstack([np.eye(size), solve_triangular(top[:, :size], top[:, size:])])
        chosen = rows[pivots[:size]]
        spread = spread[:, jnp.argsort(pivots)] * jnp.outer(1 / sizes[chosen], sizes[rows])
        return skeletons.at[box].set(chosen), spread

    steps = leaves + jnp.arange(leaves - 1), boxes.halves, boxes.witnesses
    return lax.scan(choose, jnp.pad(filled, [(0, leaves - 1), (0, 0)]), steps)
