"""Kernel representations for the solvers of linear cost: feature expansions and state spaces."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdegp_jax.fields.dynamics import Dynamics
from pdegp_jax.fields.observations import Functionals
from pdegp_jax.support.pytrees import pytree, static


@pytree
class Features:
    """A feature expansion: k(x, x2) = at(x) · at(x2), to rounding, if it `covers` both points."""

    at: Callable[[Array], Array]
    covers: Callable[[Array], Array]
    # True if the features define the kernel exactly. Even the dense solver then uses them.
    whole: bool = static(default=False)

    def read(self, functionals: Functionals) -> Array:
        """Apply each functional to the features, giving shape (n, features)."""
        return jax.vmap(lambda functional: functional.read(self.at))(functionals)


@pytree
class StateSpace:
    """A state-space model of a field: u(x) = reads(x) · (state at the time x[-1], constants).

    `reads` depends only on the position. The constants are standard normal. The states follow their
    `dynamics`, driven by white noise, and are stationary except for a transient added at `start`.
    """

    reads: Callable[[Array], tuple[Array, Array]]
    constants: int = static()  # the number of constants
    dynamics: Dynamics
    stationary: Array  # the stationary covariance of the state
    initial: Array  # the covariance of the transient at `start`
    start: Array

    def vectors(self, functional: Functionals, age: Array | None = None) -> tuple[Array, ...]:
        """Return a single functional's left vector, right vector and loadings on the constants.

        The left vector maps the state to the reading, and the right one is their stationary
        covariance. `age` is the time since `start`, by default that of the functional.
        """
        t = functional.x[-1]

        def from_state(x: Array) -> Array:
            # The white noise does not enter the field directly, so the state alone determines the
            # field's time derivative.
            lead = None if functional.direction is None else x[-1] - t
            return self.dynamics.reading(
                self.reads(x)[0], t - self.start if age is None else age, lead
            )

        left = functional.read(from_state)
        return left, left @ self.stationary, functional.read(lambda x: self.reads(x)[1])

    def stationary_variance(self, functional: Functionals) -> Array:
        """Return the prior variance of a single functional, without the transient."""
        left, right, constant = self.vectors(functional)
        return (jnp.vdot(left, right) + jnp.vdot(constant, constant)).real

    def covariance(self, x: Array, x2: Array) -> Array:
        """Return the kernel's value k(x, x2) for one pair of points."""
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
    """Independent state-space models in consecutive time windows, each up to the next `start`."""

    each: StateSpace  # with a leading axis on every leaf
    rows: int = static()  # the most readings that a window may have

    def index(self, times: Array) -> Array:
        """Return the index of the window that contains each time."""
        return jnp.searchsorted(self.each.start[1:], times, side="right", method="compare_all")

    def stationary_variance(self, functional: Functionals) -> Array:
        """Return the variance in the first window, which gives the order of magnitude for all."""
        return jax.tree.map(lambda leaf: leaf[0], self.each).stationary_variance(functional)

    def covariance(self, x: Array, x2: Array) -> Array:
        """Return the kernel's value k(x, x2), which is 0 for points in different windows."""

        def add(total: Array, entry: tuple[Array, StateSpace]) -> tuple[Array, None]:
            index, states = entry
            own, own2 = self.index(x[-1]) == index, self.index(x2[-1]) == index
            pair = (jnp.where(o, p, p.at[-1].set(states.start)) for o, p in ((own, x), (own2, x2)))
            return total + own * own2 * states.covariance(*pair), None

        return lax.scan(add, jnp.zeros(()), (jnp.arange(len(self.each.start)), self.each))[0]


def everywhere(_: Array) -> Array:
    """Return True at any point: the `covers` of features that have no limit."""
    return jnp.array(True)
