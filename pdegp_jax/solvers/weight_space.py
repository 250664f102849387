"""The weight-space solver: Bayesian linear regression on a kernel's features.

Sources and sensor offsets are further features. Rows stream through in chunks, so time is linear
in their number and memory does not depend on it.
"""

import dataclasses
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.fields.gp import (
    GP,
    covariance,
    noise_variance,
    offset_basis,
    prior_mean_and_source_basis,
    vague_sources,
    variance,
)
from pdegp_jax.fields.observations import Functionals, Observations
from pdegp_jax.fields.representations import Features
from pdegp_jax.solvers import least_squares
from pdegp_jax.solvers.base import VECTORS, Solver
from pdegp_jax.solvers.status import Status, first_failure
from pdegp_jax.support import linalg
from pdegp_jax.support.linalg import adjoint, product, square, whiten
from pdegp_jax.support.pytrees import pytree

# Entries of the rows-by-features matrix in one chunk: 1 MB of float64, which stays in the cache.
_FEATURE_CHUNK_ENTRIES = 2**17
_MIN_FEATURE_CHUNK_ROWS = 512  # fewer would make the matrix products inefficient
# Features are cheaper than the dense solver up to about this many of them for each reading.
_MAX_FEATURES_PER_READING = 0.4
# A source depends on the earlier ones if they leave less than this share of its column's squared
# norm unexplained. The value lies a little above the rounding error of the Gram matrix.
_SOURCE_GRAM_RANK_TOLERANCE = 1e-14


class Factor(NamedTuple):
    """The posterior of the weights: those of the sources, the offsets, then the features."""

    weights: Array  # posterior mean, (columns, fields)
    cov_root: Array  # posterior covariance is this times its adjoint


class _ScaledRows(NamedTuple):
    """One chunk of the regression, with each row divided by its noise's standard deviation."""

    functionals: Functionals
    scale: Array  # 1/noise, and 0 for a missing reading
    design: Array
    residual: Array


def features_are_cheaper(rank: int, rows: int) -> bool:
    """Return whether a basis of this size is cheaper than the dense solver for so many rows."""
    return rank <= _MAX_FEATURES_PER_READING * rows


def rank(features: Features, dimension: int) -> int:
    """Return the number of features, for points with `dimension` coordinates."""
    return jax.eval_shape(lambda form, x: form.at(x), features, jnp.zeros(dimension)).size


@pytree
class WeightSpace(Solver):
    """Bayesian linear regression on the `Features` of a kernel, in time linear in the readings."""

    name = "weight-space"
    unsupported = (VECTORS,)

    def obstacle(self, gp: GP, data: Observations) -> str:
        if not isinstance(gp.kernel.representation, Features):
            return "a kernel that has no finite basis"
        return super().obstacle(gp, data)

    def log_likelihood(self, gp: GP, data: Observations) -> Array:
        cholesky, weights = _solve(gp, data)

        # The residuals take a second pass, since yᵀy minus the explained part would lose digits.
        def of_rows(rows: _ScaledRows) -> tuple[Array, Array]:
            misfit = rows.residual - product(rows.design, weights)
            return square(misfit).sum(), jnp.log(jnp.where(rows.scale == 0, 1, rows.scale)).sum()

        squares, log_scales = _sum_over_chunks(of_rows, gp, data)
        squares += (_is_proper(gp, data, len(weights))[:, None] * square(weights)).sum()
        log_det = 2 * (linalg.log_det(cholesky) - log_scales)
        value = -linalg.exponent(data.y) * (squares + len(data.y) * log_det)
        return least_squares.normalised(value, vague_sources(gp, data), data)

    def factorise(self, gp: GP, data: Observations) -> tuple[Factor, Array]:
        cholesky, weights = _solve(gp, data)
        failed = jnp.broadcast_to(~jnp.isfinite(weights).all(), len(data.x))
        cause = (
            Status.STRENGTHS_UNDETERMINED
            if any(vague_sources(gp, data))
            else Status.NOT_POSITIVE_DEFINITE
        )
        failures = {
            Status.KERNEL_NOT_FINITE: ~jax.vmap(_features(gp).covers)(data.x),
            cause: failed,
        }
        cov_root = adjoint(whiten(cholesky, jnp.eye(len(weights)))[0])
        return Factor(weights, cov_root), first_failure(gp, data, failures)

    def predict(
        self, gp: GP, data: Observations, state: Factor, functionals: Functionals, full_cov: bool
    ) -> tuple[Array, Array]:
        if _features(gp).whole:
            return _predict_from_features(gp, data, state, functionals, full_cov)
        covered = jax.vmap(_features(gp).covers)(functionals.x).all()
        branches = (
            partial(method, gp, data, state, functionals, full_cov)
            for method in (_predict_from_features, _predict_from_kernel)
        )
        return lax.cond(covered, *branches)

    def source_weights(self, state: Factor) -> tuple[Array, Array]:
        return state.weights, state.cov_root

    def precision(self, gp: GP, data: Observations, state: Factor) -> tuple[Array, Array]:
        def of_chunk(chunk: Any) -> tuple[Array, Array]:
            rows = _scaled_rows(gp, chunk)
            misfit = rows.residual - product(rows.design, state.weights)
            leverage = square(rows.design @ state.cov_root).sum(1)
            return rows.scale[:, None] * misfit, rows.scale**2 * (1 - leverage)

        alpha, diagonal = lax.map(of_chunk, _chunks(gp, data))
        return alpha.reshape(-1, len(data.y))[: len(data.x)].T, diagonal.ravel()[: len(data.x)]


def _predict_from_features(
    gp: GP, data: Observations, factor: Factor, functionals: Functionals, full_cov: bool
) -> tuple[Array, Array]:
    """Predict at points that the features cover, as a linear function of the weights."""
    features = _features(gp).read(functionals)
    known, basis = prior_mean_and_source_basis(
        gp, functionals, data.y, len(factor.weights) - features.shape[1]
    )
    design = jnp.hstack([basis, features]) if basis.size else features
    root = design @ factor.cov_root
    mean = known[:, None] + product(design, factor.weights)
    cov = (root @ adjoint(root)).astype(data.y.dtype) if full_cov else square(root).sum(1)
    return mean.T, cov


def _predict_from_kernel(
    gp: GP, data: Observations, factor: Factor, functionals: Functionals, full_cov: bool
) -> tuple[Array, Array]:
    """Predict at any points, from the kernel's exact covariance with the readings.

    This serves points that the features do not cover. The covariance is regressed on the features.
    The explained variance is the minimum of that regression, so rounding in its solution enters
    only to second order.
    """

    def cross(rows: _ScaledRows) -> Array:
        return rows.scale[:, None] * covariance(gp, rows.functionals, functionals, data.y)

    def inner(first: Array, second: Array) -> Array:
        return adjoint(first) @ second if full_cov else (first.conj() * second).sum(0)

    known, basis = prior_mean_and_source_basis(gp, functionals, data.y, len(factor.weights))
    projected = _sum_over_chunks(lambda rows: adjoint(rows.design) @ cross(rows), gp, data)
    solution = factor.cov_root @ (adjoint(factor.cov_root) @ (projected - adjoint(basis)))

    def of_rows(rows: _ScaledRows) -> tuple[Array, Array]:
        remainder = cross(rows) - rows.design @ solution
        misfit = rows.residual - product(rows.design, factor.weights)
        return product(adjoint(remainder), misfit), inner(remainder, remainder)

    mean_correction, explained = _sum_over_chunks(of_rows, gp, data)
    proper = _is_proper(gp, data, len(solution))[:, None] * solution
    explained += (
        inner(solution, proper) + inner(solution, adjoint(basis)) + inner(adjoint(basis), solution)
    )
    mean = known[:, None] + mean_correction + product(basis + adjoint(proper), factor.weights)
    if full_cov:
        dtype = data.y.dtype
        return mean.T, (covariance(gp, functionals, functionals, data.y) - explained).astype(dtype)
    return mean.T, jnp.maximum(variance(gp, functionals) - explained.real, 0)


def _solve(gp: GP, data: Observations) -> tuple[Array, Array]:
    """Return the Cholesky factor of the weights' posterior precision, and their posterior mean."""

    def of_rows(rows: _ScaledRows) -> tuple[Array, Array]:
        columns = adjoint(rows.design)
        return linalg.outer_square(columns), product(columns, rows.residual)

    gram, projected = _sum_over_chunks(of_rows, gp, data)
    is_proper = _is_proper(gp, data, len(gram))
    cholesky = lax.linalg.cholesky(gram + np.diag(is_proper), symmetrize_input=False)
    dependent = (
        square(jnp.diagonal(cholesky)) <= _SOURCE_GRAM_RANK_TOLERANCE * jnp.diagonal(gram).real
    )
    cholesky = jnp.where((dependent & (is_proper == 0)).any(), jnp.nan, cholesky)
    dtype = jnp.result_type(cholesky, projected)
    return cholesky, jax.scipy.linalg.cho_solve(
        (cholesky.astype(dtype), True), projected.astype(dtype)
    )


def _sum_over_chunks(of_rows: Callable[[_ScaledRows], Any], gp: GP, data: Observations) -> Any:
    """Sum `of_rows` over all chunks. The gradient recomputes each chunk, to save memory."""
    chunks = _chunks(gp, data)

    def of_chunk(chunk: Any) -> Any:
        return of_rows(_scaled_rows(gp, chunk))

    first = jax.tree.map(lambda leaf: leaf[0], chunks)
    if len(chunks[-1]) == 1:
        return of_chunk(first)
    zeros = jax.tree.map(jnp.zeros_like, jax.eval_shape(of_chunk, first))
    term = jax.checkpoint(of_chunk, prevent_cse=False)
    return lax.scan(
        lambda total, chunk: (jax.tree.map(jnp.add, total, term(chunk)), None), zeros, chunks
    )[0]


def _chunks(gp: GP, data: Observations) -> tuple[Observations, Array]:
    """Cut the readings into chunks, and return them with each row's 1/noise.

    That scale is 0 for missing readings and padding, and NaN where the features do not cover a row.
    """
    max_rows = max(
        _FEATURE_CHUNK_ENTRIES // rank(_features(gp), data.x.shape[1]), _MIN_FEATURE_CHUNK_ROWS
    )
    size = linalg.even_chunk(len(data.x), max_rows)
    scale = jnp.where(
        jax.vmap(_features(gp).covers)(data.x), noise_variance(gp, data) ** -0.5, jnp.nan
    )
    scale = scale if data.mask is None else jnp.where(data.mask, 0, scale)
    rows = jax.tree.map(partial(linalg.in_chunks, size=size), dataclasses.replace(data, y=data.y.T))
    return rows, linalg.in_chunks(scale, size, mode="constant")


def _scaled_rows(gp: GP, chunk: tuple[Observations, Array]) -> _ScaledRows:
    data, scale = chunk  # with y as (rows, fields)
    known, basis = prior_mean_and_source_basis(gp, data.functionals, data.y)
    parts = basis, offset_basis(gp, data), _features(gp).read(data.functionals)
    design, residual = jnp.hstack([part for part in parts if part.size]), data.y - known[:, None]
    return _ScaledRows(data.functionals, scale, scale[:, None] * design, scale[:, None] * residual)


def _features(gp: GP) -> Features:
    assert isinstance(gp.kernel.representation, Features)
    return gp.kernel.representation


def _is_proper(gp: GP, data: Observations, columns: int) -> np.ndarray:
    """Return each weight's prior precision: 0 for a vague source, and 1 for all others."""
    vague = vague_sources(gp, data)
    return np.r_[1.0 - np.array(vague, dtype=bool), np.ones(columns - len(vague))]
