"""Velocity and diffusivity of simulated columns, beside the amplitude-and-phase method.

Each record has 5 sensors × 10 days × 48 times, with noise of 2% of the daily wave, in units of
its own.
"""

import logging
import sys
from collections.abc import Iterable

import numpy as np

import pdegp_jax as pg
from examples.simulations import columns

CLASSES = ((0.1, 1), (1, 10), (10, 100), (100, 300))  # of |vL/D|


def amplitude_and_phase(record: columns.Record, first: int, second: int) -> tuple[float, float]:
    """v and D from the daily wave at two sensors, in a column that goes on for ever.

    With the wave exp(iωt - (a + ib)x), the equation gives both in closed form.
    """
    places, t = np.unique(record.x[:, 0]), np.unique(record.x[:, 1])
    angular, series = 2 * np.pi / record.day, record.y.reshape(len(t), -1)[:, [first, second]]
    # The taper keeps slow changes of the weather out of the daily wave.
    waves = (np.hanning(len(t)) * np.exp(-1j * angular * t)) @ (series - series.mean(0))
    k = np.log(waves[0] / waves[1]) / (places[second] - places[first])
    scale = angular / (k.imag * abs(k) ** 2)
    return scale * (k.imag**2 - k.real**2), scale * k.real


def trial(
    seed: int,
    layered: bool = False,
    far_end: float = 0.5,
    peclets: tuple[float, float] = (0.1, 300),
    day: float | None = None,
) -> dict:
    """Estimates with their intervals, in units in which the first layer's D and the span are 1."""
    rng = np.random.default_rng([seed, layered])
    velocity = (-1) ** seed * np.exp(rng.uniform(*np.log(peclets)))
    lower, border = rng.choice([1 / 3, 3]) if layered else 1.0, rng.uniform(0.35, 0.65)
    record = columns.simulate(
        rng, velocity, lambda x: np.where(x < border, 1, lower), far_end=far_end, day=day
    )
    diffusivity, length = 10 ** rng.uniform(-9, -4), 10 ** rng.uniform(-1.5, 1)
    data = pg.observe(record.x * [length, length**2 / diffusivity], 285 + 3 * record.y)
    model = pg.models.heat(data, velocity=None, layers=[border * length] if layered else None)
    fit = pg.fit_map(model, data)
    table = pg.summary(fit)[["mean", "low", "high"]]
    # The method is told from which end the strongest clean wave comes.
    pair = (4, 3) if velocity < -1 and far_end else (0, 1)
    return {
        "peclet": abs(velocity),
        "v": table.loc["velocity"].to_numpy() * length / diffusivity / velocity,
        "D": table.filter(like="diffusivity", axis=0).to_numpy().T
        / diffusivity
        / [1, lower][: 1 + layered],
        "method": np.array(amplitude_and_phase(record, *pair)) / [velocity, 1],
        "warned": bool(fit.warnings),
    }


def print_rows(title: str, trials: list[dict], classes: Iterable[tuple[float, float]]) -> None:
    for low, high in classes:
        if not (chosen := [one for one in trials if low <= one["peclet"] < high]):
            continue
        cells = [title, f"{low:g} to {high:g}", str(len(chosen))]
        for name in ("v", "D"):
            found = np.array([one[name] for one in chosen]).reshape(len(chosen), 3, -1)
            holds = (found[:, 1] - 1) * (found[:, 2] - 1) < 0
            errors = np.abs(found[:, 0] - 1)
            cells += [
                f"{np.median(errors):.2%} (worst {errors.max():.1%})",
                f"{holds.sum()} of {holds.size}",
            ]
        cells += [f"{e:.1%}" for e in np.median([abs(one["method"] - 1) for one in chosen], axis=0)]
        print(f"| {' | '.join(cells)} | {sum(one['warned'] for one in chosen)} |", flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    print(
        "| Column | vL/D | Records | Median error of v | Holds v | Median error of D | Holds D "
        "| Amplitude and phase: v | D | Warned |"
    )
    print_rows("Uniform", [trial(seed) for seed in range(count)], (*CLASSES, (0.1, 300), (1, 300)))
    quiet = [trial(seed, far_end=0.0, peclets=(0.1, 10)) for seed in range(count // 10)]
    print_rows("Quiet far end", quiet, CLASSES)
    daily = [trial(seed, day=0.54) for seed in range(count // 6)]  # as in 0.4 m of sediment
    print_rows("A fixed day", daily, ((0.1, 30), (30, 300)))
    layered = [trial(seed, layered=True) for seed in range(count // 6)]
    print_rows("Two layers", layered, ((0.1, 30),))
    fast = [trial(seed, layered=True, peclets=(30, 300)) for seed in range(count // 4)]
    print_rows("Two layers", fast, ((30, 300),))
