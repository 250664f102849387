"""The one class behind every kernel, and its evaluation over all pairs of points."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.fields.representations import Features, StateSpace, Windows, everywhere
from pdegp_jax.support import checks
from pdegp_jax.support.geometry import as_pair
from pdegp_jax.support.memory import fits_in_memory
from pdegp_jax.support.pytrees import as_closure, pytree, static

KernelLike = Callable[[Array, Array], Array]


@pytree
class Kernel:
    """`amplitude² · formula(*arguments, x, x2)`, a pytree whose leaves are the hyperparameters.

    The formula is a module-level function: a nested one would be traced anew on every call. It
    gives NaN outside its domain, and `limits` says what that is and how to widen it.
    """

    formula: Callable[..., Array] = static()
    arguments: tuple[Any, ...]
    amplitude: ArrayLike = 1.0
    limits: str = static(default="")
    representation: Features | StateSpace | Windows | None = None  # with the amplitude included

    def __call__(self, x: ArrayLike, x2: ArrayLike) -> Array:
        x, x2 = as_pair(x, x2)
        value = self.amplitude**2 * self.formula(*self.arguments, x, x2)
        if not checks.is_traced(value) and not jnp.isfinite(value):
            points = " and ".join(checks.format_point(point) for point in (x, x2))
            raise ValueError(f"The kernel is not finite between {points}. {self.limits}")
        return value

    def __add__(self, other: KernelLike) -> "Kernel":
        other = as_kernel(other)
        first, second, form = self.representation, other.representation, None
        if isinstance(first, Features) and isinstance(second, Features):
            form = Features(Partial(_joined, first, second), Partial(_both_cover, first, second))
        return Kernel(_sum, (self, other), 1.0, f"{self.limits} {other.limits}".strip(), form)

    __radd__ = __add__


def make_kernel(
    formula: Callable[..., Array], *arguments: Any, amplitude: ArrayLike, limits: str = ""
) -> Kernel:
    amplitude = checks.scalar(checks.non_negative, "amplitude", amplitude)
    return Kernel(formula, arguments, amplitude, limits)


def with_features(
    kernel: Kernel, at: Partial, covers: Partial | None = None, limits: str = ""
) -> Kernel:
    """`at` gives the features for an amplitude of 1."""
    form = Features(Partial(_scaled, kernel.amplitude, at), covers or Partial(everywhere))
    return dataclasses.replace(
        kernel, representation=form, limits=f"{kernel.limits} {limits}".strip()
    )


def state_space_kernel(form: StateSpace | Windows, limits: str) -> Kernel:
    return Kernel(type(form).covariance, (form,), 1.0, limits, form)


def as_kernel(kernel: KernelLike) -> Kernel:
    if isinstance(kernel, Kernel):
        return kernel
    return Kernel(_call, (as_closure("kernel", kernel, "k(x, x2) of one pair of points"),))


def gram(kernel: KernelLike, x: ArrayLike, x2: ArrayLike | None = None) -> Array:
    """The matrix K[i, j] = kernel(x[i], x2[j]); `x2` defaults to `x`.

    Examples:
        >>> pg.gram(pg.kernels.squared_exponential(1.0), [0.0, 1.0]).round(3).tolist()
        [[1.0, 0.607], [0.607, 1.0]]
    """
    kernel, x = as_kernel(kernel), checks.points("x", x)
    x2 = x if x2 is None else checks.points("x2", x2)
    checks.same_dimension("x2", x2.shape[1], x.shape[1])
    fits_in_memory(f"A {len(x)} × {len(x2)} matrix", 16 * len(x) * len(x2), "Use fewer points.")
    matrix = _gram(kernel, x, x2)
    if not checks.is_traced(matrix) and not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0]
        kernel(x[row], x2[column])  # raises, and names the points
    return matrix


def over_pairs(function: Callable[[Any, Any], Array], rows: Any, columns: Any) -> Array:
    return jax.vmap(jax.vmap(function, (None, 0)), (0, None))(rows, columns)


def nan_unless(valid: Array) -> Array:
    """A factor, so that derivatives outside the domain are NaN too."""
    return jnp.where(valid, 1.0, jnp.nan)


_gram = jax.jit(over_pairs)


def _sum(first: Kernel, second: Kernel, x: Array, x2: Array) -> Array:
    return first(x, x2) + second(x, x2)


def _scaled(amplitude: Array, at: Partial, x: Array) -> Array:
    return amplitude * at(x)


def _joined(first: Features, second: Features, x: Array) -> Array:
    return jnp.concatenate([first.at(x), second.at(x)])


def _both_cover(first: Features, second: Features, x: Array) -> Array:
    return first.covers(x) & second.covers(x)


def _call(function: KernelLike, x: Array, x2: Array) -> Array:
    value = jnp.asarray(function(x, x2))
    if value.size != 1:
        raise ValueError(f"`kernel` must return one number per pair; got shape {value.shape}.")
    return value.reshape(())
