"""The warnings agree with what the report's plots show, and with what a record can show at all."""

import dataclasses
import re

import numpy as np
import numpyro.distributions as dist
import pytest

import pdegp_jax as pg
from examples.simulations import logs
from pdegp_jax.diagnostics.modes import mode_warnings, scan_warnings
from pdegp_jax.diagnostics.residuals import worst_sensor
from pdegp_jax.diagnostics.series import forgetting_step
from pdegp_jax.inference.sensors.layout import sensor_layout
from pdegp_jax.regression.leave_one_out import Pointwise
from tests.catalogue import CASES, fitted, logged, noisy


def by_code(fit):
    return {warning.code: warning for warning in fit.warnings}


def with_search(fit, **changes):
    return dataclasses.replace(fit, search=dataclasses.replace(fit.search, **changes))


@pytest.mark.parametrize("noise", [0.0, 0.01])
def test_a_constant_record_gives_no_diffusivity(noise):
    case = CASES["heat_pulse"]
    stuck = case._replace(y=noisy(20 + 0 * case.y, noise))
    assert "no_signal" in by_code(pg.fit_map(*stuck.problem()))
    assert "no_signal" not in by_code(fitted("heat_pulse"))


@pytest.mark.slow
def test_logs_years_apart_show_both_peaks_if_their_changes_cannot_come_through_the_rock():
    x, y = logs.borehole(np.random.default_rng(0), np.linspace(20, 200, 20), np.array([0, 6, 15]))
    shifted = pg.observe(x, y + np.repeat([0, 0.07, 0], 20))
    fit = pg.fit_map(pg.models.heat(shifted).without_optional_priors([]), shifted)
    warning = by_code(fit)["long_step"]
    assert fit.params["diffusivity"] > 10 * logs.ROCK_DIFFUSIVITY
    assert "7.5 years apart" in warning
    second = float(re.search(r"a peak near (\S+),", warning)[1])
    assert 1 / 3 < second / logs.ROCK_DIFFUSIVITY < 3


def test_a_step_is_long_only_if_the_rod_and_its_ends_both_forget():
    fit = fitted("heat")
    step = np.diff(np.unique(fit.data.x[:, 1]))[0]
    quick = {"diffusivity": 1.1 / (np.pi**2 * step)}  # the slowest mode decays by e in under a step
    rough = {"timescale": step / 10}
    found = [forgetting_step(fit, fit.params | own) for own in (quick, rough, quick | rough)]
    np.testing.assert_allclose(found, [0, 0, step])


@pytest.mark.parametrize(
    ("text", "rate"),
    [
        ("u_t = 0.5 * u_xx - 2 * u", lambda k: 0.5 * k**2 + 2),
        ("u_tt + 0.4 * u_t = 4 * u_xx", lambda k: 0.2),
        ("u_tt = 4 * u_xx", lambda k: 0),
    ],
)
def test_the_memory_of_a_typed_equation_is_that_of_its_longest_mode(text, rate):
    case = CASES["heat"]
    data = pg.observe(case.x, case.y)
    model = pg.models.pde(data, text)
    memory = model.describe(data).memory({"field_scale": 1e-3, "stretch": np.zeros(2)})
    wavenumber = np.pi / (2 * model.build.region.half[0])
    np.testing.assert_allclose(1 / memory, rate(wavenumber), atol=1e-9)


def test_hum_in_one_sensor_is_named():
    case = CASES["heat"]
    hum = 0.05 * np.sin(2.4 * np.arange(len(case.y)) / 5) * (case.x[:, 0] == 0.5)
    found = by_code(pg.fit_map(*case._replace(y=case.y + hum).problem()))
    assert "sensor 2, at (0.5)" in found["noisy_sensor"]


def test_large_errors_in_one_stretch_are_found_and_chance_is_not():
    x, rng = logged(np.arange(1000.0)), np.random.default_rng(0)
    data = pg.observe(x, 0 * x[:, 0])

    def worst(errors):
        pointwise = Pointwise(*[np.ones(len(x))] * len(Pointwise._fields))._replace(error=errors)
        return worst_sensor(data, sensor_layout(data, True), True, pointwise)

    assert not any(worst(rng.normal(size=len(x))) for _ in range(100))
    is_loud = (x[:, 0] == 0.75) & (abs(x[:, 1] - 650) < 50)
    found = worst(rng.normal(size=len(x)) * np.where(is_loud, 4, 1))
    np.testing.assert_allclose(found, (3, 4, 650), rtol=0.25)


def test_a_scan_that_rules_out_the_interval_is_reported():
    fit = fitted("heat")
    scan = fit.search.scan
    found = [
        scan_warnings(with_search(fit, scan=scan._replace(values=factor * scan.values)))
        for factor in (1, 1.05, 1 / 3, 3)
    ]
    assert [[w.code for w in own] for own in found] == [[], []] + [["scan_disagrees"]] * 2


@pytest.mark.slow
def test_an_alias_without_mass_is_shown_unless_the_parameters_own_prior_excludes_it():
    x = np.linspace(0, 1, 11)
    data, alias = pg.observe(x, noisy(np.cos(20 * x + 1))), 20 * np.pi - 20
    fit = pg.fit_map(pg.models.helmholtz(data, dist.Uniform(10, 50)), data)
    assert len(fit.search.shares) == 2
    best = fit.search.params["wavenumber"][0]
    draws = fit.parameter_draws["wavenumber"]
    alone = {"wavenumber": draws[abs(draws - best) < 1][None]}
    outweighed = dataclasses.replace(
        with_search(fit, shares=np.array([1.0, 0.0])), parameter_draws=fit.parameter_draws | alone
    )
    (warning,) = mode_warnings(outweighed)
    peaks = re.search(r"modes: (\S+) predicts the readings as well as (\S+),", warning).groups()
    np.testing.assert_allclose(sorted(map(float, peaks)), [20, alias], rtol=0.01)
    priors = fit.model.priors | {"wavenumber": dist.Normal(best, 5.0)}
    assert not mode_warnings(
        dataclasses.replace(outweighed, model=fit.model.changed(priors=priors))
    )
