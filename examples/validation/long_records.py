"""Long, jittery logger records, whose fits work on averages, against the exact likelihood of all.

With ideal sensors the exact value is the likelihood's peak. Otherwise it is from the same fit with
tolerances, made without averages. `--coverage N` instead counts the intervals that hold the truth.
"""

import argparse
import logging

import numpy as np

import pdegp_jax as pg
from examples.simulations import instruments
from pdegp_jax.inference.problem import prepare_problem
from pdegp_jax.inference.results import Fit, fit_from
from pdegp_jax.inference.search.modes import find_modes
from pdegp_jax.inference.search.peaks import nearest_mode
from pdegp_jax.inference.target import from_params, make_target, params_at

TIMES = 2650
NOISES = (0.001, 0.003, 0.02)


def fitted(seed: int, ideal: bool) -> tuple[Fit, str]:
    drive, noise = instruments.DRIVES[seed % 3], NOISES[(seed + seed // 3) % 3]
    data = pg.observe(*instruments.logger(seed, TIMES, drive, ideal, noise))
    fit = pg.fit_map(pg.models.heat(data, offsets=True), data, refit=True)
    return fit, f"| {'Ideal' if ideal else 'Real'} | {drive} | {noise} "


def exact(fit: Fit) -> tuple[float, float]:
    """The diffusivity and its standard deviation, from all readings."""
    problem = prepare_problem(fit.model, fit.data)
    if fit.calibration is not None:
        row = pg.summary(fit_from(find_modes(problem, False, fit.search))).loc["diffusivity"]
        return row["mean"], row["sd"]
    target = make_target(problem.changed(model=problem.model.changed(sensors=None)))[0]
    mode = nearest_mode(target, from_params(target, [fit.params])[0], False)
    along = mode.root @ mode.root[0] / np.linalg.norm(mode.root[0])
    best, beside = (params_at(target, mode.point + step)["diffusivity"] for step in (0, along))
    return float(best), float(abs(beside - best))


def compare(seed: int, ideal: bool) -> None:
    fit, case = fitted(seed, ideal)
    row, (value, sd) = pg.summary(fit).loc["diffusivity"], exact(fit)
    codes = " ".join(own.code for own in fit.notes + fit.warnings)
    print(
        f"{case}| {(row['mean'] - value) / sd:.2f} | {row['sd'] / sd:.2f} | {codes} |", flush=True
    )


def holds(seed: int, ideal: bool) -> bool:
    fit, case = fitted(seed, ideal)
    row, codes = pg.summary(fit).loc["diffusivity"], [own.code for own in fit.notes + fit.warnings]
    print(
        case, f"| {(row['mean'] - instruments.DIFFUSIVITY) / row['sd']:.2f} |", *codes, flush=True
    )
    return bool(row["low"] < instruments.DIFFUSIVITY < row["high"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sensors", nargs="*", default=["ideal", "real"])
    parser.add_argument("--coverage", type=int, default=0, metavar="N")
    options = parser.parse_args()
    logging.getLogger("pdegp_jax").setLevel(logging.ERROR)
    for sensors in options.sensors:
        if count := options.coverage:
            held = sum(holds(seed, sensors == "ideal") for seed in range(count))
            print(f"| {sensors} | {held} of {count} |")
        for seed in range(0 if count else 6):
            compare(seed, sensors == "ideal")


if __name__ == "__main__":
    main()
