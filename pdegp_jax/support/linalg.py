"""Small pieces of linear algebra that treat real and complex matrices alike."""

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax


def whiten(cholesky: Array, *blocks: Array) -> list[Array]:
    """Return L⁻¹ times each block, using one solve, and real arithmetic if the factor L is real."""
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
    """Return `large @ small` without promoting a real `large` to complex."""
    if jnp.iscomplexobj(small) and not jnp.iscomplexobj(large):
        return as_complex(large @ as_real(small))
    return large @ small


@jax.custom_jvp
def outer_square(matrix: Array) -> Array:
    """Return `matrix @ matrixᴴ`, with a custom derivative that takes one product instead of two."""
    return matrix @ adjoint(matrix)


@outer_square.defjvp
def _outer_square_jvp(primals: tuple[Array], tangents: tuple[Array]) -> tuple[Array, Array]:
    half = tangents[0] @ adjoint(primals[0])
    return outer_square(primals[0]), half + adjoint(half)


def as_real(matrix: Array) -> Array:
    """Put the real and imaginary parts side by side, shape (n, 2m). A real matrix is unchanged."""
    return jnp.hstack([matrix.real, matrix.imag]) if jnp.iscomplexobj(matrix) else matrix


def as_complex(matrix: Array) -> Array:
    """Rebuild a complex (n, m) matrix from the (n, 2m) layout of `as_real`."""
    return lax.complex(*jnp.split(matrix, 2, axis=1))


def exponent(readings: Array) -> float:
    """Return the factor in a Gaussian density's exponent: ½ for real readings, 1 for complex."""
    return 1.0 if jnp.iscomplexobj(readings) else 0.5


def log_det(triangular: Array) -> Array:
    """Return log |det| of a triangular matrix."""
    return jnp.log(jnp.abs(jnp.diagonal(triangular))).sum()


def zero_masked_rows(matrix: Array, mask: Array | None) -> Array:
    """Set the rows where `mask` is True to zero."""
    return matrix if mask is None else jnp.where(mask[:, None], 0, matrix)


def in_chunks(rows: Array, size: int, mode: str = "edge") -> Array:
    """Reshape (n, ...) to (chunks, size, ...), padding the last chunk with `jnp.pad`'s `mode`."""
    padding = [(0, -len(rows) % size)] + [(0, 0)] * (rows.ndim - 1)
    return jnp.pad(rows, padding, mode=mode).reshape(-(-len(rows) // size), size, *rows.shape[1:])


def even_chunk(rows: int, most: int) -> int:
    """Return the chunk size that splits `rows` evenly into the fewest chunks of at most `most`."""
    return -(-rows // -(-rows // most))


def adjoint(matrix: Array) -> Array:
    """Return the conjugate transpose."""
    return matrix.conj().T


def mirrored(lower: Array) -> Array:
    """Return the symmetric matrix with this lower triangle."""
    return jnp.where(jnp.tri(lower.shape[-1], dtype=bool), lower, lower.T)


def square(values: Array) -> Array:
    """Return the squared magnitude of each entry."""
    return (values * values.conj()).real
