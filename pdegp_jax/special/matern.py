"""Matérn's correlation as a function of r², with derivatives that are finite at r = 0."""

import math
from collections import defaultdict
from fractions import Fraction
from functools import partial

import jax
import jax.numpy as jnp
from jax import Array

_Terms = tuple[tuple[int, Fraction], ...]  # powers of r with their coefficients

# Higher derivatives by r² have poles. In a derivative by the coordinates that exists, a higher
# power of r multiplies them, so any finite value serves at r = 0.
_SMALLEST_SQUARED_DISTANCE = 1e-50


def matern(order: float, square: Array) -> Array:
    """Return the Matérn correlation 2^(1-ν) r^ν K_ν(r)/Γ(ν) at r² = `square`.

    The `order` ν is 1/2, 3/2, ... (Rasmussen and Williams 2006, eq. 4.16).
    """
    n = int(order)
    terms = [(p, Fraction(2**p * math.comb(n, p), math.perm(2 * n, p))) for p in range(n + 1)]
    return _exp_times_powers(tuple(terms), square)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _exp_times_powers(terms: _Terms, square: Array) -> Array:
    """Return exp(-r) times a sum of powers of r, at r² = `square`."""
    r = jnp.sqrt(jnp.maximum(square, _SMALLEST_SQUARED_DISTANCE))
    return jnp.exp(-r) * sum(float(coefficient) * r**power for power, coefficient in terms)


@_exp_times_powers.defjvp
def _exp_times_powers_jvp(
    terms: _Terms, primals: tuple[Array], tangents: tuple[Array]
) -> tuple[Array, Array]:
    """Differentiate by r² in exact fractions, so that the poles that should cancel do."""
    slope = defaultdict[int, Fraction](Fraction)
    for power, coefficient in terms:
        slope[power - 2] += power * coefficient / 2
        slope[power - 1] -= coefficient / 2
    remaining = tuple((power, coefficient) for power, coefficient in slope.items() if coefficient)
    return _exp_times_powers(terms, *primals), _exp_times_powers(remaining, *primals) * tangents[0]
