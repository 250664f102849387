"""Suggested sensors against random ones, by the true error that is left after a new fit."""

import logging
import sys
from collections.abc import Callable
from pathlib import Path

import numpy as np
import numpyro.distributions as dist

import pdegp_jax as pg
from examples.validation.typed import rms
from pdegp_jax.equations.helmholtz import cavity


def errors_left(
    model_of: Callable, x: np.ndarray, y: np.ndarray, first: int, more: int, region: tuple
) -> tuple[float, float, float]:
    """With suggested and with random ones of the later rows, and with neither."""

    def fitted(rows: np.ndarray) -> object:
        return pg.fit_map(model_of(data := pg.observe(x[rows], y[rows])), data)

    points, true = region
    before = fitted(start := np.arange(first))
    chosen = first + pg.suggest_sensors(before, x[first:], more, region=points)
    fits = fitted(np.r_[start, chosen]), fitted(np.arange(first + more)), before
    return tuple(rms(pg.predict(fit, points).mean - true) for fit in fits)


def in_the_cavity(seed: int) -> tuple[float, float, float]:
    x, y = cavity.readings(np.random.default_rng(seed), 520, cavity.noise())
    region = cavity.grid(), cavity.field(cavity.grid())

    def model_of(data: object) -> pg.Model:
        return pg.models.helmholtz(data, dist.Uniform(3, 20), cavity.POSITIONS)

    return errors_left(model_of, x, y, 20, 12, region)


def in_a_survey(path: Path, seed: int) -> tuple[float, float, float]:
    """100 stations are added to 100, and 600 that are never candidates give the error."""
    table = pg.read_table(path, columns={"u": "u_bouguer"}).sample(frac=1, random_state=seed)
    x, y = table[["x", "y", "z"]].to_numpy(), table["u"].to_numpy()

    def model_of(data: object) -> pg.Model:
        return pg.models.laplace(data, kernel="halfspace")

    return errors_left(model_of, x[600:], y[600:], 100, 100, (x[:600], y[:600]))


def show(title: str, errors: list[tuple[float, float, float]]) -> None:
    ratios = np.divide(*np.transpose(errors)[:2])
    medians = " | ".join(f"{value:.3g}" for value in np.median(errors, axis=0))
    print(
        f"| {title} | {medians} | {np.median(ratios):.2f} | {np.sum(ratios < 1)} of {len(errors)} |"
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("| Case | Suggested | Random | Before | Median ratio | Better |")
    show("Cavity", [in_the_cavity(seed) for seed in range(30)])
    if (survey := Path(sys.argv[1]) / "bushveld_gravity.csv").is_file():
        show("Gravity", [in_a_survey(survey, seed) for seed in range(10)])
