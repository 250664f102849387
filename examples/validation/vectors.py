"""Vector fields against their components fitted alone: closed forms, and measurements if given."""

import itertools
import logging
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import pdegp_jax as pg
from examples.simulations import vectors

SPLITS = 10
CORRELATIONS = (lambda r: (1 + r) * np.exp(-r), lambda r: np.exp(-(r**2) / 2))
THIN_LAYOUTS = {"a line": 2, "two lines": 2, "a ring": 2, "a plane": 3}  # with their dimensions
MEASURED = (
    ("vortex_piv.csv", 20),
    ("vortex_piv.csv", 50),
    ("gulf_drifters.csv", 30),
    ("gulf_drifters.csv", 120),
    ("piv_raw.vec", 200),
)


def rms(values: Any) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))


def alone(correlation: Callable, x: np.ndarray, y: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Kriging of one component about its mean, by maximum likelihood from three starts."""
    distances, rest = cdist(x, x), y - y.mean()

    def factor(logs: np.ndarray) -> tuple:
        cov = correlation(distances / np.exp(logs[0])) + np.exp(2 * logs[1]) * np.eye(len(x))
        return cho_factor(cov)

    def cost(logs: np.ndarray) -> float:
        root = factor(logs)
        return len(x) / 2 * np.log(rest @ cho_solve(root, rest)) + np.log(np.diag(root[0])).sum()

    top = np.log(distances.max())
    bounds = [(top - 6, top + 3), (-7, 2)]
    runs = (minimize(cost, [top - shorter, -2], bounds=bounds) for shorter in (0.5, 2, 3.5))
    best = min(runs, key=lambda run: run.fun).x
    return y.mean() + correlation(cdist(new, x) / np.exp(best[0])) @ cho_solve(factor(best), rest)


def split(x: np.ndarray, v: np.ndarray, count: int, seed: int, **options: Any) -> list[float]:
    """The errors of the flow and of each rival, and the share of readings in the intervals."""
    seen, unseen = np.split(np.random.default_rng(seed).permutation(len(x)), [count])
    data = pg.observe_vectors(x[seen], v[seen])
    fit = pg.fit_map(pg.models.flow(data, **options), data)
    field = pg.predict(fit, x[unseen])
    errors = np.asarray(field.mean) - v[unseen]
    rivals = [
        rms([alone(each, x[seen], y[seen], x[unseen]) - y[unseen] for y in v.T])
        for each in CORRELATIONS
    ]
    held = (
        np.abs(errors) < 1.96 * sd for sd in (np.hypot(field.std, fit.params["noise"]), field.std)
    )
    return [rms(errors), *rivals, *map(np.mean, held), bool(fit.warnings)]


def measured(path: Path) -> tuple[np.ndarray, np.ndarray]:
    table = pg.read_table(path)
    return table[["x", "y"]].to_numpy()[::2], table["u"].to_numpy().reshape(-1, 2)


def vortex(seed: int) -> list[float]:
    """From 60 vectors: the shares of the true velocity and vorticity that the intervals hold."""
    rng = np.random.default_rng(seed)
    x, new = rng.uniform(-1, 1, (60, 2)), rng.uniform(-1, 1, (300, 2))
    data = pg.observe_vectors(x, vectors.noisy(rng, vectors.vortex(x)[0], 0.05))
    fit = pg.fit_map(pg.models.flow(data), data)
    pairs = list(zip((pg.predict(fit, new), pg.curl(fit, new)), vectors.vortex(new), strict=True))
    errors = [rms(found.mean - true) / rms(true) for found, true in pairs]
    held = [np.mean(np.abs(found.mean - true) < 1.96 * found.std) for found, true in pairs]
    return [*errors, *held, fit.params["divergence_free_share"], bool(fit.warnings)]


def thin_layout(rng: np.random.Generator, layout: str, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Random points on one of the `THIN_LAYOUTS`, and the unit vector across it at each."""
    x = rng.uniform(-1, 1, (count, THIN_LAYOUTS[layout]))
    if layout == "a ring":
        across = np.column_stack([np.cos(np.pi * x[:, 0]), np.sin(np.pi * x[:, 0])])
        return rng.uniform(-0.2, 0.2, 2) + 0.7 * across, across
    x[:, -1] = rng.uniform(-0.4, 0.4) + 0.3 * np.sign(x[:, -1]) * (layout == "two lines")
    return x, np.broadcast_to(np.eye(x.shape[1])[-1], x.shape)


def thin(field: Callable, layout: str, seed: int) -> list[float]:
    """From 40 vectors with 2% noise, in a layout that is about 2 long.

    Gives the share that the intervals hold of the field up to 0.5 away from the layout, and of the
    curl in it; then the former's standard deviation over its error, and whether the fit warned.
    """
    rng = np.random.default_rng(seed)
    points, across = thin_layout(rng, layout, 140)
    x, among = points[:40], points[40:]
    beside = among + rng.uniform(-0.5, 0.5, (100, 1)) * across[40:]
    data = pg.observe_vectors(x, vectors.noisy(rng, field(x), 0.02))
    fit = pg.fit_map(pg.models.flow(data), data)
    off, curl = pg.predict(fit, beside), pg.curl(fit, among)
    pairs = (off, field(beside)), (curl, vectors.curl(field, among))
    held = [np.mean(np.abs(found.mean - true) < 1.96 * found.std) for found, true in pairs]
    warned = "unseen_quantity" in [warning.code for warning in fit.warnings]
    return [*held, rms(off.std) / rms(off.mean - field(beside)), warned]


def print_thin_layouts(repeats: int = 4) -> None:
    print("| | Held off the layout | Curl held | Standard deviation over error | Warned |")
    for layout, dimension in THIN_LAYOUTS.items():
        every = []
        for number, (name, field) in enumerate(vectors.FLOWS[dimension].items()):
            seeds = range(number * repeats, (number + 1) * repeats)
            every += [thin(field, layout, seed) for seed in seeds]
            print_row(f"{name}, {layout}", every[-repeats:])
        print_row(f"All {len(every)} on {layout}", every)


def waves(
    field: Callable, wavenumber: float, noise: float, seed: int, **options: Any
) -> list[float]:
    """From 40 vectors: the error of k, whether its interval holds, and the errors of the field."""
    rng = np.random.default_rng(seed)
    x, new = rng.uniform(0, 1, (40, 3)), rng.uniform(0, 1, (300, 3))
    v, true = vectors.noisy(rng, field(x), noise), field(new)
    data = pg.observe_vectors(x, v)
    fit = pg.fit_map(pg.models.maxwell(data, lobes=0, **options), data)
    found, low, high = pg.summary(fit).loc["wavenumber", ["mean", "low", "high"]] / wavenumber
    parts = (pg.observe(x, y) for y in v.T)
    fits = (pg.fit_map(pg.models.helmholtz(part, lobes=0), part) for part in parts)
    scalar = [pg.predict(one, new).mean for one in fits]
    own = pg.predict(fit, new)
    errors = (rms(mean - true) / rms(true) for mean in (own.mean, np.transpose(scalar)))
    ends = np.array(own.interval(0.95)).real
    held = np.mean((ends[0] < true.real) & (true.real < ends[1]))
    return [abs(found - 1), low < 1 < high, *errors, held, bool(fit.warnings)]


def print_row(title: str, trials: list[list[float]]) -> None:
    cells = (f"{np.mean(c):.3g} ± {np.std(c):.2g} (to {max(c):.3g})" for c in np.array(trials).T)
    print(f"| {title} | {' | '.join(cells)} |", flush=True)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print("| File | Flow | Matérn 3/2 | Squared exponential | Held | Without noise | Warned |")
    for (name, count), options in itertools.product(MEASURED, ({}, {"divergence": 0})):
        if len(sys.argv) > 1 and (path := Path(sys.argv[1]) / name).is_file():
            x, v = measured(path)
            trials = [split(x, v, count, seed, **options) for seed in range(SPLITS)]
            print_row(f"{name}, {count}, {options}", trials)
    print("| | Error of v | Of the vorticity | v held | Vorticity held | Share | Warned |")
    print_row("A vortex", [vortex(seed) for seed in range(2 * SPLITS)])
    print_thin_layouts()
    print("| | Error of k | Held | Error of E | Of three scalar fits | E held | Warned |")
    of_dipoles = lambda x: vectors.dipoles(x)[0], vectors.DIPOLE_WAVENUMBER
    for title, case, options in (
        ("A cavity", (vectors.cavity, vectors.CAVITY_WAVENUMBER), {}),
        ("Two dipoles", of_dipoles, {}),
        ("At known positions", of_dipoles, {"sources": vectors.POSITIONS}),
    ):
        for noise in (0.02, 0.05):
            trials = [waves(*case, noise, seed, **options) for seed in range(2 * SPLITS)]
            print_row(f"{title}, {noise:.0%}", trials)
