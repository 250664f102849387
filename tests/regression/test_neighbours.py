"""The solver for many readings of a rough field, against dense algebra in NumPy."""

import functools

import jax
import numpy as np
import pytest
from scipy.linalg import cho_factor, cho_solve

import pdegp_jax as pg
from pdegp_jax.regression import neighbours
from pdegp_jax.regression.leave_one_out import leave_one_out
from pdegp_jax.regression.solvers import solver_for

pytestmark = [pytest.mark.slow, pytest.mark.versions]
PARAMS = {
    "curl_scale": 20.0,
    "curl_length": 0.3,
    "divergence_scale": 5.0,
    "divergence_length": 0.1,
    "noise": 0.03,
}


@functools.cache
def problem():
    """Two complex frames on a grid with a hole, and their covariance."""
    rng, ticks = np.random.default_rng(0), np.linspace(0, 1, 28)
    x = np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2)
    hole = np.linalg.norm(x - 0.3, axis=1) < 0.12
    data = pg.observe_vectors(x, np.ones(x.shape), mask=hole)
    model = pg.models.flow(data)
    cov = np.asarray(pg.gram(model.build(PARAMS).kernel, x)) + 0.03**2 * np.eye(x.size)
    v = (rng.normal(size=(2, x.size, 2)) @ [1, 1j] / 2**0.5) @ np.linalg.cholesky(cov).T
    kept = ~hole.repeat(2)
    data = pg.observe_vectors(x, v.reshape(2, -1, 2), mask=np.array([hole, hole]))
    return model, data, x, kept, cov[kept][:, kept], v[:, kept]


def test_likelihood_and_gradient_are_near_the_exact_ones():
    model, data, _, _, cov, y = problem()
    assert solver_for(model.build(PARAMS), data) is neighbours
    factor = cho_factor(cov)
    squares = np.sum(y.conj().T * cho_solve(factor, y.T)).real
    exact = -squares - 4 * np.log(np.diag(factor[0])).sum() - y.size * np.log(np.pi)
    at = jax.jit(jax.value_and_grad(lambda p: pg.log_marginal_likelihood(model.build(p), data)))
    value, slopes = at(PARAMS)
    assert abs(value - exact) < 0.005 * 2 * y.size  # for each real number
    ahead, behind = (at(PARAMS | {"curl_length": 0.3 + step})[0] for step in (1e-4, -1e-4))
    np.testing.assert_allclose(slopes["curl_length"], (ahead - behind) / 2e-4, rtol=1e-3)


@pytest.mark.parametrize("most_stored", [10_000, 0])
def test_the_mean_is_exact_and_the_spread_a_little_wide(most_stored, monkeypatch):
    monkeypatch.setattr(neighbours, "_MOST_STORED", most_stored)
    jax.clear_caches()
    model, data, x, kept, cov, y = problem()
    gp, new = model.build(PARAMS), np.random.default_rng(1).uniform(-0.2, 1.2, (200, 2))
    cross = np.asarray(pg.gram(gp.kernel, x, new))[kept]
    gain = np.linalg.solve(cov, cross)
    std = np.sqrt(gp.kernel(x[0], x[0])[0, 0] - (cross * gain).sum(0))
    result = pg.condition(gp, data)
    field = pg.predict(result, new)
    assert np.abs((field.mean.reshape(2, -1) - y @ gain) / std[None]).max() < 0.02
    ratios = np.ravel(field.std[0]) / std
    assert 1 - 1e-6 < ratios.min() < ratios.max() < 1.05
    precision = np.linalg.inv(cov)
    scores = y @ precision / np.sqrt(np.diag(precision))
    own = leave_one_out(result)
    found = np.asarray(own.error / np.sqrt(own.error_variance))[:, kept]
    assert np.linalg.norm(found - scores) < 0.15 * np.linalg.norm(scores)


def test_the_model_serves_only_its_points():
    model, data, x, *_ = problem()
    with pytest.raises(ValueError, match="make it from these data"):
        pg.fit_map(model, pg.observe_vectors(x[::-1], data.y.reshape(2, -1, 2)))
