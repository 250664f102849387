"""Custom differentiation that computes a scalar function's gradient in the forward pass."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.custom_derivatives import SymbolicZero

Scalar = Callable[..., Array]


def with_early_gradient(
    function: Scalar,
    shortcut: Scalar | None = None,
    unsupported: Callable[..., Any] = lambda *_: (),
) -> Scalar:
    """Wrap a real scalar function so that its gradient is computed together with its value.

    Inside a loop or a branch, reverse mode then stores only the gradient instead of several large
    matrices.

    `shortcut` is a faster equivalent of `function`, used for the value and the first derivatives.
    `unsupported(*arguments)` selects the inputs by which it cannot be differentiated; for those,
    `function` is used. Neither function may close over traced values.
    """
    wrapped = jax.custom_jvp(shortcut or function)

    def jvp(primals: tuple[Any, ...], tangents: tuple[Any, ...]) -> tuple[Array, Array]:
        leaves, structure = jax.tree.flatten(primals)
        changes = {i: t for i, t in enumerate(jax.tree.leaves(tangents)) if _is_perturbed(t)}

        def gradient_of(scalar: Scalar, leaves: list[Any]) -> tuple[Array, dict[int, Array]]:
            def of_perturbed(moved: dict[int, Array]) -> Array:
                merged = [moved.get(i, leaf) for i, leaf in enumerate(leaves)]
                return scalar(*jax.tree.unflatten(structure, merged))

            return jax.value_and_grad(of_perturbed)({i: leaves[i] for i in changes})

        gradient: Any = partial(gradient_of, function)
        if shortcut is not None and not any(
            map(_is_perturbed, jax.tree.leaves(unsupported(*tangents)))
        ):
            higher_orders = partial(jax.jvp, gradient)
            gradient = jax.custom_jvp(partial(gradient_of, shortcut))
            gradient.defjvp(higher_orders)
        value, slopes = gradient(leaves)
        terms = (jnp.sum(slope * changes[i]).real for i, slope in slopes.items())
        return value, sum(terms, jnp.zeros(()))

    wrapped.defjvp(jvp, symbolic_zeros=True)
    return wrapped


def _is_perturbed(tangent: Any) -> bool:
    return not isinstance(tangent, SymbolicZero)
