"""Simulation-based calibration (Talts et al. 2018) of the wavenumber and the diffusivity.

With parameters and data drawn from the model itself, the truth's rank among the posterior draws
is uniform if and only if the search and the sampler are right.
"""

import logging
import math
import sys

import jax
import numpy as np
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size
from scipy import stats

import pdegp_jax as pg
from examples.simulations import rods


def ranks(model: pg.Model, x: np.ndarray, name: str, runs: int) -> np.ndarray:
    """For each run, the share of the posterior that lies below the truth."""

    @jax.jit
    def simulate(key: jax.Array) -> tuple[jax.Array, jax.Array]:
        keys = iter(jax.random.split(key, len(model.priors) + 1))
        truth = {
            name: prior.sample(next(keys)) if isinstance(prior, dist.Distribution) else prior
            for name, prior in model.priors.items()
        }
        gp = model.build(truth)
        cov = pg.gram(gp.kernel, x) + gp.noise**2 * np.eye(len(x))
        return truth[name], jax.random.multivariate_normal(
            next(keys), np.zeros(len(x)), cov, method="svd"
        )

    found = []
    for run in range(runs):
        simulation_key, key = jax.random.split(jax.random.key(run))
        truth, y = simulate(simulation_key)
        posterior = pg.sample(
            key, model, pg.observe(x, y), chains=2, draws=200, warmup=150, progress=False
        )
        found.append(_rank(posterior.draws[name], truth, np.random.default_rng(run)))
    return np.array(found)


def _rank(draws: np.ndarray, truth: float, rng: np.random.Generator) -> float:
    """Among draws thinned to be independent, and spread over its step so that it is continuous."""
    below = draws <= np.quantile(draws, [0.1, 0.5, 0.9])[:, None, None]
    size = min(effective_sample_size(part.astype(float)) for part in below)
    kept = draws[:, :: math.ceil(draws.size / np.clip(size, 2, draws.size))]
    return (np.sum(kept < truth) + rng.uniform()) / (kept.size + 1)


def wavenumber_ranks(runs: int) -> np.ndarray:
    """Twelve sensors, so few that most posteriors have several modes."""
    x = np.random.default_rng(0).uniform(0, 1, (12, 2))
    model = pg.models.helmholtz(pg.observe(x, np.ones(len(x))), dist.Uniform(3, 20), lobes=0)
    return ranks(model, x, "wavenumber", runs)


def diffusivity_ranks(runs: int) -> np.ndarray:
    x = rods.layout(np.linspace(0, 1, 4), np.linspace(0, 0.5, 16))
    template = pg.observe(x, np.resize([-1.0, 1.0], len(x)))  # sets the level 0 and the scale 1
    return ranks(
        pg.models.heat(template, dist.LogUniform(0.1, 10), degree=4), x, "diffusivity", runs
    )


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 200
    print("| Parameter | Runs | Ranks in each fifth | In the 95% interval | Kolmogorov-Smirnov p |")
    for label, study, runs in (
        ("k", wavenumber_ranks, count),
        ("D", diffusivity_ranks, count // 2),
    ):
        shares = study(runs)
        fifths = ", ".join(map(str, np.histogram(shares, 5, (0, 1))[0]))
        inside, p = np.mean(np.abs(shares - 0.5) < 0.475), stats.kstest(shares, "uniform").pvalue
        print(f"| {label} | {runs} | {fifths} | {inside:.1%} | {p:.2f} |", flush=True)
