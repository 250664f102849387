"""Classes and functions as pytrees, so that new values reuse compiled code."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeVar, dataclass_transform

import jax
import numpy as np
from jax.tree_util import Partial

T = TypeVar("T")


def static(**options: Any) -> Any:
    """Declare a dataclass field that is part of the pytree's structure and not a leaf."""
    return dataclasses.field(metadata={"static": True}, **options)


def on_host(**options: Any) -> Any:
    """Declare a dataclass field that JAX does not see. Rebuilding the tree resets its default."""
    return dataclasses.field(metadata={"on_host": True}, **options)


@dataclass_transform(frozen_default=True, field_specifiers=(static, on_host, dataclasses.field))
def pytree(cls: type[T]) -> type[T]:
    """Make a frozen dataclass that is a pytree.

    JAX rebuilds trees with placeholders and batched leaves, so rebuilding skips `__init__` and
    the checks in it.
    """
    cls = dataclasses.dataclass(frozen=True, eq=False, init="__init__" not in vars(cls))(cls)
    every_field = dataclasses.fields(cls)  # type: ignore[arg-type]
    fields = [field for field in every_field if not field.metadata.get("on_host")]
    fixed = [field.name for field in fields if field.metadata.get("static")]
    leaves = [field.name for field in fields if field.name not in fixed]

    def flatten(node: T) -> tuple[list[Any], tuple[Any, ...]]:
        return [getattr(node, n) for n in leaves], tuple(getattr(node, n) for n in fixed)

    def unflatten(structure: tuple[Any, ...], children: Any) -> T:
        node = object.__new__(cls)
        assign(node, **dict(zip(fixed + leaves, (*structure, *children), strict=True)))
        return node

    jax.tree_util.register_pytree_node(cls, flatten, unflatten)
    return cls


def assign(node: Any, **fields: Any) -> None:
    """Set the fields of a frozen instance that is under construction."""
    vars(node).update(fields)


def as_closure(name: str, function: Any, signature: str) -> Callable[..., Any]:
    """Return a user's callable as a pytree that can be passed through jit.

    A callable whose leaves are all numeric is returned unchanged, so that they remain leaves.
    `name` and `signature` are for the error message if `function` is not callable.
    """
    if not callable(function):
        raise ValueError(f"`{name}` must be a function {signature}; got {function!r:.60}.")
    numeric = jax.Array | np.ndarray | np.generic | int | float | complex
    if all(isinstance(leaf, numeric) for leaf in jax.tree.leaves(function)):
        return function
    try:
        hash(function)
    except TypeError:
        return Partial(lambda *arguments: function(*arguments))
    return Partial(function)
