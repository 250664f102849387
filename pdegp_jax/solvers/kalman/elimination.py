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

    row_cov: Array  # the rows' covariance
    to_rows: Array  # (v, rows): their covariance with the last state, above their mean
    to_last_state: Array  # (v, states): the same for the last state


class Tree(NamedTuple):
    pieces: Piece  # one for each batch
    readings: Array  # (batches, stretches and fields, rows), zero where unused
    counts: Array  # how many of those are used, in each batch of pieces and then of joins
    child_rows: (
        Array  # (joins, 2, rows of a form): where the two forms are in the table of all rows
    )


class _Update(NamedTuple):
    """The making of a form, by which further rows become the whitened residuals w."""

    dropped_squares: Array  # of the residuals that no longer depend on v
    log_det: Array  # of the Cholesky factor L
    inverse_cholesky: Array  # L⁻¹
    to_whitened: Array  # the affine map to w, in the rows of a form
    basis: Array  # from the form's residuals to the earlier ones and w


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_density(fields: int, tree: Tree) -> Array:
    """Without its constant. It has a first derivative only, since QR meets deficient ranks."""
    return _upward_pass(fields, tree)[0]


@log_density.defjvp
def _log_density_jvp(
    fields: int, primals: tuple[Tree], tangents: tuple[Tree]
) -> tuple[Array, Array]:
    """The slope along a matrix is the second moment of the variables that it couples."""
    (tree,), (tangent,) = primals, tangents
    batches = len(tree.readings)
    value, forms, piece_updates, join_updates, constants_fit = _upward_pass(fields, tree)
    moments = _downward_pass(fields, tree, forms, join_updates, constants_fit)
    gradients = jax.vmap(_piece_gradients)(moments, piece_updates, tree.counts[:batches])
    terms = jax.tree.map(jnp.vdot, gradients, (tangent.pieces, tangent.readings))
    return value, sum(jax.tree.leaves(terms), jnp.zeros(()))


def _upward_pass(
    fields: int, tree: Tree
) -> tuple[Array, Array, _Update, _Update, least_squares.Regression]:
    (batches, size, _), states = tree.pieces.to_rows.shape, tree.pieces.to_last_state.shape[2]
    height = tree.child_rows.shape[2]

    def of_piece(index: Array, _: Array) -> tuple[Array, _Update]:
        return _piece_form(*jax.tree.map(lambda leaf: leaf[index], (tree.pieces, tree.readings)))

    def of_join(index: Array, table: Array) -> tuple[Array, _Update]:
        return _join_forms(states, *_child_forms(tree, table, index))

    table = jnp.zeros((len(tree.counts) * height, size))
    table, piece_updates = _fill_table(table, of_piece, tree.counts[:batches], 0)
    table, join_updates = _fill_table(table, of_join, tree.counts[batches:], batches)
    root_residuals = lax.dynamic_slice_in_dim(table, _root_slot(tree) * height, height)[:, :-states]
    vague = (False,) * (size - 2 * states)
    constants_fit = least_squares.regress(
        vague, root_residuals[2 * states : size].T, -root_residuals[size : size + fields].T
    )
    dropped_squares = piece_updates.dropped_squares.sum() + join_updates.dropped_squares.sum()
    log_det = tree.counts @ jnp.concatenate([piece_updates.log_det, join_updates.log_det])
    value = (
        least_squares.log_density(vague, constants_fit, jnp.zeros(()))
        - dropped_squares / 2
        - log_det
    )
    return value, table, piece_updates, join_updates, constants_fit


def _downward_pass(
    fields: int,
    tree: Tree,
    forms: Array,
    join_updates: _Update,
    constants_fit: least_squares.Regression,
) -> Array:
    """The posterior moments, for each batch of pieces."""
    (batches, size, _), states = tree.pieces.to_rows.shape, tree.pieces.to_last_state.shape[2]
    height, root_slot = tree.child_rows.shape[2], _root_slot(tree)

    def of_join(done: Array, table: Array) -> Array:
        slot = root_slot - done
        moments = lax.dynamic_slice_in_dim(table, slot * height, height)
        update = jax.tree.map(lambda leaf: leaf[slot - batches], join_updates)
        child_moments = _split_moments(
            moments, update, tree.counts[slot], *_child_forms(tree, forms, slot - batches)
        )
        return table.at[tree.child_rows[slot - batches]].add(child_moments, mode="drop")

    # The whole record has no future and no past, so only the constants are left.
    constants_to_residuals = lax.dynamic_slice_in_dim(forms, root_slot * height, size)[
        2 * states :, :-states
    ]
    covariances = (
        fields * constants_to_residuals.T @ constants_fit.cov_root @ constants_fit.cov_root.T
    )
    root_moments = jnp.vstack(
        [jnp.pad(covariances, [(0, states), (0, 0)]), constants_fit.weights.T]
    )
    table = lax.dynamic_update_slice(
        jnp.zeros_like(forms), root_moments, (root_slot * height, 2 * states)
    )
    table = lax.fori_loop(0, root_slot + 1 - batches, of_join, table)
    return table[: batches * height].reshape(batches, height, size)


def _piece_form(piece: Piece, readings: Array) -> tuple[Array, _Update]:
    states = piece.to_last_state.shape[1]
    joint = jnp.block(
        [[piece.to_rows, piece.to_last_state], [-readings, jnp.zeros((len(readings), states))]]
    )
    return _kalman_update(joint, piece.row_cov, joint[states:, :0], len(piece.to_rows))


def _piece_gradients(moments: Array, update: _Update, count: Array) -> tuple[Piece, Array]:
    """And those of the readings. The rows' multiplier is K⁻¹ (y - mean) = -L⁻ᵀ w."""
    size, (rows, kept_size) = moments.shape[1], update.basis.shape
    with_v, with_w = _expand_moments(moments, update, count)
    (cov_w_v, cov_multiplier_v, mean_v), (cov_w_w, _, mean_w) = (
        jnp.split(part, [rows, rows + size - kept_size]) for part in (with_v, with_w)
    )
    factors = np.where(np.arange(size) < size - kept_size, 0.5, 1)[
        :, None
    ]  # a covariance counts once
    gradients = Piece(
        row_cov=update.inverse_cholesky.T
        @ (cov_w_w + mean_w.T @ mean_w)
        @ update.inverse_cholesky
        / 2,
        to_rows=-(cov_w_v.T + mean_v.T @ mean_w) @ update.inverse_cholesky,
        to_last_state=(cov_multiplier_v.T + mean_v.T @ mean_v[:, : size - kept_size]) * factors,
    )
    return gradients, mean_w @ update.inverse_cholesky


def _join_forms(states: int, first: Array, second: Array) -> tuple[Array, _Update]:
    """The second part's residuals are readings of the first one's last state, which is ξ₂."""
    size, is_first_state_row = first.shape[1], np.arange(len(first))[:, None] // states == 1
    middle_cov, middle_mean = jnp.split(first[:, -states:], [states])
    from_middle = second[states : 2 * states]
    cov_with_middle = from_middle.T @ middle_cov
    joint = jnp.vstack([cov_with_middle[-states:], middle_mean]) @ from_middle + jnp.where(
        is_first_state_row, 0, second
    )
    residual_cov = jnp.eye(size - states) + cov_with_middle[:-states] @ from_middle[:, :-states]
    return _kalman_update(joint, residual_cov, first[states:, :-states], size)


def _split_moments(
    moments: Array, update: _Update, count: Array, first: Array, second: Array
) -> Array:
    """A join backwards. The first part has v = (λ₁, ξ, c), and the second (λ, ξ₂, c)."""
    size, kept_size = moments.shape[1], update.basis.shape[1]
    states = size - kept_size
    to_residuals, to_last_state = jnp.split(second[states : 2 * states], [kept_size], axis=1)
    to_whitened = to_residuals @ update.inverse_cholesky.T  # λ₁ = onward λ - pull w
    with_v, with_w = _expand_moments(moments, update, count)
    with_first = jnp.hstack(
        [with_v[:, :states] @ to_last_state.T - with_w @ to_whitened.T, with_v[:, states:]]
    )
    earlier, w, multiplier, means = jnp.split(
        with_first, [kept_size, 2 * kept_size, kept_size + size]
    )
    of_first = jnp.vstack([earlier, to_last_state @ multiplier - to_whitened @ w, means])

    to_middle, middle_terms = jnp.split(first[:, kept_size:], [size])
    with_middle = with_first[kept_size:] @ to_middle + jnp.pad(middle_terms, [(size, 0), (0, 0)])
    with_second = jnp.hstack(
        [with_v[kept_size:, :states], with_middle, with_v[kept_size:, 2 * states :]]
    )
    of_second = jnp.vstack(
        [update.inverse_cholesky.T @ with_second[:kept_size], with_second[kept_size:]]
    )
    return jnp.stack([of_first, of_second])


def _kalman_update(
    joint: Array, row_cov: Array, earlier: Array, size: int
) -> tuple[Array, _Update]:
    """The form of some rows and a last state, beside the `earlier` residuals."""
    rows, states = len(row_cov), joint.shape[1] - len(row_cov)
    cholesky = lax.linalg.cholesky(row_cov.T, symmetrize_input=False)
    inverse_cholesky = invert_small(cholesky)
    to_whitened = joint[:, :rows] @ inverse_cholesky.T
    to_last_state = joint[:, rows:] - to_whitened @ to_whitened[:states].T
    kept, basis, dropped_squares = _compress(
        jnp.hstack([earlier, to_whitened[states:]]), size - states
    )
    form = jnp.hstack([jnp.pad(kept, [(states, 0), (0, 0)]), to_last_state])
    return form, _Update(
        dropped_squares, linalg.log_det(cholesky), inverse_cholesky, to_whitened, basis
    )


def _compress(residuals: Array, kept_size: int) -> tuple[Array, Array, Array]:
    """The fewest residuals that depend on ξ and c, their basis, and the squares of the rest.

    Their Gram matrix would be cheaper than QR, but loses all digits at a noise of 1e-4.
    """
    if (spare := kept_size - residuals.shape[1]) >= 0:
        return (
            jnp.pad(residuals, [(0, 0), (0, spare)]),
            jnp.eye(kept_size - spare, kept_size),
            jnp.zeros(()),
        )
    basis = jnp.linalg.qr(residuals[:kept_size].T)[0]
    kept = residuals @ basis
    dropped = residuals[kept_size:] - kept[kept_size:] @ basis.T
    return kept, basis, jnp.vdot(dropped, dropped)


def _expand_moments(moments: Array, update: _Update, count: Array) -> tuple[Array, Array]:
    """Covariances with v and with w: of the earlier residuals, of w and of λ. Then the means."""
    size, (total, kept_size), rows = (
        moments.shape[1],
        update.basis.shape,
        len(update.inverse_cholesky),
    )
    v_to_w, constant_terms = jnp.split(update.to_whitened, [size])
    earlier, whitened = jnp.split(update.basis @ moments[:kept_size], [total - rows])
    with_v = jnp.vstack(
        [
            earlier,
            whitened + v_to_w[: size - kept_size].T @ moments[kept_size:size],
            moments[kept_size:],
        ]
    )
    # Like any multiplier, w has a negative covariance of its own.
    added = jnp.vstack(
        [-count * jnp.eye(total + size - kept_size, rows, rows - total), constant_terms]
    )
    return with_v, with_v @ v_to_w + added


def _child_forms(tree: Tree, forms: Array, join: Array) -> Array:
    return forms.at[tree.child_rows[join]].get(mode="fill", fill_value=0)


def _fill_table(
    table: Array,
    make: Callable[[Array, Array], tuple[Array, _Update]],
    counts: Array,
    first_slot: int,
) -> tuple[Array, _Update]:
    """Put the form of each batch that is used into the table, from the slot `first` on."""

    def fill_one(index: Array, filled: tuple[Array, _Update]) -> tuple[Array, _Update]:
        form, update = make(index, filled[0])
        return (
            lax.dynamic_update_slice_in_dim(filled[0], form, (first_slot + index) * len(form), 0),
            jax.tree.map(
                lambda all_updates, one: all_updates.at[index].set(one), filled[1], update
            ),
        )

    def allocate(leaf: Any) -> Array:
        return jnp.zeros((len(counts), *leaf.shape))

    make = jax.jit(make)  # so that it is traced once
    updates = jax.tree.map(allocate, jax.eval_shape(make, jnp.zeros((), int), table)[1])
    return lax.fori_loop(0, jnp.count_nonzero(counts), fill_one, (table, updates))


def _root_slot(tree: Tree) -> Array:
    batches = len(tree.readings)
    return batches + jnp.count_nonzero(tree.counts[batches:]) - 1
