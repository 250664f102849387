"""How often 95% intervals hold the cavity's true field: MAP against full Bayes."""

import logging
import sys

import jax
import numpy as np
import numpyro.distributions as dist

import pdegp_jax as pg
from pdegp_jax.equations.helmholtz import cavity


def coverage(sensors: int, layouts: int) -> np.ndarray:
    """For each random layout, the shares of 100 random points covered by MAP and by NUTS."""
    shares, sigma = [], cavity.noise()
    for layout in range(layouts):
        rng = np.random.default_rng([sensors, layout])
        data = pg.observe(*cavity.readings(rng, sensors, sigma))
        points, truth = cavity.readings(rng, 100, 0.0)
        model = pg.models.helmholtz(data, dist.Uniform(3, 20), cavity.POSITIONS)
        posterior = pg.sample(
            jax.random.key(layout), model, data, chains=2, draws=300, warmup=200, progress=False
        )
        results = pg.fit_map(model, data), posterior
        ends = [pg.predict(result, points, max_draws=150).interval() for result in results]
        shares.append([np.mean((low < truth) & (truth < high)) for low, high in ends])
    return np.array(shares)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print(f"| Sensors | MAP | Full Bayes | ({count} layouts, ± standard error)")
    for sensors in (8, 12, 16, 24):
        found = coverage(sensors, count)
        cells = (f"{s.mean():.1%} ± {s.std() / np.sqrt(count):.1%}" for s in found.T)
        print(f"| {sensors} | {' | '.join(cells)} |", flush=True)
