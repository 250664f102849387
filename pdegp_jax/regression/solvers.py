"""The solvers' common interface, and the choice among them."""

from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array

from pdegp_jax.fields.observations import Functionals, Observations
from pdegp_jax.fields.representations import Features, Neighbours, StateSpace, Windows
from pdegp_jax.regression import dense, neighbours, state_space, weight_space, windows
from pdegp_jax.regression.gp import GP

# Features pay once their number is below about this share of the readings'.
_LARGEST_RANK_SHARE = 0.4


class Solver(Protocol):
    """For one GP and readings `data.y` of shape (fields, n)."""

    def log_likelihood(self, gp: GP, data: Observations) -> Array:
        """The joint log density, or -inf on failure."""

    def factorise(self, gp: GP, data: Observations) -> tuple[Any, Array]:
        """The factorisation that the other methods take, and its failure code."""

    def log_likelihood_from(self, gp: GP, data: Observations, factor: Any) -> Array:
        """The same density, with little more work."""

    def predict(
        self, gp: GP, data: Observations, factor: Any, functionals: Functionals, full_cov: bool
    ) -> tuple[Array, Array]:
        """Mean (fields, m) with variance (m,), or with covariance (m, m)."""

    def source_weights(self, factor: Any) -> tuple[Array, Array]:
        """Mean and covariance root of weights whose first rows are the standardised strengths."""

    def precision(self, gp: GP, data: Observations, factor: Any) -> tuple[Array, Array]:
        """P (y - prior mean) and the diagonal of P, the readings' precision."""


def solver_for(gp: GP, data: Observations) -> Solver:
    form, (rows, dimension) = gp.kernel.representation, data.x.shape
    is_real = not any(map(jnp.iscomplexobj, jax.tree.leaves(data.functionals)))
    if isinstance(form, Neighbours) and is_real and len(form.points) == rows:
        return neighbours
    if data.of_vectors:
        return dense
    if isinstance(form, StateSpace | Windows) and is_real:
        return state_space if isinstance(form, StateSpace) else windows
    if isinstance(form, Features):
        rank = weight_space.rank(form, dimension)
        if features_pay(rank, rows) or (form.whole and rank < rows):
            return weight_space
    return dense


def features_pay(rank: int, rows: int) -> bool:
    return rank <= _LARGEST_RANK_SHARE * rows
