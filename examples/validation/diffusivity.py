"""The diffusivity of simulated rods: 5 sensors × 40 times, noise 1% of the peak, default priors.

Each noise draw has its own D between 1e-9 and 1e-3 m²/s, with lengths and times to match.
"""

import functools
import logging
import sys

import jax
import numpy as np

import pdegp_jax as pg
from examples.simulations import rods
from pdegp_jax.diagnostics.summary import parameter_rows

LOSS = 3.0  # in units of D/length²
RANDOM = "square wave, random period and phase"


def estimates(
    drive: str, loss: float, draws: int, nuts: bool = False, given: bool = False
) -> np.ndarray:
    """For each noise draw, the estimate and its 95% interval, divided by the true D."""
    x, found = rods.layout(), []
    simulate = functools.lru_cache(1)(rods.simulate)  # a random drive never comes again
    for draw in range(draws):
        rng = np.random.default_rng(draw)
        diffusivity, length = 10 ** rng.uniform(-9, -3), 10 ** rng.uniform(-2, 1)
        noise = rng.normal(size=len(x))
        left = rods.square_wave(rng.uniform(1.5, 3.5), rng.uniform()) if drive == RANDOM else drive
        u = simulate(left, loss)(x)
        noisy = u + 0.01 * u.max() * noise
        data = pg.observe(x * [length, length**2 / diffusivity], 290 + 30 * noisy)
        rate = loss * diffusivity / length**2 if given or not loss else None
        model = pg.models.heat(data, loss=rate)
        if nuts:
            result = pg.sample(
                jax.random.key(draw), model, data, chains=2, draws=200, warmup=100, progress=False
            )
        else:
            result = pg.fit_map(model, data)
        row = parameter_rows(result)[0]
        found.append(np.array([row.mean, row.low, row.high]) / diffusivity)
    return np.array(found)


def print_row(drive: str, loss: float, draws: int, nuts: bool = False, given: bool = False) -> None:
    estimate, low, high = estimates(drive, loss, draws, nuts, given).T
    treatment = "none" if not loss else "given" if given else "inferred"
    print(
        f"| {drive} | {treatment} | {'NUTS' if nuts else 'MAP'} "
        f"| {np.median(abs(estimate - 1)):.1%} | ±{np.median(high - low) / 2:.1%} "
        f"| {np.sum((low < 1) & (high > 1))} of {draws} |",
        flush=True,
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    print("| Drive | Loss | Method | Median error | Median 95% interval | Holds the truth |")
    for loss in (0.0, LOSS):
        for drive in (*rods.DRIVES, RANDOM):
            print_row(drive, loss, count)
    for drive in ("free cooling", "step"):
        print_row(drive, LOSS, count, given=True)
    print_row("square wave", 0.0, count, nuts=True)
