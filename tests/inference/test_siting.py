"""Suggested sensors against trying every candidate in NumPy."""

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import pdegp_jax as pg
from examples.validation import siting
from pdegp_jax.inference.siting import suggest
from pdegp_jax.inference.siting.greedy import AOptimality, DesignSpace, IOptimality, greedy_design
from tests import problems

X, CANDIDATES, REGION = (np.random.default_rng(n).uniform(0, 1, (n, 2)) for n in (8, 40, 25))
NOISE = 0.05


def variance_left(x, region):
    def kernel(a, b):
        return np.exp(-cdist(a, b, "sqeuclidean") / (2 * 0.25**2))

    across = kernel(x, region)
    return 1 - (across * np.linalg.solve(kernel(x, x) + NOISE**2 * np.eye(len(x)), across)).sum(0)


def by_trial(left, candidates, count):
    """`left` gives the variance that remains with these candidates."""
    chosen, levels = [], [left([])]
    for _ in range(count):
        each = [np.inf if c in chosen else left([*chosen, c]) for c in range(candidates)]
        chosen, levels = [*chosen, np.argmin(each)], [*levels, min(each)]
    return chosen, -np.diff(levels), levels[0]


def conditioned():
    gp = pg.GP(pg.kernels.squared_exponential(0.25), NOISE)
    return pg.condition(gp, pg.observe(X, np.sin(X.sum(1))))


@pytest.mark.parametrize("region", [None, REGION / 2], ids=["candidates", "corner"])
def test_the_best_one_after_another(region):
    def left(rows):
        wanted = CANDIDATES if region is None else region
        return variance_left(np.vstack([X, CANDIDATES[rows]]), wanted).mean()

    expected, gains, today = by_trial(left, 40, 6)
    found = pg.suggest_sensors(conditioned(), CANDIDATES, 6, region=region, return_gains=True)
    assert found[0].tolist() == expected
    np.testing.assert_allclose(found[1], gains / today, rtol=1e-3)


def test_fewer_anchors_than_candidates_lose_little(monkeypatch):
    monkeypatch.setattr(suggest, "_ANCHOR_ROWS_FOR_ONE_CASE", 24)
    chosen, gains = pg.suggest_sensors(conditioned(), CANDIDATES, 6, return_gains=True)

    def left(rows):
        return variance_left(np.vstack([X, CANDIDATES[rows]]), CANDIDATES).mean()

    assert left(chosen) < 1.1 * left(by_trial(left, 40, 6)[0])
    assert gains.sum() == pytest.approx(1 - left(chosen) / left([]), abs=0.03)


@pytest.mark.parametrize("aim", ["field", "parameter"])
def test_places_with_several_complex_rows(aim):
    rng = np.random.default_rng(0)
    features, slopes, region = (rng.normal(size=(9, 3, n, 2)) @ [1, 1j] for n in (7, 2, 7))
    metric, prior = region[:, 0].conj().T @ region[:, 0], np.array([[1, 0.5], [0.5, 2]])
    space = DesignSpace(features, features @ features.conj().swapaxes(1, 2) + 4 * np.eye(3))

    def left(rows):
        read, moved = features[rows].reshape(-1, 7), slopes[rows].reshape(-1, 2)
        if aim == "field":
            return np.trace(metric @ np.linalg.inv(np.eye(7) + read.conj().T @ read / 4)).real
        told = moved.conj().T @ np.linalg.solve(read @ read.conj().T + 4 * np.eye(len(read)), moved)
        return np.linalg.inv(np.linalg.inv(prior) + 2 * 3 * told.real)[1, 1]

    expected, gains, _ = by_trial(left, 9, 4)
    if aim == "field":
        found = greedy_design([IOptimality(space, metric)], 4)
    else:
        found = greedy_design([AOptimality([space], [slopes.copy()], [3], prior, np.eye(2)[1])], 4)
    assert found[0].tolist() == expected
    np.testing.assert_allclose(found[1], gains)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"candidates": np.ones((4, 3))}, "with 2 coordinate"),
        ({"count": 41}, "defined at 40 candidate"),
        ({"count": 1001}, "at most 1000"),
        ({"count": 0}, "`count`"),
        ({"region": [[np.nan, 0]]}, "`region`"),
        ({"parameter": "length"}, "needs a fit"),
    ],
)
def test_bad_arguments(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        pg.suggest_sensors(conditioned(), **{"candidates": CANDIDATES} | arguments)


@pytest.mark.slow
@pytest.mark.versions
def test_a_posterior_and_a_candidate_on_a_source(caplog):
    posterior, candidates = (
        problems.cavity_posterior(),
        np.vstack([problems.cavity.POSITIONS, CANDIDATES * 0.7]),
    )
    chosen, gains = pg.suggest_sensors(posterior, candidates, 40, return_gains=True)
    assert sorted(chosen) == list(range(2, 42))
    assert 0 < gains[-1] < gains[0] < gains.sum() < 1
    assert "not defined at 2 of the candidates" in caplog.text


@pytest.mark.slow
@pytest.mark.study
def test_in_the_cavity():
    suggested, at_random, _ = np.median([siting.in_the_cavity(seed) for seed in range(5)], axis=0)
    assert suggested < 0.6 * at_random


@pytest.mark.slow
def test_aiming_at_the_diffusivity(pdegp):
    def fitted(places):
        x = np.stack(np.meshgrid(places, np.linspace(0, 4, 120)), -1).reshape(-1, 2)
        u = sum(np.exp(-k * x[:, 0]) * np.cos(2 * k**2 * x[:, 1] - k * x[:, 0]) for k in (2, 3.3))
        data = pg.observe(x, u + 0.02 * np.random.default_rng(0).normal(size=len(u)))
        return pg.fit_map(pg.models.heat(data, dist.LogUniform(0.1, 10)), data)

    before, candidates = fitted(start := [0, 0.03, 0.9, 1]), np.linspace(0.05, 0.95, 19)
    pg.save(before, "fit.nc")
    pd.DataFrame({"x": candidates}).to_csv("places.csv")
    status, text = pdegp("suggest fit.nc places.csv --count 1 --parameter diffusivity")
    assert status == 0, text
    ((place, left),) = pd.read_csv("suggested.csv")[["x", "sd_left"]].to_numpy()
    today, best, poor = (
        pg.summary(fit).sd["diffusivity"]
        for fit in (before, fitted([*start, place]), fitted([*start, 0.85]))
    )
    assert best < 0.7 * poor
    assert best / today == pytest.approx(left, rel=0.3)
    assert "'diffusivity'" in pdegp("suggest fit.nc places.csv --parameter speed")[1]
