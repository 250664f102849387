"""A fit with tolerances against one with ideal sensors, and its growth with the record."""

import logging
import sys
import time

import jax
import numpy as np
import numpyro.distributions as dist

import pdegp_jax as pg
from examples.benchmarks.timing import in_new_process
from examples.simulations import instruments


def rod(times: int, tolerances: bool) -> tuple:
    rng, places = np.random.default_rng(0), instruments.GAP * np.arange(8)
    errors = np.array([[4e-4], [0.01], [0.03]]) * rng.normal(size=(3, 8))
    field, noise = instruments.driven(rng, "weather", 20.0, 0.08), rng.normal(0, 1e-3, 8 * times)
    data = pg.observe(*instruments.record(field, places, 0.75 * np.arange(times), errors, noise))
    return pg.models.heat(data, offsets=True, tolerances=tolerances), data


def microphones(count: int, tolerances: bool) -> tuple:
    case = instruments.microphones(0, frequency := np.linspace(300, 900, count))
    data = pg.observe(case.x, case.y)
    options = {"tolerances": tolerances, "lobes": 0}
    return pg.models.acoustic(data, frequency, dist.Uniform(300, 400), **options), data


def magnetometer(_: int, tolerances: bool) -> tuple:
    case = instruments.magnetometer(0)
    data = pg.observe(case.x, case.y, direction=case.direction)
    return pg.models.laplace(data, tolerances=tolerances), data


def nuts(model: object, data: object) -> object:
    return pg.sample(jax.random.key(0), model, data, draws=250, warmup=250, progress=False)


WORK = {
    "Rod, 8 sensors × 100 times, MAP": (pg.fit_map, rod, 100),
    "The same, 400 times": (pg.fit_map, rod, 400),
    "The same, 100 times, NUTS": (nuts, rod, 100),
    "40 microphones × 16 frequencies, MAP": (pg.fit_map, microphones, 16),
    "Magnetometer, 36 vectors, MAP": (pg.fit_map, magnetometer, 0),
    "The same, NUTS": (nuts, magnetometer, 0),
}

if __name__ == "__main__":
    if len(sys.argv) > 1:  # a process of its own, so that each pays for its compilation
        logging.disable(logging.WARNING)
        infer, problem, size = list(WORK.values())[int(sys.argv[1])]
        start = time.perf_counter()
        infer(*problem(size, sys.argv[2] == "True"))
        print(time.perf_counter() - start)
    else:
        for number, name in enumerate(WORK):
            (ideal,), (real,) = (in_new_process(__spec__.name, number, t) for t in (False, True))
            print(f"| {name} | {ideal:.0f} s | {real / ideal:.1f} |", flush=True)
