"""Typed equations against closed forms, beside a squared exponential and the equations' own models.

Each case has 300 readings at random points with 2% noise, and log-uniform priors that span a factor
of 30 with the truth anywhere in their middle four fifths.
"""

import logging
import sys
from collections.abc import Callable

import jax
import numpy as np
import numpyro.distributions as dist
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

import pdegp_jax as pg
from examples.simulations import closed_forms
from examples.simulations.closed_forms import Solution

COUNTS = {
    "pulses": 100,
    "cantilever": 100,
    "damped_string": 20,
    "plumes": 20,
    "membrane": 6,
    "plate": 6,
}
USUAL_COUNT, HELD_OUT = 10, 500

Family = Callable[[np.random.Generator], Solution]


def squared_exponential(x: np.ndarray, y: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Its mean, with a length per coordinate by maximum likelihood."""
    extent, standard = np.ptp(x, axis=0), (y - y.mean()) / y.std()

    def kernel(logs: np.ndarray, rows: np.ndarray) -> np.ndarray:
        lengths = extent * np.exp(logs[2:])
        return np.exp(2 * logs[0] - cdist(rows / lengths, x / lengths, "sqeuclidean") / 2)

    def factor(logs: np.ndarray) -> tuple[np.ndarray, bool]:
        return cho_factor(kernel(logs, x) + np.exp(2 * logs[1]) * np.eye(len(x)))

    def loss(logs: np.ndarray) -> float:
        own = factor(logs)
        return standard @ cho_solve(own, standard) / 2 + np.log(np.diag(own[0])).sum()

    bounds = [(-3, 4), (-6, 1), *[(-6, 2)] * x.shape[1]]
    starts = (np.r_[0, -2, np.full(x.shape[1], length)] for length in (-1.5, -3))
    best = min((minimize(loss, s, bounds=bounds, tol=1e-6) for s in starts), key=lambda r: r.fun).x
    return y.mean() + y.std() * kernel(best, points) @ cho_solve(factor(best), standard)


def wide_priors(solution: Solution, rng: np.random.Generator) -> dict[str, dist.Distribution]:
    lows = {name: v / 30 ** rng.uniform(0.1, 0.9) for name, v in solution.coefficients.items()}
    return {name: dist.LogUniform(low, 30 * low) for name, low in lows.items()}


def rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.square(values))))


def trial(family: Family, seed: int) -> dict:
    solution = family(rng := np.random.default_rng([1, seed]))
    (x, y), points = solution.readings(rng), solution.points(rng, HELD_OUT)
    data, truth = pg.observe(x, y), solution.field(*points.T)
    fit = pg.fit_map(pg.models.pde(data, solution.equation, **wide_priors(solution, rng)), data)
    table, field = pg.summary(fit), pg.predict(fit, points)
    found = {name: table.loc[name] / true for name, true in solution.coefficients.items()}
    return {
        "errors": {name: row["mean"] - 1 for name, row in found.items()},
        "held": {name: row["low"] < 1 < row["high"] for name, row in found.items()},
        "ratio": rms(field.mean - truth) / rms(squared_exponential(x, y, points) - truth),
        "field held": np.mean(np.abs(field.mean - truth) < 1.96 * field.std),
        "warnings": [w for w in fit.warnings if "model of its own" not in w],
    }


def row(title: str, trials: list[dict]) -> str:
    names, ratios = trials[0]["errors"], [one["ratio"] for one in trials]
    errors = {name: np.abs([one["errors"][name] for one in trials]) for name in names}
    cells = (
        title,
        len(trials),
        ", ".join(f"{name} {np.median(e):.2%} ({e.max():.1%})" for name, e in errors.items()),
        ", ".join(str(sum(one["held"][name] for one in trials)) for name in names),
        f"{np.median(ratios):.2f} ({max(ratios):.2f})",
        f"{np.mean([one['field held'] for one in trials]):.0%}",
        sum(bool(one["warnings"]) for one in trials),
    )
    return f"| {' | '.join(map(str, cells))} |"


def beside_own_model(name: str, seed: int) -> dict:
    """The typed estimate, the own model's interval, and the ratio of the fields' errors."""
    solution = closed_forms.WITH_OWN_MODELS[name](rng := np.random.default_rng([2, seed]))
    (x, y), points = solution.readings(rng), solution.points(rng, HELD_OUT)
    points = points[np.all((x.min(0) < points) & (points < x.max(0)), axis=1)]  # where both hold
    data, priors = pg.observe(x, y), wide_priors(solution, rng)
    models = (
        pg.models.pde(data, solution.equation, **priors),
        getattr(pg.models, name)(data, **priors),
    )
    typed, own = (pg.fit_map(model, data) for model in models)
    errors = [rms(pg.predict(f, points).mean - solution.field(*points.T)) for f in (typed, own)]
    table = pg.summary(own)
    return {
        "within": all(table.low[n] < typed.params[n] < table.high[n] for n in priors),
        "ratio": errors[0] / errors[1],
        "warnings": typed.warnings,
    }


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    wanted = sys.argv[1:]
    print("| Case | Fits | Median error (worst) | Held | Field error ratio | Field held | Warned |")
    for family in closed_forms.FAMILIES:
        if (title := family.__name__) in (wanted or [title]):
            trials = [trial(family, seed) for seed in range(COUNTS.get(title, USUAL_COUNT))]
            print(row(title, trials), flush=True)
            jax.clear_caches()  # or the compiled code uses up the memory maps
    for title in closed_forms.WITH_OWN_MODELS:
        if title in (wanted or [title]):
            trials = [beside_own_model(title, seed) for seed in range(5)]
            ratios, within = [one["ratio"] for one in trials], sum(one["within"] for one in trials)
            print(f"| {title} | {within} of 5 | {np.median(ratios):.2f} ({max(ratios):.2f}) |")
