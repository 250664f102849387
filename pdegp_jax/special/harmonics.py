"""Real spherical harmonics, each with a mean square of 1 over the sphere."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def indices(order: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the order n and the degree m of each of the (order + 1)² harmonics.

    Those with m < 0 go with sin |m|φ.
    """
    n = np.repeat(np.arange(order + 1), 2 * np.arange(order + 1) + 1)
    return n, np.arange(len(n)) - n * (n + 1)


def harmonics(order: int, direction: Array) -> Array:
    """Return all (order + 1)² harmonics at one unit vector, arranged as in `indices`.

    They are computed as polynomials in its components, so they are smooth at the poles too.
    """
    n, m = np.indices((order + 1, order + 1))
    # The recurrence in n for Legendre's functions over sin^m θ, which starts where n = m.
    ahead = np.sqrt((n > m) * np.abs(4 * n**2 - 1) / np.maximum(n**2 - m**2, 1))
    behind = ahead / np.where(np.roll(ahead, 1, axis=0) > 0, np.roll(ahead, 1, axis=0), np.inf)
    first = np.sqrt(np.cumprod(np.r_[1, 1 + 0.5 / m[0, 1:]]) * np.where(m[0], 2, 1))

    def step(last: tuple[Array, Array], row: Any) -> tuple[tuple[Array, Array], Array]:
        new = row[0] * direction[2] * last[1] - row[1] * last[0] + row[2]
        return (last[1], new), new

    legendre = lax.scan(step, (jnp.zeros(order + 1),) * 2, (ahead, behind, np.diag(first)))[1]
    turns = jnp.cumprod(jnp.where(m[0] > 0, lax.complex(direction[0], direction[1]), 1))
    own, degree = indices(order)
    around = jnp.concatenate([turns.imag[:0:-1], turns.real])
    return legendre[own, abs(degree)] * around[degree + order]
