"""Bessel functions from polynomial fits, with derivatives from their recurrences."""

import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from pdegp_jax.special import _tables
from pdegp_jax.special._tables import SPLIT
from pdegp_jax.special.trigonometric import polynomial, sincos

_NEAR_J = (_tables.NEAR_J0, _tables.NEAR_J1)
_NEAR_Y = (_tables.NEAR_Y0, _tables.NEAR_Y1)
_FAR = ((_tables.FAR_P0, _tables.FAR_Q0), (_tables.FAR_P1, _tables.FAR_Q1))


def j0(x: ArrayLike) -> Array:
    """Bessel function of the first kind and order 0, elementwise.

    Examples:
        >>> print(f"{pg.special.j0(100.0):.12f}")
        0.019985850304
    """
    return normalised_j(0, _as_float(x) ** 2)


def j1(x: ArrayLike) -> Array:
    """Bessel function of the first kind and order 1, elementwise."""
    x = _as_float(x)
    return 0.5 * x * normalised_j(1, x**2)


def y0(x: ArrayLike) -> Array:
    """Bessel function of the second kind and order 0, elementwise, defined for x > 0."""
    return _y(0, _as_float(x))


def y1(x: ArrayLike) -> Array:
    """Bessel function of the second kind and order 1, elementwise, defined for x > 0."""
    return _y(1, _as_float(x))


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def normalised_j(order: float, square: Array) -> Array:
    """Γ(ν + 1) (2/x)^ν J_ν(x) as a function of x², for ν = -1/2, 0, 1/2, 1, ...

    It is 1 at the origin and entire in x², and its derivative is the next order's value. So
    radial kernels built on it have right derivatives of every order at r = 0 (DLMF 10.6.6).
    """
    return _normalised_j(order, square)


@normalised_j.defjvp
def _normalised_j_jvp(
    order: float, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    slope = normalised_j(order + 1, *primals) * (-0.25 / (order + 1))
    return normalised_j(order, *primals), slope * tangents[0]


@partial(jax.jit, static_argnums=0)
def _normalised_j(order: float, square: Array) -> Array:
    if order in (0, 1):
        n = int(order)
        x = jnp.sqrt(jnp.maximum(square, SPLIT**2))
        near = polynomial(_NEAR_J[n], square * (2 / SPLIT**2) - 1)
        return 2**n * jnp.where(square < SPLIT**2, near, _far_j_and_y(n, x)[0] / x**n)
    if order == -0.5:
        return sincos(jnp.sqrt(square))[1]
    # The upward recurrence is stable for x above the order; the series takes over below.
    limit = (order + 1) ** 2
    if order % 1:  # one root, one division and one sine serve all half orders
        x = jnp.sqrt(jnp.maximum(square, limit))
        (sine, lower), inverse = sincos(x), 1 / x
        far = sine * inverse
        for step in np.arange(1.5, order + 1).tolist():
            lower, far = far, 4 * step * (step - 1) * (far - lower) * inverse**2
    else:
        difference = _normalised_j(order - 1, square) - _normalised_j(order - 2, square)
        far = 4 * order * (order - 1) * difference / jnp.maximum(square, limit)
    return jnp.where(square < limit, polynomial(_power_series(order, limit), square), far)


def _power_series(order: float, limit: float) -> list[float]:
    """Coefficients in x², highest first, enough for full precision up to x² = limit."""
    terms = [1.0]
    while abs(terms[-1]) * limit ** (len(terms) - 1) > 1e-17:
        terms.append(-terms[-1] / (4 * len(terms) * (len(terms) + order)))
    return terms[::-1]


def _far_j_and_y(order: int, x: Array) -> tuple[Array, Array]:
    """Return J and Y of order 0 or 1 for x ≥ SPLIT, from the fits to their asymptotic form."""
    inverse = 1 / x
    t = 2 * (SPLIT * inverse) ** 2 - 1
    p, q = polynomial(_FAR[order][0], t), polynomial(_FAR[order][1], t) * inverse
    # Shift the phase by the addition theorem: x - π/4 would round.
    sine, cosine = sincos(x)
    real, imaginary = cosine + sine, sine - cosine
    if order == 1:
        real, imaginary = imaginary, -real
    envelope = jnp.sqrt(inverse * (1 / math.pi))
    return envelope * (p * real - q * imaginary), envelope * (p * imaginary + q * real)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
@partial(jax.jit, static_argnums=0)
def _y(order: int, x: Array) -> Array:
    t = x * x * (2 / SPLIT**2) - 1
    logarithmic = 2 / math.pi * jnp.log(x) * polynomial(_NEAR_J[order], t)
    near = logarithmic + polynomial(_NEAR_Y[order], t)
    if order == 1:
        near = jnp.where(x == 0, -jnp.inf, x * near - 2 / math.pi / x)
    return jnp.where(x < SPLIT, near, _far_j_and_y(order, jnp.maximum(x, SPLIT))[1])


@_y.defjvp
def _y_jvp(order: int, primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    (x,) = primals
    slope = -_y(1, x) if order == 0 else _y(0, x) - _y(1, x) / x
    return _y(order, x), slope * tangents[0]


def _as_float(x: ArrayLike) -> Array:
    if jnp.iscomplexobj(x):
        raise ValueError("Bessel functions take a real argument; got a complex one.")
    return jnp.asarray(x, dtype=float)
