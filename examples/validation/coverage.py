"""How often 95% intervals hold the cavity's true field: MAP against full Bayes.

Run as `python -m examples.validation.coverage [LAYOUTS] [--map]`, where --map skips the sampling.
"""

import dataclasses
import logging
import sys

import jax
import numpy as np
import numpyro.distributions as dist

import pdegp_jax as pg
from pdegp_jax.equations.helmholtz import cavity

METHODS = ("MAP, optimum alone", "MAP with the parameters' uncertainty", "Full Bayes")


def coverage(sensors: int, layouts: int, samples: bool = True) -> np.ndarray:
    """For each random layout, the share of 100 random points that each of `METHODS` holds."""
    shares, sigma = [], cavity.noise()
    for layout in range(layouts):
        rng = np.random.default_rng([sensors, layout])
        data = pg.observe(*cavity.readings(rng, sensors, sigma))
        points, truth = cavity.readings(rng, 100, 0.0)
        model = pg.models.helmholtz(data, dist.Uniform(3, 20), cavity.POSITIONS)
        fit = pg.fit_map(model, data, parameter_uncertainty=True)
        results = [dataclasses.replace(fit, parameter_uncertainty=False), fit]
        if samples:
            options = {"chains": 2, "draws": 300, "warmup": 200, "progress": False}
            results.append(pg.sample(jax.random.key(layout), model, data, **options))
        ends = [pg.predict(result, points, max_draws=150).interval() for result in results]
        shares.append([np.mean((low < truth) & (truth < high)) for low, high in ends])
    return np.array(shares)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 200)
    samples = "--map" not in sys.argv
    heading = " | ".join(METHODS if samples else METHODS[:-1])
    print(f"| Sensors | {heading} | ({count} layouts, ± standard error)")
    for sensors in (8, 12, 16, 24, 48):
        found = coverage(sensors, count, samples)
        cells = (f"{s.mean():.1%} ± {s.std() / np.sqrt(count):.1%}" for s in found.T)
        print(f"| {sensors} | {' | '.join(cells)} |", flush=True)
