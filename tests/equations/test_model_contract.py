"""What every equation promises: the same verbs, from Python and from the command line."""

import functools
import json
from typing import NamedTuple

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import pdegp_jax as pg
from pdegp_jax import equations
from pdegp_jax.cli.options import COMMANDS
from tests import problems

NOISE = 0.005


class Case(NamedTuple):
    solution: object  # in closed form, of coordinates between 0 and 1; a vector is a tuple
    truth: dict  # its physical parameters
    dimension: int = 2
    timed: bool = False  # read by a few sensors that keep records
    arguments: tuple = ()  # pairs that the model cannot do without
    flags: str = ""  # the same for the command


CASES = {
    "helmholtz": Case(lambda x, y: np.cos(6 * x) * np.sin(8 * y), {"wavenumber": 10}),
    "laplace": Case(lambda x, y: np.exp(2 * x - 2) * np.cos(2 * y), {}),
    "heat": Case(
        lambda x, t: np.exp(-2 * x) * np.cos(8 * t - 2 * x), {"diffusivity": 1}, timed=True
    ),
    "flow": Case(lambda x, y: (np.sin(x) * np.cos(y) + x**2 / 4, -np.cos(x) * np.sin(y)), {}),
    "maxwell": Case(
        lambda x, y, z: (np.cos(3 * y) * np.sin(4 * z), np.cos(5 * x), np.sin(4 * x - 3 * y)),
        {"wavenumber": 5},
        dimension=3,
    ),
    "pde": Case(
        lambda x, t: np.sin(2 * x + 1) * np.cos(4 * t) + np.sin(3 * x - 6 * t) / 2,
        {"c": 2},
        timed=True,
        arguments=(("equation", "u_tt = c**2 * u_xx"), ("c", dist.LogUniform(0.3, 9))),
        flags="--equation u_tt=c**2*u_xx --parameter c=0.3:9",
    ),
}
# With one component reversed, this flow has no curl at all, so that hint is in order.
HINTS = {"flow": {"reversed_component"}}
SLOW = ("flow", "maxwell", "pde")
each_equation = pytest.mark.parametrize("name", CASES)
slow_for_some = pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.slow] * (name in SLOW)) for name in CASES]
)


def between(name):
    return np.random.default_rng(1).uniform(0.1, 0.9, (30, CASES[name].dimension))


def exact(name, x):
    return np.transpose(CASES[name].solution(*x.T))


def readings(name):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (40, CASES[name].dimension))
    if CASES[name].timed:
        x = np.stack(np.meshgrid(np.linspace(0, 1, 5), np.linspace(0, 1, 40)), -1).reshape(-1, 2)
    return x, (y := exact(name, x)) + NOISE * rng.normal(size=y.shape)


def problem(name, x, y, **options):
    data = (pg.observe_vectors if COMMANDS[name].vectors else pg.observe)(x, y)
    return getattr(pg.models, name)(data, **dict(CASES[name].arguments), **options), data


@functools.cache
def fitted(name):
    return pg.fit_map(*problem(name, *readings(name)))


def assert_holds_the_truth(name, result):
    assert {one.code for one in result.warnings} <= HINTS.get(name, set())
    for parameter, true in CASES[name].truth.items():
        draws = result.parameter_draws[parameter]
        assert abs(draws.mean() - true) < 3 * draws.std() < 0.1 * true
    field = pg.predict(result, between(name))
    errors = np.abs(field.mean - exact(name, between(name)))
    assert np.sqrt(np.mean(errors**2)) < 2 * NOISE
    assert np.mean(errors < 3 * field.std) > 0.9


def assert_is_saved_whole(name, result, path):
    pg.save(result, path)
    loaded = pg.load(path)
    np.testing.assert_equal(loaded.parameter_draws, result.parameter_draws)
    np.testing.assert_allclose(
        *(pg.predict(r, between(name)).std for r in (loaded, result)), rtol=1e-9
    )


def test_every_equation_has_a_case():
    assert set(CASES) == set(equations.NAMES)


@slow_for_some
def test_map(name, tmp_path):
    assert_holds_the_truth(name, fitted(name))
    assert_is_saved_whole(name, fitted(name), tmp_path / "fit.nc")


@slow_for_some
def test_units_and_origin_do_not_matter(name):
    x, y = readings(name)
    moved = pg.fit_map(*problem(name, 1000 * x + 5e4, 1e-6 * y))
    field, expected = (
        pg.predict(moved, 1000 * between(name) + 5e4),
        pg.predict(fitted(name), between(name)),
    )
    np.testing.assert_allclose(1e6 * field.mean, expected.mean, atol=1e-3 * NOISE)
    np.testing.assert_allclose(1e6 * field.std, expected.std, rtol=1e-3)


@slow_for_some
def test_command_line(name, pdegp, tmp_path):
    columns = ["x", "t" if CASES[name].timed else "y", "z"][: CASES[name].dimension]
    values = [*"uvw"[: len(columns) if COMMANDS[name].vectors else 1]]
    pd.DataFrame(np.column_stack(readings(name)), columns=columns + values).to_csv("data.csv")
    pd.DataFrame(between(name), columns=columns).to_csv("points.csv")
    status, text = pdegp(f"fit {name} data.csv --map --optimum-only {CASES[name].flags}")
    assert status == 0, text
    found = json.loads((tmp_path / "run" / "summary.json").read_text())["parameters"]
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    for parameter in (*CASES[name].truth, "noise"):
        np.testing.assert_allclose(
            found[parameter]["mean"], fitted(name).params[parameter], rtol=1e-3
        )
        assert f"<td>{parameter}</td>" in page
    assert pdegp("predict run points.csv")[0] == 0
    written = pd.read_csv("field.csv").filter(like="mean").to_numpy()[:, : len(values)].squeeze()
    np.testing.assert_allclose(
        written, pg.predict(fitted(name), between(name)).mean, atol=1e-3 * NOISE
    )


@pytest.mark.slow
@each_equation
def test_suggested_sensors(name, pdegp, tmp_path):
    places = between(name)[:, : CASES[name].dimension - CASES[name].timed]
    pd.DataFrame(places, columns=[*"xyz"[: places.shape[1]]]).to_csv("places.csv")
    pg.save(fitted(name), "fit.nc")
    status, text = pdegp("suggest fit.nc places.csv --count 3")
    assert (status, (tmp_path / "suggested.png").exists()) == (0, True), text
    found = pd.read_csv("suggested.csv")
    assert found.candidate.tolist() == pg.suggest_sensors(fitted(name), places, 3).tolist()
    assert 0.02 < found.gain[0] < found.gain.sum() < 1


@pytest.mark.slow
@pytest.mark.versions
@each_equation
def test_tolerances_and_outliers(name, tmp_path):
    x, y = readings(name)
    y.flat[17] = 85
    result = pg.fit_map(*problem(name, x, y, tolerances=True, outliers=True))
    assert result.outliers.row.tolist() == [17]
    for parameter, true in CASES[name].truth.items():
        assert abs(result.params[parameter] - true) < 3 * pg.summary(result).sd[parameter] < true
    field = pg.predict(result, between(name))
    assert np.mean(np.abs(field.mean - exact(name, between(name))) < 3 * field.std) > 0.9
    assert_is_saved_whole(name, result, tmp_path / "fit.nc")
    pg.report(result, tmp_path / "report.html")
    assert "Error budget" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.versions
@each_equation
def test_nuts(name, tmp_path):
    posterior = problems.sample(*problem(name, *readings(name)), chains=2)
    assert_holds_the_truth(name, posterior)
    assert_is_saved_whole(name, posterior, tmp_path / "run.nc")
    pg.report(posterior, tmp_path / "report.html")
    assert "Traces" in (tmp_path / "report.html").read_text(encoding="utf-8")
