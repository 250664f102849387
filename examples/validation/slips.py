"""Slips in the readings: how often a reversed sign is found, and what copied rows do to a fit."""

import logging
from collections.abc import Callable
from functools import partial

import numpy as np
import numpyro.distributions as dist
from scipy.special import hankel2
from scipy.stats import special_ortho_group

import pdegp_jax as pg
from examples.simulations import vectors
from examples.validation.vectors import print_row, rms
from pdegp_jax.fields.observations import Observations


def hinted(code: str, make_model: Callable, *readings: Observations) -> list[float]:
    """For each set of readings, whether its fit has a warning with this code."""
    fits = (pg.fit_map(make_model(data), data) for data in readings)
    return [code in [warning.code for warning in fit.warnings] for fit in fits]


def component(dimension: int, seed: int) -> list[float]:
    """From 40 scattered vectors with 5% noise, of one of the flows turned at random."""
    rng, flows = np.random.default_rng(seed), list(vectors.FLOWS[dimension].values())
    x, turn = rng.uniform(-1, 1, (40, dimension)), special_ortho_group.rvs(dimension, 1, rng)
    v = vectors.noisy(rng, flows[seed % len(flows)](x @ turn) @ turn.T, 0.05)
    both = (pg.observe_vectors(x, v * np.r_[np.ones(dimension - 1), sign]) for sign in (1, -1))
    return hinted("reversed_component", pg.models.flow, *both)


def monopole(background: float, seed: int) -> list[float]:
    """From 40 readings in 2D, of a known source and other waves `background` times as strong."""
    rng = np.random.default_rng(seed)
    x, source = rng.uniform(0, 1, (40, 2)), rng.uniform(-0.3, 1.3, (1, 2))
    angles, phases = rng.uniform(0, 2 * np.pi, (2, 30))
    direct = hankel2(0, 10 * np.linalg.norm(x - source, axis=1))
    others = np.exp(10j * x @ [np.cos(angles), np.sin(angles)]) @ np.exp(1j * phases)
    u = vectors.noisy(rng, direct + background * rms(direct) / rms(others) * others, 0.02)
    make = partial(pg.models.helmholtz, wavenumber=dist.Uniform(8, 12), sources=source)
    return hinted("phase_sign", make, pg.observe(x, u), pg.observe(x, u.conj()))


def dipole(seed: int) -> list[float]:
    """From a planar scan of 40 vectors with 2% noise, above a known dipole."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(0, 1, (40, 3)) * [1, 1, 0]
    source = rng.uniform([0, 0, -0.6], [1, 1, -0.2], (1, 3))
    v = vectors.noisy(rng, vectors.dipoles(x, source)[0], 0.02)
    make = partial(pg.models.maxwell, wavenumber=dist.Uniform(3, 12), sources=source)
    return hinted("phase_sign", make, pg.observe_vectors(x, v), pg.observe_vectors(x, v.conj()))


def repeats(kind: str, seed: int) -> list[float]:
    """From 80 readings of gravity with a noise of 0.3, some of which are at the same stations.

    Gives the noise that is found, the share of the true values at the stations that the intervals
    hold, and whether readings were merged.
    """
    rng = np.random.default_rng(seed)
    stations = np.c_[rng.uniform(-1e4, 1e4, (80, 2)), rng.uniform(100, 300, 80)]
    rows = np.arange(80) % (78 if kind == "two copies" else 40)
    paths = (x := stations[rows])[:, None] - [[2e3, 1e3, -5e3], [-5e3, -3e3, -6e3]]
    true = paths[..., 2] / np.linalg.norm(paths, axis=2) ** 3 @ [1e8, -1e8]
    errors = rng.normal(0, 0.3, 80)
    if kind == "rounded repeats":  # to a step whose error is about as large
        y = np.round(true + errors / 10)
    else:
        y = true + (errors if kind == "independent repeats" else errors[rows])
    data = pg.observe(x, y)
    fit = pg.fit_map(pg.models.laplace(data, kernel="halfspace"), data, parameter_uncertainty=True)
    low, high = pg.predict(fit, x).interval(0.95)
    held = np.mean((low < true) & (true < high))
    return [fit.params["noise"], held, "merged_copies" in [note.code for note in fit.notes]]


def print_signs() -> None:
    print("| | False hint | Hint with the sign reversed |")
    for title, trial, cases in (
        ("Flows in 2D", partial(component, 2), 45),
        ("Flows in 3D", partial(component, 3), 18),
        *((f"A source, and other waves of {b}", partial(monopole, b), 10) for b in (0.1, 1, 3)),
        ("A dipole under a scan", dipole, 5),
    ):
        print_row(f"{title}, {cases} cases", [trial(seed) for seed in range(cases)])


def print_repeats() -> None:
    print("| | Noise | Held | Merged |")
    for kind in (
        "two copies",
        "all twice",
        "rounded repeats",
        "independent repeats",
    ):
        print_row(kind, [repeats(kind, seed) for seed in range(30)])


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print_signs()
    print_repeats()
