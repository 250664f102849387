"""Time and peak memory for many readings and many points, each in a process of its own."""

import sys
from collections.abc import Callable

import jax
import numpy as np

import pdegp_jax as pg
from examples.benchmarks.likelihood import gradient, readings, ready_made
from examples.benchmarks.timing import in_new_process, peak_gigabytes, seconds
from examples.simulations import rods


def waves(count: int) -> Callable:
    x, y = readings(count, 2)
    return gradient(ready_made(x, y), x, y)


def record(times: int) -> Callable:
    x = rods.layout(np.linspace(0, 1, 8), np.random.default_rng(0).uniform(0, 0.02, times).cumsum())
    data = pg.observe(x, np.exp(-2 * x[:, 0]) * np.cos(8 * x[:, 1] - 2 * x[:, 0]))
    params = {"diffusivity": 1.0, "loss": 0.0, "amplitude": np.ones(2), "noise": 0.01}
    params |= {"timescale": 0.1, "initial": 1.0}
    run = jax.jit(
        jax.value_and_grad(lambda p, model, data: pg.log_marginal_likelihood(model.build(p), data))
    )
    model = pg.models.heat(data)
    return lambda: run(params, model, data)


def grid(side: int) -> Callable:
    result = pg.condition(pg.GP(pg.kernels.helmholtz(9.16), 0.1), pg.observe(*readings(100, 2)))
    points = np.stack(np.meshgrid(*[np.linspace(-1, 1, side)] * 2), axis=-1).reshape(-1, 2)
    return lambda: pg.predict(result, points)


CASES = [
    ("Likelihood and gradient, 2D, readings", waves, (10**5, 10**6)),
    ("Likelihood and gradient, heat, 8 sensors, uneven times", record, (2000, 20_000)),
    ("Prediction from 100 sensors, points per side", grid, (1000,)),
]


def measure(case: int) -> None:
    _, prepare, sizes = CASES[case]
    print(*seconds(*map(prepare, sizes)), peak_gigabytes())


def main() -> None:
    for case, (work, _, sizes) in enumerate(CASES):
        *times, memory = in_new_process("examples.benchmarks.scaling", case)
        growth = f"{times[-1] / times[0]:.3g}" if len(sizes) > 1 else ""
        print(
            f"| {work}: {' and '.join(f'{size:,}' for size in sizes)} "
            f"| {' and '.join(f'{time:.3g}' for time in times)} s | {growth} | {memory:.2f} GB |",
            flush=True,
        )


if __name__ == "__main__":
    measure(int(sys.argv[1])) if len(sys.argv) > 1 else main()
