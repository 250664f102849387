"""Each model or result with each verb, and each solver with each option, works or is refused.

The tables at the top list the refusals, with the words that each must say. All other pairs work.
"""

import functools
import logging
import re
from pathlib import Path

import jax
import numpy as np
import pytest
from numpyro.distributions import biject_to
from numpyro.infer.util import potential_energy
from scipy.stats import multivariate_normal

import pdegp_jax as pg
from pdegp_jax.fields import gp as gps
from pdegp_jax.fields.observations import Functionals, present
from pdegp_jax.solvers import choice
from pdegp_jax.solvers.dense import Dense
from pdegp_jax.solvers.kalman.solver import Kalman
from pdegp_jax.solvers.kalman.windows import WindowedKalman
from pdegp_jax.solvers.vecchia.solver import Vecchia
from pdegp_jax.solvers.weight_space import WeightSpace
from tests import catalogue
from tests.catalogue import CASES, fitted, sampled

MODELS = (
    *("known_source", "counted_sources", "tolerances", "acoustic", "bands", "laplace", "survey"),
    *("heat", "heat_pulse", "flow", "maxwell", "forced", "own"),
)
VECTORS = {"flow", "maxwell"}


def all_but(*names):
    return set(MODELS) - set(names)


MODELS_REFUSED = {
    "refit": ({"own"}, "`refit` makes the model again"),
    "fit_map_batch": ({"counted_sources"}, "`fit_map_batch` needs the same number of sources"),
    "numpyro_model": ({"counted_sources", "tolerances"}, "`numpyro_model` (needs|does not take)"),
    "strengths": (all_but("known_source", "counted_sources", "heat_pulse"), "no strengths"),
    "source_density": (VECTORS, "`source_density` does not take a vector field"),
    "divergence": (all_but(*VECTORS), "The divergence needs a vector field"),
    "curl": (all_but(*VECTORS), "The curl needs a vector field"),
    "magnetic_field": (all_but("maxwell"), "`magnetic_field` needs"),
    "forcing": (all_but("forced"), "`forcing` needs"),
}
RESULTS_REFUSED = {
    "conditioned": {"summary", "check_sensors", "to_arviz", "report", "save"},
    "batch": {"suggest_sensors", "check_sensors", "to_arviz", "report"},
    "posterior": set(),
}
SOLVERS_REFUSED = {
    "dense": {},
    "weight-space": {"vectors": "a vector field"},
    "Kalman": {"vectors": "a vector field", "complex_weight": "a complex `weight`"},
    "windowed Kalman": {
        "sources": "`sources`",
        "vectors": "a vector field",
        "complex_weight": "a complex `weight`",
    },
    "Vecchia": {
        "sources": "`sources`",
        "offsets": "`offsets`",
        "complex_weight": "a complex `weight`",
        "fewer_rows": "another number of readings",
        "full_cov": "`full_cov`",
    },
}

# The verbs for a result. Each is held to `predict`, which the pinned results hold.


def field_of(result, case):
    return pg.predict(result, case.points, max_draws=20)


def assert_near(found, expected, sds=0.01):
    assert np.shape(found) == expected.mean.shape
    assert np.max(np.abs(found - expected.mean) / expected.std) < sds


def assert_is_an_estimate(estimate):
    low, high = estimate.interval(0.9)
    assert np.all((low.real <= estimate.mean.real) & (estimate.mean.real <= high.real))
    assert np.isfinite(estimate.std).all()


def predict(result, case):
    field = pg.predict(result, case.points, full_cov=True, max_draws=20)
    assert_is_an_estimate(field)
    assert_near(field.mean, field_of(result, case), 0.05)
    variance = np.diagonal(field.cov, axis1=-2, axis2=-1).real.reshape(field.std.shape)
    np.testing.assert_allclose(variance**0.5, field_of(result, case).std, rtol=0.02)


def predict_mean(result, case):
    assert_near(pg.predict_mean(result, case.points, max_draws=20), field_of(result, case))


def predict_grid(result, case):
    names = "xt" if case.timed else "xyz"
    grid = pg.predict_grid(result, **dict(zip(names, case.points[0], strict=False)), max_draws=20)
    expected = pg.predict(result, case.points[:1], max_draws=20)
    assert_near(grid["mean"].to_numpy().reshape(expected.mean.shape), expected)


def draw(result, case):
    samples = pg.draw(jax.random.key(0), result, case.points, 3)
    assert (len(samples), bool(np.all(samples[0] != samples[1]))) == (3, True)
    assert_near(samples[0], field_of(result, case), 5)


def strengths(result, case):
    found = pg.strengths(result, max_draws=20)
    assert_is_an_estimate(found)
    assert np.all(np.abs(found.mean) > 5 * found.std)


def source_density(result, case):
    """The operator is the identity, so this is the mean."""
    found = pg.source_density(result, case.points, _identity, max_draws=20)
    assert_near(found, field_of(result, case))


def _identity(field, x):
    return field(x)


def derived(verb):
    def check(result, case):
        assert_is_an_estimate(found := verb(result, case.points))
        assert len(found.mean) == len(case.points)

    return check


def suggest_sensors(result, case):
    places = case.points[:, :-1] if case.timed else case.points
    chosen, gains = pg.suggest_sensors(result, places, 2, return_gains=True)
    assert (len(set(chosen)), 0 < gains[0] <= gains.sum() < 1.001) == (2, True)


def summary(result, case):
    table = pg.summary(result)
    assert ((table.low <= table["mean"]) & (table["mean"] <= table.high) & (table.sd > 0)).all()


def check_sensors(result, case):
    table = pg.check_sensors(result)
    assert len(table) == len(np.unique(case.x[:, : -1 if case.timed else None], axis=0))


def to_arviz(result, case):
    assert set(pg.to_arviz(result)["posterior"].data_vars) == set(result.parameter_draws)


def report(result, case):
    pg.report(result, "report.html")
    assert Path("report.html").read_text(encoding="utf-8").count("<img") >= 2


def save(result, case):
    pg.save(result, "saved.nc")
    loaded = pg.load("saved.nc", model=case.problem()[0] if case is CASES["own"] else None)
    assert (type(loaded), loaded.warnings, loaded.notes) == (
        type(result),
        result.warnings,
        result.notes,
    )
    assert_near(field_of(loaded, case).mean, field_of(result, case), 1e-6)


OF_A_RESULT = {
    verb.__name__: verb
    for verb in (
        *(predict, predict_mean, predict_grid, draw, strengths, source_density, suggest_sensors),
        *(summary, check_sensors, to_arviz, report, save),
    )
}
OF_A_FIELD = {
    n: derived(getattr(pg, n)) for n in ("divergence", "curl", "magnetic_field", "forcing")
}

# The verbs for a model. Each is held to `fit_map`.


def assert_like_the_fit(result, name):
    expected = field_of(fitted(name), CASES[name])
    assert_near(field_of(result, CASES[name]).mean, expected, 3)


def sample(name):
    assert_like_the_fit(sampled(name), name)


def refit(name):
    assert_like_the_fit(pg.fit_map(*CASES[name].problem(), refit=True), name)


@functools.cache
def batch(name):
    """A case and its fits: of each frequency, or of the field and of its negative."""
    few_bins = catalogue.acoustic(np.array([200.0, 450.0, 700.0]), bands=2)
    case = few_bins if name == "bands" else CASES[name]
    model, data = case.problem()
    both = data if model.field_axis else case.observe(case.x, np.array([case.y, -case.y]))
    return case, pg.fit_map_batch(model, both)


def fit_map_batch(name):
    case, fits = batch(name)
    for verb in (predict_grid, draw, summary):
        verb(fits, case)
    pg.save(fits, "fits.nc")
    loaded = pg.load("fits.nc", model=case.problem()[0])
    each = np.array([field_of(fit, case).mean for fit in fits])
    assert_near(each.reshape(field_of(loaded, case).mean.shape), field_of(loaded, case), 1e-6)


def numpyro_model(name):
    """Its density is the one that `sample` drew from, which recorded it up to a constant."""
    model, data = CASES[name].problem()
    pg.numpyro_model(model)
    posterior = sampled(name)
    run, priors = (
        pg.numpyro_model(posterior.model if name == "survey" else model),
        posterior.model.inferred,
    )

    @jax.jit
    def energy(params):
        free = {n: biject_to(prior.support).inv(params[n]) for n, prior in priors.items()}
        return potential_energy(run, (data,), {}, free)

    draws = [{n: posterior.draws[n][0, i] for n in priors} for i in range(0, 100, 10)]
    sums = np.array([energy(params) for params in draws]) + posterior.sample_stats["lp"][0, ::10]
    assert np.ptp(sums) < 1e-3


def condition(name):
    fit, case = fitted(name), CASES[name]
    gp, data = fit.model.gp_and_data(fit.best_params, fit.data)
    assert np.isfinite(pg.log_marginal_likelihood(gp, data))
    field = pg.predict(pg.condition(gp, data), case.points)
    if name not in ("bands", "tolerances"):  # whose fits predict more bins, or average over draws
        assert_near(field.mean, field_of(fit, case), 0.05)


def reconstruct_batch(name):
    fit, case = fitted(name), CASES[name]
    twice = {n: np.array([fit.best_params[n]] * 2) for n in fit.model.priors}
    found = pg.reconstruct_batch(fit.model.build, twice, fit.data, case.points, in_axes=(0, None))
    gp = fit.model.build({n: values[0] for n, values in twice.items()})
    assert_near(found.mean[1], pg.predict(pg.condition(gp, fit.data), case.points), 0.05)


OF_A_MODEL = {
    verb.__name__: verb
    for verb in (sample, refit, fit_map_batch, numpyro_model, condition, reconstruct_batch)
}


@pytest.fixture(autouse=True)
def _in_a_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_tables_leave_out_no_model_and_no_verb():
    makers = {getattr(CASES[name].make, "func", CASES[name].make).__name__ for name in MODELS}
    assert makers >= set(pg.models.__all__)
    covered = {*OF_A_RESULT, *OF_A_FIELD, *OF_A_MODEL, "fit_map", "load", "log_marginal_likelihood"}
    of_data = {"concatenate", "gram", "GP", "Model", "write_audio", "enable_cache"}
    verbs = {n for n in pg.__all__ if callable(getattr(pg, n)) and not re.match("observe|read_", n)}
    assert verbs - covered == of_data


@pytest.mark.slow
@pytest.mark.parametrize("verb", [*OF_A_RESULT, *OF_A_FIELD, *OF_A_MODEL])
@pytest.mark.parametrize("name", MODELS)
def test_a_model_and_a_verb(name, verb):
    def run():
        if verb in OF_A_MODEL:
            return OF_A_MODEL[verb](name)
        return (OF_A_RESULT | OF_A_FIELD)[verb](fitted(name), CASES[name])

    refused, words = MODELS_REFUSED.get(verb, ((), ""))
    if name in refused:
        with pytest.raises(ValueError, match=words):
            run()
    else:
        run()


@pytest.mark.slow
@pytest.mark.parametrize("verb", OF_A_RESULT)
@pytest.mark.parametrize("kind", RESULTS_REFUSED)
def test_a_result_and_a_verb(kind, verb):
    fit, case = fitted(name := "known_source"), CASES["known_source"]
    result = {
        "conditioned": lambda: pg.condition(fit.model.build(fit.params), fit.data),
        "batch": lambda: batch(name)[1],
        "posterior": lambda: sampled(name),
    }[kind]()
    if verb in RESULTS_REFUSED[kind]:
        with pytest.raises(ValueError, match=f"`{verb}` (needs|does not take)"):
            OF_A_RESULT[verb](result, case)
    else:
        OF_A_RESULT[verb](result, case)


# The solvers. Each is held to dense algebra in NumPy.

OF_HEAT = {"diffusivity": 1.0, "loss": 0.0, "amplitude": np.array([0.8, 0.2]), "noise": 0.02}
OF_HEAT |= {"timescale": 0.3, "initial": 0.1}
OF_WAVES = {"wavenumber": 10.0, "amplitude": 0.5, "noise": 0.02}
SOLVERS = {
    "dense": (Dense(), "helmholtz", OF_WAVES),
    "weight-space": (WeightSpace(), "plane_waves", OF_WAVES),
    "Kalman": (Kalman(), "heat", OF_HEAT),
    "windowed Kalman": (WindowedKalman(), "windows", OF_HEAT | {"velocity": np.array([0.1, -0.2])}),
    "Vecchia": (None, "survey", {"scale": 1500.0, "amplitude": 5.0, "noise": 0.3}),
}


def a_slope(x):
    return x[:1] / (1 + x[0] ** 2) ** 0.5


def with_option(option, gp, x, y):
    rows, arguments = np.arange(len(x)), {}
    match option:
        case "sources":
            gp = gps.changed(gp, sources=pg.sources.basis(a_slope, prior_std=2.0))
        case "offsets":
            gp, arguments = gps.changed(gp, offset_std=np.array(0.1)), {"sensor": rows % 5}
        case "vectors":
            return gps.changed(gp, level=None), pg.observe_vectors(x, y, direction=1 + 0 * x)
        case "complex_readings":
            y = y + 0.5j * y[::-1] * (x.shape[1] < 3) + 0.1j
        case "complex_weight":
            y, arguments = 1j * y, {"weight": 1j}
        case "derivatives":
            slopes = 0.01 * np.ptp(x, axis=0) * (rows % 7 == 3)[:, None]
            arguments = {"weight": 1.0, "direction": slopes}
        case "gaps_and_errors":
            arguments = {"mask": rows % 9 == 4, "sigma": 0.01 * (rows % 3)}
        case "fewer_rows":
            x, y = x[:-5], y[:-5]
    return gp, pg.observe(x, y, **arguments)


@jax.jit
def matrices(gp, data, new):
    (known, basis), (mean, reach) = (
        gps.prior_mean_and_source_basis(gp, f, data.y) for f in (data.functionals, new)
    )
    own = gps.covariance(gp, data.functionals, data.functionals, data.y) + basis @ basis.conj().T
    own += (
        gps.offset_covariance(gp, data) + np.eye(len(data.x)) * gps.noise_variance(gp, data)[None]
    )
    cross = gps.covariance(gp, data.functionals, new, data.y) + basis @ reach.conj().T
    prior = gps.covariance(gp, new, new, data.y) + reach @ reach.conj().T
    return data.y - known, own, cross, mean, prior


def exactly(gp, data, new):
    """The log likelihood, and the mean and covariance of the functionals `new`."""
    (y, own, cross, mean, prior), kept = jax.device_get(matrices(gp, data, new)), present(data)
    y, own, cross = y[kept], own[kept][:, kept], cross[kept]
    gain = np.linalg.solve(own, cross).conj().T
    if np.iscomplexobj(y):
        density = -(y.conj() @ np.linalg.solve(own, y)).real - np.linalg.slogdet(np.pi * own)[1]
    else:
        density = multivariate_normal(cov=own).logpdf(y)
    return density, mean + gain @ y, prior - gain @ cross


OPTIONS = ("sources", "offsets", "vectors", "complex_readings", "complex_weight", "derivatives")
OPTIONS += ("gaps_and_errors", "fewer_rows", "full_cov")


@pytest.mark.slow
@pytest.mark.parametrize("option", OPTIONS)
@pytest.mark.parametrize("name", SOLVERS)
def test_a_solver_and_an_option(name, option, monkeypatch, caplog):
    """Where a solver refuses, the verb says so by name and gives the dense solver's answer."""
    monkeypatch.setattr(choice, "_COSTLY_DENSE_ROWS", 0)
    solver, case, params = SOLVERS[name]
    case = CASES[case]
    model, usual = case.problem()
    gp, data = with_option(option, model.build(params), case.x, case.y)
    solver = solver or Vecchia.for_readings(usual if option == "fewer_rows" else data)
    gp, is_exact = gps.changed(gp, solver=solver), not solver.is_iterative
    along = np.eye(case.x.shape[1])[[0] * 5] if data.of_vectors else None
    with caplog.at_level(logging.WARNING, "pdegp_jax"):
        result = pg.condition(gp, data)
        field = pg.predict(result, case.points, direction=along, full_cov=option == "full_cov")

    if words := SOLVERS_REFUSED[name].get(option):
        assert f"The {name} solver does not take {words}" in caplog.text
        is_exact = True
    else:
        assert (result.solver.name, caplog.text) == (name, "")
    density, mean, cov = exactly(gp, data, Functionals(case.points, along))
    std = np.diag(cov).real ** 0.5
    assert np.max(np.abs(field.mean - mean) / std) < (1e-4 if is_exact else 0.05)
    np.testing.assert_allclose(field.std, std, rtol=1e-4 if is_exact else 0.05)
    if option == "full_cov":
        np.testing.assert_allclose(field.cov, cov, atol=1e-4 * std.max() ** 2)
    else:
        found = pg.log_marginal_likelihood(gp, data)
        numbers = data.y.size * (1 + np.iscomplexobj(data.y))
        assert abs(found - density) < (1e-6 if is_exact else 0.005) * numbers
