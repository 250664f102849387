"""Every continuous scalar distribution of NumPyro works as a prior, or is refused by name."""

import inspect
import warnings

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.distributions import constraints, transforms
from scipy import special, stats

import pdegp_jax as pg
from pdegp_jax.archive import json_tree
from pdegp_jax.inference.distributions import bounds
from pdegp_jax.inference.priors import prior_draws

WEIGHTS = dist.Categorical(np.array([0.3, 0.7]))
WORKING = {
    "AsymmetricLaplace": lambda d: d(0.1, 0.5, 2.0),
    "AsymmetricLaplaceQuantile": lambda d: d(0.1, 0.5, 0.3),
    "Beta": lambda d: d(2, 3),
    "BetaProportion": lambda d: d(0.4, 5.0),
    "Cauchy": lambda d: d(0.0, 0.5),
    "Chi2": lambda d: d(3),
    "Dagum": lambda d: d(2.0, 3.0, 0.5),
    "DoublyTruncatedPowerLaw": lambda d: d(-0.5, 0.1, 3.0),
    "ExpandedDistribution": lambda d: d(dist.Exponential(2.0), ()),
    "Exponential": lambda d: d(2.0),
    "FoldedDistribution": lambda d: d(dist.StudentT(3, 0.2, 0.5)),
    "Gamma": lambda d: d(2.0, 4.0),
    "Gompertz": lambda d: d(0.5, 2.0),
    "Gumbel": lambda d: d(0.3, 0.3),
    "HalfCauchy": lambda d: d(0.5),
    "HalfNormal": lambda d: d(0.5),
    "Independent": lambda d: d(dist.HalfNormal(0.5), 0),
    "InverseGamma": lambda d: d(3, 1),
    "Kumaraswamy": lambda d: d(2.0, 3.0),
    "Laplace": lambda d: d(0.1, 0.5),
    "LeftTruncatedDistribution": lambda d: d(dist.StudentT(4, 0.3, 0.5), 0.0),
    "LeftTruncatedGamma": lambda d: d(dist.Gamma(2.0, 4.0), 0.1),
    "Levy": lambda d: d(0.0, 0.3),
    "LogNormal": lambda d: d(-1, 1),
    "LogUniform": lambda d: d(0.01, 5),
    "Logistic": lambda d: d(0.2, 0.3),
    "LowerTruncatedPowerLaw": lambda d: d(-2.0, 0.1),
    "MaskedDistribution": lambda d: d(dist.HalfNormal(0.5), True),
    "Mixture": lambda d: d(WEIGHTS, [dist.Uniform(0.05, 0.1), dist.Uniform(0.08, 2.0)]),
    "MixtureGeneral": lambda d: d(WEIGHTS, [dist.LogNormal(-3.0, 0.2), dist.Gamma(4.0, 8.0)]),
    "MixtureSameFamily": lambda d: d(WEIGHTS, dist.LogNormal(np.array([-3.0, -1.0]), 0.5)),
    "Normal": lambda d: d(0, 1),
    "Pareto": lambda d: d(0.1, 1.5),
    "RelaxedBernoulli": lambda d: d(2.0, probs=0.4),
    "RelaxedBernoulliLogits": lambda d: d(2.0, -0.4),
    "RightTruncatedDistribution": lambda d: d(dist.Normal(0.3, 0.5), 2.0),
    "RightTruncatedGamma": lambda d: d(dist.Gamma(2.0, 4.0), 2.0),
    "SoftLaplace": lambda d: d(0.1, 0.5),
    "StudentT": lambda d: d(3, 0.1, 0.5),
    "TransformedDistribution": lambda d: d(
        dist.Uniform(0.0, 1.0), [transforms.AffineTransform(-0.5, 2.0), transforms.ExpTransform()]
    ),
    "TruncatedCauchy": lambda d: d(0.3, 0.5, low=0.0),
    "TruncatedDistribution": lambda d: d(dist.StudentT(4, 0.3, 0.5), high=3.0),
    "TruncatedGamma": lambda d: d(2.0, 4.0, low=0.1),
    "TruncatedNormal": lambda d: d(0.3, 0.5, low=0.0, high=2.0),
    "TruncatedPolyaGamma": lambda d: d(),
    "TwoSidedTruncatedDistribution": lambda d: d(dist.StudentT(4, 0.3, 0.5), 0.0, 2.0),
    "TwoSidedTruncatedGamma": lambda d: d(dist.Gamma(2.0, 4.0), 0.1, 2.0),
    "Uniform": lambda d: d(0, 2),
    "VonMises": lambda d: d(0.2, 3.0),
    "Weibull": lambda d: d(0.5, 2.0),
}
REFUSED = {
    "Delta": lambda d: d(0.5),
    "HurdleGamma": lambda d: d(0.2, 2.0, 4.0),
    "HurdleLogNormal": lambda d: d(0.2, 0.0, 1.0),
    "HurdleLogits": lambda d: d(dist.Gamma(2.0, 4.0), 0.2),
    "HurdleProbs": lambda d: d(dist.Gamma(2.0, 4.0), 0.2),
    "ImproperUniform": lambda d: d(constraints.positive, (), ()),
    "IntervalCensoredDistribution": lambda d: d(dist.LogNormal(), False, False),
    "LeftCensoredDistribution": lambda d: d(dist.LogNormal(), True),
    "RightCensoredDistribution": lambda d: d(dist.LogNormal(), True),
    "Unit": lambda d: d(0.0),
}
OTHERS = """Bernoulli Binomial Categorical DiscreteUniform Geometric Multinomial OrderedLogistic
    Poisson ZeroInflated CAR Circulant Dirichlet EulerMaruyama Gaussian LKJ Matrix Multivariate
    ProjectedNormal Sine Wishart ZeroSum"""  # discrete, or of vectors

X = np.linspace(0, 1, 12)
Y = np.sin(6 * X) + np.random.default_rng(0).normal(0, 0.4, 12)


def build(params):
    return pg.GP(pg.kernels.squared_exponential(0.3), (params["size"] ** 2 + 1e-4) ** 0.5)


def log_density(prior, values):
    if isinstance(prior, dist.MixtureGeneral):
        parts = [log_density(part, values) for part in prior.component_distributions]
        return special.logsumexp(parts, axis=0, b=WEIGHTS.probs[:, None])
    with warnings.catch_warnings(action="ignore"), jax.numpy_rank_promotion("allow"):
        return np.where(prior.support(values), prior.log_prob(jnp.asarray(values)), -np.inf)


def test_the_list_is_whole():
    classes = {n for n in dist.__all__ if inspect.isclass(getattr(dist, n))} - {"Distribution"}
    rest = {name for name in classes if not any(word in name for word in OTHERS.split())}
    assert rest - WORKING.keys() - REFUSED.keys() == set()


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("name", WORKING)
def test_the_optimum_is_that_of_a_grid(name):
    prior = WORKING[name](getattr(dist, name))
    fit = pg.fit_map(pg.Model({"size": prior}, build), pg.observe(X, Y))
    grid = np.linspace(-0.95, 0.95, 1901)
    cov = np.exp(-0.5 * np.subtract.outer(X, X) ** 2 / 0.3**2)
    fits = [stats.multivariate_normal(cov=cov + (s**2 + 1e-4) * np.eye(12)).logpdf(Y) for s in grid]
    best = abs(grid[np.argmax(fits + log_density(prior, grid))])
    assert abs(float(fit.params["size"])) == pytest.approx(best, abs=2e-3)


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("name", WORKING)
def test_a_saved_prior_comes_back_whole(name):
    prior, arrays = pg.Model({"size": WORKING[name](getattr(dist, name))}, build).priors["size"], []
    copy = json_tree.decode(json_tree.encode(prior, arrays), arrays)
    assert type(copy) is type(prior)
    np.testing.assert_allclose(prior_draws(copy), prior_draws(prior), rtol=1e-9)
    np.testing.assert_allclose(bounds(copy), bounds(prior))


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_no_density_is_refused_by_name(name):
    with pytest.raises(ValueError, match=f"`size`, {name}"):
        pg.fit_map(pg.Model({"size": REFUSED[name](getattr(dist, name))}, build), pg.observe(X, Y))


@pytest.mark.slow
@pytest.mark.versions
def test_unusual_priors_through_a_ready_made_model_its_report_and_its_file(tmp_path):
    rng, frequency = np.random.default_rng(0), np.array([300.0, 500.0])
    x = rng.uniform(0, 1, (20, 2))
    k = 2 * np.pi * frequency[:, None] / 343
    y = np.exp(1j * k * x[:, 0]) + np.exp(-1j * k * x[:, 1]) + rng.normal(0, 0.05, (2, 20))
    speed = dist.MixtureGeneral(WEIGHTS, [dist.Uniform(1400, 1600), dist.Uniform(300, 400)])
    amplitude = dist.TruncatedDistribution(dist.StudentT(3, 0, 2), low=0)
    data, noise = pg.observe(x, y), dist.InverseGamma(2, 0.1)
    model = pg.models.acoustic(data, frequency, speed, amplitude=amplitude, noise=noise, lobes=0)
    settings = {"chains": 2, "draws": 200, "warmup": 150, "progress": False}
    posterior = pg.sample(jax.random.key(0), model, data, **settings)
    mean, sd = pg.summary(posterior).loc["speed", ["mean", "sd"]]
    assert abs(mean - 343) < 3 * sd < 10
    pg.report(posterior, tmp_path / "report.html")
    pg.save(posterior, tmp_path / "a.nc")
    loaded = pg.load(tmp_path / "a.nc").model.priors
    for name, prior in model.inferred.items():
        np.testing.assert_allclose(prior_draws(loaded[name]), prior_draws(prior))


@pytest.mark.parametrize("size", [1.0, 1e-4])
@pytest.mark.parametrize("name", ["noise", "amplitude"])
@pytest.mark.slow
def test_a_vague_gamma_gives_what_the_data_say(name, size):
    rng = np.random.default_rng(0)
    x = rng.uniform(0, 1, (30, 2))
    data = pg.observe(
        x, size * (np.cos(7 * x[:, 0]) + np.sin(7 * x[:, 1]) + rng.normal(0, 0.05, 30))
    )
    usual = pg.fit_map(pg.models.helmholtz(data, dist.Uniform(3, 15)), data).params
    for shape in (0.3, 0.03, 0.001):
        vague = {name: dist.Gamma(shape, shape)}
        found = pg.fit_map(pg.models.helmholtz(data, dist.Uniform(3, 15), **vague), data).params
        np.testing.assert_allclose([found[n] for n in usual], list(usual.values()), rtol=0.1)
