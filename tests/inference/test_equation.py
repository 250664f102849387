import numpy as np
import numpyro.distributions as dist

import pdegp_jax as pg
from pdegp_jax.inference.equation import Equation
from pdegp_jax.support.pytrees import pytree


@pytree
class String(Equation):
    title = "A string"
    units = {"k": "rad/m"}  # noqa: RUF012

    def __call__(self, params):
        return pg.GP(pg.kernels.helmholtz(params["k"]), noise=0.01)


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
