"""Mean and standard deviation for 256 frequencies, against a loop in NumPy and SciPy."""

import jax
import numpy as np
from scipy.linalg import cholesky, solve_triangular
from scipy.spatial.distance import cdist

import pdegp_jax as pg
from examples.benchmarks.timing import row, seconds


def build(k: jax.Array) -> pg.GP:
    return pg.GP(pg.kernels.helmholtz(k), noise=0.1)


def loop(k: np.ndarray, x: np.ndarray, y: np.ndarray, grid: np.ndarray) -> list[np.ndarray]:
    among, across, fields = cdist(x, x) / np.pi, cdist(x, grid) / np.pi, []
    for one_k, one_y in zip(k, y, strict=True):
        factor = cholesky(np.sinc(one_k * among) + 0.01 * np.eye(len(x)), lower=True)
        explained = solve_triangular(
            factor, np.sinc(one_k * across), lower=True, check_finite=False
        )
        parts = solve_triangular(factor, np.column_stack([one_y.real, one_y.imag]), lower=True)
        fields.append(
            (
                explained.T @ parts @ [1, 1j],
                np.sqrt(1 - np.einsum("ij,ij->j", explained, explained)),
            )
        )
    return [np.array(part) for part in zip(*fields, strict=True)]


def main() -> None:
    rng, k = np.random.default_rng(0), np.linspace(4, 50, 256)
    x, grid = rng.uniform(-1, 1, (100, 3)), rng.uniform(-1, 1, (2500, 3))
    y = rng.normal(size=(256, 100, 2)) @ [1, 1j]
    data = pg.observe(x, y)
    field = pg.reconstruct_batch(build, k, data, grid)
    np.testing.assert_allclose([field.mean, field.std], loop(k, x, y, grid), atol=1e-8)
    ours, theirs = seconds(
        lambda: pg.reconstruct_batch(build, k, data, grid), lambda: loop(k, x, y, grid)
    )
    row("256 frequencies × 100 microphones × 2,500 points", ours, "NumPy loop", theirs)


if __name__ == "__main__":
    main()
