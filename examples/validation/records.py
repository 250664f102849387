"""Records that are unlike the heat model's prior: steps of tracer, and logs that lie years apart.

Prints how often the 95% interval of a MAP fit holds D, and how often a miss has no warning.

    python -m examples.validation.records [CASES]
"""

import logging
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import pdegp_jax as pg
from examples.simulations import columns, logs

Trial = tuple[Any, float]  # a fit, and the true D


def tracer(blur: float, rng: np.random.Generator) -> Trial:
    """`blur` is the spread of the inlet's opening, over that which the first sensor sees anyway."""
    peclet = 10 ** rng.uniform(1.3, 2.5)
    data = pg.observe(*columns.breakthrough(rng, peclet, blur * np.sqrt(2 / peclet)))
    return pg.fit_map(pg.models.heat(data, velocity=None), data), 1 / peclet


def borehole(shift: float, rng: np.random.Generator) -> Trial:
    depths = np.linspace(rng.uniform(10, 30), rng.uniform(80, 250), 20)
    years = np.cumsum(np.r_[0, rng.uniform(3, 12, 2)])
    data = pg.observe(*logs.borehole(rng, depths, years, shift))
    return pg.fit_map(pg.models.heat(data), data), logs.ROCK_DIFFUSIVITY


def print_row(title: str, trial: Callable[..., Trial], code: str, count: int) -> None:
    found = []
    for seed in range(count):
        fit, truth = trial(np.random.default_rng(seed))
        low, high = pg.summary(fit).loc["diffusivity", ["low", "high"]] / truth
        error = abs(np.log(float(fit.params["diffusivity"]) / truth))
        codes = [warning.code for warning in fit.warnings]
        found.append((low < 1 < high, code in codes, bool(codes), np.expm1(error)))
    holds, named, warned, errors = map(np.array, zip(*found, strict=True))
    silent = ~holds & ~warned
    print(
        f"| {title} | {count} | {np.median(errors):.1%} | {holds.sum()} | {named.sum()} `{code}` "
        f"| {warned.sum()} | {silent.sum()}, off by {errors[silent].max(initial=0):.0%} at most |",
        flush=True,
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    print("| Record | Cases | Median error | Holds D | Its warning | Any | Missed in silence |")
    print_row("Three logs of a borehole", partial(borehole, 0.0), "long_step", count)
    print_row("The same, each shifted by 0.05 K", partial(borehole, 0.05), "long_step", count)
    print_row("A sharp step of tracer", partial(tracer, 0.0), "inlet_disagrees", count)
    print_row("A blurred step", partial(tracer, 1.0), "inlet_disagrees", count)
