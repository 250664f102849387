"""One log density, of one experiment or of several, for the search, NUTS and `numpyro_model`."""

import logging

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from numpyro.infer.util import log_density
from scipy import stats
from scipy.special import softmax

import pdegp_jax as pg
from examples.simulations import surveys
from pdegp_jax.inference.mcmc.chains import checked_settings, run_chains
from pdegp_jax.inference.problem import Experiment, Problem, prepare_problem
from pdegp_jax.inference.search.modes import find_modes
from pdegp_jax.inference.target import to_draws
from pdegp_jax.solvers import choice
from tests.catalogue import CASES, fitted

PRIORS = {"k": dist.Uniform(5, 9), "noise": dist.LogUniform(0.01, 1)}


def build(params):
    return pg.GP(pg.kernels.helmholtz(params["k"]), params["noise"])


def readings(count, noise):
    rng = np.random.default_rng(count)
    x = rng.uniform(0, 1, count)
    return x, np.sin(7 * x + count) + noise * rng.normal(size=count)


def exact(k, noise, x, y):
    cov = np.cos(k * np.subtract.outer(x, x)) + noise**2 * np.eye(len(x))
    return stats.multivariate_normal(cov=cov).logpdf(y) - np.log(noise * np.log(100))


QUIET, LOUD = readings(12, 0.05), readings(20, 0.2)


def two_experiments():
    model = pg.Model(PRIORS, build)
    first = Experiment.of(model, pg.observe(*QUIET))
    return Problem((first, Experiment.of(model, pg.observe(*LOUD), noise="second_noise")))


def test_experiments_share_the_parameters_that_keep_their_names():
    found = two_experiments().log_density({"k": 7.1, "noise": 0.04, "second_noise": 0.3})
    np.testing.assert_allclose(found, exact(7.1, 0.04, *QUIET) + exact(7.1, 0.3, *LOUD) - np.log(4))


@pytest.mark.slow
def test_the_search_and_nuts_take_several_experiments():
    searched = find_modes(two_experiments(), True)
    settings = checked_settings(2, 150, 600, None, False)
    run = run_chains(jax.random.key(0), searched.target, searched.modes, settings)
    draws = to_draws(searched.target, run.after(150)[0])["k"]

    ks, noises = np.linspace(6.4, 7.6, 61), np.geomspace(0.01, 1, 25)
    each = [[[np.exp(exact(k, n, *own)) * n for n in noises] for k in ks] for own in (QUIET, LOUD)]
    weights = softmax(np.log(np.sum(each, axis=2)).sum(0))
    mean = weights @ ks
    sd = (weights @ (ks - mean) ** 2) ** 0.5
    assert abs(draws.mean() - mean) < 0.15 * sd
    np.testing.assert_allclose(draws.std(), sd, rtol=0.15)


@pytest.mark.slow
def test_a_subset_of_a_survey_is_the_same_for_every_verb_and_is_told(monkeypatch, caplog):
    monkeypatch.setattr("pdegp_jax.solvers.vecchia.plan._SUBSAMPLED_BLOCKS", 4)
    rng = np.random.default_rng(0)
    x = surveys.scattered(rng, 480)
    data = pg.observe(x, surveys.read(rng, surveys.buried(rng), x))
    model = pg.models.laplace(data, kernel="halfspace", solver="vecchia", depths=1)
    fit = pg.fit_map(model, data)
    (note,) = fit.notes
    assert (note.code, "of 480 readings" in note, note in caplog.text) == ("subset", True, True)

    caplog.clear()
    params = {name: fit.params[name] for name in model.inferred}
    run = pg.numpyro_model(model)
    concrete = log_density(run, (data,), {}, params)[0]
    traced = jax.jit(lambda data: log_density(run, (data,), {}, params)[0])(data)
    assert caplog.messages == [note]
    np.testing.assert_allclose([concrete, traced], prepare_problem(model, data).log_density(params))
    # The readings outside the subset add a density of their own.
    assert abs(pg.log_marginal_likelihood(model.build(fit.params), data) - concrete) > 50


@pytest.mark.slow
def test_a_fit_of_many_bins_says_how_many_it_used():
    assert [note.code for note in fitted("bands").notes] == ["subset"]
    assert "128 of 140 bins" in fitted("bands").notes[0]


def test_numpyro_model_says_that_it_cannot_grow_a_model(caplog):
    model, _ = CASES["survey"].problem()
    pg.numpyro_model(model)
    assert "give it `fit.model`" in caplog.text
    caplog.clear()
    pg.numpyro_model(CASES["survey"].problem(depths=2)[0])
    assert not caplog.text


def test_a_fit_says_before_it_starts_that_it_falls_back_on_the_dense_solver(monkeypatch, caplog):
    monkeypatch.setattr(choice, "_COSTLY_DENSE_ROWS", 100)
    case = CASES["heat"]
    with caplog.at_level(logging.WARNING, "pdegp_jax"):
        prepare_problem(*case.problem())
        assert not caplog.text
        data = pg.observe(case.x, 1j * case.y, weight=1j)
        prepare_problem(pg.models.heat(data), data)
        assert "The Kalman solver does not take a complex `weight`" in caplog.text
        survey = CASES["survey"].problem()[1]
        monkeypatch.setattr("pdegp_jax.equations.laplace.models._MOST_DENSE_HALFSPACE_ROWS", 100)
        pg.models.laplace(survey, sources=[[0, 0, -500]], kernel="halfspace")
        assert "The Vecchia solver does not take `sources`" in caplog.text


@pytest.mark.slow
def test_sources_beside_the_kernel_of_a_survey_are_predicted():
    (model, data), points = CASES["survey"].problem(), CASES["survey"].points
    kernel = model.build({"scale": 1500.0, "amplitude": 5.0, "noise": 0.3}).kernel
    sources = pg.sources.monopoles(pg.greens.laplace(), [[6e3, 6e3, -300]], prior_std=1e5)
    found = pg.predict(pg.condition(pg.GP(kernel, 0.3, sources), data), points).mean

    def cov(a, b):
        reach = [
            1e5 / (4 * np.pi * np.linalg.norm(v - np.array([[6e3, 6e3, -300]]), axis=1))
            for v in (a, b)
        ]
        return np.asarray(pg.gram(kernel, a, b)) + np.outer(*reach)

    weights = np.linalg.solve(cov(data.x, data.x) + 0.09 * np.eye(len(data.x)), data.y)
    np.testing.assert_allclose(found, cov(points, data.x) @ weights, rtol=1e-6)
