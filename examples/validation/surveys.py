"""How often a survey's intervals hold the field, among the stations and continued above them.

The errors of one continued field are nearly all alike, so it takes many fields to tell. Given the
folder of the measurements, the study also predicts readings that were left out of two surveys.
"""

import dataclasses
import logging
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import pdegp_jax as pg
from examples.simulations import surveys

STATIONS, SIDE, RISES = 2100, 40e3, (0, 2e3, 10e3)
FIELDS = {"flight_lines": 100, "scattered": 30}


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


def show_left_out(title: str, x: np.ndarray, y: np.ndarray, out: np.ndarray, degrees: bool) -> None:
    """Print the error, and what the 95% and 50% intervals hold, with the noise and without."""
    data = pg.observe(x[~out], y[~out], geographic=degrees)
    fit = pg.fit_map(pg.models.laplace(data, kernel="halfspace"), data)
    field, noise = pg.predict(fit, x[out]), fit.params["noise"]
    readings = dataclasses.replace(field, std=np.hypot(field.std, noise))
    ends = (own.interval(level) for own in (readings, field) for level in (0.95, 0.5))
    cells = (f"{np.mean((low < y[out]) & (y[out] < high)):.1%}" for low, high in ends)
    rms = np.sqrt(np.mean((field.mean - y[out]) ** 2))
    print(f"| {title} | {noise:.3g} | {rms:.3g} | {' | '.join(cells)} |", flush=True)


def show_measured(folder: Path) -> None:
    print("| Left out | Noise | Error | 95% | 50% | 95%, field alone | 50%, field alone |")
    if (path := folder / "bushveld_gravity.csv").is_file():
        table = pd.read_csv(path)
        x, out = table[["x", "y", "z"]].to_numpy(), np.random.default_rng(0).permutation(len(table))
        show_left_out("Bushveld, mGal", x, table["u_bouguer"].to_numpy(), out >= 600, False)
    if (path := folder / "aeromag_rio.csv").is_file():
        whole = pd.read_csv(path)
        lines = whole[whole["line_type"] == "LINE"]
        for title, table in (("Rio, nT", lines), ("Rio with its tie lines, nT", whole)):
            x = table[["longitude", "latitude", "height"]].to_numpy()
            out = np.isin(table["line_number"], np.unique(lines["line_number"])[::6])
            show_left_out(title, x, 1e9 * table["anomaly"].to_numpy(), out, True)


if __name__ == "__main__":
    logging.getLogger("pdegp_jax").setLevel(logging.ERROR)
    for layout, fields in FIELDS.items():
        shares = np.array([held(layout, seed) for seed in range(fields)])
        errors = shares.std(0, ddof=1) / fields**0.5
        cells = (f"{a:.0%} ± {b:.0%}" for a, b in zip(shares.mean(0), errors, strict=True))
        print(f"| {layout} | {' | '.join(cells)} |", flush=True)
    for folder in sys.argv[1:]:
        show_measured(Path(folder))
