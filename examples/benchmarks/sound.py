"""Many bins with and without `bands`, and suggesting sensors among many candidates."""

import logging
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import numpyro.distributions as dist

import pdegp_jax as pg
from examples.benchmarks.timing import row
from examples.simulations import rooms
from examples.validation.sound import decibels
from pdegp_jax.equations.helmholtz import cavity


def timed(work: Callable) -> tuple[float, object]:
    """Once, with its compilation."""
    start = time.perf_counter()
    found = work()
    return time.perf_counter() - start, found


def many_bins() -> None:
    x = np.c_[1.2 + 0.03 * np.arange(100), np.full(100, 2.9), np.full(100, 1.3)]
    u = np.fft.rfft(rooms.responses(np.random.default_rng(0), x), axis=0)[50:751]
    data, others = pg.observe(x[::3], u[:, ::3]), np.arange(100) % 3 > 0

    def predicted(bands: int | None) -> np.ndarray:
        model = pg.models.acoustic(
            data, 2.0 * np.arange(50, 751), dist.Uniform(300, 400), bands=bands, lobes=0
        )
        return np.asarray(pg.predict(pg.fit_map(model, data), x[others]).mean)

    (ours, banded), (theirs, each) = (timed(partial(predicted, bands)) for bands in (8, None))
    errors = [decibels(found, u[:, others]) for found in (banded, each)]
    row(f"701 bins, bands=8 ({errors[0]:.1f} dB)", ours, f"all ({errors[1]:.1f} dB)", theirs)


def many_candidates() -> None:
    rng = np.random.default_rng(0)
    data = pg.observe(*cavity.readings(rng, 20, cavity.noise()))
    fit = pg.fit_map(pg.models.helmholtz(data, dist.Uniform(3, 20), cavity.POSITIONS), data)
    candidates = rng.uniform(0, cavity.SIZE, (50_000, 2))
    few, many = (
        timed(partial(pg.suggest_sensors, fit, candidates[:n], 12))[0] for n in (10_000, None)
    )
    row("12 of 10,000 candidates", few, "50,000", many)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    many_candidates()
    many_bins()
