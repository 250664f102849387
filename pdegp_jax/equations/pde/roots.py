"""The roots of many small polynomials, with their multiplicities and derivatives.

Coefficients have shape (polynomials, degree + 1), lowest power first.
"""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

# Roots within this relative distance may be one. Rounding splits a fourfold root by about the
# fourth root of the machine precision.
_CLOSE_ROOT_TOLERANCE = 2e-3
_POLYNOMIAL_ROUNDING = 1e-13  # a value is zero below this share of its terms' summed sizes


class Roots(NamedTuple):
    """Roots and their multiplicities, as arrays of shape (polynomials, degree)."""

    values: Array
    others: Array | None  # each root's multiplicity less 1; None if roots cannot repeat
    earlier: Array | None  # how many equal roots come before each


def roots_of(coefficients: Array, may_repeat: bool) -> Roots:
    """Return the differentiable roots of each polynomial, merging repeated ones if `may_repeat`."""
    return _roots(may_repeat, _of_full_degree(coefficients, jnp))


def root_shift(coefficients: Array, change: Array, roots: Roots) -> Array:
    """Return how far the roots move, to first order, if `change` is added to the coefficients.

    A repeated root is treated as a simple root of a derivative of the polynomial.
    """
    order = 0 if roots.others is None else roots.others
    slope = _derivative_at(coefficients, roots.values, order + 1, jnp)
    return -_derivative_at(change, roots.values, order, jnp) / jnp.where(slope == 0, 1, slope)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _roots(may_repeat: bool, coefficients: Array) -> Roots:
    # One at a time: batched LAPACK calls from several threads can wait for each other for ever.
    roots = Roots(lax.map(jnp.linalg.eigvals, _companions(coefficients)), None, None)
    if may_repeat:
        roots = _merge_repeated(coefficients, roots.values, jnp)
    # Newton's step gives a small root beside a large one all its digits.
    return roots._replace(values=roots.values + root_shift(coefficients, coefficients, roots))


@_roots.defjvp
def _roots_jvp(may_repeat: bool, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Any, Any]:
    roots = _roots(may_repeat, *primals)
    fixed = jax.tree.map(lambda counts: np.zeros(counts.shape, jax.dtypes.float0), roots)
    return roots, fixed._replace(values=root_shift(*primals, *tangents, roots))


def any_repeat(coefficients: np.ndarray) -> bool:
    """Return whether any of the polynomials has a repeated root. This needs concrete arrays."""
    coefficients = _of_full_degree(coefficients, np)
    values = np.linalg.eigvals(_companions(coefficients))
    return bool(np.any(_merge_repeated(coefficients, values, np).others))


def _of_full_degree(coefficients: Any, xp: Any) -> Any:
    """Replace a vanishing leading coefficient by a tiny one.

    This turns an infinite root into a huge one, which gets no weight in the prior either.
    """
    least = 1e-30 * abs(coefficients).max(1, keepdims=True) + 1e-300
    rest, leading = coefficients[:, :-1], coefficients[:, -1:]
    return xp.concatenate([rest, xp.where(abs(leading) > least, leading, least)], axis=1)


def _companions(coefficients: Any) -> Any:
    degree = coefficients.shape[1] - 1
    last = -coefficients[:, :-1] / coefficients[:, -1:]
    return np.eye(degree, k=-1)[None] + last[:, :, None] * np.eye(degree)[None, -1:]


def _merge_repeated(coefficients: Any, values: Any, xp: Any) -> Roots:
    """Replace close roots by their mean, if that mean is a repeated root to within rounding."""
    one, other = values[:, :, None], values[:, None, :]
    close = abs(one - other) <= _CLOSE_ROOT_TOLERANCE * (abs(one) + abs(other))
    count = close.sum(2)
    mean, is_repeated = (close * other).sum(2) / count, count > 1
    for order in range(values.shape[1] - 1):
        rounding = _POLYNOMIAL_ROUNDING * _derivative_at(abs(coefficients), abs(mean), order, xp)
        is_repeated &= (order > count - 2) | (
            abs(_derivative_at(coefficients, mean, order, xp)) <= rounding
        )
    earlier = (close & np.tri(values.shape[1], k=-1, dtype=bool)[None]).sum(2)
    return Roots(
        xp.where(is_repeated, mean, values), is_repeated * (count - 1), is_repeated * earlier
    )


def _derivative_at(coefficients: Any, z: Any, order: Any, xp: Any) -> Any:
    """Evaluate each polynomial's derivative at `z`. The `order` may differ from root to root."""
    count = coefficients.shape[1]
    powers = xp.stack([z**power for power in range(count)], axis=-1)
    # Entry [order, i, j] is the factor with which the power j becomes the power i.
    table = np.array([np.linalg.matrix_power(np.diag(range(1, count), 1), n) for n in range(6)])
    if isinstance(order, int):
        return (powers * (coefficients @ table[order].T)[:, None]).sum(2)
    return xp.einsum("kri,krij,kj->kr", powers, xp.asarray(1.0 * table)[order], coefficients)
