"""The likelihood of a time series and its gradient, by Gaussian elimination along a binary tree.

See "Evenly spaced time series" in docs/method.md. The leaves of the tree are *pieces*: short
stretches of the series. Each inner node is a *join* of two neighbouring stretches. `repeats.py`
plans the tree, and `doubling.py` makes the pieces from the kernel.

Variables. A stretch touches the rest of the series only through v = (λ, ξ, c):

    λ   `states` entries   a Lagrange multiplier, by which later readings pull on its last state
    ξ   `states` entries   its first state
    c   all other entries  the constants, such as sensor offsets, with standard normal priors

Throughout, `size` is the length of v, and `kept_size = size - states` is that of (ξ, c).

Forms. All that is kept of a stretch is its *form*: the affine map from v to whitened residuals r
and to its last state. The readings' log density given ξ and c is -|r|² / 2 plus a constant. The
last state, given these and the readings, has the mean Fᵀξ + Gᵀc + m and the covariance P.

                                        r: `kept_size` columns   last state: `states` columns
    rows of λ                           0                        P
    rows of ξ                           ∂r/∂ξ                    F
    rows of c                           ∂r/∂c                    G
    a row for each stretch and field    r at v = 0               m

Stretches that differ only in their readings make a *batch*. They share the first `size` rows, so
one form serves the batch. Every affine map in this file has these rows, and its name starts with
`to_`. All forms are stacked in one *table*, a *slot* of `height` rows each: first the batches of
pieces, then those of joins, children before parents. Unused slots and rows stay zero.

The upward pass fills the table, with one Kalman update for each batch. At the root only c is left,
and least squares integrates it out.

Moments. The downward pass, for the gradient, fills a second table of the same shape with posterior
moments. Its columns belong to v, and its rows are:

    `kept_size` rows                    the covariance of r with v
    `states` rows                       the covariance of λ with v
    a row for each stretch and field    the mean of v

The covariances are summed over the batch's stretches and fields. The covariance of ξ with itself is
never formed: rounding in the gradient would grow with the fourth power of signal over noise.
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
    """The prior of a piece's readings and of its last state, given ξ and c.

    In both maps, the rows of λ hold the covariance with the last state, and the others give the
    mean. Neither has constant terms.
    """

    row_cov: Array  # (rows, rows): the covariance of the readings, with their noise
    to_rows: Array  # (size, rows): the map to the readings
    to_last_state: Array  # (size, states)


class Tree(NamedTuple):
    """The pieces of a time series, their readings, and the order in which they are joined."""

    pieces: Piece  # with a leading axis over the batches of pieces
    readings: Array  # (batches of pieces, stretches × fields, rows), zero where unused
    counts: Array  # (slots,): the number of stretches × fields in use, or 0 for an unused slot
    # (batches of joins, 2, height): the rows of the table that make up the forms of the earlier and
    # the later child. An index beyond the table reads as zeros, and is never written to.
    child_rows: Array


class _Update(NamedTuple):
    """What a Kalman update leaves for the likelihood and for the downward pass.

    The update whitens some new rows, whose covariance is L Lᵀ, into the residuals w.
    """

    dropped_squares: Array  # the sum of squares of the residuals that no longer depend on v
    log_det: Array  # of L
    inverse_cholesky: Array  # L⁻¹
    to_whitened: Array  # (height, rows): the map to w
    basis: Array  # (earlier residuals + rows, kept_size): r = (earlier residuals, w at λ = 0) basis


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def log_density(fields: int, tree: Tree) -> Array:
    """Return the log density of the readings of `fields` real fields, without the 2π terms.

    Only the first derivative is available, since the QR steps meet rank-deficient matrices.
    """
    return _upward_pass(fields, tree)[0]


@log_density.defjvp
def _log_density_jvp(
    fields: int, primals: tuple[Tree], tangents: tuple[Tree]
) -> tuple[Array, Array]:
    """Differentiate in closed form, from the posterior moments of each piece's variables."""
    (tree,), (tangent,) = primals, tangents
    batches = len(tree.readings)
    value, forms, piece_updates, join_updates, constants_fit = _upward_pass(fields, tree)
    moments = _downward_pass(fields, tree, forms, join_updates, constants_fit)
    gradients = jax.vmap(_piece_gradients)(moments, piece_updates, tree.counts[:batches])
    terms = jax.tree.map(jnp.vdot, gradients, (tangent.pieces, tangent.readings))
    return value, sum(jax.tree.leaves(terms), jnp.zeros(()))


# The upward pass: forms, from the pieces to the root.


def _upward_pass(
    fields: int, tree: Tree
) -> tuple[Array, Array, _Update, _Update, least_squares.Regression]:
    """Return the log density, the forms, the updates of pieces and of joins, and c's posterior."""
    batches, size, _ = tree.pieces.to_rows.shape
    states, height = tree.pieces.to_last_state.shape[2], tree.child_rows.shape[2]

    def of_piece(index: Array, _: Array) -> tuple[Array, _Update]:
        return _piece_form(*jax.tree.map(lambda leaf: leaf[index], (tree.pieces, tree.readings)))

    def of_join(index: Array, table: Array) -> tuple[Array, _Update]:
        return _join_forms(states, *_child_forms(tree, table, index))

    table = jnp.zeros((len(tree.counts) * height, size))
    table, piece_updates = _fill_table(table, of_piece, tree.counts[:batches], 0)
    table, join_updates = _fill_table(table, of_join, tree.counts[batches:], batches)

    # The root is a single stretch with no past, so its residuals depend on c alone.
    to_residuals = lax.dynamic_slice_in_dim(table, _root_slot(tree) * height, height)[:, :-states]
    vague = (False,) * (size - 2 * states)
    constants_fit = least_squares.regress(
        vague, to_residuals[2 * states : size].T, -to_residuals[size : size + fields].T
    )
    dropped_squares = piece_updates.dropped_squares.sum() + join_updates.dropped_squares.sum()
    log_det = tree.counts @ jnp.concatenate([piece_updates.log_det, join_updates.log_det])
    at_root = least_squares.log_density(vague, constants_fit, jnp.zeros(()))
    value = at_root - dropped_squares / 2 - log_det
    return value, table, piece_updates, join_updates, constants_fit


def _piece_form(piece: Piece, readings: Array) -> tuple[Array, _Update]:
    """Return the form of a batch of pieces, by conditioning their prior on their readings."""
    states = piece.to_last_state.shape[1]
    to_joint = jnp.block(
        [
            [piece.to_rows, piece.to_last_state],
            [-readings, jnp.zeros((len(readings), states))],
        ]
    )
    no_residuals = to_joint[states:, :0]
    return _kalman_update(to_joint, piece.row_cov, no_residuals, len(piece.to_rows))


def _join_forms(states: int, first: Array, second: Array) -> tuple[Array, _Update]:
    """Return the form of two neighbouring stretches together.

    The *middle* state is the last of `first` and the ξ of `second`. The residuals of `second` act
    as readings of it with unit noise, so a Kalman update eliminates it.
    """
    size = first.shape[1]
    is_xi_row = np.arange(len(first))[:, None] // states == 1
    middle_cov, to_middle_mean = jnp.split(first[:, -states:], [states])
    from_middle = second[states : 2 * states]  # to the residuals and the last state of `second`
    cov_with_middle = from_middle.T @ middle_cov
    # Substitute the middle state for the ξ of `second`. In the rows of λ, this adds the share of
    # the middle state in the covariances with the last state.
    through_middle = jnp.vstack([cov_with_middle[-states:], to_middle_mean]) @ from_middle
    to_joint = through_middle + jnp.where(is_xi_row, 0, second)
    residual_cov = jnp.eye(size - states) + cov_with_middle[:-states] @ from_middle[:, :-states]
    return _kalman_update(to_joint, residual_cov, first[states:, :-states], size)


def _kalman_update(
    to_joint: Array, row_cov: Array, earlier: Array, size: int
) -> tuple[Array, _Update]:
    """Condition the last state on some new rows, and return the resulting form.

    `to_joint` maps to the rows' prediction errors, whose covariance is `row_cov`, and then to the
    last state. `earlier` maps to the residuals that the stretch has so far, without the rows of λ.
    """
    rows, states = len(row_cov), to_joint.shape[1] - len(row_cov)
    cholesky = lax.linalg.cholesky(row_cov.T, symmetrize_input=False)
    inverse_cholesky = invert_small(cholesky)
    to_whitened = to_joint[:, :rows] @ inverse_cholesky.T
    # The rows of λ are the gain, so one product updates both the covariance and the mean.
    to_last_state = to_joint[:, rows:] - to_whitened @ to_whitened[:states].T
    residuals = jnp.hstack([earlier, to_whitened[states:]])
    kept, basis, dropped_squares = _compress(residuals, size - states)
    form = jnp.hstack([jnp.pad(kept, [(states, 0), (0, 0)]), to_last_state])
    log_det = linalg.log_det(cholesky)
    return form, _Update(dropped_squares, log_det, inverse_cholesky, to_whitened, basis)


def _compress(residuals: Array, kept_size: int) -> tuple[Array, Array, Array]:
    """Rotate the residuals so that only `kept_size` of them depend on ξ and c.

    `residuals` is their map, without the rows of λ. Returns the map to the kept ones, their
    orthonormal basis, and the sum of squares of the others. The Gram matrix would be cheaper than
    QR, but loses all digits at a noise of 1e-4.
    """
    if (spare := kept_size - residuals.shape[1]) >= 0:  # few enough already, so pad with zeros
        padded = jnp.pad(residuals, [(0, 0), (0, spare)])
        return padded, jnp.eye(kept_size - spare, kept_size), jnp.zeros(())
    basis = jnp.linalg.qr(residuals[:kept_size].T)[0]
    kept = residuals @ basis
    dropped = residuals[kept_size:] - kept[kept_size:] @ basis.T
    return kept, basis, jnp.vdot(dropped, dropped)


# The downward pass: posterior moments, from the root to the pieces.


def _downward_pass(
    fields: int,
    tree: Tree,
    forms: Array,
    join_updates: _Update,
    constants_fit: least_squares.Regression,
) -> Array:
    """Return the posterior moments of the pieces, shape (batches of pieces, height, size)."""
    batches, size, _ = tree.pieces.to_rows.shape
    states, height = tree.pieces.to_last_state.shape[2], tree.child_rows.shape[2]
    root_slot = _root_slot(tree)

    def of_join(done: Array, table: Array) -> Array:
        slot = root_slot - done
        moments = lax.dynamic_slice_in_dim(table, slot * height, height)
        update = jax.tree.map(lambda leaf: leaf[slot - batches], join_updates)
        child_moments = _split_moments(
            moments, update, tree.counts[slot], *_child_forms(tree, forms, slot - batches)
        )
        # A batch can have several parents, and its covariances are the sum over them.
        return table.at[tree.child_rows[slot - batches]].add(child_moments, mode="drop")

    # The whole series has no future and no past, so only the columns of c are not zero.
    root_form = lax.dynamic_slice_in_dim(forms, root_slot * height, size)
    c_to_r, cov_root = root_form[2 * states :, :-states], constants_fit.cov_root
    cov_r_c = fields * c_to_r.T @ cov_root @ cov_root.T
    root_moments = jnp.vstack([jnp.pad(cov_r_c, [(0, states), (0, 0)]), constants_fit.weights.T])
    table = jnp.zeros_like(forms)
    table = lax.dynamic_update_slice(table, root_moments, (root_slot * height, 2 * states))
    table = lax.fori_loop(0, root_slot + 1 - batches, of_join, table)
    return table[: batches * height].reshape(batches, height, size)


def _split_moments(
    moments: Array, update: _Update, count: Array, first: Array, second: Array
) -> Array:
    """Return the moments of a join's two children, shape (2, height, size), from the join's own.

    This undoes `_join_forms`, whose arguments were the forms `first` and `second`. If the join has
    the variables (λ, ξ, c), its first child has (λ₁, ξ, c), and its second (λ, middle state, c).
    Each new variable is affine in known ones, so its moments follow by the same map.
    """
    size, kept_size = moments.shape[1], update.basis.shape[1]
    states = size - kept_size
    # λ₁ = from_multiplier λ - from_whitened w
    from_residuals, from_multiplier = jnp.split(second[states : 2 * states], [kept_size], axis=1)
    from_whitened = from_residuals @ update.inverse_cholesky.T
    with_v, with_w = _expand_moments(moments, update, count)

    # The first child: λ₁ replaces λ in the columns and rows. Its residuals are the earlier ones.
    with_first_multiplier = with_v[:, :states] @ from_multiplier.T - with_w @ from_whitened.T
    with_first = jnp.hstack([with_first_multiplier, with_v[:, states:]])
    edges = [kept_size, 2 * kept_size, kept_size + size]
    of_earlier, of_w, of_multiplier, means = jnp.split(with_first, edges)
    of_first_multiplier = from_multiplier @ of_multiplier - from_whitened @ of_w
    first_moments = jnp.vstack([of_earlier, of_first_multiplier, means])

    # The second child: the middle state replaces ξ in the columns. Its residuals are L⁻ᵀ w.
    to_middle, constant_terms = jnp.split(first[:, kept_size:], [size])
    with_middle = with_first[kept_size:] @ to_middle + jnp.pad(constant_terms, [(size, 0), (0, 0)])
    with_second = jnp.hstack(
        [with_v[kept_size:, :states], with_middle, with_v[kept_size:, 2 * states :]]
    )
    of_residuals = update.inverse_cholesky.T @ with_second[:kept_size]
    second_moments = jnp.vstack([of_residuals, with_second[kept_size:]])
    return jnp.stack([first_moments, second_moments])


def _piece_gradients(moments: Array, update: _Update, count: Array) -> tuple[Piece, Array]:
    """Return the gradients of the log density by a batch's `Piece` and by its readings.

    The gradient by a matrix is the second moment of the two variables that it couples. For the
    rows, that variable is their multiplier K⁻¹ (y - mean) = -L⁻ᵀ w.
    """
    size, (rows, kept_size) = moments.shape[1], update.basis.shape
    states, inverse_cholesky = size - kept_size, update.inverse_cholesky
    with_v, with_w = _expand_moments(moments, update, count)  # a piece has no earlier residuals
    cov_w_v, cov_multiplier_v, mean_v = jnp.split(with_v, [rows, rows + states])
    cov_w_w, _, mean_w = jnp.split(with_w, [rows, rows + states])
    # The last state's covariance couples λ with itself, so it gets the ½ of a quadratic form.
    factors = np.where(np.arange(size) < states, 0.5, 1)[:, None]
    gradients = Piece(
        row_cov=inverse_cholesky.T @ (cov_w_w + mean_w.T @ mean_w) @ inverse_cholesky / 2,
        to_rows=-(cov_w_v.T + mean_v.T @ mean_w) @ inverse_cholesky,
        to_last_state=(cov_multiplier_v.T + mean_v.T @ mean_v[:, :states]) * factors,
    )
    return gradients, mean_w @ inverse_cholesky


def _expand_moments(moments: Array, update: _Update, count: Array) -> tuple[Array, Array]:
    """Undo `_compress` on a batch's moments, and extend them from v to the update's residuals w.

    Returns two arrays, with columns for v and for w. The rows of each hold the covariances with the
    earlier residuals, with w and with λ, and then the means. `count` is the number of stretches ×
    fields over which the covariances are summed.
    """
    size, rows = moments.shape[1], len(update.inverse_cholesky)
    residuals, kept_size = update.basis.shape
    states = size - kept_size
    v_to_w, constant_terms = jnp.split(update.to_whitened, [size])
    of_earlier, of_w = jnp.split(update.basis @ moments[:kept_size], [residuals - rows])
    of_w += v_to_w[:states].T @ moments[kept_size:size]  # the form holds w only at λ = 0
    with_v = jnp.vstack([of_earlier, of_w, moments[kept_size:]])
    # Like any Lagrange multiplier, w has a negative covariance of its own, which is -I given v.
    own_cov = -count * jnp.eye(residuals + states, rows, rows - residuals)
    given_v = jnp.vstack([own_cov, constant_terms])
    return with_v, with_v @ v_to_w + given_v


# The table.


def _fill_table(
    table: Array,
    make_form: Callable[[Array, Array], tuple[Array, _Update]],
    counts: Array,
    first_slot: int,
) -> tuple[Array, _Update]:
    """Write the form of each batch in use into the table, from `first_slot` on.

    `make_form(index, table)` makes one. Returns the table and the stacked updates, which are zero
    for unused batches. The batches in use must come first in `counts`.
    """

    def fill_one(index: Array, filled: tuple[Array, _Update]) -> tuple[Array, _Update]:
        table, updates = filled
        form, update = make_form(index, table)
        return (
            lax.dynamic_update_slice_in_dim(table, form, (first_slot + index) * len(form), 0),
            jax.tree.map(lambda stacked, one: stacked.at[index].set(one), updates, update),
        )

    def allocate(leaf: Any) -> Array:
        return jnp.zeros((len(counts), *leaf.shape))

    make_form = jax.jit(make_form)  # so that it is traced once
    updates = jax.tree.map(allocate, jax.eval_shape(make_form, jnp.zeros((), int), table)[1])
    return lax.fori_loop(0, jnp.count_nonzero(counts), fill_one, (table, updates))


def _child_forms(tree: Tree, forms: Array, join: Array) -> Array:
    """Return the forms of the two children of a batch of joins, shape (2, height, size)."""
    return forms.at[tree.child_rows[join]].get(mode="fill", fill_value=0)


def _root_slot(tree: Tree) -> Array:
    """Return the slot of the last join in use, which spans the whole series."""
    batches = len(tree.readings)
    return batches + jnp.count_nonzero(tree.counts[batches:]) - 1
