"""Linear algebra that the solvers share, and the integral over source strengths.

Once the readings are whitened, the strengths are a small least squares problem. QR gives the
formulas of Rasmussen and Williams (2006), section 2.7, for the vague and the proper prior at once,
and without squaring the sources' condition number.
"""

import math
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.fields.observations import Observations

_RANK_TOLERANCE = 1e-10


class Regression(NamedTuple):
    """Of whitened readings on whitened sources with standardised strengths w."""

    design: Array  # (n, sources)
    weights: Array  # posterior mean of w, (sources, fields)
    root: Array  # posterior covariance of w is this times its adjoint
    misfit: Array  # (n, fields)


def regress(vague: tuple[bool, ...], design: Array, residual: Array) -> Regression:
    if not vague:
        return Regression(design, residual[:0], design[:0], residual)
    is_vague = np.array(vague)
    q, r = jnp.linalg.qr(jnp.concatenate([design, np.diag(1.0 - is_vague)]))
    dependent = square(jnp.diagonal(r)) <= _RANK_TOLERANCE**2 * square(design).sum(0)
    r = jnp.where((is_vague & dependent).any(), jnp.nan, r)
    root = lax.linalg.triangular_solve(r, jnp.eye(len(r), dtype=r.dtype), left_side=True)
    weights = root @ (adjoint(q[: len(design)]) @ residual)
    return Regression(design, weights, root, residual - design @ weights)


def log_density(vague: tuple[bool, ...], fit: Regression, whitening_log_det: Array) -> Array:
    """Up to the constant that `normalised` adds."""
    squares = square(fit.misfit).sum() + square(fit.weights[~np.array(vague, dtype=bool)]).sum()
    log_determinant = 2 * (whitening_log_det - log_det(fit.root))
    return -exponent(fit.misfit) * (squares + fit.misfit.shape[1] * log_determinant)


def normalised(value: Array, vague: tuple[bool, ...], data: Observations) -> Array:
    """A log density of `data.y`, shape (fields, n), with its constant; -inf on failure."""
    rows = len(data.x) if data.mask is None else jnp.sum(~data.mask)
    constant = math.log(math.pi) if jnp.iscomplexobj(data.y) else 0.5 * math.log(2 * math.pi)
    value = value - len(data.y) * (rows - sum(vague)) * constant
    return jnp.where(jnp.isfinite(value), value, -jnp.inf)


def whiten(cholesky: Array, *blocks: Array) -> list[Array]:
    """L⁻¹ times each block, in one solve and in real arithmetic wherever L is real."""
    real = not jnp.iscomplexobj(cholesky)
    columns = [as_real(block) if real else block.astype(complex) for block in blocks]
    # Solving from the right for the transpose suits LAPACK's column-major layout.
    solved = lax.linalg.triangular_solve(
        cholesky, jnp.concatenate([c.T for c in columns]), lower=True, transpose_a=True
    )
    parts = jnp.split(solved, np.cumsum([c.shape[1] for c in columns])[:-1])
    return [
        as_complex(part.T) if real and jnp.iscomplexobj(block) else part.T
        for part, block in zip(parts, blocks, strict=True)
    ]


def product(large: Array, small: Array) -> Array:
    """A matrix product that does not promote a large real factor to complex."""
    if jnp.iscomplexobj(small) and not jnp.iscomplexobj(large):
        return as_complex(large @ as_real(small))
    return large @ small


@jax.custom_jvp
def outer_square(matrix: Array) -> Array:
    """The matrix times its adjoint. The derivative then takes one product and not two."""
    return matrix @ adjoint(matrix)


@outer_square.defjvp
def _outer_square_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    half = tangents[0] @ adjoint(primals[0])
    return outer_square(primals[0]), half + adjoint(half)


def as_real(matrix: Array) -> Array:
    return jnp.hstack([matrix.real, matrix.imag]) if jnp.iscomplexobj(matrix) else matrix


def as_complex(matrix: Array) -> Array:
    return lax.complex(*jnp.split(matrix, 2, axis=1))


def exponent(readings: Array) -> float:
    return 1.0 if jnp.iscomplexobj(readings) else 0.5


def log_det(triangular: Array) -> Array:
    return jnp.log(jnp.abs(jnp.diagonal(triangular))).sum()


def blank_rows(matrix: Array, mask: Array | None) -> Array:
    return matrix if mask is None else jnp.where(mask[:, None], 0, matrix)


def in_chunks(rows: Array, size: int, mode: str = "edge") -> Array:
    """From (n, ...) to (chunks, size, ...), with the last chunk filled up."""
    padding = [(0, -len(rows) % size)] + [(0, 0)] * (rows.ndim - 1)
    return jnp.pad(rows, padding, mode=mode).reshape(-(-len(rows) // size), size, *rows.shape[1:])


def even_chunk(rows: int, most: int) -> int:
    """The size of the fewest equal chunks of at most `most` rows."""
    return -(-rows // -(-rows // most))


def adjoint(matrix: Array) -> Array:
    return matrix.conj().T


def mirrored(lower: Array) -> Array:
    """The symmetric matrix with this lower triangle."""
    return jnp.where(jnp.tri(lower.shape[-1], dtype=bool), lower, lower.T)


def square(values: Array) -> Array:
    return (values * values.conj()).real
