from dataclasses import replace

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density
from scipy import optimize, stats
from scipy.special import softmax

import pdegp_jax as pg
from pdegp_jax.diagnostics.checks import with_warnings
from pdegp_jax.diagnostics.estimate_table import EstimateTable
from tests import problems, reference


def waves(seed, noise=0.05):
    rng = np.random.default_rng(seed)
    k, x = rng.uniform(2, 40), rng.uniform(0, 0.6, (40, 2))
    return k, pg.observe(x, reference.plane_waves(rng, k, x).real + noise * rng.normal(size=40))


def numpy_log_likelihood(data, k, amplitude, noise):
    x = np.asarray(data.x)
    cov = amplitude**2 * reference.helmholtz_gram(k, x, x) + noise**2 * np.eye(len(x))
    return stats.multivariate_normal(cov=cov).logpdf(data.y)


def build(p):
    return pg.GP(pg.kernels.helmholtz(p["k"], amplitude=p["a"]), noise=0.05)


@pytest.mark.parametrize("seed", range(6))
def test_global_optimum_between_1_and_60(seed):
    _, data = waves(seed)
    grid = np.linspace(1, 60, 600)
    heights = [numpy_log_likelihood(data, k, 0.7, 0.05) for k in grid]
    ready = pg.models.helmholtz(data, dist.Uniform(1, 60), amplitude=0.7, noise=0.05)
    own = pg.Model({"k": dist.Uniform(1, 60), "a": 0.7}, build)
    for found in (pg.fit_map(ready, data).params["wavenumber"], pg.fit_map(own, data).params["k"]):
        assert numpy_log_likelihood(data, float(found), 0.7, 0.05) >= max(heights) - 1e-9
        assert abs(found - grid[np.argmax(heights)]) < 0.1


def test_optimum_and_numpyro_model_match_scipy():
    k, data = waves(0)
    model = pg.models.helmholtz(
        data, dist.Uniform(1, 60), amplitude=dist.LogNormal(0, 1), noise=dist.HalfNormal(1)
    )

    def log_posterior(p):
        priors = stats.lognorm(1).logpdf(p[1]) + stats.halfnorm.logpdf(p[2]) - np.log(59)
        return numpy_log_likelihood(data, *p) + priors

    best = optimize.minimize(
        lambda p: -log_posterior(p), [k, 0.7, 0.05], method="Nelder-Mead", tol=1e-8
    )
    fit = pg.fit_map(model, data)
    assert fit.warnings == []
    np.testing.assert_allclose(list(fit.params.values()), best.x, rtol=1e-4)
    np.testing.assert_allclose(
        log_density(pg.numpyro_model(model), (data,), {}, fit.params)[0], -best.fun
    )


@pytest.mark.parametrize(("length", "size", "shift"), [(1e3, 1e-9, 0), (1, 1e6, 5e6)])
def test_estimates_follow_units_and_origin(length, size, shift):
    k, data = waves(1)
    moved = pg.observe(data.x * length + shift, data.y * size)
    plain, other = (pg.fit_map(pg.models.helmholtz(d), d).params for d in (data, moved))
    assert abs(plain["wavenumber"] / k - 1) < 0.02
    np.testing.assert_allclose(
        np.array(list(other.values())) / [1 / length, size, size], list(plain.values()), rtol=1e-4
    )


@pytest.mark.parametrize("readings", ["noise-free", "constant", "zero"])
def test_degenerate_readings_give_finite_results(readings):
    k, data = waves(2, noise=0)
    y = {"noise-free": data.y, "constant": np.full(40, 3.0), "zero": np.zeros(40)}[readings]
    data = pg.observe(data.x, y)
    fit = pg.fit_map(pg.models.helmholtz(data), data)
    field = pg.predict(fit, data.x)
    # A constant solves no Helmholtz equation, so it is matched only roughly.
    np.testing.assert_allclose(field.mean, y, atol=0.1 if readings == "constant" else 1e-3)
    assert np.all(field.std >= 0)
    assert (
        fit.warnings if readings != "noise-free" else abs(fit.params["wavenumber"] / k - 1) < 1e-5
    )


def test_batch_equals_separate_fits():
    rng, x, truth = np.random.default_rng(0), waves(0)[1].x, np.array([8.0, 21.0, 33.0])
    y = np.stack([reference.plane_waves(rng, k, np.asarray(x)).real for k in truth])
    data = pg.observe(x, y + 0.05 * rng.normal(size=y.shape))
    model = pg.models.helmholtz(data)
    fits, single = pg.fit_map_batch(model, data), pg.fit_map(model, pg.observe(x, data.y[1]))
    np.testing.assert_allclose(fits.params["wavenumber"], truth, rtol=0.03)
    assert fits[1].params["noise"] == single.params["noise"]
    np.testing.assert_array_equal(pg.predict(fits, x).mean[1], pg.predict(single, x).mean)


def test_a_model_with_nothing_to_infer_is_just_conditioned():
    _, data = waves(0)
    model = pg.Model({"k": 9.0, "a": 1.0}, build)
    expected = pg.predict(pg.condition(build(model.priors), data), data.x).mean
    np.testing.assert_allclose(pg.predict(pg.fit_map(model, data), data.x).mean, expected)
    with pytest.raises(ValueError, match="nothing to sample"):
        pg.sample(jax.random.key(0), model, data)


@pytest.mark.slow
def test_a_kernel_and_sources_may_close_over_the_parameters():
    def closing(p):
        ramp = pg.sources.basis(lambda x: x[0] / p["k"] ** 2, prior_std=1e3)  # u'' + k²u = x
        return pg.GP(lambda x, x2: jax.numpy.cos(p["k"] * (x[0] - x2[0])), 0.01, ramp)

    x = np.linspace(0, 1, 30) ** 1.3
    data = pg.observe(x, np.cos(17 * x) + 200 * x / 17**2)
    model = pg.Model({"k": dist.Uniform(1, 60)}, closing)
    posterior = problems.sample(model, data, chains=1, draws=50, warmup=50)
    for result in (pg.fit_map(model, data), posterior):
        np.testing.assert_allclose(pg.strengths(result).mean, 200, rtol=0.005)
        expected = np.cos(17 * 0.4) + 200 * 0.4 / 17**2
        np.testing.assert_allclose(pg.predict(result, [0.4]).mean, expected, atol=0.005)
    assert not pg.check_sensors(posterior).suspect.any()


BAD = {
    "put LOW first": lambda d: pg.models.helmholtz(d, dist.Uniform(20, 3)),
    "allows negative values": lambda d: pg.models.helmholtz(d, dist.Normal(9, 1)),
    "`wavenumber` is a tuple": lambda d: pg.models.helmholtz(d, (3, 20)),
    "`wavenumber` must be positive": lambda d: pg.models.helmholtz(d, -3.0),
    "`noise` must be finite and not negative": lambda d: pg.models.helmholtz(d, noise=-1.0),
    "`kernel` must be one of": lambda d: pg.models.helmholtz(d, kernel="bessel"),
    "row 5 sits on the source": lambda d: pg.models.helmholtz(d, sources=d.x[5:6]),
    "a row per frequency": lambda d: pg.models.acoustic(d, [100.0, 200.0]),
    "must be continuous": lambda d: pg.Model({"k": dist.Poisson(3.0)}, build),
    "`model` must be a `Model`": lambda d: pg.fit_map(d, d),
    "one random key": lambda d: pg.sample(0, pg.models.helmholtz(d), d),
    "`draws` must be a whole number": lambda d: pg.sample(jax.random.key(0), None, d, draws=0),
    "`amplitude` must be finite": lambda d: pg.fit_map(
        pg.Model({"k": dist.Uniform(1, 60), "a": -1.0}, build), d
    ),
    "`scale` must exceed": lambda d: pg.models.laplace(d, 0.1),
    "is not after `start`": lambda d: pg.models.heat(d, start=0.3),
    "`low` must be below `high`": lambda d: pg.sources.unknown(1, [0, 1], [1, 0]),
}


@pytest.mark.parametrize("message", BAD)
def test_error_names_the_cause(message):
    with pytest.raises(ValueError, match=message):
        BAD[message](waves(0)[1])


def test_a_scan_follows_the_profile_without_notches():
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (40, 2))
    y = np.cos(6 * x[:, 0]) * np.sin(8 * x[:, 1]) + rng.normal(0, 0.02, 40)
    data = pg.observe(x, y)
    model = pg.models.helmholtz(data, dist.Uniform(1, 30), lobes=0)
    scan = pg.fit_map(model, data).search.scan
    sizes = np.geomspace(0.01, 30, 150)[:, None], np.geomspace(0.003, 3, 150)[None]
    priors = model.priors["amplitude"], model.priors["noise"]
    log_prior = sum(np.asarray(p.log_prob(size)) for p, size in zip(priors, sizes, strict=True))

    def profile(k):
        values, vectors = np.linalg.eigh(reference.helmholtz_gram(k, x, x))
        variances = sizes[0][..., None] ** 2 * values[None, None] + sizes[1][..., None] ** 2
        return np.max(log_prior - ((y @ vectors) ** 2 / variances + np.log(variances)).sum(-1) / 2)

    exact = np.array([profile(k) for k in scan.values])
    shortfall = (exact - exact.max()) - (scan.log_density - scan.log_density.max())
    assert np.all(np.abs(shortfall) < 1 + 0.1 * (exact.max() - exact))


def test_intervals_and_predictions_match_the_posterior_on_a_grid(tmp_path):
    """With noise as large as the field, the wavenumber's posterior is far from a Gaussian."""
    _, data = waves(1, noise=1.5)
    x, y, grid = np.asarray(data.x), np.asarray(data.y), np.linspace(1, 60, 600)
    places = np.array([[0.3, 0.3], [0.7, 0.1], [-0.1, 0.5]])
    weights = softmax([numpy_log_likelihood(data, k, 0.7, 1.5) for k in grid])

    def moments(k):
        across = 0.49 * reference.helmholtz_gram(k, x, places)
        cov = 0.49 * reference.helmholtz_gram(k, x, x) + 1.5**2 * np.eye(len(x))
        mean = y @ (solved := np.linalg.solve(cov, across))
        return mean, 0.49 - (across * solved).sum(0) + mean**2

    mean, square = np.tensordot(weights, [moments(k) for k in grid], 1)
    model = pg.models.helmholtz(data, dist.Uniform(1, 60), amplitude=0.7, noise=1.5, lobes=0)
    fit = pg.fit_map(model, data, parameter_uncertainty=True)
    ends = pg.summary(fit).loc["wavenumber", ["low", "high"]].to_numpy()
    np.testing.assert_allclose(np.interp(ends, grid, weights.cumsum()), [0.025, 0.975], atol=0.015)
    field = pg.predict(fit, places)
    means = np.array([moments(k)[0] for k in fit.parameter_draws["wavenumber"][0]])
    errors = means.std(0) / np.sqrt([[1000], [50]])  # of all pairs of draws, and of those used
    assert np.all(np.abs([means.mean(0) - mean, field.mean - mean]) < 3 * errors)
    np.testing.assert_allclose(field.std, np.sqrt(square - mean**2), rtol=0.05)
    pg.save(with_warnings(replace(fit, doubtful=("wavenumber",))), tmp_path / "fit.nc")
    loaded = pg.load(tmp_path / "fit.nc")
    np.testing.assert_allclose(pg.predict(loaded, places).std, field.std)
    assert "rough_intervals" in [warning.code for warning in loaded.warnings]


def test_a_summary_prints_the_digits_of_a_small_number():
    table = EstimateTable({"mean": [1.2345e-6, 0.5], "sd": [2e-6, 0.1]})
    for text in (str(table), str(table[["mean"]]), table._repr_html_()):
        assert "1.2345e-06" in text
