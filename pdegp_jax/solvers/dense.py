"""The dense solver: one Cholesky factorisation K = L Lᴴ of the readings' covariance."""

import math
from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from pdegp_jax.fields.gp import (
    GP,
    between,
    by_cheapest_kernel,
    changed,
    covariance,
    exact_features,
    noise_variance,
    offset_basis,
    prior_mean_and_source_basis,
    real_like,
    vague_sources,
    variance,
)
from pdegp_jax.fields.kernel import Kernel
from pdegp_jax.fields.observations import Functionals, Observations
from pdegp_jax.solvers import least_squares, packed
from pdegp_jax.solvers.base import Solver
from pdegp_jax.solvers.inverse import invert
from pdegp_jax.solvers.least_squares import Regression
from pdegp_jax.solvers.status import Status, first_failure
from pdegp_jax.support import linalg
from pdegp_jax.support.linalg import (
    adjoint,
    outer_square,
    product,
    square,
    whiten,
    zero_masked_rows,
)
from pdegp_jax.support.memory import require_memory
from pdegp_jax.support.pytrees import pytree

# Memory for each entry of the covariance: the gradient holds about eight n × n float64 matrices.
BYTES_PER_ENTRY = 64


class _System(NamedTuple):
    """The arrays on which the likelihood depends, and by which its gradient is taken."""

    cov: Array  # the covariance of the field and the noise, packed
    offsets: Array  # (n, sensors), whose outer product adds to the covariance
    basis: Array  # (n, sources): the fields of the sources
    residual: Array  # (n, fields): the readings minus the prior mean


class Factor(NamedTuple):
    """The dense solver's state: the Cholesky factor, and the regression on the sources."""

    cholesky: Array
    fit: Regression


@pytree
class Dense(Solver):
    """The exact solver for any kernel. Its time grows with the cube of the number of readings."""

    name = "dense"

    def log_likelihood(self, gp: GP, data: Observations) -> Array:
        vague = vague_sources(gp, data)
        return least_squares.normalised(_log_density(vague, _assemble(gp, data)), vague, data)

    def factorise(self, gp: GP, data: Observations) -> tuple[Factor, Array]:
        system = _assemble(gp, data)
        state = _solve(vague_sources(gp, data), system)
        bad_pairs = ~jnp.isfinite(packed.unpack(system.cov))
        failures = {
            Status.KERNEL_NOT_FINITE: bad_pairs.any(1) & ~jnp.diagonal(bad_pairs).any(),
            Status.NOT_POSITIVE_DEFINITE: ~(jnp.diagonal(state.cholesky).real > 0),
            Status.STRENGTHS_UNDETERMINED: ~jnp.isfinite(state.fit.misfit).all(1),
        }
        return state, first_failure(gp, data, failures)

    def log_likelihood_from(self, gp: GP, data: Observations, state: Factor) -> Array:
        vague = vague_sources(gp, data)
        value = least_squares.log_density(vague, state.fit, linalg.log_det(state.cholesky))
        return least_squares.normalised(value, vague, data)

    def predict(
        self, gp: GP, data: Observations, state: Factor, functionals: Functionals, full_cov: bool
    ) -> tuple[Array, Array]:
        cross = zero_masked_rows(covariance(gp, data.functionals, functionals, data.y), data.mask)
        (whitened_cross,) = whiten(state.cholesky, cross)
        return predict_from_whitened(gp, data, state.fit, functionals, whitened_cross, full_cov)

    def source_weights(self, state: Factor) -> tuple[Array, Array]:
        return state.fit.weights, state.fit.cov_root

    def precision(self, gp: GP, data: Observations, state: Factor) -> tuple[Array, Array]:
        inverse, alpha, source_root = _precision_terms(state)
        return alpha.T, jnp.diagonal(inverse).real - square(source_root).sum(1)


def predict_from_whitened(
    gp: GP,
    data: Observations,
    fit: Regression,
    functionals: Functionals,
    whitened_cross: Array,
    full_cov: bool,
) -> tuple[Array, Array]:
    """Return the posterior mean (fields, m), and the variance (m,) or the covariance (m, m).

    `whitened_cross`, shape (n, m), is L⁻¹ times the readings' covariance with the functionals.
    """
    known, basis = prior_mean_and_source_basis(gp, functionals, data.y, width=fit.design.shape[1])
    mean = known[:, None] + basis @ fit.weights + product(adjoint(whitened_cross), fit.misfit)
    from_sources = (basis - product(adjoint(whitened_cross), fit.design)) @ fit.cov_root
    if full_cov:
        source_free = (
            covariance(gp, functionals, functionals, data.y)
            - adjoint(whitened_cross) @ whitened_cross
        )
        return mean.T, source_free + from_sources @ adjoint(from_sources)
    source_free = jnp.maximum(variance(gp, functionals) - square(whitened_cross).sum(0), 0)
    return mean.T, source_free + square(from_sources).sum(1)


def _assemble(gp: GP, data: Observations) -> _System:
    rows, functionals = len(data.x), data.functionals
    require_memory(
        f"A dense covariance of about {float(f'{rows:.3g}'):.0f} readings",
        BYTES_PER_ENTRY * rows**2,
        'Use fewer readings. "Batches and large problems" in the manual lists the models and the '
        "verbs whose cost is linear.",
    )
    cov = _packed_covariance(gp, functionals, data.y)
    noise = noise_variance(gp, data, cov[0].real if exact_features(gp) else None)
    if data.mask is not None:  # a missing reading becomes an independent zero of unit variance
        cov = jnp.where(data.mask[None] | packed.by_column(data.mask, rows), 0, cov)
        noise = jnp.where(data.mask, 1, noise)
    known, basis = prior_mean_and_source_basis(gp, functionals, data.y)
    others = offset_basis(gp, data), basis, data.y.T - known[:, None]
    return _System(cov.at[0].add(noise), *(zero_masked_rows(part, data.mask) for part in others))


def _packed_covariance(gp: GP, rows: Functionals, like: Array) -> Array:
    """Return the packed prior covariance of `rows`, evaluating each pair only once."""
    if gp.kernel.among_sensors is not None and rows.direction is None:
        gp = changed(gp, kernel=gp.kernel.among_sensors)
    if form := exact_features(gp):
        return real_like(packed.pack(outer_square(form.read(rows))), like)

    def entries(kernel: Kernel) -> Array:
        pairwise_cov = jax.vmap(jax.vmap(partial(between, kernel)), (None, 0))
        return real_like(pairwise_cov(rows, packed.by_column(rows, len(rows.x))), like)

    return by_cheapest_kernel(entries, gp.kernel, rows)


def _solve(vague: tuple[bool, ...], system: _System) -> Factor:
    cov = packed.unpack(system.cov)
    if system.offsets.size:
        cov += system.offsets @ system.offsets.T
    # The adjoint is the same matrix, and already in LAPACK's column-major layout.
    cholesky = lax.linalg.cholesky(adjoint(cov), symmetrize_input=False)
    return Factor(
        cholesky, least_squares.regress(vague, *whiten(cholesky, system.basis, system.residual))
    )


def _precision_terms(factor: Factor) -> tuple[Array, Array, Array]:
    """Return K⁻¹, α = K⁻¹ (residual - fitted sources), and a matrix S of shape (n, sources).

    Once the strengths are integrated out, the readings' precision is K⁻¹ - S Sᴴ.
    """
    fit = factor.fit
    inverse, both = invert(factor.cholesky, jnp.hstack([fit.misfit, fit.design @ fit.cov_root]))
    alpha, source_root = jnp.split(both, [fit.misfit.shape[1]], axis=1)
    return inverse, alpha, source_root if jnp.iscomplexobj(fit.design) else source_root.real


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _log_density(vague: tuple[bool, ...], system: _System) -> Array:
    cholesky, fit = _solve(vague, system)
    return least_squares.log_density(vague, fit, linalg.log_det(cholesky))


@_log_density.defjvp
def _log_density_jvp(
    vague: tuple[bool, ...], primals: tuple[_System], tangents: tuple[_System]
) -> tuple[Array, Array]:
    """Differentiate by the closed form ½ tr((ααᵀ - K⁻¹) ∂K), extended to sources and complex data.

    A JVP, unlike a VJP, serves forward mode too, and JAX transposes it for reverse mode.
    """
    (system,), (tangent,) = primals, tangents
    cholesky, fit = factor = _solve(vague, system)
    inverse, alpha, source_root = _precision_terms(factor)
    fields = alpha.shape[1]

    low_rank = jnp.concatenate([alpha, math.sqrt(fields) * source_root], axis=1)
    if not jnp.iscomplexobj(system.cov):
        low_rank = linalg.as_real(low_rank)
    cov_gradient = low_rank @ adjoint(low_rank) - fields * inverse
    gradients = _System(
        cov=packed.pack_gradient(cov_gradient),
        offsets=2 * cov_gradient @ system.offsets,
        basis=2 * (alpha @ adjoint(fit.weights))
        - 2 * fields * (source_root @ adjoint(fit.cov_root)),
        residual=-2 * alpha,
    )
    terms = [jnp.sum(s.conj() * c).real for s, c in zip(gradients, tangent, strict=True)]
    value = least_squares.log_density(vague, fit, linalg.log_det(cholesky))
    return value, linalg.exponent(alpha) * sum(terms, jnp.zeros(()))
