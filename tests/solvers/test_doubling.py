import jax
import numpy as np
import pytest
from scipy.stats import multivariate_normal

import pdegp_jax as pg
from examples.simulations import instruments
from pdegp_jax.fields.gp import changed
from pdegp_jax.inference.problem import Problem
from pdegp_jax.inference.sensors.calibrate import error_terms, with_initial_adjustment
from pdegp_jax.inference.target import make_target
from pdegp_jax.solvers.kalman.repeats import find_repeats
from pdegp_jax.solvers.kalman.solver import Kalman

PLACES = 3 * instruments.GAP * np.arange(4)
FIELD = instruments.driven(np.random.default_rng(0), "weather", 24.0, 0.08)
PARAMS = {"diffusivity": 7e-5, "loss": 0.01, "amplitude": np.array([1.0, 0.3]), "noise": 0.01}
PARAMS |= {"timescale": 4.0, "initial": 1.0, "offset_std": 0.1}


def record(times, noise=0.01):
    errors = np.random.default_rng(0).normal(0, noise, 4 * len(times))
    return instruments.record(FIELD, PLACES, times, np.zeros((3, 4)), errors)


def gappy(count=330):
    """Shuffled, with a gap, an odd step, a sensor that pauses, and a missing reading."""
    times = np.delete(np.arange(float(count)), np.r_[40:47])
    x, y = record(times + 0.37 * (times > 200))
    rows = np.flatnonzero((x[:, 0] != PLACES[1]) | (np.abs(x[:, 1] - 120) > 20))
    rows = np.random.default_rng(1).permutation(rows)
    return x[rows], y[rows], {"mask": rows == 1001, "sigma": 0.02 * (x[rows, 0] == 0)}


def likelihood(params, model, data):
    return pg.log_marginal_likelihood(model.build(params), data)


def row_by_row(params, model, data):
    return pg.log_marginal_likelihood(changed(model.build(params), solver=None), data)


def assert_close(found, expected, rtol):
    for one, other in zip(*map(jax.tree.leaves, (found, expected)), strict=True):
        np.testing.assert_allclose(one, other, rtol=rtol)


@pytest.mark.slow
@pytest.mark.versions
def test_value_is_that_of_the_dense_covariance():
    x, y, extras = gappy()
    readings = np.array([y + 1j * y[::-1], 2 * y])
    data = pg.observe(x, readings, sigma=extras["sigma"])
    gp = pg.models.heat(pg.observe(x, y), offsets=True).build(PARAMS)
    assert find_repeats(data) is not None
    cov = np.asarray(pg.gram(gp.kernel, x)) + 0.1**2 * (x[:, :1] == x[:, 0])
    cov += np.diag(0.01**2 + extras["sigma"] ** 2)
    parts = np.vstack([readings.real - gp.level, readings.imag])
    expected = multivariate_normal(cov=cov / 2).logpdf(parts).sum()
    np.testing.assert_allclose(pg.log_marginal_likelihood(gp, data), expected, rtol=1e-6)


@pytest.mark.slow
def test_traced_readings_may_differ_from_the_model_s():
    x, y, extras = gappy()
    data = pg.observe(x, y, **extras)
    model = pg.models.heat(data, offsets=True)
    assert model.build.solver.repeats is not None
    quick, exact = (jax.jit(jax.value_and_grad(f)) for f in (likelihood, row_by_row))
    uneven = pg.observe(np.c_[x[:, 0], x[:, 1] ** 1.01], y, **extras)
    for readings in (data, uneven):
        for diffusivity in (1e-8, 7e-5, 0.1):
            params = PARAMS | {"diffusivity": diffusivity}
            assert_close(quick(params, model, readings), exact(params, model, readings), 2e-5)


@pytest.mark.slow
def test_second_derivatives_and_those_by_the_positions():
    data = pg.observe(*record(np.arange(300.0)))
    model = pg.models.heat(data, offsets=True)

    def curvature(function):
        def of_two(v):
            return function(PARAMS | {"diffusivity": 7e-5 * v[0], "noise": v[1]}, model, data)

        return jax.jit(jax.hessian(of_two))(np.array([1.0, 0.01]))

    assert_close(curvature(likelihood), curvature(row_by_row), 1e-6)
    slopes = [jax.jit(jax.grad(f, 2))(PARAMS, model, data).x for f in (likelihood, row_by_row)]
    assert_close(*slopes, 1e-6)


@pytest.mark.slow
def test_the_gradient_of_a_long_record_holds_at_any_ratio_of_drive_to_noise():
    data = pg.observe(*record(np.arange(9000.0), noise=1.1e-3))
    model = pg.models.heat(data, offsets=True)
    quick, exact = (
        jax.jit(jax.value_and_grad(lambda p, f=f: f(p, model, data)))
        for f in (likelihood, row_by_row)
    )
    for amplitude, timescale in ((1.0, 4.0), (1.0, 400.0), (30.0, 100.0)):
        drive = {"amplitude": amplitude * PARAMS["amplitude"], "timescale": timescale}
        params = PARAMS | {"noise": 1.1e-3} | drive
        (value, slopes), (expected, expected_slopes) = quick(params), exact(params)
        np.testing.assert_allclose(value, expected, rtol=1e-6)
        for name, size in params.items():  # by the logarithm, in which NUTS moves
            found, right = slopes[name] * size, expected_slopes[name] * size
            np.testing.assert_allclose(found, right, rtol=1e-4, atol=0.1, err_msg=name)


@pytest.mark.parametrize("start", [0.0, 1.7e9])
def test_joins_grow_with_the_logarithm_of_the_length(start):
    repeats = find_repeats(pg.observe(*record(start + 0.1 * np.arange(20_000))))
    assert np.sum(repeats.joins[:, 0, 0] >= 0) < 30
    assert np.sort(repeats.rows[repeats.rows >= 0]).tolist() == list(range(80_000))


def test_jittered_times_do_not_count_as_even():
    times = np.arange(1000) + np.random.default_rng(0).normal(0, 1e-9, 1000)
    assert find_repeats(pg.observe(*record(times))) is None


def test_the_search_finds_the_repeats_of_the_readings_that_are_left():
    x, y = record(np.arange(400.0))
    y[[5, 700]] = 85
    data = pg.observe(x, y)
    model = pg.models.heat(data, outliers=True)
    plain = make_target(
        Problem.of(with_initial_adjustment(model, data, error_terms(model, data)), data)
    )[0]
    target = plain.streamlined
    left_out = np.setdiff1d(np.arange(1600), target.problem.experiments[0].solver.repeats.rows)
    assert {5, 700} <= set(left_out) == set(np.flatnonzero(plain.model.adjustment.is_outlier))
    density = jax.jit(lambda target: target.log_density(np.zeros(len(target.center)), 1.0))
    np.testing.assert_allclose(density(target), density(plain.changed(solver=Kalman())), rtol=1e-9)
