"""Logs of a borehole, between which the probe's calibration shifts."""

import numpy as np
import pytest
from scipy import stats

import pdegp_jax as pg
from examples.simulations import logs
from pdegp_jax.equations.heat.visits import visit_borders
from pdegp_jax.reporting.traces import compare

DEPTHS, YEARS = np.linspace(20, 200, 20), np.array([0, 6, 15])


def record(depths, times, descent=0.0):
    """The probe takes the time `descent` from the top to the bottom."""
    x = np.stack(np.meshgrid(np.linspace(0, 1, depths), np.array(times, float)), -1).reshape(-1, 2)
    x[:, 1] += descent * x[:, 0]
    return pg.observe(x, x[:, 0])


@pytest.mark.parametrize(
    ("data", "borders"),
    [
        (record(20, [0, 2, 10]), [1, 6]),
        (record(20, [0, 2, 10], descent=0.1), [1.05, 6.05]),
        (record(20, [0, 2, 10], descent=1.0), None),  # the probe is always on its way
        (record(5, [0, 2, 10]), None),
        (record(10, range(10)), None),
        (record(40, range(20)), None),
        (record(20, np.r_[0:7, 1000:1007]), None),  # a logger that ran twice
    ],
)
def test_only_a_few_brief_logs_count_as_visits(data, borders):
    found = visit_borders(data)
    assert (found if found is None else found.round(9).tolist()) == borders


def test_the_shifts_add_to_the_covariance_within_each_log():
    x, y = logs.borehole(np.random.default_rng(0), DEPTHS, YEARS, 0.05)
    data = pg.observe(x, y)
    params = {"diffusivity": 1e-6, "loss": 0.0, "amplitude": np.ones(2), "noise": 0.02}
    params |= {"timescale": 1e8, "initial": 1.0}
    without, gp = (pg.models.heat(data).build(params | own) for own in ({}, {"shift_std": 0.1}))
    cov = pg.gram(without.kernel, x) + 0.02**2 * np.eye(60) + 0.1**2 * (x[:, 1:] == x[:, 1])
    expected = stats.multivariate_normal.logpdf(y - without.level, cov=cov)
    np.testing.assert_allclose(pg.log_marginal_likelihood(gp, data), expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("shift", [0.0, 0.07])
def test_logs_years_apart_hold_the_diffusivity(shift, tmp_path):
    x, y = logs.borehole(np.random.default_rng(0), DEPTHS, YEARS)
    data = pg.observe(x, y + np.repeat([0, shift, 0], 20))
    fit = pg.fit_map(pg.models.heat(data), data)
    low, high = pg.summary(fit).loc["diffusivity", ["low", "high"]]
    assert low < logs.ROCK_DIFFUSIVITY < high < 3 * low
    assert fit.warnings == []
    field, compared = pg.predict(fit, x).mean, compare(fit)
    first, second, _ = compared.sensor_error.reshape(3, 20).mean(1)
    assert second - first == pytest.approx(shift, abs=0.02)
    np.testing.assert_allclose(
        field + compared.sensor_error[0] + compared.residual[0], data.y, atol=1e-6
    )
    pg.save(fit, tmp_path / "a.nc")
    np.testing.assert_allclose(pg.predict(pg.load(tmp_path / "a.nc"), x).mean, field)
