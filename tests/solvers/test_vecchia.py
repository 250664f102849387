"""The solver for many readings of a rough field, against dense algebra in NumPy."""

import functools
import os
import subprocess
import sys

import jax
import numpy as np
import pytest
from scipy.linalg import cho_factor, cho_solve
from scipy.spatial.distance import cdist

import pdegp_jax as pg
from examples.simulations import surveys
from pdegp_jax.regression import conditioning
from pdegp_jax.regression.leave_one_out import leave_one_out
from pdegp_jax.solvers.choice import solver_for
from pdegp_jax.solvers.vecchia import skeletons

pytestmark = pytest.mark.slow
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


@pytest.mark.versions
def test_likelihood_and_gradient_are_near_the_exact_ones():
    model, data, _, _, cov, y = problem()
    assert solver_for(model.build(PARAMS), data).name == "Vecchia"
    factor = cho_factor(cov)
    squares = np.sum(y.conj().T * cho_solve(factor, y.T)).real
    exact = -squares - 4 * np.log(np.diag(factor[0])).sum() - y.size * np.log(np.pi)
    at = jax.jit(jax.value_and_grad(lambda p: pg.log_marginal_likelihood(model.build(p), data)))
    value, slopes = at(PARAMS)
    assert abs(value - exact) < 0.005 * 2 * y.size  # for each real number
    ahead, behind = (at(PARAMS | {"curl_length": 0.3 + step})[0] for step in (1e-4, -1e-4))
    np.testing.assert_allclose(slopes["curl_length"], (ahead - behind) / 2e-4, rtol=1e-3)


@pytest.mark.versions
@pytest.mark.parametrize("most_stored", [10**8, 0])
def test_the_mean_is_exact_and_the_spread_a_little_wide(most_stored, monkeypatch):
    monkeypatch.setattr(skeletons, "_MAX_STORED_SKELETON_ENTRIES", most_stored)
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
    assert 0.99 < ratios.min() < ratios.max() < 1.05
    precision = np.linalg.inv(cov)
    scores = y @ precision / np.sqrt(np.diag(precision))
    own = leave_one_out(result)
    found = np.asarray(own.error / np.sqrt(own.error_variance))[:, kept]
    assert np.linalg.norm(found - scores) < 0.15 * np.linalg.norm(scores)


SURVEY = {"scale": 2500.0, "amplitude": 5.0, "noise": surveys.NOISE}


def survey(layout, side, count=3600):
    rng = np.random.default_rng(0)
    x = layout(rng, count, side)
    data = pg.observe(x, 9e3 + surveys.read(rng, surveys.buried(rng), x))
    return pg.models.laplace(data, kernel="halfspace", solver="nearby"), data


def exactly(model, data, new):
    def kernel(one, other):
        depth, mirror = SURVEY["scale"], model.build.center[2] - SURVEY["scale"]
        far = cdist(one, other * [1, 1, -1] + [0, 0, 2 * mirror])
        return SURVEY["amplitude"] ** 2 * 2 * depth / far + model.build.level_std**2

    x, level = np.asarray(data.x), model.build.level
    factor = cho_factor(kernel(x, x) + surveys.NOISE**2 * np.eye(len(x)))
    gain = cho_solve(factor, cross := kernel(x, new))
    spread = np.diag(kernel(new, new)) - (cross * gain).sum(0)
    return level + (np.asarray(data.y) - level) @ gain, np.sqrt(spread)


@pytest.mark.parametrize(
    ("layout", "side"), [(surveys.scattered, 100e3), (surveys.flight_lines, 20e3)]
)
def test_a_survey_is_continued_as_by_dense_algebra(layout, side):
    model, data = survey(layout, side)
    new = surveys.scattered(np.random.default_rng(1), 200, side)
    new[100:, 2] += 4e3
    field, (mean, std) = (
        pg.predict(pg.condition(model.build(SURVEY), data), new),
        exactly(model, data, new),
    )
    assert np.abs((field.mean - mean) / std).max() < 0.05
    assert 0.99 < np.min(field.std / std) < np.max(field.std / std) < 1.1


def test_the_likelihood_that_users_ask_for_is_that_of_all_readings(monkeypatch):
    monkeypatch.setattr("pdegp_jax.solvers.vecchia.plan._SUBSAMPLED_BLOCKS", 8)
    model, data = survey(surveys.scattered, 100e3, 800)
    dense = pg.models.laplace(data, kernel="halfspace", solver="dense")
    found, exact = (pg.log_marginal_likelihood(m.build(SURVEY), data) for m in (model, dense))
    assert len(model.equation.solver.plan.subsample) <= 8
    np.testing.assert_allclose(found, exact, rtol=0.02)


def test_the_mean_is_harmonic_and_its_slope_is_the_one_predicted():
    model, data = survey(surveys.scattered, 100e3)
    result, new = (
        pg.condition(model.build(SURVEY), data),
        surveys.scattered(np.random.default_rng(1), 200),
    )
    slopes = jax.grad(lambda x: pg.predict(result, x).mean.sum())(new)
    np.testing.assert_allclose(
        pg.predict(result, new, direction=[0, 0, 1]).mean, slopes[:, 2], 1e-6
    )
    # The mean over an octahedron's corners leaves terms of fourth order, and any seam.
    around = [pg.predict(result, new + 20 * s).mean for s in (*np.eye(3), *-np.eye(3))]
    assert np.abs(np.mean(around, axis=0) - pg.predict(result, new).mean).max() < 1e-6


def test_readings_at_other_points_get_a_plan_of_their_own():
    model, data = survey(surveys.flight_lines, 20e3)
    order = np.random.default_rng(0).permutation(len(data.x))
    shuffled, gp = pg.observe(data.x[order], data.y[order]), model.build(SURVEY)
    new = surveys.scattered(np.random.default_rng(1), 200, 20e3)
    field, (mean, std) = pg.predict(pg.condition(gp, shuffled), new), exactly(model, data, new)
    assert np.abs((field.mean - mean) / std).max() < 0.05
    np.testing.assert_allclose(field.std, std, rtol=0.1)


def test_skeletons_that_are_too_small_are_enlarged_or_refused(monkeypatch):
    monkeypatch.setattr("pdegp_jax.solvers.vecchia.plan._SKELETON_ROWS", 16)
    model, data = survey(surveys.scattered, 100e3, 800)
    new = surveys.scattered(np.random.default_rng(1), 200)
    field, (mean, std) = (
        pg.predict(pg.condition(model.build(SURVEY), data), new),
        exactly(model, data, new),
    )
    assert np.abs((field.mean - mean) / std).max() < 0.1
    monkeypatch.setattr("pdegp_jax.solvers.vecchia.solver.finer_boxes", lambda _: iter(()))
    with pytest.raises(ValueError, match="did not converge"):
        pg.condition(model.build(SURVEY), data)


ON_DEVICES = """
import jax, numpy as np, pdegp_jax as pg
from pdegp_jax.support import devices
x = np.random.default_rng(0).uniform(0, [9, 9, 1], (40_001, 3))
data = pg.observe(x[:300], np.sin(x[:300, :2].T))
model = pg.models.laplace(data, kernel="halfspace", solver="nearby")
result = pg.condition(model.build({"scale": 2.0, "amplitude": 1.0, "noise": 0.1}), data)
shared, single = pg.predict(result, x), pg.predict(result, x[::1000])
np.testing.assert_allclose(shared.mean[:, ::1000], single.mean, 1e-8)
np.testing.assert_allclose(shared.std[:, ::1000], single.std, 1e-8)
print(devices._sharded._cache_size())
"""


@pytest.mark.versions
def test_a_large_prediction_is_sharded_over_the_devices():
    settings = os.environ | {"JAX_NUM_CPU_DEVICES": "3"}
    run = subprocess.run(
        [sys.executable, "-c", ON_DEVICES], env=settings, capture_output=True, text=True
    )
    assert run.stdout.split() == ["1"], run.stderr


def test_a_saved_flow_keeps_its_weights_and_predicts_without_solving(tmp_path, monkeypatch):
    _, _, x, kept, cov, y = problem()
    v = np.zeros(x.size)
    v[kept] = y[0].real
    data = pg.observe_vectors(x, v.reshape(-1, 2), mask=~kept[::2])
    model = pg.models.flow(data, curl=20.0, divergence=5.0, length=0.2)
    fit, new = pg.fit_map(model, data, parameter_uncertainty=True), x[::7] + 0.01
    pg.save(fit, tmp_path / "flow.nc")
    before = pg.predict(fit, new)
    monkeypatch.setattr(conditioning, "_solve", None)
    monkeypatch.setattr(conditioning, "_factorise", None)
    loaded = pg.load(tmp_path / "flow.nc")
    after = pg.predict(loaded, new)
    np.testing.assert_allclose([after.mean, after.std], [before.mean, before.std], 1e-12)

    # The mean alone, at the optimum, against dense algebra.
    monkeypatch.undo()
    kernel, noise = model.build(fit.params).kernel, fit.params["noise"]
    cov = np.asarray(pg.gram(kernel, x))[kept][:, kept] + noise**2 * np.eye(kept.sum())
    exact = np.asarray(pg.gram(kernel, new, x))[:, kept] @ np.linalg.solve(cov, v[kept])
    mean = pg.predict_mean(pg.condition(model.build(fit.params), data), new)
    assert np.max(np.abs(mean - exact.reshape(-1, 2)) / before.std) < 0.05
