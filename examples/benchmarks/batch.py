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


def compare(work: str, k: np.ndarray, x: np.ndarray, grid: np.ndarray) -> None:
    y = np.random.default_rng(0).normal(size=(len(k), len(x), 2)) @ [1, 1j]
    data = pg.observe(x, y)
    field = pg.reconstruct_batch(build, k, data, grid)
    np.testing.assert_allclose([field.mean, field.std], loop(k, x, y, grid), atol=1e-8)
    ours, theirs = seconds(
        lambda: pg.reconstruct_batch(build, k, data, grid), lambda: loop(k, x, y, grid), rounds=3
    )
    row(f"256 frequencies × 100 microphones × 2,500 points, {work}", ours, "NumPy loop", theirs)


def main() -> None:
    """The line array and its frequencies are those of the measured room."""
    line = np.c_[0.03 * np.arange(100), np.zeros((100, 2))]
    plane = np.meshgrid(np.linspace(0, 2.97, 50), np.linspace(-0.5, 0.5, 50), 0.0)
    k = 2 * np.pi * np.linspace(200, 2750, 256) / 343
    compare("a line array and a grid", k, line, np.stack(plane, axis=-1).reshape(-1, 3))
    x, points = np.split(np.random.default_rng(0).uniform(-1, 1, (2600, 3)), [100])
    compare("random points", np.linspace(4, 50, 256), x, points)


if __name__ == "__main__":
    main()
