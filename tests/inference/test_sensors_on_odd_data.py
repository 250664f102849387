"""Tolerances, outliers and the check of sensors on readings of every shape that a model takes."""

import numpy as np
import numpyro.distributions as dist
import pytest

import pdegp_jax as pg

RNG = np.random.default_rng(0)
LINE, PLANE = np.linspace(0, 1, 10) ** 1.2, RNG.uniform(-1, 1, (300, 2))


def noisy(u, size=0.003):
    return u + size * np.random.default_rng(0).normal(size=np.shape(u))


def wave(x):
    return np.exp(-2 * x[:, 0]) * np.cos(8 * x[:, 1] - 2 * x[:, 0])


def saddle(x):
    return x[:, 0] ** 2 - x[:, 1] ** 2


def snapshots(x):
    return np.sin(7 * x[:, 0] + np.arange(5.0)[:, None])


def puff(x):
    return np.exp(-(x[:, :2] ** 2).sum(1) / (0.4 * (x[:, 2] + 1))) / (x[:, 2] + 1)


def record(places):
    return np.stack(np.meshgrid(places, np.linspace(0, 1, 20)), -1).reshape(-1, 2)


def read(field, x, **options):
    return pg.observe(x, noisy(field(x)), **options)


def with_a_wall():
    values = read(snapshots, LINE[:, None], sensor=list("abcdefghij"))
    slope = 7 * np.cos(7 + np.arange(5.0))[:, None]
    return pg.concatenate([values, pg.observe([1.0], slope, direction=1.0)])


def with_gaps():
    mask = np.random.default_rng(0).uniform(size=(5, 10)) < 0.1
    mask[:, 3] = True
    return read(snapshots, LINE[:, None], mask=mask, sigma=np.full((5, 10), 0.001))


def helmholtz(data, **options):
    return pg.models.helmholtz(data, dist.Uniform(1, 20), **options)


heat, laplace = pg.models.heat, pg.models.laplace
GRID = np.array([(*p, t) for t in np.linspace(0, 2, 8) for p in PLANE[:9]])
CASES = {
    "a wall": (helmholtz, with_a_wall, snapshots),
    "a sensor with no readings": (helmholtz, with_gaps, snapshots),
    "no noise": (helmholtz, lambda: pg.observe(LINE, snapshots(LINE[:, None])), snapshots),
    "repeated readings": (laplace, lambda: read(saddle, PLANE[:12].repeat(6, 0)), saddle),
    "many readings": (laplace, lambda: read(saddle, PLANE), saddle),
    "one probe": (laplace, lambda: read(saddle, PLANE[:30], sensor=["probe"] * 30), saddle),
    "constant": (laplace, lambda: pg.observe(PLANE[:30], np.ones(30)), lambda x: np.ones(len(x))),
    "three sensors": (heat, lambda: read(wave, record([0, 0.3, 0.6])), wave),
    "a steady rod": (heat, lambda: read(lambda x: x[:, 0], record(LINE[::2])), lambda x: x[:, 0]),
    "a moving sensor": (heat, lambda: read(wave, (PLANE[:60] + 1) / 2), wave),
    "a plate": (heat, lambda: read(puff, GRID), puff),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_sound_readings_pass_and_the_field_holds(name):
    model, observed, field = CASES[name]
    data = observed()
    fit = pg.fit_map(model(data, tolerances=True, outliers=True), data)
    assert len(fit.outliers) == 0
    assert not pg.check_sensors(fit).suspect.any()
    assert not any("Misfit" in warning for warning in fit.warnings)
    assert np.isfinite(pg.summary(fit)).all(axis=None)
    points = np.asarray(data.x[:-1:3] + data.x[1::3]) / 2
    estimate = pg.predict(fit, points)
    assert np.mean(np.abs(estimate.mean - field(points)) < 3 * estimate.std) > 0.9
    assert np.median(estimate.std) < 0.1
