"""Inverses from a Cholesky factor: LAPACK's trtri and potri, which JAX lacks."""

from functools import partial
from itertools import pairwise
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.support.linalg import adjoint, as_complex, as_real, even_chunk

# `invert` works in blocks. Each saves arithmetic but is compiled separately, so more or smaller
# ones would cost more to compile than they save.
_INVERSE_MIN_ROWS_TO_SPLIT = 96  # from this size on, there are at least two blocks
_INVERSE_BLOCK_ROWS = 128  # larger matrices get one block for this many rows
_INVERSE_MAX_BLOCKS = 6  # beyond this number, the blocks grow instead
# The most entries of a right-hand side that OpenBLAS solves for without waking its threads.
_UNTHREADED_SOLVE_ENTRIES = 1023


def invert_small(cholesky: Array) -> Array:
    """Return L⁻¹ for a small lower triangular L, by calls that stay on one thread.

    In a loop, the time spent waiting for a busy core would dominate.
    """
    size = len(cholesky)
    rows = even_chunk(size, max(_UNTHREADED_SOLVE_ENTRIES // size, 1))
    unit_rows = np.eye(-(-size // rows) * rows, size).reshape(-1, rows, size)
    solve = partial(lax.linalg.triangular_solve, cholesky, lower=True)
    return lax.map(solve, unit_rows).reshape(-1, size)[:size]


def invert(cholesky: Array, whitened: Array) -> tuple[Array, Array]:
    """Return K⁻¹ and L⁻ᴴ `whitened`, given the Cholesky factor L of K = L Lᴴ.

    Both grow by blocks from the last row up, which skips the factor's zeros and half of the
    symmetric result. Each call to LAPACK needs the one before, so that under `vmap` no two of them
    wait for each other's threads.
    """
    splits_complex = jnp.iscomplexobj(whitened) and not jnp.iscomplexobj(cholesky)
    columns = as_real(whitened) if splits_complex else whitened.astype(cholesky.dtype)
    blocks = np.clip(
        len(cholesky) // _INVERSE_BLOCK_ROWS,
        1 + (len(cholesky) >= _INVERSE_MIN_ROWS_TO_SPLIT),
        _INVERSE_MAX_BLOCKS,
    )
    edges = np.linspace(len(cholesky), 0, blocks + 1).astype(int)
    inverse, solved = cholesky[:0, :0], columns[:0]
    for end, start in pairwise(edges):
        coupling = adjoint(cholesky[end:, start:end])
        right_sides: list[Any] = [
            np.eye(end - start),
            coupling,
            columns[start:end] - coupling @ solved,
        ]
        solutions = lax.linalg.triangular_solve(
            cholesky[start:end, start:end], adjoint(jnp.hstack(right_sides)), lower=True
        )
        block_inverse, gain, block_solved = jnp.split(
            adjoint(solutions), [end - start, len(cholesky) - start], axis=1
        )
        off_diagonal = -gain @ inverse
        diagonal_block = block_inverse @ adjoint(block_inverse) - off_diagonal @ adjoint(gain)
        inverse = jnp.block([[diagonal_block, off_diagonal], [adjoint(off_diagonal), inverse]])
        solved = jnp.vstack([block_solved, solved])
    return inverse, as_complex(solved) if splits_complex else solved
