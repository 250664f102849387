import socket
import subprocess
import sys

import numpy as np
import pytest

import pdegp_jax as pg
from tests import reference

rng = np.random.default_rng(0)
X, GRID, K = rng.uniform(-1, 1, (15, 3)), rng.uniform(-1, 1, (23, 3)), np.linspace(2, 6, 5)
Y = rng.normal(size=(5, 15)) + 1j * rng.normal(size=(5, 15))


def build(k):
    return pg.GP(pg.kernels.helmholtz(k), noise=0.1)


@pytest.mark.parametrize(
    ("in_axes", "chunk_size"), [((0, 0), None), ((0, 0), 7), ((None, 0), None), ((0, None), None)]
)
def test_batch_equals_a_numpy_loop(in_axes, chunk_size):
    k, y = (
        values if axis == 0 else values[0] for values, axis in zip((K, Y), in_axes, strict=True)
    )
    field = pg.reconstruct_batch(
        build, k, pg.observe(X, y), GRID, in_axes=in_axes, chunk_size=chunk_size
    )
    for i, (one_k, one_y) in enumerate(
        zip(np.broadcast_to(k, 5), np.broadcast_to(y, (5, 15)), strict=True)
    ):
        k_y, *others = (
            reference.helmholtz_gram(one_k, *p) for p in ((X, X), (X, GRID), (GRID, GRID))
        )
        expected = reference.regression(one_y, k_y + 0.01 * np.eye(15), *others)
        np.testing.assert_allclose(field.mean[i], expected.mean, rtol=1e-9)
        np.testing.assert_allclose(field.std[i] ** 2, np.diag(expected.cov), rtol=1e-9)


def test_a_bad_entry_is_named():
    with pytest.raises(ValueError, match=r"Entry 3 .*`wavenumber` must be positive"):
        pg.reconstruct_batch(build, K * [1, 1, 1, -1, 1], pg.observe(X, Y), GRID)
    with pytest.raises(ValueError, match="first axis of one length"):
        pg.reconstruct_batch(build, K[:4], pg.observe(X, Y), GRID)


PROCESS = """
import sys, jax, numpy as np
address, rank, out = sys.argv[1:]
jax.distributed.initialize(
    address, 2, int(rank), coordinator_bind_address=address, cluster_detection_method="deactivate"
)
from tests.regression.test_batch import both_batches
np.save(out, both_batches())
"""


def both_batches():
    data = pg.observe(X, Y)
    field = pg.reconstruct_batch(build, K, data, GRID)
    spiked = pg.observe(X, Y + 1e4 * np.eye(*Y.shape))
    fits = pg.fit_map_batch(pg.models.helmholtz(data, 3.0, amplitude=1.0, outliers=True), spiked)
    fitted = pg.predict(fits, GRID).mean  # each process needs the others' wild readings
    return np.column_stack([field.mean, field.std, fits.params["noise"], fitted])


@pytest.mark.slow
def test_two_processes_share_an_uneven_batch(tmp_path, pytestconfig):
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    commands = [
        [sys.executable, "-c", PROCESS, address, str(rank), tmp_path / f"{rank}.npy"]
        for rank in (0, 1)
    ]
    processes = [subprocess.Popen(command, cwd=pytestconfig.rootpath) for command in commands]
    try:
        expected = both_batches()
        assert [process.wait(timeout=240) for process in processes] == [0, 0]
    finally:
        for process in processes:
            process.kill()
    for rank in (0, 1):
        np.testing.assert_allclose(np.load(tmp_path / f"{rank}.npy"), expected, rtol=1e-10)
