"""Gaussian elimination along a tree of joins: see "Evenly spaced records" in docs/method.md.

A stretch of a record has the variables v = (λ, ξ, c): a multiplier of its last state, its first
state, and the constants. Its *form* is the affine map from v to whitened residuals, as few as ξ and
c, and to the last state. It has a row for each variable, which like stretches share, and then the
constant term of each stretch and field. On the way down, the same rows hold the summed covariances
of the residuals and of λ with v, and then the means of v. The covariance of ξ with itself is never
formed: rounding in the gradient would grow with the fourth power of signal over noise.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.solvers import least_squares
from pdegp_jax.solvers.inverse import invert_small
from pdegp_jax.support import linalg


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


class _Step(NamedTuple):
    """The making of a form, by which further rows become the whitened residuals w."""

    squares: Array  # of the residuals that no longer depend on v
    log_det: Array  # of the Cholesky factor L
    unwhiten: Array  # L⁻¹
    white: Array  # the affine map to w, in the rows of a form
    basis: Array  # from the form's residuals to the earlier ones and w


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
    batches = len(tree.readings)
    value, forms, pieces, joins, root = _upward(fields, tree)
    moments = _downward(fields, tree, forms, joins, root)
    slopes = jax.vmap(_slopes_of_piece)(moments, pieces, tree.counts[:batches])
    terms = jax.tree.map(jnp.vdot, slopes, (change.pieces, change.readings))
    return value, sum(jax.tree.leaves(terms), jnp.zeros(()))


def _upward(fields: int, tree: Tree) -> tuple[Array, Array, _Step, _Step, least_squares.Regression]:
    (batches, size, _), states = tree.pieces.seen.shape, tree.pieces.onward.shape[2]
    height = tree.parts.shape[2]

    def of_piece(index: Array, _: Array) -> tuple[Array, _Step]:
        return _start(*jax.tree.map(lambda leaf: leaf[index], (tree.pieces, tree.readings)))

    def of_join(index: Array, table: Array) -> tuple[Array, _Step]:
        return _join(states, *_parts(tree, table, index))

    table = jnp.zeros((len(tree.counts) * height, size))
    table, pieces = _fill(table, of_piece, tree.counts[:batches], 0)
    table, joins = _fill(table, of_join, tree.counts[batches:], batches)
    whole = lax.dynamic_slice_in_dim(table, _last_slot(tree) * height, height)[:, :-states]
    proper = (False,) * (size - 2 * states)
    root = least_squares.regress(proper, whole[2 * states : size].T, -whole[size : size + fields].T)
    squares = pieces.squares.sum() + joins.squares.sum()
    log_det = tree.counts @ jnp.concatenate([pieces.log_det, joins.log_det])
    value = least_squares.log_density(proper, root, jnp.zeros(())) - squares / 2 - log_det
    return value, table, pieces, joins, root


def _downward(
    fields: int, tree: Tree, forms: Array, joins: _Step, root: least_squares.Regression
) -> Array:
    """The posterior moments, for each batch of pieces."""
    (batches, size, _), states = tree.pieces.seen.shape, tree.pieces.onward.shape[2]
    height, last = tree.parts.shape[2], _last_slot(tree)

    def of_join(done: Array, table: Array) -> Array:
        slot = last - done
        moments = lax.dynamic_slice_in_dim(table, slot * height, height)
        step = jax.tree.map(lambda leaf: leaf[slot - batches], joins)
        halves = _split(moments, step, tree.counts[slot], *_parts(tree, forms, slot - batches))
        return table.at[tree.parts[slot - batches]].add(halves, mode="drop")

    # The whole record has no future and no past, so only the constants are left.
    of_constants = lax.dynamic_slice_in_dim(forms, last * height, size)[2 * states :, :-states]
    covariances = fields * of_constants.T @ root.root @ root.root.T
    whole = jnp.vstack([jnp.pad(covariances, [(0, states), (0, 0)]), root.weights.T])
    table = lax.dynamic_update_slice(jnp.zeros_like(forms), whole, (last * height, 2 * states))
    table = lax.fori_loop(0, last + 1 - batches, of_join, table)
    return table[: batches * height].reshape(batches, height, size)


def _start(piece: Piece, readings: Array) -> tuple[Array, _Step]:
    states = piece.onward.shape[1]
    whole = jnp.block([[piece.seen, piece.onward], [-readings, jnp.zeros((len(readings), states))]])
    return _conditioned(whole, piece.within, whole[states:, :0], len(piece.seen))


def _slopes_of_piece(moments: Array, step: _Step, count: Array) -> tuple[Piece, Array]:
    """And those of the readings. The rows' multiplier is K⁻¹ (y - mean) = -L⁻ᵀ w."""
    size, (rows, few) = moments.shape[1], step.basis.shape
    with_v, with_w = _with_white(moments, step, count)
    (w_v, multiplier_v, v), (w_w, _, w) = (
        jnp.split(part, [rows, rows + size - few]) for part in (with_v, with_w)
    )
    halved = np.where(np.arange(size) < size - few, 0.5, 1)[:, None]  # a covariance counts once
    slopes = Piece(
        within=step.unwhiten.T @ (w_w + w.T @ w) @ step.unwhiten / 2,
        seen=-(w_v.T + v.T @ w) @ step.unwhiten,
        onward=(multiplier_v.T + v.T @ v[:, : size - few]) * halved,
    )
    return slopes, w @ step.unwhiten


def _join(states: int, first: Array, second: Array) -> tuple[Array, _Step]:
    """The second part's residuals are readings of the first one's last state, which is ξ₂."""
    size, is_start = first.shape[1], np.arange(len(first))[:, None] // states == 1
    cov, middle = jnp.split(first[:, -states:], [states])
    from_start = second[states : 2 * states]
    spread = from_start.T @ cov
    whole = jnp.vstack([spread[-states:], middle]) @ from_start + jnp.where(is_start, 0, second)
    within = jnp.eye(size - states) + spread[:-states] @ from_start[:, :-states]
    return _conditioned(whole, within, first[states:, :-states], size)


def _split(moments: Array, step: _Step, count: Array, first: Array, second: Array) -> Array:
    """A join backwards. The first part has v = (λ₁, ξ, c), and the second (λ, ξ₂, c)."""
    size, few = moments.shape[1], step.basis.shape[1]
    states = size - few
    seen, onward = jnp.split(second[states : 2 * states], [few], axis=1)
    pull = seen @ step.unwhiten.T  # λ₁ = onward λ - pull w
    with_v, with_w = _with_white(moments, step, count)
    with_first = jnp.hstack([with_v[:, :states] @ onward.T - with_w @ pull.T, with_v[:, states:]])
    earlier, w, multiplier, means = jnp.split(with_first, [few, 2 * few, few + size])
    of_first = jnp.vstack([earlier, onward @ multiplier - pull @ w, means])

    of_end, constants = jnp.split(first[:, few:], [size])
    with_start = with_first[few:] @ of_end + jnp.pad(constants, [(size, 0), (0, 0)])
    with_second = jnp.hstack([with_v[few:, :states], with_start, with_v[few:, 2 * states :]])
    of_second = jnp.vstack([step.unwhiten.T @ with_second[:few], with_second[few:]])
    return jnp.stack([of_first, of_second])


def _conditioned(whole: Array, within: Array, earlier: Array, size: int) -> tuple[Array, _Step]:
    """The form of some rows and a last state, beside the `earlier` residuals."""
    rows, states = len(within), whole.shape[1] - len(within)
    cholesky = lax.linalg.cholesky(within.T, symmetrize_input=False)
    unwhiten = invert_small(cholesky)
    white = whole[:, :rows] @ unwhiten.T
    end = whole[:, rows:] - white @ white[:states].T
    kept, basis, squares = _shortened(jnp.hstack([earlier, white[states:]]), size - states)
    form = jnp.hstack([jnp.pad(kept, [(states, 0), (0, 0)]), end])
    return form, _Step(squares, linalg.log_det(cholesky), unwhiten, white, basis)


def _shortened(residuals: Array, few: int) -> tuple[Array, Array, Array]:
    """The fewest residuals that depend on ξ and c, their basis, and the squares of the rest.

    Their Gram matrix would be cheaper than QR, but loses all digits at a noise of 1e-4.
    """
    if (spare := few - residuals.shape[1]) >= 0:
        return jnp.pad(residuals, [(0, 0), (0, spare)]), jnp.eye(few - spare, few), jnp.zeros(())
    basis = jnp.linalg.qr(residuals[:few].T)[0]
    kept = residuals @ basis
    rest = residuals[few:] - kept[few:] @ basis.T
    return kept, basis, jnp.vdot(rest, rest)


def _with_white(moments: Array, step: _Step, count: Array) -> tuple[Array, Array]:
    """Covariances with v and with w: of the earlier residuals, of w and of λ. Then the means."""
    size, (total, few), new = moments.shape[1], step.basis.shape, len(step.unwhiten)
    onto, constants = jnp.split(step.white, [size])
    earlier, own = jnp.split(step.basis @ moments[:few], [total - new])
    with_v = jnp.vstack([earlier, own + onto[: size - few].T @ moments[few:size], moments[few:]])
    # Like any multiplier, w has a negative covariance of its own.
    added = jnp.vstack([-count * jnp.eye(total + size - few, new, new - total), constants])
    return with_v, with_v @ onto + added


def _parts(tree: Tree, forms: Array, join: Array) -> Array:
    return forms.at[tree.parts[join]].get(mode="fill", fill_value=0)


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
