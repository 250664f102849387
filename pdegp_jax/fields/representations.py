"""Forms in which a kernel offers itself to the solvers whose cost is linear in the readings."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdegp_jax.fields.dynamics import Dynamics
from pdegp_jax.fields.observations import Functionals
from pdegp_jax.support.pytrees import pytree, static


@pytree
class Features:
    """k(x, x2) = at(x) · at(x2), to rounding, wherever `covers` holds for both points."""

    at: Callable[[Array], Array]
    covers: Callable[[Array], Array]
    # The kernel is no more than this sum, so even the dense solver does best to use the features.
    whole: bool = static(default=False)

    def read(self, functionals: Functionals) -> Array:
        return jax.vmap(lambda functional: functional.read(self.at))(functionals)


@pytree
class StateSpace:
    """u = reads(x) · (state at the time x[-1], constants), where `reads` depends only on the place.

    The constants are standard normal. The states follow their `dynamics`, and white noise keeps them
    stationary, but for a part that was added at `start`.
    """

    reads: Callable[[Array], tuple[Array, Array]]
    constants: int = static()  # their number
    dynamics: Dynamics
    stationary: Array  # the covariance
    initial: Array  # that of the added part
    start: Array

    def vectors(self, functional: Functionals, age: Array | None = None) -> tuple[Array, ...]:
        """What it reads from the state, its covariance with that, and what from the constants."""
        t = functional.x[-1]

        def from_state(x: Array) -> Array:
            # The noise does not reach the field directly, so the state holds its rate of change.
            lead = None if functional.direction is None else x[-1] - t
            return self.dynamics.reading(
                self.reads(x)[0], t - self.start if age is None else age, lead
            )

        left = functional.read(from_state)
        return left, left @ self.stationary, functional.read(lambda x: self.reads(x)[1])

    def stationary_variance(self, functional: Functionals) -> Array:
        left, right, constant = self.vectors(functional)
        return (jnp.vdot(left, right) + jnp.vdot(constant, constant)).real

    def covariance(self, x: Array, x2: Array) -> Array:
        (left, right, constant), (left2, right2, constant2) = (
            self.vectors(Functionals(point)) for point in (x, x2)
        )
        age, age2 = x[-1] - self.start, x2[-1] - self.start
        first, if_later = self.dynamics.paired(left, right2, age2, age)
        first2, if_earlier = self.dynamics.paired(left2, right, age, age2)
        stationary = jnp.where(age >= age2, if_later, if_earlier)
        return stationary + first @ self.initial @ first2 + constant @ constant2


@pytree
class Windows:
    """Independent fields, one after another in time. Each lasts until the next one's `start`."""

    each: StateSpace  # with a leading axis on every leaf
    rows: int = static()  # the most readings that a window may have

    def index(self, times: Array) -> Array:
        return jnp.searchsorted(self.each.start[1:], times, side="right", method="compare_all")

    def stationary_variance(self, functional: Functionals) -> Array:
        """Of the first window, which gives the order of magnitude."""
        return jax.tree.map(lambda leaf: leaf[0], self.each).stationary_variance(functional)

    def covariance(self, x: Array, x2: Array) -> Array:
        def add(total: Array, entry: tuple[Array, StateSpace]) -> tuple[Array, None]:
            index, states = entry
            own, own2 = self.index(x[-1]) == index, self.index(x2[-1]) == index
            pair = (jnp.where(o, p, p.at[-1].set(states.start)) for o, p in ((own, x), (own2, x2)))
            return total + own * own2 * states.covariance(*pair), None

        return lax.scan(add, jnp.zeros(()), (jnp.arange(len(self.each.start)), self.each))[0]


def everywhere(_: Array) -> Array:
    return jnp.array(True)
