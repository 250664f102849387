"""Forms in which a kernel offers itself to the solvers whose cost is linear in the readings."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from pdegp_jax.special.trigonometric import sincos
from pdegp_jax.support.pytrees import pytree, static

# A state that falls by exp(-36) between two rows is gone, to rounding. Capped at that, the decay
# over 32 rows splits into a factor per row and one per column, and neither overflows.
FORGOTTEN = 36.0


@pytree
class Features:
    """k(x, x2) = at(x) · at(x2), to rounding, wherever `covers` holds for both points."""

    at: Callable[[Array], Array]
    covers: Callable[[Array], Array]


@pytree
class StateSpace:
    """u = reads(x) · (state at the time x[-1], constants), where `reads` depends only on the place.

    The constants are standard normal. The states decay at their `rates`, some turn as they do, and
    white noise keeps them stationary, but for a part that was added at `start`.
    """

    reads: Callable[[Array], tuple[Array, Array]]
    constants: int = static()  # their number
    rates: Array
    pairs: int = static()  # the last states are this many real parts, then their imaginary parts
    turning: Array  # the angular frequency of those
    stationary: Array  # the covariance
    initial: Array  # variances, of states that do not turn
    start: Array

    def turned(self, vectors: Array, lag: Array) -> Array:
        """States along the last axis, after `lag` without their decay."""
        sine, cosine = sincos(self.turning * lag)
        edges = [vectors.shape[-1] - count * self.pairs for count in (2, 1)]
        still, real, imaginary = jnp.split(vectors, edges, axis=-1)
        turned = real * cosine - imaginary * sine, real * sine + imaginary * cosine
        return jnp.concatenate([still, *turned], axis=-1)

    # k(x, x2) = Σ left(x) · right(x2) · exp(-decay · (t - t2)) for t ≥ t2.

    @property
    def decay(self) -> Array:
        return jnp.pad(self.rates, (0, self.constants))

    def left(self, x: Array) -> Array:
        moving, constant = self.reads(x)
        return jnp.concatenate([self.turned(moving, self.start - x[-1]), constant])

    def right(self, x: Array) -> Array:
        (moving, constant), age = self.reads(x), x[-1] - self.start
        fresh = self.initial * jnp.exp(-2 * self.rates * age) * moving
        return jnp.concatenate([self.turned(moving @ self.stationary, -age) + fresh, constant])


def everywhere(_: Array) -> Array:
    return jnp.array(True)
