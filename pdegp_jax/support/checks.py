"""Argument checks that raise on concrete values and stay silent under a JAX transformation.

Shapes are always checked. A traced value outside its range becomes NaN, which the solver
reports as a status and a log likelihood of -inf.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array


def is_traced(tree: Any) -> bool:
    """Return whether any leaf of the pytree is a JAX tracer."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(tree))


def array_module(*values: Any) -> Any:
    """Return `jax.numpy` if any of the values is traced, and else NumPy, which compiles nothing."""
    return jnp if is_traced(values) else np


def is_eager() -> bool:
    """Return whether JAX computes at once, as it does except within a function under `jit`."""
    return not is_traced(jax.device_put(0))


def as_array(name: str, value: Any, *, allow_complex: bool = False) -> Any:
    """Convert to a double-precision array: NumPy if concrete, so it stays readable under jit.

    Here and in the other checks, `name` is the argument's name for the error message.
    """
    try:
        array = jnp.asarray(value) if is_traced(value) else np.asarray(value)
    except (TypeError, ValueError) as error:
        raise ValueError(f"`{name}` must be a regular array of numbers: {error}") from None
    if array.dtype.kind not in "iufc":
        raise ValueError(f"`{name}` must hold numbers; got {type(value).__name__} {value!r:.60}.")
    if array.dtype.kind == "c" and not allow_complex:
        raise ValueError(f"`{name}` must be real; got complex values.")
    return array.astype(complex if array.dtype.kind == "c" else float)


def require(name: str, array: Any, holds: Callable[[Any], Any], expectation: str) -> Array:
    """Return the array if `holds` is true of every entry, and otherwise raise `ValueError`.

    A traced array cannot raise, so its failing entries become NaN.
    """
    if is_traced(array):
        return jnp.where(holds(array), array, jnp.nan)
    bad = np.argwhere(~np.asarray(holds(array)))
    if len(bad):
        index = tuple(bad[0])
        entry = f"{name}[{', '.join(map(str, index))}] is" if index else "got"
        raise ValueError(f"`{name}` must be {expectation}; {entry} {array[index]}.")
    return array


def finite(name: str, value: Any, *, allow_complex: bool = False) -> Array:
    """Return `value` as an array, requiring every entry to be finite."""
    array = as_array(name, value, allow_complex=allow_complex)
    return require(name, array, lambda v: abs(v) < np.inf, "finite")


def positive(name: str, value: Any) -> Array:
    """Return `value` as an array, requiring every entry to be positive and finite."""
    array = as_array(name, value)
    return require(name, array, lambda v: (v > 0) & (v < np.inf), "positive and finite")


def non_negative(name: str, value: Any) -> Array:
    """Return `value` as an array, requiring every entry to be finite and at least 0."""
    array = as_array(name, value)
    return require(name, array, lambda v: (v >= 0) & (v < np.inf), "finite and not negative")


def scalar(check: Callable[[str, Any], Array], name: str, value: Any) -> Array:
    """Apply `check`, such as `positive`, and also require a single number."""
    array = check(name, value)
    if array.ndim:
        raise ValueError(f"`{name}` must be one number; got shape {array.shape}.")
    return array


def probability(name: str, value: Any) -> Array:
    """Return `value` as a scalar array, requiring it to lie strictly between 0 and 1."""
    return require(
        name, scalar(finite, name, value), lambda v: (v > 0) & (v < 1), "between 0 and 1"
    )


def random_key(key: Any) -> None:
    """Raise `ValueError` unless `key` is one typed JAX random key or a raw uint32 key."""
    typed = isinstance(key, jax.Array) and jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    if not (key.shape == () if typed else getattr(key, "dtype", None) == np.uint32):
        raise ValueError(
            f"The first argument must be one random key, such as `jax.random.key(0)`; got "
            f"{type(key).__name__}."
        )


def one_or_each(name: str, array: Any, shape: tuple[int, ...], each: str) -> Array:
    """Broadcast to `shape` an array that has either that shape or `shape[1:]`.

    `each` names what the first axis counts, such as "row", for the error message.
    """
    if array.shape not in (shape, shape[1:]):
        raise ValueError(
            f"`{name}` must have shape {shape}, one entry per {each}, or {shape[1:]}, the same "
            f"for all; got {array.shape}."
        )
    return array_module(array).broadcast_to(array, shape)


def points(name: str, value: Any) -> Array:
    """Return finite points as rows, shape (n, d). A flat array is n points on a line."""
    array = finite(name, value)
    if array.ndim not in (1, 2):
        raise ValueError(f"`{name}` must have shape (n, d), or (n,) in 1D; got {array.shape}.")
    if array.size == 0:
        raise ValueError(f"`{name}` is empty: give at least one point.")
    return array.reshape(len(array), -1)


def same_dimension(name: str, dimension: int, expected: int) -> None:
    """Raise `ValueError` unless the points called `name` have `expected` coordinates."""
    if dimension != expected:
        raise ValueError(
            f"`{name}` has {dimension} coordinate(s) per point where {expected} are expected. "
            f"Give one row per point, shape (n, {expected}); a single point is [point]."
        )


def count(name: str, value: Any, least: int = 1) -> int:
    """Return `value` as an int, requiring a whole number of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, int | np.integer) or value < least:
        raise ValueError(f"`{name}` must be a whole number, at least {least}; got {value!r}.")
    return int(value)


def one_of(name: str, value: Any, choices: Any) -> None:
    """Raise `ValueError` unless `value` is among `choices`."""
    if value not in tuple(choices):
        raise ValueError(f"`{name}` must be one of {', '.join(map(repr, choices))}; got {value!r}.")


def vectors(
    name: str, value: Any, shape: tuple[int, ...], each: str, *, allow_complex: bool = False
) -> Array:
    """Return finite vectors of `shape` (n, d), given one for all rows or one for each.

    In 1D, a number counts as a vector.
    """
    array = finite(name, value, allow_complex=allow_complex)
    if shape[1] == 1 and array.shape in ((), shape[:1]):
        array = array[..., None]
    return one_or_each(name, array, shape, each)


def format_point(x: Any) -> str:
    """Format a point for a message, such as "(0.5, 2)"."""
    return f"({', '.join(f'{coordinate:.12g}' for coordinate in np.asarray(x))})"
