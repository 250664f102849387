"""The solver for many readings of a rough field: "The Vecchia approximation" in docs/method.md.

The likelihood conditions each block of readings on its neighbours alone (Vecchia 1988). The same
approximation preconditions conjugate gradients for the exact mean. The solver takes no sources and
no offsets.
"""

import dataclasses
from collections.abc import Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.scipy.sparse.linalg import cg

from pdegp_jax.fields.gp import GP, covariance, noise_variance, prior_mean_and_source_basis
from pdegp_jax.fields.observations import Functionals, Observations, present
from pdegp_jax.solvers.base import COMPLEX_ROWS, OFFSETS, SOURCES, Solver
from pdegp_jax.solvers.dense import Dense
from pdegp_jax.solvers.status import Status, first_failure
from pdegp_jax.solvers.vecchia.patches import posterior_variance
from pdegp_jax.solvers.vecchia.plan import Plan, finer_boxes, make_plan
from pdegp_jax.solvers.vecchia.skeletons import direct_product, fast_product
from pdegp_jax.support import linalg
from pdegp_jax.support.early_gradient import with_early_gradient
from pdegp_jax.support.linalg import square, zero_masked_rows
from pdegp_jax.support.pytrees import pytree

# The root mean square residual at which conjugate gradients aim, in units of the noise. The mean is
# off by about as many of its own standard deviations.
_CG_TARGET_RESIDUAL = 2e-3
# The largest such residual that passes the check with the exact kernel. It leaves room for the
# error of the skeletons.
_CG_ACCEPTED_RESIDUAL = 3e-2
# The limit on iterations, about ten times what 50,000 readings need. The need grows about as √n.
_CG_MAX_ITERATIONS = 500
# Readings at which the residual is checked. Each costs a sum over all readings.
_CG_VERIFIED_ROWS = 512
# The least noise variance, as a share of the signal's. Conjugate gradients and skeletons keep fewer
# digits than a Cholesky factorisation does.
_ITERATIVE_NOISE_FLOOR = 1e-9
_COARSE_SCAN_BLOCKS = 16  # the blocks that the scan sums, enough to show where the peaks are
# The neighbours on which the likelihood conditions a block. The plan's further ones are worth their
# cost only in the preconditioner.
_LIKELIHOOD_NEIGHBOURS = 96


class Factor(NamedTuple):
    """The state before the iterative solve, which is enough for the likelihood and diagnostics.

    Those are needed far more often than predictions are.
    """

    whiteners: Array  # (blocks, rows, neighbours + rows): the nonzero part of W in K⁻¹ ≈ WᵀW


class Solution(NamedTuple):
    """The state after the iterative solve, which predictions need."""

    alpha: Array  # K⁻¹ y, (n, fields)
    diagonal: Array  # of K⁻¹, in the Vecchia approximation


@pytree
class Vecchia(Solver):
    """The solver for many readings of a rough field, whose cost is linear in their number."""

    name = "Vecchia"
    unsupported = (SOURCES, OFFSETS, COMPLEX_ROWS)
    has_covariances = False  # each point's variance comes from a patch of its own
    is_iterative = True

    plan: Plan
    summed: Any  # the blocks whose densities the likelihood adds up; -1 skips one

    @classmethod
    def planned(cls, points: np.ndarray, kept: np.ndarray | None) -> "Vecchia":
        """Make the solver for readings at `points`. Rows that are not `kept` count as missing."""
        plan = make_plan(points, kept)
        return cls(plan, np.arange(len(plan.blocks)))

    @classmethod
    def for_readings(cls, data: Observations) -> "Vecchia":
        """Make the solver for these concrete readings."""
        return cls.planned(np.asarray(data.x), present(data).reshape(-1, len(data.x)).max(0))

    @property
    def points(self) -> Any:
        """The points that the plan was made for, shape (rows, d)."""
        return self.plan.points

    @property
    def kept(self) -> Any:
        """Whether any field has a reading in each row, shape (rows,)."""
        return self.plan.kept

    def obstacle(self, gp: GP, data: Observations) -> str:
        if len(self.points) != len(data.x):
            return "another number of readings than its model was made for"
        return super().obstacle(gp, data)

    def prepare(self, data: Observations) -> "Vecchia":
        return self if np.array_equal(self.points, data.x) else self.for_readings(data)

    def subsampled(self) -> "Vecchia":
        return Vecchia(self.plan, self.plan.subsample)

    def subsample_size(self) -> tuple[int, int] | None:
        kept, rows = np.asarray(self.kept), np.asarray(self.plan.blocks)[self.plan.subsample]
        summed, total = int(kept[rows[rows >= 0]].sum()), int(kept.sum())
        return (summed, total) if summed < total else None

    def coarse(self) -> "Vecchia":
        # Skipping blocks keeps the shapes, and so the compiled code.
        places = np.arange(len(self.summed))
        chosen = np.linspace(0, len(places) - 1, _COARSE_SCAN_BLOCKS).round()
        return Vecchia(self.plan, np.where(np.isin(places, chosen), self.summed, -1))

    def refinements(self, data: Observations) -> Iterator["Vecchia"]:
        # Very precise readings, or ones that fill a volume, need larger skeletons.
        for boxes in finer_boxes(data.x):
            yield Vecchia(dataclasses.replace(self.plan, boxes=boxes), self.summed)

    def padded_rows(self, rows: int) -> int:
        return rows  # the plan is for exactly these

    def noise_floor(self, rows: Any) -> float:
        return _ITERATIVE_NOISE_FLOOR

    def log_likelihood(self, gp: GP, data: Observations) -> Array:
        plan = self._on_device

        def of_block(block: Array) -> Array:
            rows = plan.neighbours[block, :_LIKELIHOOD_NEIGHBOURS]
            joint = _select_rows(data, jnp.concatenate([rows, plan.blocks[block]]))
            return _dense_density(gp, joint) - _dense_density(gp, _select_rows(data, rows))

        summed = jnp.asarray(self.summed)
        total = lax.map(lambda b: lax.cond(b < 0, lambda _: 0.0, of_block, b), summed).sum()
        return jnp.where(jnp.isfinite(total), total, -jnp.inf)

    def factorise(self, gp: GP, data: Observations) -> tuple[Factor, Array]:
        of_block = partial(_whitener, gp, data, noise_variance(gp, data), self.plan.blocks.shape[1])
        whiteners = lax.map(of_block, self._joint_rows)
        failed = ~jnp.isfinite(whiteners).all()[None]
        return Factor(whiteners), first_failure(gp, data, {Status.NOT_POSITIVE_DEFINITE: failed})

    def solve(self, gp: GP, data: Observations, state: Factor) -> tuple[Solution, Array]:
        """Compute K⁻¹ (y - prior mean) by conjugate gradients, in units of each reading's noise."""
        inverse_noise = zero_masked_rows(noise_variance(gp, data)[:, None] ** -0.5, data.mask)
        noise = zero_masked_rows(noise_variance(gp, data)[:, None] ** 0.5, data.mask)
        times_kernel = fast_product(gp, data, self._on_device.boxes)
        right_sides = inverse_noise * linalg.as_real(_centred_readings(gp, data))
        mean_square = square(right_sides).sum() / (inverse_noise > 0).sum() / right_sides.shape[1]
        solution, _ = cg(
            lambda columns: inverse_noise * times_kernel(inverse_noise * columns) + columns,
            right_sides,
            tol=_CG_TARGET_RESIDUAL / jnp.maximum(lax.stop_gradient(jnp.sqrt(mean_square)), 1),
            maxiter=_CG_MAX_ITERATIONS,
            M=lambda columns: noise * self._precondition(state, noise * columns),
        )
        # Checking with the kernel itself also shows whether the skeletons were large enough.
        rows = np.random.default_rng(0).permutation(len(data.x))[:_CG_VERIFIED_ROWS]
        exact_product = direct_product(
            gp, data.functionals.at_rows(rows), data, inverse_noise * solution
        )
        converged = (
            square(right_sides[rows] - inverse_noise[rows] * exact_product - solution[rows]).mean()
            <= _CG_ACCEPTED_RESIDUAL**2
        )
        # NaN protects callers that ignore the status.
        alpha = jnp.where(converged, inverse_noise * solution, jnp.nan)
        return (
            Solution(_complex_like(data.y, alpha), self._precision_diagonal(state)),
            first_failure(gp, data, {Status.NOT_CONVERGED: ~converged[None]}),
        )

    def log_likelihood_from(self, gp: GP, data: Observations, state: Factor | Solution) -> Array:
        return self.subsampled().log_likelihood(gp, data)  # which is what saved results hold

    def predict(
        self, gp: GP, data: Observations, state: Solution, functionals: Functionals, full_cov: bool
    ) -> tuple[Array, Array]:
        if full_cov:
            raise ValueError(f"The {self.name} solver does not take `full_cov`.")
        mean = self.predict_mean(gp, data, state, functionals)
        return mean, posterior_variance(gp, data, self._on_device, functionals)

    def predict_mean(
        self, gp: GP, data: Observations, state: Solution, functionals: Functionals
    ) -> Array:
        # The mean is one sum over all readings, and so solves the equation everywhere.
        known = prior_mean_and_source_basis(gp, functionals, data.y)[0]
        readings, weights = _merged_components(data, state.alpha, self.plan.rows_per_point)
        return (known[:, None] + direct_product(gp, functionals, readings, weights)).T

    def predict_in_chunks(
        self,
        gp: GP,
        data: Observations,
        state: Any,
        functionals: Functionals,
        count: Any,
        size: int | None,
    ) -> tuple[Array, Array]:
        # `predict` makes its own chunks, of points that share a patch.
        return self.predict(gp, data, state, functionals, False)

    def source_weights(self, state: Factor | Solution) -> tuple[Array, Array]:
        return jnp.zeros((0, 1)), jnp.zeros((0, 0))

    def precision(
        self, gp: GP, data: Observations, state: Factor | Solution
    ) -> tuple[Array, Array]:
        if isinstance(state, Solution):
            return state.alpha.T, state.diagonal
        alpha = self._precondition(state, linalg.as_real(_centred_readings(gp, data)))
        return _complex_like(data.y, alpha).T, self._precision_diagonal(state)

    @property
    def _on_device(self) -> Plan:
        return jax.tree.map(jnp.asarray, self.plan)

    @property
    def _joint_rows(self) -> Array:
        """The row indices of each block's neighbours, followed by those of the block itself."""
        return jnp.hstack([self.plan.neighbours, self.plan.blocks])

    def _precondition(self, state: Factor, columns: Array) -> Array:
        """Multiply the columns by the Vecchia approximation of K⁻¹."""
        whitened = state.whiteners @ columns[self._joint_rows]
        return jnp.zeros_like(columns).at[self._joint_rows].add((whitened.mT @ state.whiteners).mT)

    def _precision_diagonal(self, state: Factor) -> Array:
        return jnp.zeros(len(self.points)).at[self._joint_rows].add(square(state.whiteners).sum(1))


_dense_density = with_early_gradient(Dense().log_likelihood)


def _centred_readings(gp: GP, data: Observations) -> Array:
    """Return the readings minus the prior mean, shape (n, fields), with zeros where missing."""
    known = prior_mean_and_source_basis(gp, data.functionals, data.y)[0]
    return zero_masked_rows(data.y.T - known[:, None], data.mask)


def _merged_components(data: Observations, alpha: Array, count: int) -> tuple[Observations, Array]:
    """Turn the `count` rows at each point into one, so that a sum needs the kernel less often.

    The kernel is linear in a row's weight, so the weighted sum of those can stand for them all.
    """
    if count == 1 or alpha.shape[1] > 1 or jnp.iscomplexobj(alpha) or data.weight is None:
        return data, alpha

    def merged(part: Array) -> Array:
        weighted = jax.vmap(jnp.multiply)(alpha[:, 0], part)
        return weighted.reshape(-1, count, *part.shape[1:]).sum(1)

    weight, direction = jax.tree.map(merged, (data.weight, data.direction))
    one_each = Observations(data.x[::count], data.y[:, ::count], weight, direction)
    return one_each, jnp.ones((len(one_each.x), 1))


def _complex_like(readings: Array, columns: Array) -> Array:
    """Join the real and imaginary halves of `columns` again, if the readings are complex."""
    return linalg.as_complex(columns) if jnp.iscomplexobj(readings) else columns


def _select_rows(data: Observations, rows: Array) -> Observations:
    """Return the readings at these row indices. The index -1 gives a missing reading."""
    part = jax.tree.map(lambda leaf: jnp.asarray(leaf)[rows], dataclasses.replace(data, y=data.y.T))
    mask = rows < 0 if part.mask is None else (rows < 0) | part.mask
    return dataclasses.replace(part, y=part.y.T, mask=mask)


def _whitener(gp: GP, data: Observations, noise: Array, count: int, rows: Array) -> Array:
    """Return the last `count` rows of L⁻¹ for the covariance of `rows`, zero where missing."""
    part = _select_rows(data, rows)
    assert part.mask is not None
    cov = covariance(gp, part.functionals, part.functionals, data.y)
    cov = jnp.where(part.mask[None] | part.mask[:, None], 0, cov)
    cov += jnp.diag(jnp.where(part.mask, 1, noise[rows]))
    cholesky = lax.linalg.cholesky(cov.T, symmetrize_input=False)
    inverse = lax.linalg.triangular_solve(cholesky, np.eye(len(rows))[-count:], lower=True)
    return jnp.where(part.mask[None], 0, inverse)
