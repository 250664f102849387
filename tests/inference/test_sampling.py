import gc

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import pdegp_jax as pg
from examples.validation import calibration
from pdegp_jax.equations.helmholtz import cavity
from tests import problems, reference

GRID = np.linspace(1, 40, 20_001)


@pytest.fixture(scope="module")
def aliased():
    """A nearly regular line array, which can hardly tell k = 9 from its alias at 22.4."""
    rng = np.random.default_rng(1)
    x = (0.2 * np.arange(10) + 0.001 * rng.normal(size=10))[:, None]
    y = np.cos(9 * x[:, 0] + 1) + 0.05 * rng.normal(size=10)
    points = np.array([[0.1], [0.93]])
    pairs = (x, x), (x, points), (points, points)
    fits = []
    for k in GRID:
        k_y, *others = (reference.helmholtz_gram(k, *pair) for pair in pairs)
        fits.append(reference.regression(y, k_y + 0.05**2 * np.eye(10), *others))
    prior = dist.DoublyTruncatedPowerLaw(0.5, 1.0, 35.0)
    weights = np.exp([fit.log_likelihood for fit in fits]) * np.sqrt(GRID) * (GRID < 35)
    model = pg.Model({"k": prior}, lambda p: pg.GP(pg.kernels.helmholtz(p["k"]), noise=0.05))
    return problems.sample(model, pg.observe(x, y)), weights / weights.sum(), points, fits


def test_two_modes_get_their_true_weights(aliased):
    posterior, weights, *_ = aliased
    assert 0.15 < weights[GRID < 15].sum() < 0.85
    found = np.searchsorted(np.sort(posterior.draws["k"], axis=None), GRID) / 4000
    assert np.abs(found - np.cumsum(weights)).max() < 0.05
    assert ["several modes" in warning for warning in posterior.warnings] == [True]
    assert "several modes" in pg.fit_map(posterior.model, posterior.data).warnings[0]


def test_intervals_are_quantiles_of_the_mixture(aliased):
    posterior, weights, points, fits = aliased
    means, stds = np.array([f.mean for f in fits]), np.sqrt([np.diag(f.cov) for f in fits])
    field = pg.predict(posterior, points, full_cov=True)
    for end, probability in zip(field.interval(0.8), (0.1, 0.9), strict=True):
        np.testing.assert_allclose(
            weights @ stats.norm(means, stds).cdf(end), probability, atol=0.02
        )
    expected = np.cov(means.T, aweights=weights, ddof=0) + np.tensordot(
        weights, [f.cov for f in fits], 1
    )
    np.testing.assert_allclose(field.mean, weights @ means, atol=0.1)
    np.testing.assert_allclose(field.cov, expected, rtol=0.1)
    draws = pg.draw(jax.random.key(0), posterior, points, 300)
    np.testing.assert_allclose(draws.std(0), field.std, rtol=0.15)


def test_cavity_posterior_holds_the_truth():
    posterior = problems.cavity_posterior()
    assert posterior.warnings == []
    assert posterior.draws["wavenumber"].shape == (4, 1000)
    assert (
        abs(posterior.draws["wavenumber"].mean() - cavity.WAVENUMBER)
        < 3 * posterior.draws["wavenumber"].std()
        < 0.15
    )
    low, high = pg.strengths(posterior).interval(0.99)
    assert np.all((low < cavity.STRENGTHS) & (high > cavity.STRENGTHS))
    low, high = pg.predict(posterior, cavity.grid(12)).interval()
    truth = cavity.field(cavity.grid(12))
    assert np.mean((low < truth) & (truth < high)) > 0.85


def test_a_key_reproduces_its_draws_on_any_number_of_threads(monkeypatch):
    first = problems.cavity_posterior()
    monkeypatch.setattr("os.sched_getaffinity", lambda _: {0, 1, 2}, raising=False)
    again, other = (problems.sample(first.model, first.data, seed, draws=30) for seed in (0, 1))
    np.testing.assert_array_equal(again.draws["noise"], first.draws["noise"][:, :30])
    assert not np.array_equal(other.draws["noise"], again.draws["noise"])
    assert any("effective sample size" in warning for warning in again.warnings)


@pytest.mark.slow
def test_new_data_of_the_same_shape_neither_compile_nor_pile_up():
    def run(seed, sampling):
        data = problems.cavity_data(seed)
        model = problems.cavity_model(data, 3 + seed / 100, 20.0)
        result = (
            problems.sample(model, data, seed, draws=25) if sampling else pg.fit_map(model, data)
        )
        pg.predict(result, data.x + 0.001, max_draws=10)

    def listener(event, duration, **_):
        events.append(event)

    run(0, True), run(0, False)
    gc.collect()
    events, arrays = [], len(jax.live_arrays())
    jax.monitoring.register_event_duration_secs_listener(listener)
    for seed in range(1, 51):
        run(seed, sampling=seed < 3)
    jax.monitoring.unregister_event_duration_listener(listener)
    gc.collect()
    assert [event for event in events if "backend_compile" in event or "mlir" in event] == []
    assert len(jax.live_arrays()) <= arrays


@pytest.mark.slow
@pytest.mark.study
def test_simulation_based_calibration():
    assert stats.kstest(calibration.wavenumber_ranks(30), "uniform").pvalue > 0.01
