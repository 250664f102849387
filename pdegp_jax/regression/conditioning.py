"""The marginal likelihood, and conditioning a GP on data."""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdegp_jax.fields.neighbours import finer_boxes, in_whole, suited_to
from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.repeats import find_repeats
from pdegp_jax.fields.representations import Boxes, Neighbours
from pdegp_jax.regression import neighbours
from pdegp_jax.regression.early_gradient import with_early_gradient
from pdegp_jax.regression.fields import (
    PerField,
    Prior,
    map_groups,
    require_arguments,
)
from pdegp_jax.regression.gp import GP, changed, with_repeats
from pdegp_jax.regression.solvers import solver_for
from pdegp_jax.regression.status import Status, raise_on_failure
from pdegp_jax.support.checks import is_traced
from pdegp_jax.support.memory import fits_in_memory
from pdegp_jax.support.parallel import one_blas_thread
from pdegp_jax.support.pytrees import pytree


@pytree
class Conditioned:
    """A GP given data, factorised once for `predict`, `strengths` and `draw`."""

    prior: Prior | Callable[[], Prior]  # or a pytree that makes it
    data: Observations
    factors: Any
    _failures: Array

    @property
    def gp(self) -> Prior:
        return self.prior if isinstance(self.prior, Prior) else self.prior()

    @property
    def status(self) -> Array:
        """0 on success. Other values arise only under jit, where nothing can be raised."""
        return self._failures[..., 0].max(axis=-1)

    @property
    def source_count(self) -> int:
        return len(_any_gp(self.gp).sources.vague(self.data.x.shape[1]))

    @property
    def limits(self) -> str:
        return _any_gp(self.gp).kernel.limits

    def after_a_step(self, factors: Any, failures: Array) -> "Conditioned":
        """An earlier failure stays, since it is the cause."""
        first = jnp.where(self._failures[:, :1], self._failures, failures)
        return Conditioned(self.prior, self.data, factors, first)

    def raise_on_failure(self) -> None:
        if not is_traced((self._failures, self.data.x)) and np.any(np.asarray(self._failures)):
            raise_on_failure(
                self._failures, self.data.x, self.limits or "Check the hyperparameters."
            )


def log_marginal_likelihood(gp: Prior, data: Observations) -> Array:
    """log p(y), with its normalising constant, summed over independent fields.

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
    return judged_log_likelihood(_replanned(_planned_for(data, gp), in_whole), data)


def judged_log_likelihood(gp: Prior, data: Observations) -> Array:
    """The same, but of very many readings only as many as a few parameters need."""
    require_arguments(gp, data)
    rows = data.functionals, data.sigma, data.mask, data.sensor
    if isinstance(gp, GP) and gp.repeats is not None and not is_traced(rows):
        gp = with_repeats(gp, find_repeats(data))  # which saves compiling a check of them
    value = _log_marginal_likelihood(gp, data)
    if not is_traced(value) and not jnp.isfinite(value):
        condition(gp, data)
        raise ValueError("The log likelihood overflows: rescale the readings or raise `noise`.")
    return value


def condition(gp: Prior, data: Observations) -> Conditioned:
    """Condition `gp` on `data`. A failure raises `ValueError`, or sets `.status` under jit.

    Examples:
        >>> gp = pg.GP(pg.kernels.squared_exponential(1.0))
        >>> result = pg.condition(gp, pg.observe([0.0], [1.0]))
        >>> print(f"{pg.predict(result, [1.0]).mean[0]:.6f}")  # exp(-1/2)
        0.606531
    """
    require_arguments(gp, data)
    result = completed(condition_unchecked(_planned_for(data, gp), data))
    result.raise_on_failure()
    return result


def condition_unchecked(gp: Prior, data: Observations) -> Conditioned:
    return Conditioned(gp, data, *_factorise(gp, data))


def completed(result: Conditioned) -> Conditioned:
    """Ready to predict, which for one solver takes far longer than all else."""
    if not isinstance(result.factors, neighbours.Factor):
        return result
    finer = finer_boxes(result.data.x)
    with one_blas_thread():  # the matrices are small, and on a busy machine threads stall
        if is_traced(done := _complete(result, None)):
            return done
        # Very precise readings, or ones that fill a volume, need larger skeletons.
        while done.status == Status.NOT_CONVERGED and (boxes := next(finer, None)):
            done = _complete(result, boxes)
    return done


@jax.jit
def _complete(result: Conditioned, boxes: Boxes | None) -> Conditioned:
    of_group = partial(neighbours.complete, boxes)
    factors, failures = map_groups(of_group, result.gp, result.data, result.factors)
    _require_room(factors)
    return result.after_a_step(factors, failures)


@jax.jit
def log_likelihood_of(result: Conditioned) -> Array:
    def of_group(gp: GP, data: Observations, factor: Any) -> Array:
        return solver_for(gp, data).log_likelihood_from(gp, data, factor)

    return map_groups(of_group, result.gp, result.data, result.factors).sum()


@jax.jit
def _log_marginal_likelihood(gp: Prior, data: Observations) -> Array:
    of_group = _early_log_likelihood if isinstance(gp, PerField) else _log_likelihood
    return map_groups(of_group, gp, data).sum()


def _log_likelihood(gp: GP, data: Observations) -> Array:
    return solver_for(gp, data).log_likelihood(gp, data)


_early_log_likelihood = with_early_gradient(_log_likelihood)


@jax.jit
def _factorise(gp: Prior, data: Observations) -> tuple[Any, Array]:
    factors = map_groups(lambda one, group: solver_for(one, group).factorise(one, group), gp, data)
    _require_room(factors)
    return factors


def _planned_for(data: Observations, gp: Prior) -> Prior:
    """A model's GP may meet readings at other points than the model was made for."""

    def suited(plan: Neighbours) -> Neighbours:
        is_fixed = is_traced((plan, data.x, data.mask)) or len(plan.points) != len(data.x)
        return plan if is_fixed else suited_to(data, plan)

    return _replanned(gp, suited)


def _replanned(gp: Prior, change: Callable[[Neighbours], Neighbours]) -> Prior:
    if not isinstance(gp, GP) or not isinstance(plan := gp.kernel.representation, Neighbours):
        return gp
    return changed(gp, kernel=dataclasses.replace(gp.kernel, representation=change(plan)))


def _require_room(factors: Any) -> None:
    size = sum(leaf.size * leaf.dtype.itemsize for leaf in jax.tree.leaves(factors))
    fits_in_memory("Conditioning on all these fields at once", size, "Use `reconstruct_batch`.")


def _any_gp(prior: Prior) -> GP:
    """A GP of the right structure, with zeros for leaves if there is one per field."""
    if isinstance(prior, GP):
        return prior
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape[1:], leaf.dtype), prior.gps)
