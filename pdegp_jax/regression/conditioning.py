"""The marginal likelihood, and conditioning a GP on data."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdegp_jax.fields.gp import GP, changed, vague_sources
from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.padding import padded
from pdegp_jax.fields.reference import in_degrees
from pdegp_jax.regression.per_field import (
    FieldPrior,
    PerField,
    any_gp,
    map_groups,
    require_arguments,
)
from pdegp_jax.regression.roughness import Roughness
from pdegp_jax.solvers.base import Solver
from pdegp_jax.solvers.choice import announce_fallback, solver_for
from pdegp_jax.solvers.dense import Dense
from pdegp_jax.solvers.status import Status, raise_on_failure
from pdegp_jax.support.checks import is_traced
from pdegp_jax.support.compiled import compiled
from pdegp_jax.support.early_gradient import with_early_gradient
from pdegp_jax.support.memory import require_memory
from pdegp_jax.support.parallel import one_blas_thread
from pdegp_jax.support.pytrees import on_host, pytree, static


@pytree
class Conditioned:
    """A GP conditioned on data, factorised once for `predict`, `strengths` and `draw`."""

    prior: FieldPrior | Callable[[], FieldPrior]  # or a callable pytree that returns it
    data: Observations
    solver: Solver
    states: Any  # the solver's state for each group of fields
    failures: Array  # for each group a `Status` and the row that it concerns
    rows: int = static()  # of the states: those of the data, and any padding
    is_solved: bool = static(default=False)  # whether an iterative solver has done its iterations
    roughness: Roughness | None = None  # from a fit whose uncertainty follows the field
    # `data` with its padding, which is made again if JAX has rebuilt the result.
    padded_data: Observations | None = on_host(default=None)

    @property
    def gp(self) -> FieldPrior:
        """The prior GP, or one for each field."""
        return self.prior if isinstance(self.prior, FieldPrior) else self.prior()

    @property
    def status(self) -> Array:
        """The failure code: 0 on success. Other values arise only under jit, which cannot raise."""
        failures: Any = self.failures if is_traced(self.failures) else np.asarray(self.failures)
        return failures[..., 0].max(axis=-1)

    @property
    def source_count(self) -> int:
        """The number of source strengths."""
        return len(any_gp(self.gp).sources.vague(self.data.x.shape[1]))

    @property
    def limits(self) -> str:
        """The kernel's message about its domain and how to widen it, or an empty string."""
        return any_gp(self.gp).kernel.limits

    def with_roughness(self, roughness: Roughness | None) -> "Conditioned":
        """Return a copy with this roughness."""
        return dataclasses.replace(self, roughness=roughness)

    def streamlined(self) -> "Conditioned":
        """Return the copy that compiled code takes: with padded readings, and no roughness."""
        is_plain = self.rows == len(self.data.x) and is_traced(self.data)
        data = self.data if is_plain else self.padded_data or padded(self.data, self.rows)
        return dataclasses.replace(self, data=data, roughness=None)

    def per_group(self, function: Callable[[GP, Observations, Any], Any]) -> Any:
        """Stack `function(gp, readings, state)` over the groups of fields that share a state.

        The result must be `streamlined`.
        """
        return map_groups(function, self.gp, self.data, self.states)

    def raise_on_failure(self) -> None:
        """Raise `ValueError` with the cause if conditioning failed. Do nothing under jit."""
        if not is_traced((self.failures, self.data.x)) and np.any(np.asarray(self.failures)):
            vague_sources(any_gp(self.gp), self.data)  # padding hides that the rows are too few
            x = in_degrees(self.data.reference, self.data.x)
            raise_on_failure(self.failures, x, self.limits or "Check the hyperparameters.")


def log_marginal_likelihood(gp: FieldPrior, data: Observations) -> Array:
    """Return log p(y), with its normalising constant, summed over independent fields.

    Source strengths are integrated out. Under their vague prior this is the restricted likelihood
    (Rasmussen and Williams 2006, eq. 2.45), which cannot compare different sets of sources.
    Derivatives use a closed form and work in both modes and to any order. A failure raises
    `ValueError`, or gives -inf under a JAX transformation.

    Examples:
        >>> gp = pg.GP(pg.kernels.squared_exponential(1.0))
        >>> print(f"{pg.log_marginal_likelihood(gp, pg.observe([0.0], [0.0])):.6f}")  # -log √2π
        -0.918939
    """
    require_arguments(gp, data)
    gp = _prepared(gp, data)
    rows = data.functionals, data.sigma, data.mask, data.sensor
    if isinstance(gp, GP) and gp.solver is not None and not is_traced(rows):
        gp = changed(gp, solver=gp.solver.with_shortcuts(data))
    value = log_likelihood(gp, data)
    if not is_traced(value) and not jnp.isfinite(value):
        solved(condition_unchecked(gp, data)).raise_on_failure()
        raise ValueError("The log likelihood overflows: rescale the readings or raise `noise`.")
    return value


def condition(gp: FieldPrior, data: Observations) -> Conditioned:
    """Condition `gp` on `data`. A failure raises `ValueError`, or sets `.status` under jit.

    Examples:
        >>> gp = pg.GP(pg.kernels.squared_exponential(1.0))
        >>> result = pg.condition(gp, pg.observe([0.0], [1.0]))
        >>> print(f"{pg.predict(result, [1.0]).mean[0]:.6f}")  # exp(-1/2)
        0.606531
    """
    require_arguments(gp, data)
    result = solved(condition_unchecked(_prepared(gp, data), data))
    result.raise_on_failure()
    return result


def condition_unchecked(
    gp: FieldPrior, data: Observations, solver: Solver | None = None
) -> Conditioned:
    """Factorise with the GP's solver as it stands, or another. A failure only sets `.status`."""
    if is_traced((gp, data)):
        return Conditioned(gp, data, *_factorise(gp, data, solver), len(data.x))
    if isinstance(gp, GP) and gp.solver is not None:  # shortcuts serve only the likelihood
        gp = changed(gp, solver=gp.solver.with_shortcuts(None))
    rows = (solver or (gp if isinstance(gp, GP) else gp.gps).solver or Dense()).padded_rows(
        len(data.x)
    )
    whole = padded(data, rows)
    return Conditioned(gp, data, *_factorise(gp, whole, solver), rows, padded_data=whole)


def solved(result: Conditioned) -> Conditioned:
    """Return a result that is ready to predict, running an iterative solver's iterations if due.

    Outside jit, a solve that does not converge is repeated with the solver's costlier plans.
    """
    if result.is_solved or not result.solver.is_iterative:
        return result
    finer, even = result.solver.refinements(result.data), result.streamlined()
    with one_blas_thread():  # the matrices are small, and on a busy machine threads stall
        done = _solve(even, result.solver)
        while (
            not is_traced(done)
            and done.status == Status.NOT_CONVERGED
            and (solver := next(finer, None))
        ):
            done = _solve(even, solver)
    return dataclasses.replace(done, data=result.data, roughness=result.roughness)


def from_solution(gp: GP, data: Observations, states: Any) -> Conditioned:
    """Return the result that `solved` gave earlier, from its `states`, without any computing."""
    no_failures: Any = np.zeros((len(jax.tree.leaves(states)[0]), 2), int)
    return Conditioned(gp, data, gp.solver, states, no_failures, len(data.x), is_solved=True)


def with_covariances(result: Conditioned) -> Conditioned:
    """Make the result ready to predict covariances, with the dense solver if its own cannot."""
    if result.solver.has_covariances:
        return solved(result)
    dense = condition_unchecked(result.gp, result.data, Dense())
    return dataclasses.replace(dense, prior=result.prior, roughness=result.roughness)


def log_likelihood_of(result: Conditioned) -> Array:
    """Return the log likelihood of the readings, reusing the factorisation where that helps."""
    return _log_likelihood_of(result.streamlined())


@compiled
def _log_likelihood_of(result: Conditioned) -> Array:
    return result.per_group(result.solver.log_likelihood_from).sum()


@compiled
def log_likelihood(gp: FieldPrior, data: Observations) -> Array:
    """Return log p(y) with the solver's plan as it stands, or -inf on failure."""
    require_arguments(gp, data)
    of_group = _early_log_likelihood if isinstance(gp, PerField) else _log_likelihood
    return map_groups(of_group, gp, data).sum()


def _log_likelihood(gp: GP, data: Observations) -> Array:
    return solver_for(gp, data).log_likelihood(gp, data)


_early_log_likelihood = with_early_gradient(_log_likelihood)


@compiled
def _factorise(
    gp: FieldPrior, data: Observations, solver: Solver | None
) -> tuple[Solver, Any, Array]:
    solver = solver or solver_for(any_gp(gp), data)
    states, failures = map_groups(solver.factorise, gp, data)
    _require_memory(states)
    return solver, states, failures


@compiled
def _solve(result: Conditioned, solver: Solver) -> Conditioned:
    states, failures = result.per_group(solver.solve)
    _require_memory(states)
    # Keep an earlier failure, since it is the cause of any later one.
    first = jnp.where(result.failures[:, :1], result.failures, failures)
    return dataclasses.replace(result, states=states, failures=first, is_solved=True)


def _prepared(gp: FieldPrior, data: Observations) -> FieldPrior:
    """Return the GP with its solver planned for `data`, which may differ from the model's own."""
    announce_fallback(any_gp(gp), data)
    if not isinstance(gp, GP) or gp.solver is None or is_traced((gp.solver, data.x, data.mask)):
        return gp
    return gp if gp.solver.obstacle(gp, data) else changed(gp, solver=gp.solver.prepare(data))


def _require_memory(states: Any) -> None:
    size = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(states))
    require_memory("Conditioning on all these fields at once", size, "Use `reconstruct_batch`.")
