"""Gaussian elimination along a tree of joins: see "Evenly spaced records" in docs/method.md.

A stretch of a record has the variables v = (λ, ξ, c): a multiplier of its last state, its first
state, and the constants. Its *form* is the affine map from v to whitened residuals, as few as ξ and
c, and to the last state. It has a row for each variable, which like stretches share, and then the
constant term of each stretch and field. On the way down, the same rows hold the sum of the
covariances of v, and then the means.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.regression import linear
from pdegp_jax.regression.inverse import invert_small


class Piece(NamedTuple):
    """Moments of its rows and its last state, given ξ and c."""

    within: Array  # the rows' covariance
    seen: Array  # (v, rows): their covariance with the last state, above their mean
    onward: Array  # (v, states): the same for the last state


class Tree(NamedTuple):
    pieces: Piece  # one for each batch
    readings: Array  # (batches, stretches and fields, rows), zero where unused
    counts: Array  # how many of those are used, in each batch of pieces and then of joins
    parts: Array  # (joins, 2, rows of a form): where the two forms are in the table of all rows


class _Given(NamedTuple):
    """Further variables, given those that are known on the way down."""

    mean: Array  # an affine map, in the rows of a form
    cov: Array


class _Step(NamedTuple):
    squares: Array  # of the residuals that no longer depend on v
    log_det: Array  # of the Cholesky factor
    given: tuple[_Given, ...]


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_density(fields: int, tree: Tree) -> Array:
    """Without its constant. It has a first derivative only, since QR meets deficient ranks."""
    return _upward(fields, tree)[0]


@log_density.defjvp
def _log_density_jvp(
    fields: int, primals: tuple[Tree], tangents: tuple[Tree]
) -> tuple[Array, Array]:
    """The slope along a matrix is the second moment of the variables that it couples."""
    (tree,), (change,) = primals, tangents
    (batches, size, rows), states = tree.pieces.seen.shape, tree.pieces.onward.shape[2]
    value, pieces, joins, root = _upward(fields, tree)
    of_pieces = _downward(fields, tree, joins, root)
    moments = jax.vmap(_extended)(of_pieces, pieces.given[0], tree.counts[:batches])
    cov, means = jnp.split(moments, [rows + size], axis=1)
    second = cov[..., : rows + states] + means.mT @ means[..., : rows + states]
    halved = np.where(np.arange(size) < states, 0.5, 1)[None, :, None]  # a covariance counts once
    slopes = second[:, :rows, :rows] / 2, second[:, rows:, :rows], second[:, rows:, rows:] * halved
    terms = [jnp.vdot(s, c) for s, c in zip(slopes, change.pieces, strict=True)]
    return value, sum(terms, -jnp.vdot(means[..., :rows], change.readings))


def _upward(fields: int, tree: Tree) -> tuple[Array, _Step, _Step, linear.Regression]:
    (batches, size, _), states = tree.pieces.seen.shape, tree.pieces.onward.shape[2]
    height = tree.parts.shape[2]

    def of_piece(index: Array, _: Array) -> tuple[Array, _Step]:
        return _start(*jax.tree.map(lambda leaf: leaf[index], (tree.pieces, tree.readings)))

    def of_join(index: Array, table: Array) -> tuple[Array, _Step]:
        return _join(states, *table.at[tree.parts[index]].get(mode="fill", fill_value=0))

    table = jnp.zeros((len(tree.counts) * height, size))
    table, pieces = _fill(table, of_piece, tree.counts[:batches], 0)
    table, joins = _fill(table, of_join, tree.counts[batches:], batches)
    whole = lax.dynamic_slice_in_dim(table, _last_slot(tree) * height, height)[:, :-states]
    proper = (False,) * (size - 2 * states)
    root = linear.regress(proper, whole[2 * states : size].T, -whole[size : size + fields].T)
    squares = pieces.squares.sum() + joins.squares.sum()
    log_det = tree.counts @ jnp.concatenate([pieces.log_det, joins.log_det])
    value = linear.log_density(proper, root, jnp.zeros(())) - squares / 2 - log_det
    return value, pieces, joins, root


def _downward(fields: int, tree: Tree, joins: _Step, root: linear.Regression) -> Array:
    """The posterior moments of v, for each batch of pieces."""
    (batches, size, _), states = tree.pieces.seen.shape, tree.pieces.onward.shape[2]
    height, last = tree.parts.shape[2], _last_slot(tree)

    def blocks(moments: Array, a: int, b: int) -> Array:
        for axis in (0, 1):
            parts = jnp.split(moments, states * np.arange(1, 5), axis)
            moments = jnp.concatenate([parts[a], parts[b], parts[4]], axis)
        return moments

    def of_join(done: Array, table: Array) -> Array:
        slot = last - done
        moments = lax.dynamic_slice_in_dim(table, slot * height, height)
        for given in jax.tree.map(lambda leaf: leaf[slot - batches], joins.given):
            moments = _extended(moments, given, tree.counts[slot])
        # Of (ξ₂, λ₁, λ, ξ, c), the first part has (λ₁, ξ, c) and the second (λ, ξ₂, c).
        halves = jnp.stack([blocks(moments, 1, 3), blocks(moments, 2, 0)])
        return table.at[tree.parts[slot - batches]].add(halves, mode="drop")

    whole = jnp.vstack([fields * root.root @ root.root.T, root.weights.T])
    table = jnp.zeros((len(tree.counts) * height, size))
    table = lax.dynamic_update_slice(table, whole, (last * height + 2 * states, 2 * states))
    table = lax.fori_loop(0, last + 1 - batches, of_join, table)
    return table[: batches * height].reshape(batches, height, size)


def _start(piece: Piece, readings: Array) -> tuple[Array, _Step]:
    (size, rows), states = piece.seen.shape, piece.onward.shape[1]
    whole = jnp.block([[piece.seen, piece.onward], [-readings, jnp.zeros((len(readings), states))]])
    residuals, end, log_det, multipliers = _conditioned(whole, piece.within, jnp.eye(rows))
    form, squares = _form(residuals, end, size)
    return form, _Step(squares, log_det, (multipliers,))


def _join(states: int, first: Array, second: Array) -> tuple[Array, _Step]:
    """The second part's residuals are readings of the first one's last state, which is ξ₂."""
    size, is_start = first.shape[1], np.arange(len(first))[:, None] // states == 1
    cov, middle = jnp.split(first[:, -states:], [states])
    from_start = second[states : 2 * states]
    seen, step = jnp.split(from_start, [size - states], axis=1)
    spread = from_start.T @ cov
    whole = jnp.vstack([spread[-states:], middle]) @ from_start + jnp.where(is_start, 0, second)
    within = jnp.eye(size - states) + spread[:-states] @ seen
    residuals, end, log_det, pulled = _conditioned(whole, within, seen)
    form, squares = _form(jnp.hstack([first[states:, :-states], residuals]), end, size)
    multiplier = pulled._replace(mean=pulled.mean + jnp.pad(step.T, [(0, len(middle)), (0, 0)]))
    state = _Given(jnp.vstack([cov, jnp.zeros_like(cov), middle]), cov)
    return form, _Step(squares, log_det, (multiplier, state))


def _conditioned(whole: Array, within: Array, mixing: Array) -> tuple[Array, Array, Array, _Given]:
    """Whitened residuals, the last state given them, ½ log det, and mixing · K⁻¹ (y - mean)."""
    rows, states = len(within), whole.shape[1] - len(within)
    cholesky = lax.linalg.cholesky(within.T, symmetrize_input=False)
    solved = jnp.vstack([whole[:, :rows], mixing]) @ invert_small(cholesky).T
    white, mixed = jnp.split(solved, [len(whole)])
    end = whole[:, rows:] - white @ white[:states].T
    given = _Given(*jnp.split(-solved @ mixed.T, [len(whole)]))
    return white[states:], end, linear.log_det(cholesky), given


def _form(residuals: Array, end: Array, size: int) -> tuple[Array, Array]:
    """With the fewest residuals that depend on ξ and c, and the sum of squares of the rest.

    Their Gram matrix would be cheaper than QR, but loses all digits at a noise of 1e-4.
    """
    states, few = end.shape[1], size - end.shape[1]
    if (spare := few - residuals.shape[1]) >= 0:
        return jnp.hstack([jnp.pad(residuals, [(states, 0), (spare, 0)]), end]), jnp.zeros(())
    basis = jnp.linalg.qr(residuals[:few].T)[0]
    kept = residuals @ basis
    rest = residuals[few:] - kept[few:] @ basis.T
    return jnp.hstack([jnp.pad(kept, [(states, 0), (0, 0)]), end]), jnp.vdot(rest, rest)


def _extended(moments: Array, given: _Given, count: Array) -> Array:
    """With the further variables in front."""
    size = moments.shape[1]
    onto, own = jnp.split(given.mean, [size])
    across = moments @ onto + jnp.pad(own, [(size, 0), (0, 0)])
    corner = onto.T @ across[:size] + count * given.cov
    return jnp.block([[corner, across[:size].T], [across, moments]])


def _fill(
    table: Array, make: Callable[[Array, Array], tuple[Array, _Step]], counts: Array, first: int
) -> tuple[Array, _Step]:
    """Put the form of each batch that is used into the table, from the slot `first` on."""

    def fill_one(index: Array, filled: tuple[Array, _Step]) -> tuple[Array, _Step]:
        form, step = make(index, filled[0])
        return (
            lax.dynamic_update_slice_in_dim(filled[0], form, (first + index) * len(form), 0),
            jax.tree.map(lambda all_steps, one: all_steps.at[index].set(one), filled[1], step),
        )

    def room(leaf: Any) -> Array:
        return jnp.zeros((len(counts), *leaf.shape))

    make = jax.jit(make)  # so that it is traced once
    steps = jax.tree.map(room, jax.eval_shape(make, jnp.zeros((), int), table)[1])
    return lax.fori_loop(0, jnp.count_nonzero(counts), fill_one, (table, steps))


def _last_slot(tree: Tree) -> Array:
    batches = len(tree.readings)
    return batches + jnp.count_nonzero(tree.counts[batches:]) - 1
