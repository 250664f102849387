import numpy as np
import pytest

import pdegp_jax as pg
from tests import problems


@pytest.mark.slow
def test_poisson_sources_do_not_depend_on_units_or_origin():
    rng = np.random.default_rng(0)
    x, position = rng.uniform(-1, 1, (40, 2)), np.array([[0.2, -0.3]])
    y = 1.5 * np.log(np.linalg.norm(x - position, axis=1)) / (2 * np.pi) + np.exp(x[:, 0]) * np.cos(
        x[:, 1]
    )
    y += 0.005 * rng.normal(size=40)
    found = []
    for length, shift, level in ((1, 0, 0), (1000, 5e6, 300)):
        data = pg.observe(x * length + shift, y + level)
        fit = pg.fit_map(pg.models.laplace(data, sources=position * length + shift), data)
        assert fit.warnings == []
        found.append(
            [pg.strengths(fit).mean[0], pg.predict(fit, np.full((1, 2), shift)).mean[0] - level]
        )
    np.testing.assert_allclose(found[0], [1.5, 1 + 1.5 * np.log(0.13) / (4 * np.pi)], atol=0.03)
    np.testing.assert_allclose(*found, rtol=1e-5)


@pytest.mark.slow
def test_measured_magnet(measured):
    table = problems.shared_table(measured, "magnet_gradient_field.csv")
    x, field = problems.columns(table, "x", "y", "z"), problems.columns(table, "Bx", "By", "Bz")
    sigma, errors = problems.columns(table, "err_Bx", "err_By", "err_Bz"), []
    for seed in range(10):
        used, rest = np.split(np.random.default_rng(seed).permutation(36), [12])
        data = pg.observe_gradient(x[used], field[used], sigma=sigma[used])
        fit = pg.fit_map(pg.models.laplace(data), data)
        errors += [
            pg.predict(fit, x[rest], direction=axis).mean - field[rest] @ axis for axis in np.eye(3)
        ]
    assert np.sqrt(np.mean(np.square(errors))) < 0.8e-3


@pytest.mark.slow
def test_measured_gravity(measured):
    table = problems.shared_table(measured, "bushveld_gravity.csv")
    x, u = problems.columns(table, "x", "y", "z"), table["u_bouguer"]
    used, rest = np.split(np.random.default_rng(0).permutation(len(x)), [600])
    data = pg.observe(x[used], u[used])
    fit = pg.fit_map(pg.models.laplace(data, kernel="halfspace"), data)
    assert np.sqrt(np.mean((pg.predict(fit, x[rest]).mean - u[rest]) ** 2)) < 6.8
