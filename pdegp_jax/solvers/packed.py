"""A Hermitian matrix as half of its entries: row k holds those at (i, i + k), cyclically."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def by_column(rows: Any, count: int) -> Any:
    """From (n, ...) to (n // 2 + 1, n, ...): for each entry, what belongs to its column."""
    return jax.tree.map(lambda leaf: leaf[_column_indices(count)], rows)


def pack(matrix: Array) -> Array:
    count = len(matrix)
    return _take_flat(
        matrix, count * jnp.arange(count, dtype=jnp.int32)[None] + _column_indices(count)
    )


def unpack(packed: Array) -> Array:
    count = packed.shape[1]
    row, column = jnp.indices((count, count), dtype=jnp.int32)
    offset = jnp.where(column >= row, column - row, column - row + count)
    is_stored = offset < len(packed)
    indices = jnp.where(is_stored, offset * count + row, (count - offset) * count + column)
    values = _take_flat(packed, indices)
    return jnp.where(is_stored, values, values.conj()) if jnp.iscomplexobj(packed) else values


def pack_gradient(gradient: Array) -> Array:
    """From the slope by each entry of the whole matrix. Most packed ones stand for two."""
    count = len(gradient)
    offsets = jnp.arange(count // 2 + 1)[:, None]
    return jnp.where((offsets == 0) | (2 * offsets == count), 1, 2) * pack(gradient)


def _column_indices(count: int) -> Array:
    unwrapped = jnp.indices((count // 2 + 1, count), dtype=jnp.int32).sum(0, dtype=jnp.int32)
    return jnp.where(unwrapped < count, unwrapped, unwrapped - count)


def _take_flat(matrix: Array, indices: Array) -> Array:
    return matrix.ravel().at[indices].get(mode="promise_in_bounds", wrap_negative_indices=False)
