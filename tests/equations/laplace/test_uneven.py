"""Surveys that are unlike the simple prior: long waves, rough patches, sharp peaks and outliers."""

import jax
import numpy as np
import pytest

import pdegp_jax as pg
from examples.simulations import surveys
from pdegp_jax.inference.components import conditioned
from pdegp_jax.inference.roughness import _tail_dof, measure_roughness
from pdegp_jax.inference.sensors.layout import sensor_layout
from pdegp_jax.inference.sensors.outliers import retest_outliers
from pdegp_jax.regression.leave_one_out import leave_one_out

SIDE, STATIONS = 20e3, 300


def halfspace(x, depth, amplitude):
    """The kernel's matrix, in NumPy."""
    across = ((x[:, None, :2] - x[None, :, :2]) ** 2).sum(-1)
    return amplitude**2 * 2 * depth / np.sqrt(across + (x[:, 2:] + x[:, 2] + 2 * depth) ** 2)


def even_survey(rng, layout=surveys.scattered):
    x = layout(rng, STATIONS, SIDE)
    root = np.linalg.cholesky(halfspace(x, 3e3, 10) + 0.01 * np.eye(STATIONS))
    gp = pg.GP(pg.kernels.laplace_halfspace(3e3, amplitude=10.0), 0.1)
    return gp, x, root @ rng.normal(size=STATIONS)


@pytest.fixture(scope="module")
def patchy():
    rng = np.random.default_rng(0)
    masses, x = surveys.patchy(rng, side=SIDE), surveys.scattered(rng, STATIONS, SIDE)
    data = pg.observe(x, surveys.read(rng, masses, x))
    model = pg.models.laplace(data, kernel="halfspace", depths=1)
    return masses, model, pg.fit_map(model, data), surveys.scattered(rng, 600, SIDE)


def test_the_regional_layer_is_the_default_and_can_be_left_out():
    x = surveys.scattered(np.random.default_rng(0), 5, SIDE)
    data, params = pg.observe(x, np.arange(5.0)), {"scale": 2e3, "amplitude": 3.0, "noise": 0.1}
    model = pg.models.laplace(data, kernel="halfspace")
    assert set(model.priors) == {*params, "regional_ratio"}
    assert set(model.without_optional_priors(params).priors) == set(params)
    assert set(pg.models.laplace(data, 2e3, kernel="halfspace").priors) == set(params)
    simple, whole = (model.build(p).kernel for p in (params, params | {"regional_ratio": 2.0}))
    depth = 2 * 2e3 + np.linalg.norm(np.ptp(x, axis=0)) / 4
    expected = halfspace(x - [0, 0, x[:, 2].min()], depth, 6.0)[0, 1]
    np.testing.assert_allclose(whole(*x[:2]) - simple(*x[:2]), expected, rtol=1e-8)


def test_even_fields_keep_the_uncertainty_of_their_prior():
    for seed, layout in enumerate([surveys.scattered, surveys.flight_lines] * 10):
        gp, x, y = even_survey(np.random.default_rng(seed), layout)
        assert measure_roughness(gp, pg.observe(x, y)) is None


@pytest.mark.parametrize(("dof", "least", "most"), [(3, 4, 4), (8, 6, 12), (1e9, 20, np.inf)])
def test_the_tails_are_found_whatever_the_size_of_the_errors(dof, least, most):
    squares = 9 * np.random.default_rng(0).standard_t(dof, 5000) ** 2
    assert least <= (_tail_dof(squares, np.ones(5000)) or np.inf) <= most


@pytest.mark.slow
def test_intervals_hold_in_rough_and_in_quiet_ground(patchy):
    masses, _, fit, new = patchy
    even = pg.condition(fit.model.build(fit.params), fit.data)
    rough, quiet = new[:, 0] > 0.7 * SIDE, new[:, 0] < 0.55 * SIDE

    def held(result):
        field = pg.predict(result, new)
        scores = np.abs(field.mean - masses.field(new)) / field.std
        return np.mean(scores[rough] < 1.96), np.mean(scores[quiet] < 0.674), field.mean

    (wide, narrow, mean), (even_wide, even_narrow, even_mean) = held(fit), held(even)
    assert even_wide < 0.85 < wide
    assert 0.4 < narrow < 0.7 < even_narrow
    np.testing.assert_allclose(mean, even_mean, atol=1e-8)
    field, truth = pg.predict(fit, new), masses.field(new)
    assert field.dof is not None
    for level, least, most in ((0.5, 0.4, 0.62), (0.95, 0.9, 0.99)):
        low, high = field.interval(level)
        assert least < np.mean((low < truth) & (truth < high)) < most
    own = leave_one_out(conditioned(fit.model, fit.params, fit.data))
    assert np.mean(own.log_density) > np.mean(leave_one_out(even).log_density) + 0.2


@pytest.mark.slow
def test_every_verb_follows_the_roughness(patchy, tmp_path):
    _, model, fit, new = patchy
    field, joint = pg.predict(fit, new), pg.predict(fit, new[:40], full_cov=True)
    np.testing.assert_allclose(joint.std, field.std[:40], rtol=0.05)
    draws = pg.draw(jax.random.key(0), fit, new[:40], 4000)
    np.testing.assert_allclose(draws.std(0), field.std[:40], rtol=0.1)
    pg.save(fit, tmp_path / "a.nc")
    for given in (None, model):
        again = pg.predict(pg.load(tmp_path / "a.nc", model=given), new)
        np.testing.assert_allclose(again.std, field.std, rtol=1e-8)
        np.testing.assert_allclose(again.interval(0.5), field.interval(0.5), atol=1e-8)
    grid = pg.predict_grid(fit, x=new[:1, 0], y=new[:1, 1], z=new[0, 2])
    np.testing.assert_allclose(grid["sd"].item(), field.std[0], rtol=1e-6)


@pytest.mark.slow
def test_draws_that_follow_the_roughness_are_harmonic(patchy):
    _, _, fit, new = patchy
    stencils = new[:5, None] + 50 * np.r_[np.zeros((1, 3)), np.eye(3), -np.eye(3)]
    draws = pg.draw(jax.random.key(0), fit, np.r_[stencils.reshape(35, 3), new[5:10]], 4000)
    values = np.asarray(draws[:, :35]).reshape(-1, 5, 7)
    curvatures = values[..., 1:4] + values[..., 4:] - 2 * values[..., :1]
    assert np.all(curvatures.sum(-1).std(0) < 0.02 * curvatures[..., 2].std(0))


@pytest.mark.slow
def test_a_posterior_follows_the_roughness(patchy):
    _, model, fit, new = patchy
    posterior = pg.sample(jax.random.key(0), model, fit.data, chains=1, warmup=30, draws=20)
    ratios = pg.predict(posterior, new).std / pg.predict(fit, new).std
    assert 0.75 < ratios.min() < ratios.max() < 1.35


@pytest.mark.parametrize(("depth", "run", "count"), [(2.5, 0, 0), (0, 1, 1), (0, 4, 4)])
def test_a_sharp_peak_stays_and_a_run_of_bad_readings_goes(depth, run, count):
    gp, x, y = even_survey(np.random.default_rng(0), surveys.flight_lines)
    below = depth * np.linalg.norm(x[151] - x[150])
    y += 30 * (below / np.linalg.norm(x - x[150] + [0, 0, below or 1], axis=1)) ** 3
    y[150 : 150 + run] += 30
    data = pg.observe(x, y)
    found = retest_outliers(gp, data, sensor_layout(data, False), False, np.zeros(STATIONS, bool))
    assert np.flatnonzero(found).tolist() == list(range(150, 150 + count))


@pytest.mark.slow
@pytest.mark.parametrize("outliers", [False, True])
def test_one_outlier_gets_no_sound_station_blamed(outliers):
    rng = np.random.default_rng(0)
    x = np.c_[rng.uniform(-11e3, 11e3, (80, 2)), rng.uniform(100, 300, 80)]
    masses = surveys.Masses(np.array([[2e3, 1e3, -5e3], [-5e3, -3e3, -6e3]]), np.r_[-8e4, 7e4])
    y = masses.upward_slope(x) + rng.normal(0, 0.1, 80) + 25 * (np.arange(80) == 7)
    data = pg.observe(x, y)
    fit = pg.fit_map(pg.models.laplace(data, kernel="halfspace", outliers=outliers), data)
    assert pg.check_sensors(fit).query("suspect").index.tolist() == [7]
