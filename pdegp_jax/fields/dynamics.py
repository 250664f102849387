"""State transitions of a linear system: z(t + lag) = Φ(lag) z(t), with Φ(lag) = exp(A · lag).

Vectors lie along the last axis. A `left` vector is a row of the observation matrix: it maps the
state to a reading. A `right` vector is the covariance of the state with a reading. See "Moving and
layered media" in docs/method.md.
"""

import dataclasses
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.special.trigonometric import sincos
from pdegp_jax.support.pytrees import pytree, static

# The cap on rate × lag between two rows. A state that decays by exp(-36) is lost in rounding. With
# this cap, the decay over 32 rows splits into a row and a column factor, and neither overflows.
_MAX_DECAY_EXPONENT = 36.0
# The usual time step has 2^10 ticks, short enough for a Taylor series to bridge the remainder.
_TICK_BITS_PER_STEP = 10
# The bits of a tick count, and so the number of stored powers of Φ. They cover 2^32 usual steps.
_TICK_COUNT_BITS = 42
# The numbers of consecutive bits for which a loop is compiled: for evenly spaced times, for uneven
# ones, and for any. The shortest loop that covers the bits in use is run.
_TICK_BIT_SPANS = (4, 16, _TICK_COUNT_BITS)
# The most stretches that dense dynamics process together, which bounds the gradient's memory.
_MAX_STRETCHES_AT_ONCE = 8


class Stretch(NamedTuple):
    """The transition products of consecutive rows between a start time and an end time."""

    products: Array  # left[i] Φ(t[i] - t[j]) right[j], for i ≥ j
    seen: Array  # left Φ(t - start)
    passed: Array  # Φ(end - t) right
    step: Array  # Φ(end - start)


@pytree
class DiagonalDynamics:
    """Dynamics in which each state decays at its own rate, and some pairs also rotate."""

    rates: Array  # the decay rate of each state
    pairs: int = static()  # the last states are this many real parts, then their imaginary parts
    angular_frequency: Array  # of the rotation of those pairs

    def transposed(self) -> "DiagonalDynamics":
        """Return the dynamics of Aᵀ."""
        return dataclasses.replace(self, angular_frequency=-self.angular_frequency)

    def reading(self, left: Array, time: Array, lead: Array | None) -> Array:
        """Return the left vector that, applied at `time`, gives the reading at `time + lead`.

        `lead` is always 0 in value. It is there so that time derivatives can be taken through it,
        and is None if none are needed.
        """
        return left if lead is None else self.moved(left, 0 * lead, lead)

    def moved(self, left: Array, earlier: Array, later: Array) -> Array:
        """Return left Φ(later - earlier)."""
        lag = (later - earlier)[..., None]
        return self._rotated(left, -lag) * jnp.exp(-lag @ self.rates[None])

    def paired(
        self, left: Array, right: Array, earlier: Array, later: Array
    ) -> tuple[Array, Array]:
        """Return left Φ(later) and left Φ(later - earlier) right, for one pair of points.

        The second result is meaningful only if `later` ≥ `earlier`.
        """
        latest = jnp.where(later < earlier, earlier, later)
        return self.moved(left, 0 * later, later), self.moved(left, earlier, latest) @ right

    def stretches(self, left: Array, right: Array, times: Array) -> Stretch:
        """Return a batch of `Stretch`es, from vectors of shape (batch, rows, states).

        `times` has shape (batch, rows + 2): the start, the time of each row, and the end.
        """
        return jax.vmap(self._stretch)(left, right, times)

    def _stretch(self, left: Array, right: Array, times: Array) -> Stretch:
        exponents = jnp.minimum(jnp.outer(jnp.diff(times), self.rates), _MAX_DECAY_EXPONENT)
        cumulative, total = jnp.split(jnp.tri(len(exponents)) @ exponents, [len(left)])
        middle, lags = lax.stop_gradient(total) / 2, times[1:, None] - times[0]
        # Multiply by two exponentials: the derivative of a quotient would square one, and overflow.
        left = self._rotated(left, -lags[:-1]) * jnp.exp(middle - cumulative)
        right = self._rotated(right, -lags[:-1]) * jnp.exp(cumulative - middle)
        return Stretch(
            left @ right.T,
            left * jnp.exp(-middle),
            self._rotated(right * jnp.exp(middle - total), lags[-1:]),
            self._rotated(jnp.diag(jnp.exp(-total[0])), -lags[-1:]),
        )

    def _rotated(self, vectors: Array, lag: Array) -> Array:
        sine, cosine = sincos(self.angular_frequency * lag)
        edges = [vectors.shape[-1] - count * self.pairs for count in (2, 1)]
        unpaired, real, imaginary = jnp.split(vectors, edges, axis=-1)
        rotated = real * cosine - imaginary * sine, real * sine + imaginary * cosine
        return jnp.concatenate([unpaired, *rotated], axis=-1)


class _TimedVectors(NamedTuple):
    """Left or right vectors, each with the time to which it has been propagated."""

    vectors: Array
    ticks: Array


@pytree
class DenseDynamics:
    """Dynamics of any stable matrix A, even one too ill-conditioned to diagonalise.

    Times are rounded to ticks, so that Φ is a product of powers, one for each bit of the tick
    count. The methods mean the same as those of `DiagonalDynamics`.
    """

    generator: Array  # A
    tick: Array  # the time resolution
    powers: Array  # Φ(2^level · tick) for each level

    def transposed(self) -> "DenseDynamics":
        return DenseDynamics(self.generator.T, self.tick, self.powers.mT)

    def reading(self, left: Array, time: Array, lead: Array | None) -> Array:
        """Return the left vector that gives the reading at `time + lead` from the nearest tick.

        A second-order Taylor series bridges the difference between the two times.
        """
        nearest = lax.stop_gradient(jnp.round(time / self.tick) * self.tick)
        lead, slope = time - nearest + (0 if lead is None else lead), left @ self.generator
        return left + lead * (slope + lead / 2 * slope @ self.generator)

    def moved(self, left: Array, earlier: Array, later: Array) -> Array:
        left, ticks = left[..., None, :], self._ticks(earlier, later)
        no_vectors = _TimedVectors(left[..., :0, :], ticks[..., None][..., :0])
        moved, _ = self._propagate_and_pair(_TimedVectors(left, ticks[..., None]), no_vectors)
        return moved[..., 0, :]

    def paired(
        self, left: Array, right: Array, earlier: Array, later: Array
    ) -> tuple[Array, Array]:
        # Using all bits makes each vector's path independent of its partner. Over all pairs of
        # points, it is then propagated only once.
        backward = left[None], self._ticks(0.0, later)[None]
        forward = right[None], self._ticks(0.0, earlier)[None]
        at_zero, product = self._propagate_and_pair(
            _TimedVectors(*backward), _TimedVectors(*forward), skip_unused_bits=False
        )
        return at_zero[0], product[0, 0]

    def stretches(self, left: Array, right: Array, times: Array) -> Stretch:
        ticks = self._ticks(times[:, :1], times[:, 1:])
        groups = -(-len(left) // _MAX_STRETCHES_AT_ONCE)

        def grouped(values: Array) -> Array:
            padding = [(0, -len(values) % groups)] + [(0, 0)] * (values.ndim - 1)
            return jnp.pad(values, padding).reshape(groups, -1, *values.shape[1:])

        of_group = jax.checkpoint(lambda parts: self._stretches(*parts))
        found = lax.map(of_group, jax.tree.map(grouped, (left, right, ticks)))
        return jax.tree.map(lambda values: lax.collapse(values, 0, 2)[: len(left)], found)

    def _stretches(self, left: Array, right: Array, ticks: Array) -> Stretch:
        # Extra rows that read each state at the end time give `step` and `passed`.
        batch, rows, states = left.shape
        identity = jnp.broadcast_to(jnp.eye(states), (batch, states, states))
        backward = (
            jnp.concatenate([left, identity], 1),
            jnp.pad(ticks, [(0, 0), (0, states - 1)], "edge"),
        )
        seen, products = self._propagate_and_pair(
            _TimedVectors(*backward), _TimedVectors(right, ticks[:, :-1])
        )
        return Stretch(products[:, :rows], seen[:, :rows], products[:, rows:].mT, seen[:, rows:])

    def _ticks(self, earlier: Array | float, later: Array) -> Array:
        """Count the ticks between two times, clipped to the range that `powers` covers."""
        ticks = lax.stop_gradient(jnp.round(later / self.tick) - jnp.round(earlier / self.tick))
        return jnp.clip(ticks, 0, 2.0 ** len(self.powers) - 1).astype(int)

    def _propagate_and_pair(
        self, backward: _TimedVectors, forward: _TimedVectors, skip_unused_bits: bool = True
    ) -> tuple[Array, Array]:
        """Return the left vectors at time 0, and their products with right ones that are no later.

        Level by level, left vectors move back to the previous multiple of 2^level and right ones
        forward to the next. Every pair reaches a common time on the way, and its product is taken
        there.
        """
        State = tuple[_TimedVectors, _TimedVectors, Array]

        def take_products(
            backward: _TimedVectors, forward: _TimedVectors, products: Array | float
        ) -> State:
            same_time = backward.ticks[..., None] == forward.ticks[..., None, :]
            return (
                backward,
                forward,
                jnp.where(same_time, backward.vectors @ forward.vectors.mT, products),
            )

        def level(state: State, entry: tuple[Array, Array]) -> tuple[State, None]:
            (backward, forward, products), (bit, power) = state, entry
            return take_products(
                _move_if_bit_set(backward, power, bit, -1),
                _move_if_bit_set(forward, power.T, bit, 1),
                products,
            ), None

        @partial(jax.checkpoint, static_argnums=0)
        def run(span: int, state: State, powers: Array, lowest: Array | int) -> State:
            lowest = jnp.minimum(lowest, _TICK_COUNT_BITS - span)
            levels = (
                2 ** (lowest + jnp.arange(span)),
                lax.dynamic_slice_in_dim(powers, lowest, span),
            )
            return lax.scan(level, state, levels, unroll=span == _TICK_BIT_SPANS[0])[0]

        start = take_products(backward, forward, 0.0), self.powers
        if skip_unused_bits:
            used_bits = jnp.bitwise_or.reduce(jnp.append(backward.ticks, forward.ticks))
            lowest = lax.population_count((used_bits & -used_bits) - 1)
            span = jnp.searchsorted(np.array(_TICK_BIT_SPANS), 64 - lax.clz(used_bits) - lowest)
            backward, _, products = lax.switch(
                span, [partial(run, s) for s in _TICK_BIT_SPANS], *start, lowest
            )
        else:
            backward, _, products = run(_TICK_COUNT_BITS, *start, 0)
        return backward.vectors, products


def coupled(generator: Array, noise_loadings: Array, step: Array) -> tuple[DenseDynamics, Array]:
    """Return the dynamics and the stationary covariance of dz = A z dt + B dW.

    A is `generator` and B is `noise_loadings`, with a column for each white noise. Time series
    sampled at multiples of `step` are the cheapest, and their times need no rounding.
    """
    tick, identity = step / 2**_TICK_BITS_PER_STEP, jnp.eye(len(generator))
    # This Padé approximant damps the stiffest states. Working with Φ - I in place of Φ keeps the
    # precision of the slowest ones.
    z = generator * tick
    change = jnp.linalg.solve(identity - 2 * z / 3 + z @ z / 6, z - z @ z / 6)
    noise_loadings = noise_loadings + change @ noise_loadings / 2

    def doubled(state: tuple[Array, Array], _: None) -> tuple[tuple[Array, Array], Array]:
        change, covariance = state
        power = identity + change
        return (change + power @ change, covariance + power @ covariance @ power.T), power

    first = change, tick * noise_loadings @ noise_loadings.T
    (_, stationary), powers = lax.scan(doubled, first, length=_TICK_COUNT_BITS)
    return DenseDynamics(generator, tick, powers), (stationary + stationary.T) / 2


def _move_if_bit_set(timed: _TimedVectors, power: Array, bit: Array, sign: int) -> _TimedVectors:
    """Propagate by `power` the vectors whose tick count has `bit` set. `sign` -1 is backward."""
    vectors, ticks = timed
    jump = ticks & bit
    return _TimedVectors(
        jnp.where(jump[..., None] > 0, vectors @ power, vectors), ticks + sign * jump
    )


Dynamics = DiagonalDynamics | DenseDynamics
