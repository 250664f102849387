"""Whole fits of typed equations, on solutions in closed form."""

import dataclasses
import functools
import json
from pathlib import Path

import h5py
import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import pdegp_jax as pg
from examples.simulations import closed_forms
from examples.validation import typed
from pdegp_jax.equations.pde import sizing

ICE = Path(__file__).parents[4] / "shared" / "data" / "glacier_ice.csv"
WAVE, SPEEDS = "u_tt = c**2 * u_xx", dist.LogUniform(0.3, 9)
X, POINTS = (np.random.default_rng(s).uniform(0, 1, (n, 2)) for s, n in ((0, 80), (1, 40)))

pytestmark = pytest.mark.slow
study = pytest.mark.study


def wave(x):
    """With c = 2. Its slopes come second."""
    right, left = x[:, 0] - 2 * x[:, 1], x[:, 0] + 2 * x[:, 1]
    slopes = np.outer(5 * np.cos(5 * right), [1, -2]) - np.outer(3 * np.sin(3 * left), [1, 2])
    return np.sin(5 * right) + np.cos(3 * left), slopes


def noisy(values, share=0.02):
    return values + share * values.std() * np.random.default_rng(2).normal(size=values.shape)


def fit(data, equation=WAVE, **arguments):
    return pg.fit_map(pg.models.pde(data, equation, **arguments), data)


def assert_holds(result, name, true, within=0.03):
    mean, sd = pg.summary(result).loc[name, ["mean", "sd"]]
    assert abs(mean - true) < min(3.5 * sd, within * abs(true))


def assert_predicts(field, true, within):
    assert typed.rms(abs(field.mean - true)) < within * true.std()
    assert np.mean(abs(field.mean - true) < 3 * field.std) > 0.85


def said(result, words):
    return [warning for warning in result.warnings if words in warning]


@functools.cache
def of_wave():
    return fit(pg.observe(X, noisy(wave(X)[0])), c=SPEEDS)


@pytest.mark.parametrize(
    "family",
    [
        pytest.param(f, id=f.__name__, marks=[study] * (f is not closed_forms.shaken_beam))
        for f in closed_forms.FAMILIES
    ],
)
def test_coefficients_and_field(family):
    found = typed.trial(family, 0)
    assert np.max(np.abs([*found["errors"].values()])) < 0.06
    assert found["ratio"] < 0.6
    assert found["field held"] > 0.85


@study
@pytest.mark.parametrize("name", closed_forms.WITH_OWN_MODELS)
def test_beside_its_own_model(name):
    found = typed.beside_own_model(name, 0)
    assert found["within"]
    assert found["ratio"] < 1.5
    assert [f"`models.{name}`" in warning for warning in found["warnings"]] == [True]


@study
@pytest.mark.skipif(not ICE.exists(), reason="no measured data")
def test_ice():
    table = pg.read_table(ICE)
    data = pg.observe(table[["x", "t"]], table["u"])
    result = fit(data, "u_t = D * u_xx", D=dist.LogUniform(2e-7, 6e-6))
    assert result.params["D"] == pytest.approx(1.25e-6, rel=0.1)


def test_every_draw_solves_the_equation():
    # On a characteristic parallelogram, d'Alembert's solutions have equal sums at opposite corners.
    c = float(of_wave().params["c"])
    corners = [0.4, 0.2] + np.array([[0, 0], [1, 0], [0, 1], [1, 1]]) @ [
        [0.2 * c, 0.2],
        [-0.1 * c, 0.1],
    ]
    draws = np.asarray(pg.draw(jax.random.key(0), of_wave(), corners, 20))
    assert np.abs(draws @ [1, -1, -1, 1]).max() < 1e-3 * draws.std(0).min()


def test_points_beyond_the_region_are_refused_and_bounds_reach_them():
    later = POINTS + np.array([0, 0.4])
    with pytest.raises(ValueError, match="give the model `bounds`"):
        pg.predict(of_wave(), later)
    wider = fit(of_wave().data, c=2, bounds=[[0, 1], [0, 1.4]])
    field = pg.predict(wider, later)
    assert np.mean(abs(field.mean - wave(later)[0]) < 3 * field.std) > 0.85


def test_slopes_alone():
    result = fit(pg.observe_gradient(X[:40], noisy(wave(X[:40])[1])), c=SPEEDS)
    assert_holds(result, "c", 2)
    assert_predicts(pg.predict(result, POINTS, direction=[1, 0]), wave(POINTS)[1][:, 0], 0.1)


def test_phasors_in_several_fields():
    def waves(x):
        return np.exp(7j * np.array([[0.6, 0.8], [-1, 0]]) @ x.T) + np.exp(7j * x[:, 1])

    data = pg.observe(X, noisy(waves(X)))
    result = fit(data, "u_xx + u_yy = -k**2 * u", k=dist.LogUniform(1, 30))
    assert_holds(result, "k", 7)
    assert_predicts(pg.predict(result, POINTS), waves(POINTS), 0.05)


def test_three_coordinates_and_time():
    def spreading(x):
        spread = 0.1 + 2 * 0.05 * x[:, 3]
        return np.exp(-((x[:, :3] - 0.4) ** 2).sum(1) / (2 * spread)) / spread**1.5

    x, points = np.split(np.random.default_rng(0).uniform(0, 1, (400, 4)), [300])
    equation = "u_t = D * (u_xx + u_yy + u_zz)"
    result = fit(pg.observe(x, noisy(spreading(x))), equation, D=dist.LogUniform(0.01, 0.3))
    assert_holds(result, "D", 0.05, within=0.05)
    assert_predicts(pg.predict(result, points), spreading(points), 0.05)


def test_a_sign_that_the_equation_hides():
    result = fit(of_wave().data, c=dist.Uniform(-5, 5))
    assert abs(result.params["c"]) == pytest.approx(2, rel=0.02)
    assert said(result, "`c` has several modes")


def test_an_alias():
    """Sensors 0.2 apart cannot tell k = 10 from 2π/0.2 - 10."""
    x = np.stack(np.meshgrid(np.linspace(0, 1, 6), np.linspace(0, 1, 30)), -1).reshape(-1, 2)
    result = fit(pg.observe(x, noisy(np.sin(10 * x[:, 0]) * np.cos(20 * x[:, 1]))), c=SPEEDS)
    assert said(result, "`c` has several modes")


def test_coefficients_that_cannot_be_separated():
    result = fit(of_wave().data, "rho * u_tt = T * u_xx", rho=SPEEDS, T=SPEEDS)
    assert result.params["T"] / result.params["rho"] == pytest.approx(4, rel=0.03)
    assert said(result, "cannot separate `rho` and `T`")


def test_a_basis_that_is_too_small_grows_or_warns(monkeypatch, tmp_path):
    data = of_wave().data
    model = pg.models.pde(data, WAVE, c=2)
    small = model.changed(build=dataclasses.replace(model.build, counts=(2, 3)))
    result = pg.fit_map(small, data)
    assert_predicts(pg.predict(result, POINTS), wave(POINTS)[0], 0.05)
    pg.save(result, tmp_path / "fit.nc")
    assert pg.load(tmp_path / "fit.nc", model=small).model.build.counts == result.model.build.counts
    monkeypatch.setattr(sizing, "MOST_FREE_FEATURES", 21)
    assert said(pg.fit_map(small, data), "too many wavelengths")


def poisson(x):
    """u and f = Δu."""
    squares = ((x - [0.4, 0.6]) ** 2).sum(1) / 0.2**2
    bump = np.exp(-squares / 2)
    return bump + x[:, 0] * x[:, 1], bump * (squares - 2) / 0.2**2


def test_readings_of_f_lower_the_error_of_u(pdegp):
    u, f = noisy(poisson(X[:20])[0]), noisy(poisson(X[20:])[1])
    alone = fit(pg.observe(X[:20], u), "u_xx + u_yy = f", forcing=True)
    pd.DataFrame(np.c_[X[:20], u], columns=[*"xyu"]).to_csv("u.csv")
    pd.DataFrame(np.c_[X[20:], f], columns=[*"xyf"]).to_csv("f.csv")
    pd.DataFrame(POINTS, columns=[*"xy"]).to_csv("points.csv")
    status, text = pdegp("fit pde u.csv --equation u_xx+u_yy=f --forcing f.csv --map")
    assert status == 0, text
    both, (true_u, true_f) = pg.load("run/posterior.nc"), poisson(POINTS)
    errors = [typed.rms(pg.predict(r, POINTS).mean - true_u) for r in (alone, both)]
    assert errors[1] < errors[0] / 2
    assert_predicts(pg.forcing(both, POINTS), true_f, 0.1)
    assert pdegp("predict run points.csv")[0] == 0
    np.testing.assert_allclose(pd.read_csv("field.csv").f_mean, pg.forcing(both, POINTS).mean, 1e-5)
    with pytest.raises(ValueError, match="has a source f"):
        pg.forcing(of_wave(), POINTS)


def test_a_coefficient_needs_readings_of_f():
    data, equation = pg.observe(X, noisy(poisson(X)[0])), "T * (u_xx + u_yy) = f"
    assert said(fit(data, equation, T=SPEEDS, forcing=True), "Give readings of f")
    f = pg.observe(POINTS, noisy(2 * poisson(POINTS)[1]))
    assert_holds(fit(data, equation, T=SPEEDS, forcing=f), "T", 2)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        (WAVE, "u_tt = __import__('os').mkdir('ran') * u_xx"),
        (WAVE, "u_tt = u_x"),
        (WAVE, "u_tt = other**2 * u_xx"),
        ('"counts": {"tuple": [', '"counts": {"tuple": [9999999'),
    ],
)
def test_a_saved_text_is_checked_like_a_typed_one(old, new, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    pg.save(of_wave(), "fit.nc")
    with h5py.File("fit.nc", "r+") as file:
        content = json.dumps(json.loads(file["pdegp"].attrs["content"]))
        assert old in content
        file["pdegp"].attrs["content"] = content.replace(old, new)
    with pytest.raises(ValueError, match=r"fit\.nc"):
        pg.load("fit.nc")
    assert not Path("ran").exists()


def test_one_record_over_time_alone(pdegp):
    t = np.linspace(0, 5, 200)
    pd.DataFrame({"t": t, "u": noisy(np.exp(-0.3 * t) * np.cos(7 * t))}).to_csv("swing.csv")
    flags = "--equation u_tt+g*u_t+w**2*u=0 --parameter g=0.1:3,w=1:30 --sensors u --positions 0"
    status, text = pdegp(f"fit pde swing.csv {flags} --map")
    assert status == 0, text
    assert_holds(result := pg.load("run/posterior.nc"), "g", 0.6)
    assert_holds(result, "w", np.hypot(7, 0.3))
