"""The heat likelihood and gradient: even times against uneven ones, and on a busy machine."""

import subprocess
import sys
import time
from collections.abc import Callable
from functools import partial

import jax
import numpy as np
from threadpoolctl import threadpool_limits

import pdegp_jax as pg
from examples.benchmarks.timing import row, seconds
from examples.simulations import instruments

PARAMS = {"diffusivity": 7e-5, "loss": 0.0, "amplitude": np.array([1.0, 0.3]), "noise": 0.01}
PARAMS |= {"timescale": 4.0, "initial": 1.0, "offset_std": 0.1}
GAPS = np.r_[1000:1040, 4000:4003, 7777:8000]


@jax.jit
@jax.value_and_grad
def gradient(params: dict, model: pg.Model, data: object) -> jax.Array:
    return pg.log_marginal_likelihood(model.build(params), data)


def logged(count: int, jitter: float) -> Callable:
    """Six sensors with offsets. All pause three times, and one of them once more."""
    rng, times = np.random.default_rng(0), np.setdiff1d(np.arange(float(count)), GAPS)
    field, places = instruments.driven(rng, "weather", 24.0, 0.1), 0.015 * np.arange(6)
    errors = rng.normal(0, 0.01, (len(times), 6)) + rng.normal(0, 0.1, 6)
    x, y = instruments.record(field, places, times, np.zeros((3, 6)), errors.ravel())
    kept = (x[:, 0] != places[2]) | (np.abs(x[:, 1] - 5200) > 200)
    x[:, 1] += jitter * rng.uniform(size=len(times)).repeat(6)
    data = pg.observe(x[kept], y[kept])
    return partial(gradient, PARAMS, pg.models.heat(data, offsets=True), data)


def on_a_busy_machine(function: Callable) -> np.ndarray:
    """Median times with the default BLAS threads and with one, while another program runs."""

    def timed(threads: int | None) -> float:
        with threadpool_limits(threads):
            start = time.perf_counter()
            jax.block_until_ready(function())
            return time.perf_counter() - start

    jax.block_until_ready(function())
    with subprocess.Popen([sys.executable, "-c", "while True: pass"]) as other:
        try:
            return np.median([[timed(None), timed(1)] for _ in range(21)], axis=0)
        finally:
            other.kill()


def main() -> None:
    even, uneven = logged(9000, 0.0), logged(9000, 1e-9)
    np.testing.assert_allclose(even()[0], uneven()[0], rtol=1e-9)
    quick, slow = seconds(even, uneven, rounds=3)
    row("Heat, 6 sensors × 9,000 even times", quick, "uneven times", slow)
    for work, function in (("9,000 even", even), ("1,000 uneven", logged(1000, 1e-9))):
        default, single = on_a_busy_machine(function)
        row(f"Heat, {work} times, one core busy", default, "one BLAS thread", single)


if __name__ == "__main__":
    main()
