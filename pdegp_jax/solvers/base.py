"""The interface that every solver has, and through which all other code uses it."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdegp_jax.fields.gp import GP, rounding_floor
from pdegp_jax.fields.observations import Functionals, Observations
from pdegp_jax.fields.padding import rounded_up
from pdegp_jax.support.linalg import even_chunk, in_chunks

# What a problem can ask of a solver, in the words that a refusal uses.
SOURCES = "`sources`"
OFFSETS = "`offsets`"
VECTORS = "a vector field"
COMPLEX_ROWS = "a complex `weight` or `direction`"

# Points that are predicted at once. Fewer would slow the triangular solve, and the covariance of
# more with the readings would not stay in the cache.
_PREDICTION_CHUNK_POINTS = 256


class Solver(ABC):
    """A way to factorise the covariance of the readings.

    A solver is a pytree that holds its own plan, such as which readings are near each other. The
    planning methods run on the host and return a new solver. The others are pure functions of one
    GP and of readings `data.y` with shape (fields, n). Only the solver looks into the `state` that
    its `factorise` returns.
    """

    name: ClassVar[str]  # as in "the dense solver"
    unsupported: ClassVar[tuple[str, ...]] = ()  # any of SOURCES, OFFSETS, VECTORS and COMPLEX_ROWS
    has_covariances: ClassVar[bool] = True  # whether `predict` can give a full covariance
    # An iterative solver needs a `solve` before it predicts, which takes far longer than all else.
    is_iterative: ClassVar[bool] = False

    def obstacle(self, gp: GP, data: Observations) -> str:
        """Name what this solver cannot take in the problem, or return "" if it takes it all."""
        asked = demands(data, bool(gp.sources.vague(data.x.shape[1])), gp.offset_std is not None)
        return next((demand for demand in asked if demand in self.unsupported), "")

    # Planning.

    def prepare(self, data: Observations) -> Self:
        """Return the solver with a plan that is valid for these concrete readings."""
        return self

    def with_shortcuts(self, data: Observations | None) -> Self:
        """Return the solver with shortcuts to the likelihood of exactly these readings.

        Shortcuts change only the time taken. Passing None drops them all, so that readings of one
        shape share their compiled code.
        """
        return self

    def subsampled(self) -> Self:
        """Return a solver whose likelihood sums only as many readings as a few parameters need."""
        return self

    def subsample_size(self) -> tuple[int, int] | None:
        """Return the numbers of rows that `subsampled` sums and of all rows, or None if equal."""
        return None

    def coarse(self) -> Self | None:
        """Return a solver with a still cheaper likelihood for the scan, if there is one."""
        return None

    def refinements(self, data: Observations) -> Iterator[Self]:
        """Yield costlier plans, to try in turn if `solve` does not converge."""
        return iter(())

    def padded_rows(self, rows: int) -> int:
        """Return the number to which so many rows are padded, in order to share compiled code."""
        return rounded_up(rows)

    def noise_floor(self, rows: Any) -> Any:
        """Return the least ratio of noise variance to signal variance that the method resolves."""
        return rounding_floor(rows)

    # Computing.

    @abstractmethod
    def log_likelihood(self, gp: GP, data: Observations) -> Array:
        """Return the joint log density of the readings, or -inf on failure."""

    @abstractmethod
    def factorise(self, gp: GP, data: Observations) -> tuple[Any, Array]:
        """Return the state that the other methods take, and the pair (`Status`, failing row)."""

    def solve(self, gp: GP, data: Observations, state: Any) -> tuple[Any, Array]:
        """Return the state from which an iterative solver predicts, and (`Status`, failing row)."""
        return state, jnp.zeros(2, int)

    def log_likelihood_from(self, gp: GP, data: Observations, state: Any) -> Array:
        """Return the log likelihood, reusing the state where that saves work."""
        return self.log_likelihood(gp, data)

    @abstractmethod
    def predict(
        self, gp: GP, data: Observations, state: Any, functionals: Functionals, full_cov: bool
    ) -> tuple[Array, Array]:
        """Return the mean, shape (fields, m), and the variance (m,) or the covariance (m, m)."""

    def predict_mean(
        self, gp: GP, data: Observations, state: Any, functionals: Functionals
    ) -> Array:
        """Return the mean alone, shape (fields, m). An iterative solver makes that far cheaper."""
        return self.predict_in_chunks(gp, data, state, functionals, len(functionals.x), None)[0]

    def predict_in_chunks(
        self,
        gp: GP,
        data: Observations,
        state: Any,
        functionals: Functionals,
        count: Any,
        size: int | None,
    ) -> tuple[Array, Array]:
        """Return the mean and the variance, computed for `size` points at a time to save memory.

        Only the first `count` points are wanted, and the others may get any finite values.
        """
        points = len(functionals.x)
        size = even_chunk(points, size or _PREDICTION_CHUNK_POINTS)
        chunks = jax.tree.map(partial(in_chunks, size=size), functionals)

        @jax.jit  # so that it is traced once
        def of_chunk(index: Array) -> tuple[Array, Array]:
            return self.predict(gp, data, state, chunks.at_rows(index), False)

        def with_chunk(index: Array, found: Any) -> Any:
            return jax.tree.map(lambda every, own: every.at[index].set(own), found, of_chunk(index))

        empty = jax.tree.map(
            lambda own: jnp.zeros((len(chunks.x), *own.shape), own.dtype),
            jax.eval_shape(of_chunk, 0),
        )
        mean, variance = lax.fori_loop(0, -(-count // size), with_chunk, empty)
        return mean.swapaxes(0, 1).reshape(len(data.y), -1)[:, :points], variance.ravel()[:points]

    @abstractmethod
    def source_weights(self, state: Any) -> tuple[Array, Array]:
        """Return the posterior mean (weights, fields) and covariance root of the linear weights.

        The standardised source strengths come first, and a solver may append weights of its own.
        The covariance is the root times its adjoint.
        """

    @abstractmethod
    def precision(self, gp: GP, data: Observations, state: Any) -> tuple[Array, Array]:
        """Return P (y - prior mean), shape (fields, n), and the diagonal of P, shape (n,).

        P is the inverse covariance of the readings.
        """


def demands(data: Observations, has_sources: bool, has_offsets: bool = False) -> list[str]:
    """List what a problem asks of a solver, beyond real readings of a scalar field."""
    is_complex = any(map(jnp.iscomplexobj, jax.tree.leaves(data.functionals)))
    asked = {
        SOURCES: has_sources,
        OFFSETS: has_offsets,
        VECTORS: data.of_vectors,
        COMPLEX_ROWS: is_complex,
    }
    return [demand for demand, is_asked in asked.items() if is_asked]
