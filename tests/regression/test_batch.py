import re
import socket
import subprocess
import sys

import jax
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


def test_a_batch_on_several_cores_keeps_its_order_and_its_gradient(monkeypatch):
    monkeypatch.setattr("pdegp_jax.support.devices.workers", lambda: 2)
    k, y = np.linspace(2, 6, 9), np.tile(Y, (2, 1))[:9]

    def total(noise):
        def closed(k):
            return pg.GP(pg.kernels.helmholtz(k), noise)

        return k @ pg.reconstruct_batch(closed, k, pg.observe(X, y), GRID[:1]).mean[:, 0].real

    def expected(noise):
        grams = ([reference.helmholtz_gram(v, X, p) for p in (X, GRID[:1])] for v in k)
        weights = [np.linalg.solve(own + noise**2 * np.eye(15), out) for own, out in grams]
        return k @ np.einsum("fn,fnm->f", y, weights).real

    np.testing.assert_allclose(total(0.1), expected(0.1), rtol=1e-9)
    slope = (expected(0.1001) - expected(0.0999)) / 0.0002
    np.testing.assert_allclose(jax.grad(total)(0.1), slope, rtol=1e-5)


PROCESS = """
import os, sys, time, jax, numpy as np
address, rank, fate, out = sys.argv[1:]
jax.distributed.initialize(
    address, 2, int(rank), coordinator_bind_address=address, cluster_detection_method="deactivate",
    heartbeat_timeout_seconds=100 if fate == "late" else 10,
)
from pdegp_jax.api import inference
from tests.regression.test_batch import both_batches
infer, delays = inference.infer, [45]
def hindered(*problem, **options):
    if fate == "dead":
        os._exit(1)
    time.sleep(delays.pop() if delays else 0)
    return infer(*problem, **options)
if rank == "1":
    inference.infer = hindered
np.save(out, both_batches())
"""


def both_batches():
    data, spiked = pg.observe(X, Y), pg.observe(X, Y + 1e4 * np.eye(*Y.shape))
    fits = pg.fit_map_batch(pg.models.helmholtz(data, 3.0, amplitude=1.0, outliers=True), spiked)
    fitted = pg.predict(fits, GRID).mean  # each process needs the others' wild readings
    field = pg.reconstruct_batch(build, K, data, GRID)
    return np.column_stack([field.mean, field.std, fits.params["noise"], fitted])


@pytest.fixture
def two_processes(tmp_path, pytestconfig):
    """Starts them, with the fate of the second."""
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{probe.getsockname()[1]}"
    processes = []

    def start(fate):
        for rank in "01":
            command = [sys.executable, "-c", PROCESS, address, rank, fate, tmp_path / f"{rank}.npy"]
            options = {"cwd": pytestconfig.rootpath, "stderr": subprocess.PIPE, "text": True}
            processes.append(subprocess.Popen(command, **options))
        return processes

    yield start
    for process in processes:
        process.kill()
        process.communicate()


@pytest.mark.slow
@pytest.mark.versions
def test_two_processes_share_an_uneven_batch_though_one_is_late(two_processes, tmp_path):
    processes, expected = two_processes("late"), both_batches()
    for rank, process in enumerate(processes):
        errors = process.communicate(timeout=300)[1]
        assert process.returncode == 0, errors
        np.testing.assert_allclose(np.load(tmp_path / f"{rank}.npy"), expected, rtol=1e-10)


@pytest.mark.slow
@pytest.mark.versions
def test_a_process_that_dies_ends_the_other_with_a_message(two_processes):
    survivor, _ = two_processes("dead")
    errors = survivor.communicate(timeout=200)[1]
    assert survivor.returncode != 0
    assert re.search("Process 1 of this run has died|stopped sending heartbeats", errors), errors
