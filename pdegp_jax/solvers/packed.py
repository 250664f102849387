"""Packed storage of a Hermitian n × n matrix, so that a kernel evaluates each pair only once.

The packed array has shape (n // 2 + 1, n). Its entry (k, i) is the matrix's entry (i, (i + k) mod
n), so its row 0 is the diagonal.
"""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax


def by_column(rows: Any, count: int) -> Any:
    """Give each packed entry the item of `rows` that belongs to its column in the full matrix.

    `rows` is a pytree, whose leaves go from shape (count, ...) to (count // 2 + 1, count, ...).
    """
    return jax.tree.map(lambda leaf: leaf[_column_indices(count)], rows)


def pack(matrix: Array) -> Array:
    """Return the packed form, shape (n // 2 + 1, n), of a Hermitian matrix."""
    count = len(matrix)
    return _take_flat(
        matrix, count * jnp.arange(count, dtype=jnp.int32)[None] + _column_indices(count)
    )


def unpack(packed: Array) -> Array:
    """Return the full Hermitian matrix, shape (n, n), from its packed form."""
    count = packed.shape[1]
    row, column = jnp.indices((count, count), dtype=jnp.int32)
    offset = jnp.where(column >= row, column - row, column - row + count)
    is_stored = offset < len(packed)
    indices = jnp.where(is_stored, offset * count + row, (count - offset) * count + column)
    values = _take_flat(packed, indices)
    return jnp.where(is_stored, values, values.conj()) if jnp.iscomplexobj(packed) else values


def pack_gradient(gradient: Array) -> Array:
    """Turn a gradient by the full matrix into the gradient by its packed form.

    Most packed entries stand for two entries of the matrix, and so count twice.
    """
    count = len(gradient)
    offsets = jnp.arange(count // 2 + 1)[:, None]
    return jnp.where((offsets == 0) | (2 * offsets == count), 1, 2) * pack(gradient)


def _column_indices(count: int) -> Array:
    unwrapped = jnp.indices((count // 2 + 1, count), dtype=jnp.int32).sum(0, dtype=jnp.int32)
    return jnp.where(unwrapped < count, unwrapped, unwrapped - count)


def _take_flat(matrix: Array, indices: Array) -> Array:
    # XLA would fuse the arithmetic for both into the gather, where it cannot be vectorised.
    matrix, indices = lax.optimization_barrier((matrix, indices))
    return matrix.ravel().at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)
