"""Waves whose directions are unlike the prior's: how often a MAP fit holds the speed, or k.

Each field is fitted with lobes, as by default, and with `lobes=0`.

    python -m examples.validation.directions [CASES]
"""

import itertools
import logging
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import pdegp_jax as pg
from examples.simulations import arrays, vectors

ELECTRIC_FIELDS = {
    "a cavity": (vectors.cavity, vectors.CAVITY_WAVENUMBER),
    "two dipoles": (lambda x: vectors.dipoles(x)[0], vectors.DIPOLE_WAVENUMBER),
}


class Trial(NamedTuple):
    """What one fit gave."""

    low: float  # the ends of the 95% interval, over the truth
    high: float
    codes: list[str]  # of the warnings

    @property
    def holds(self) -> bool:
        return self.low < 1 < self.high


def judged(fit: Any, name: str, truth: float) -> Trial:
    low, high = pg.summary(fit).loc[name, ["low", "high"]] / truth
    return Trial(low, high, [warning.code for warning in fit.warnings])


def sound(layout: str, field: str, seed: int, **options: Any) -> Trial:
    """From 40 microphones at four frequencies, with 5% noise."""
    cell = [list(arrays.LAYOUTS).index(layout), arrays.FIELDS.index(field)]
    data = pg.observe(*arrays.readings(np.random.default_rng([seed, *cell]), layout, field))
    model = pg.models.acoustic(data, arrays.FREQUENCIES, **options)
    return judged(pg.fit_map(model, data), "speed", arrays.SPEED)


def electric(field: str, seed: int, **options: Any) -> Trial:
    """From 40 vectors in a unit cube, with 5% noise."""
    rng, (function, wavenumber) = np.random.default_rng(seed), ELECTRIC_FIELDS[field]
    x = rng.uniform(0, 1, (40, 3))
    data = pg.observe_vectors(x, vectors.noisy(rng, function(x), 0.05))
    return judged(pg.fit_map(pg.models.maxwell(data, **options), data), "wavenumber", wavenumber)


def row(title: str, default: list[Trial], without_lobes: list[Trial]) -> str:
    cells = [title, len(default)]
    for trials in (default, without_lobes):
        cells += [
            sum(trial.holds for trial in trials),
            sum(bool(trial.codes) for trial in trials),
            sum(not (trial.holds or trial.codes) for trial in trials),
            f"{np.median([trial.high / trial.low for trial in trials]):.3f}",
        ]
    return f"| {' | '.join(map(str, cells))} |"


def print_row(title: str, trial: Callable[..., Trial], count: int) -> None:
    both = ([trial(seed, **options) for seed in range(count)] for options in ({}, {"lobes": 0}))
    print(row(title, *both), flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    print("| | Cases | Held | Warned | Missed in silence | High over low | The same, no lobes |")
    for layout, field in itertools.product(arrays.LAYOUTS, arrays.FIELDS):
        print_row(f"{layout}, {field}", partial(sound, layout, field), count)
    for field in ELECTRIC_FIELDS:
        print_row(f"Maxwell, {field}", partial(electric, field), count)
