"""The `Kernel` class, its constructors, and its evaluation over all pairs of points."""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.fields.representations import Features, StateSpace, Windows, everywhere
from pdegp_jax.support import checks
from pdegp_jax.support.geometry import as_pair, dot
from pdegp_jax.support.memory import require_memory
from pdegp_jax.support.pytrees import as_closure, pytree, static

KernelLike = Callable[[Array, Array], Array]


@pytree
class Kernel:
    """A covariance function, `amplitude² · formula(*arguments, x, x2)`.

    A kernel is a pytree whose leaves are the hyperparameters. The formula must be a module-level
    function, because a nested one would be traced anew on every call. It returns NaN outside its
    domain, and the message `limits` describes that domain and how to widen it. For a vector field
    it returns a matrix, or a number for independent components.
    """

    formula: Callable[..., Array] = static()
    arguments: tuple[Any, ...]
    amplitude: ArrayLike = 1.0
    limits: str = static(default="")
    # The form that the solvers of linear cost use. It includes the amplitude.
    representation: Features | StateSpace | Windows | None = None
    # a · K(x, x2) b as a function of (*arguments, x, a, x2, b). XLA fuses this scalar form across
    # pairs of points, but not the matrix.
    bilinear: Callable[..., Array] | None = static(default=None)
    # A cheaper kernel that is valid only between field values at the sensors.
    among_sensors: "Kernel | None" = None
    shortcut: "Shortcut | None" = None

    def __call__(self, x: ArrayLike, x2: ArrayLike) -> Array:
        x, x2 = as_pair(x, x2)
        value = self.amplitude**2 * self.formula(*self.arguments, x, x2)
        if not checks.is_traced(value) and not jnp.isfinite(value).all():
            points = " and ".join(checks.format_point(point) for point in (x, x2))
            raise ValueError(f"The kernel is not finite between {points}. {self.limits}")
        return value

    def along(self, x: Array, a: Array, x2: Array, b: Array) -> Array:
        """Return a · K(x, x2) b, the covariance of two components of a vector field."""
        if self.bilinear is not None:
            return self.amplitude**2 * self.bilinear(*self.arguments, x, a, x2, b)
        value = self(x, x2)
        return a @ value @ b if value.ndim else dot(a, b) * value

    def __add__(self, other: KernelLike) -> "Kernel":
        other = as_kernel(other)
        first, second, form = self.representation, other.representation, None
        if isinstance(first, Features) and isinstance(second, Features):
            form = Features(
                Partial(_concatenated_features, first, second), Partial(_both_cover, first, second)
            )
        limits = f"{self.limits} {other.limits}".strip()
        shortcut = self.shortcut and self.shortcut._replace(kernel=self.shortcut.kernel + other)
        return Kernel(_sum, (self, other), 1.0, limits, form, _sum_along, shortcut=shortcut)

    __radd__ = __add__


class Shortcut(NamedTuple):
    """A cheaper kernel with the same values, but not slopes, between points that it `covers`."""

    kernel: Kernel
    covers: Callable[[Array], Array]


def make_kernel(
    formula: Callable[..., Array], *arguments: Any, amplitude: ArrayLike, limits: str = ""
) -> Kernel:
    """Return the kernel `amplitude² · formula(*arguments, x, x2)`, after checking `amplitude`."""
    amplitude = checks.scalar(checks.non_negative, "amplitude", amplitude)
    return Kernel(formula, arguments, amplitude, limits)


def vector_kernel(form: Partial, amplitude: ArrayLike) -> Kernel:
    """Return the matrix-valued kernel K defined by `form(x, a, x2, b)` = a · K(x, x2) b."""
    return dataclasses.replace(
        make_kernel(_matrix, form, amplitude=amplitude), bilinear=_bilinear_form
    )


def with_features(
    kernel: Kernel, at: Partial, covers: Partial | None = None, limits: str = ""
) -> Kernel:
    """Attach a feature expansion to a kernel, for the weight-space solver.

    `at(x)` gives the features for an amplitude of 1. `covers(x)` says whether they are accurate at
    x; by default they are so everywhere.
    """
    form = Features(Partial(_scaled_features, kernel.amplitude, at), covers or Partial(everywhere))
    return dataclasses.replace(
        kernel, representation=form, limits=f"{kernel.limits} {limits}".strip()
    )


def finite_kernel(at: Callable[[Array], Array], limits: str) -> Kernel:
    """Return the kernel at(x) · conj(at(x2)), for a pytree `at` that is NaN outside its domain."""
    return Kernel(
        _feature_product, (at,), 1.0, limits, Features(at, Partial(everywhere), whole=True)
    )


def state_space_kernel(form: StateSpace | Windows, limits: str) -> Kernel:
    """Return the kernel that a state-space model defines, with the model as its representation."""
    return Kernel(type(form).covariance, (form,), 1.0, limits, form)


def as_kernel(kernel: KernelLike) -> Kernel:
    """Wrap a user's function k(x, x2) in a `Kernel`. A `Kernel` is returned unchanged."""
    if isinstance(kernel, Kernel):
        return kernel
    return Kernel(
        _call_user_kernel, (as_closure("kernel", kernel, "k(x, x2) of one pair of points"),)
    )


def gram(kernel: KernelLike, x: ArrayLike, x2: ArrayLike | None = None) -> Array:
    """The matrix K[i, j] = kernel(x[i], x2[j]); `x2` defaults to `x`.

    For a vector kernel, each point has a row for each of its components.

    Examples:
        >>> pg.gram(pg.kernels.squared_exponential(1.0), [0.0, 1.0]).round(3).tolist()
        [[1.0, 0.607], [0.607, 1.0]]
    """
    kernel, x = as_kernel(kernel), checks.points("x", x)
    x2 = x if x2 is None else checks.points("x2", x2)
    checks.same_dimension("x2", x2.shape[1], x.shape[1])
    require_memory(f"A {len(x)} × {len(x2)} matrix", 16 * len(x) * len(x2), "Use fewer points.")
    matrix = _gram(kernel, x, x2)
    if not checks.is_traced(matrix) and not np.isfinite(matrix).all():
        row, column = np.argwhere(~np.isfinite(matrix))[0, :2]
        kernel(x[row], x2[column])  # raises, and names the points
    return matrix if matrix.ndim == 2 else matrix.swapaxes(1, 2).reshape(x.size, x2.size)


def over_pairs(function: Callable[[Any, Any], Array], rows: Any, columns: Any) -> Array:
    """Evaluate `function(row, column)` for all pairs, giving shape (rows, columns, ...)."""
    return jax.vmap(jax.vmap(function, (None, 0)), (0, None))(rows, columns)


def nan_unless(valid: Array) -> Array:
    """Return 1 where `valid` and NaN elsewhere. Multiplying by it makes derivatives NaN too."""
    return jnp.where(valid, 1.0, jnp.nan)


_gram = jax.jit(over_pairs)


def _sum(first: Kernel, second: Kernel, x: Array, x2: Array) -> Array:
    one, other = sorted((first(x, x2), second(x, x2)), key=jnp.ndim)
    return (one if one.ndim == other.ndim else one * np.eye(len(x))) + other


def _sum_along(first: Kernel, second: Kernel, *pair: Array) -> Array:
    return first.along(*pair) + second.along(*pair)


def _matrix(form: Partial, x: Array, x2: Array) -> Array:
    axes = np.eye(len(x))
    return over_pairs(lambda a, b: form(x, a, x2, b), axes, axes)


def _bilinear_form(form: Partial, *pair: Array) -> Array:
    return form(*pair)


def _scaled_features(amplitude: Array, at: Partial, x: Array) -> Array:
    return amplitude * at(x)


def _feature_product(at: Callable[[Array], Array], x: Array, x2: Array) -> Array:
    return at(x) @ at(x2).conj()


def _concatenated_features(first: Features, second: Features, x: Array) -> Array:
    return jnp.concatenate([first.at(x), second.at(x)])


def _both_cover(first: Features, second: Features, x: Array) -> Array:
    return first.covers(x) & second.covers(x)


def _call_user_kernel(function: KernelLike, x: Array, x2: Array) -> Array:
    value = jnp.asarray(function(x, x2))
    if value.size != 1 and value.shape != 2 * x.shape:
        raise ValueError(
            f"`kernel` must return one number per pair, or for a vector field a matrix of shape "
            f"{2 * x.shape}; got shape {value.shape}."
        )
    return value.reshape(()) if value.size == 1 else value
