"""A Hermitian matrix as half of its entries: row k holds those at (i, i + k), cyclically."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array


def partners(rows: Any, count: int) -> Any:
    """From (n, ...) to (n // 2 + 1, n, ...): for each entry, what belongs to its column."""
    return jax.tree.map(lambda leaf: leaf[_columns(count)], rows)


def pack(whole: Array) -> Array:
    count = len(whole)
    return _at(whole, count * jnp.arange(count, dtype=jnp.int32)[None] + _columns(count))


def unpack(half: Array) -> Array:
    count = half.shape[1]
    row, column = jnp.indices((count, count), dtype=jnp.int32)
    ahead = jnp.where(column >= row, column - row, column - row + count)
    is_held = ahead < len(half)
    places = jnp.where(is_held, ahead * count + row, (count - ahead) * count + column)
    values = _at(half, places)
    return jnp.where(is_held, values, values.conj()) if jnp.iscomplexobj(half) else values


def pack_slope(slope: Array) -> Array:
    """From the slope by each entry of the whole matrix. Most packed ones stand for two."""
    count = len(slope)
    offsets = jnp.arange(count // 2 + 1)[:, None]
    return jnp.where((offsets == 0) | (2 * offsets == count), 1, 2) * pack(slope)


def _columns(count: int) -> Array:
    unwrapped = jnp.indices((count // 2 + 1, count), dtype=jnp.int32).sum(0, dtype=jnp.int32)
    return jnp.where(unwrapped < count, unwrapped, unwrapped - count)


def _at(matrix: Array, places: Array) -> Array:
    return matrix.ravel().at[places].get(mode="promise_in_bounds", wrap_negative_indices=False)
