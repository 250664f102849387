"""How often a survey's intervals hold the field, among the stations and continued above them.

The errors of one continued field are nearly all alike, so it takes many fields to tell.
"""

import logging

import numpy as np

import pdegp_jax as pg
from examples.simulations import surveys

FIELDS, STATIONS, SIDE, RISES = 30, 2100, 40e3, (0, 2e3, 10e3)


def held(layout: str, seed: int) -> list[float]:
    """The masses reach beyond the survey, as the Earth's do."""
    rng = np.random.default_rng(seed)
    masses, x = surveys.buried(rng, 256, 2 * SIDE), getattr(surveys, layout)(rng, STATIONS, SIDE)
    masses = masses._replace(positions=masses.positions - [SIDE / 2, SIDE / 2, 0])
    data, new = pg.observe(x, surveys.read(rng, masses, x)), surveys.scattered(rng, 200, SIDE)
    fit = pg.fit_map(pg.models.laplace(data, kernel="halfspace"), data)
    points = np.vstack([new + np.array([0, 0, rise]) for rise in RISES])
    (low, high), truth = pg.predict(fit, points).interval(0.95), masses.field(points)
    low_slope, high_slope = pg.predict(fit, new, direction=[0, 0, 1]).interval(0.95)
    slope = masses.upward_slope(new)
    inside = np.r_[(low < truth) & (truth < high), (low_slope < slope) & (slope < high_slope)]
    return inside.reshape(-1, len(new)).mean(1).tolist()


if __name__ == "__main__":
    logging.getLogger("pdegp_jax").setLevel(logging.ERROR)
    for layout in ("scattered", "flight_lines"):
        shares = np.array([held(layout, seed) for seed in range(FIELDS)])
        errors = shares.std(0, ddof=1) / FIELDS**0.5
        cells = (f"{a:.0%} ± {b:.0%}" for a, b in zip(shares.mean(0), errors, strict=True))
        print(f"| {layout} | {' | '.join(cells)} |", flush=True)
