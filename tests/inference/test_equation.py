import dataclasses

import jax
import numpy as np
import numpyro.distributions as dist
import pytest

import pdegp_jax as pg
from pdegp_jax.diagnostics.checks import with_warnings
from pdegp_jax.inference.equation import Equation
from pdegp_jax.support.pytrees import pytree


@pytree
class String(Equation):
    title = "A string"
    units = {"k": "rad/m"}  # noqa: RUF012

    def __call__(self, params):
        return pg.GP(pg.kernels.helmholtz(params["k"]), noise=0.01)


@pytree
class Coupled(Equation):
    """The readings say nothing of a, b and c, whose posterior is a Gaussian."""

    title = "Coupled"

    def __call__(self, params):
        return pg.GP(pg.kernels.squared_exponential(1.0), noise=0.1)

    def log_factor(self, params):
        return -((params["a"] - 2 * params["b"] + params["c"] - 1) ** 2) * 5

    def approximated(self, priors):
        return ["b"]


@pytest.mark.slow
def test_an_approximated_parameter_still_passes_its_uncertainty_to_the_others():
    model = pg.Model(dict.fromkeys("abc", dist.Normal(0.0, 1.0)), Coupled())
    posterior = pg.sample(jax.random.key(0), model, pg.observe([0.0], [0.0]), progress=False)
    draws, row = np.array([posterior.draws[name].ravel() for name in "abc"]), np.array([1, -2, 1])
    cov = np.linalg.inv(np.eye(3) + 10 * np.outer(row, row))
    np.testing.assert_allclose(draws.mean(1), 10 * cov @ row, atol=0.06)
    np.testing.assert_allclose(np.cov(draws), cov, atol=0.08)
    assert (row @ draws).var() == pytest.approx(row @ cov @ row, rel=0.15)

    with_a_constant = posterior.draws | {"derived": 0 * posterior.draws["a"]}
    warnings = with_warnings(dataclasses.replace(posterior, draws=with_a_constant)).warnings
    assert "r_hat_undefined" not in [warning.code for warning in warnings]


def test_an_equation_needs_no_optional_piece(tmp_path):
    x = np.linspace(0, 1, 30) ** 1.3
    model = pg.Model({"k": dist.Uniform(1, 60)}, String())
    fit = pg.fit_map(model, pg.observe(x, np.cos(17 * x)))
    assert (round(float(fit.params["k"]), 2), fit.warnings) == (17, [])
    pg.report(fit, tmp_path / "report.html")
    assert "k = <strong>17.00" in (tmp_path / "report.html").read_text(encoding="utf-8")

    at_one_point = pg.fit_map(model, pg.observe(0 * x, np.ones(30)))
    assert any("do not determine `k`" in warning for warning in at_one_point.warnings)


def test_the_slope_in_time_is_named_after_it():
    x = np.stack(np.meshgrid(np.linspace(0, 1, 3), np.linspace(0, 1, 5)), -1).reshape(-1, 2)
    model = pg.models.heat(pg.observe(x, x[:, 0]))
    slopes = pg.observe(x, x[:, 0], direction=[1, 0])
    assert [quantity.symbol for quantity in model.describe(slopes).quantities] == [
        "",
        "du_dx",
        "du_dt",
    ]
