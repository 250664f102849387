import numpy as np
import numpyro.distributions as dist
import pytest

import pdegp_jax as pg
from examples.simulations import cavity_fem
from pdegp_jax.equations.helmholtz import cavity
from tests import problems, reference


def test_cavity_series_matches_finite_elements():
    points = cavity.grid(8)
    np.testing.assert_allclose(cavity.field(points), cavity_fem.solve()(points), atol=1e-4)


@pytest.mark.slow
def test_cavity_wavenumber_over_ten_layouts():
    layouts = [problems.cavity_data(seed, sensors=32) for seed in range(10)]
    found = [pg.fit_map(problems.cavity_model(data), data).params["wavenumber"] for data in layouts]
    assert np.median(np.abs(np.array(found) / cavity.WAVENUMBER - 1)) < 0.006


@pytest.mark.slow
@pytest.mark.study
def test_cavity_strengths_lie_in_the_posterior_intervals_over_layouts():
    covered = []
    for seed in range(20):
        data = problems.cavity_data(seed, sensors=32)
        posterior = problems.sample(
            problems.cavity_model(data), data, seed, chains=2, draws=200, warmup=150
        )
        low, high = pg.strengths(posterior, max_draws=100).interval()
        covered.append((low < cavity.STRENGTHS) & (high > cavity.STRENGTHS))
    assert np.mean(covered) > 0.8


@pytest.mark.slow
def test_acoustic_model_is_helmholtz_at_each_frequency():
    rng, frequency = np.random.default_rng(0), np.array([300.0, 800.0])
    x, position, k = (
        rng.uniform(0, 0.6, (50, 3)),
        np.array([[0.3, 0.3, 0.8]]),
        2 * np.pi * frequency / 343,
    )
    y = np.stack(
        [
            reference.plane_waves(rng, one, x)
            + 9 * reference.helmholtz_green(one, x, position)[:, 0]
            for one in k
        ]
    )
    y = (y + 0.01 * rng.normal(size=y.shape)) * [[1], [1000]]
    missing = np.arange(100).reshape(2, 50) == 57
    data = pg.observe(x, y, mask=missing)
    model = pg.models.acoustic(data, frequency, dist.Uniform(300, 400), position)
    fit = pg.fit_map(model, data)
    assert abs(fit.params["speed"] - 343) < 2
    np.testing.assert_allclose(fit.params["noise"], [0.01, 10], rtol=0.5)
    np.testing.assert_allclose(pg.strengths(fit).mean, [[9], [9000]], rtol=0.25)

    known = pg.models.acoustic(data, frequency, 343.0, amplitude=[1.0, 900.0], noise=0.5)
    expected = 0
    for one, amplitude, row, kept in zip(k, (1, 900), y, ~missing, strict=True):
        k_y = amplitude**2 * reference.helmholtz_gram(one, x[kept], x[kept]) + 0.25 * np.eye(
            kept.sum()
        )
        expected += reference.regression(row[kept], k_y, k_y, k_y).log_likelihood
    np.testing.assert_allclose(
        pg.log_marginal_likelihood(known.build(known.priors), data), expected
    )
    np.testing.assert_allclose(pg.fit_map_batch(model, data).params["speed"], 343, rtol=0.05)


@pytest.mark.slow
def test_many_readings_take_the_linear_solver_to_the_same_answer():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (20_000, 2))
    data = pg.observe(x, reference.plane_waves(rng, 9.16, x).real + 0.1 * rng.normal(size=len(x)))
    fit = pg.fit_map(pg.models.helmholtz(data, dist.Uniform(3, 15)), data)
    assert fit.warnings == []
    np.testing.assert_allclose(
        [fit.params["wavenumber"], fit.params["noise"]], [9.16, 0.1], rtol=0.015
    )


@pytest.mark.slow
def test_measured_room(measured):
    table = problems.shared_table(measured, "room_line_array.csv")
    x, y = (
        problems.columns(table, "x", "y", "z")[:100],
        (table["re"] + 1j * table["im"]).reshape(8, 100),
    )
    data = pg.observe(x, y)
    fit = pg.fit_map(
        pg.models.acoustic(data, table["frequency"][::100], dist.Uniform(300, 400)), data
    )
    assert abs(fit.params["speed"] - 342) < 3
    assert not any("several modes" in warning for warning in fit.warnings)
