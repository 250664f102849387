import dataclasses
import re

import arviz as az
import numpy as np
import numpyro.distributions as dist
import pytest
from matplotlib.figure import Figure
from scipy import stats

import pdegp_jax as pg
from pdegp_jax.diagnostics import groups
from pdegp_jax.diagnostics.checks import with_warnings
from pdegp_jax.diagnostics.groups import groups_of
from pdegp_jax.diagnostics.summary import parameter_rows, rounded
from pdegp_jax.equations.helmholtz import cavity
from pdegp_jax.regression.leave_one_out import leave_one_out
from tests import problems, reference


@pytest.mark.parametrize("kind", [np.real, np.asarray], ids=["real", "complex"])
def test_leave_one_out_equals_refitting(kind):
    rng = np.random.default_rng(0)
    x, position = rng.uniform(size=(12, 2)), np.array([[0.5, 0.5]])
    y = kind(reference.plane_waves(rng, 6.0, x))
    k_y, h = (
        reference.helmholtz_gram(6.0, x, x) + 0.04 * np.eye(12),
        kind(reference.helmholtz_green(6.0, x, position)),
    )

    def log_likelihood(rows):
        part = k_y[np.ix_(rows, rows)]
        return reference.regression(y[rows], part, part, part, h[rows], h[rows]).log_likelihood

    expected = [
        log_likelihood(np.arange(12)) - log_likelihood(np.delete(np.arange(12), i))
        for i in range(12)
    ]
    gp = pg.GP(
        pg.kernels.helmholtz(6.0), 0.2, pg.sources.monopoles(pg.greens.helmholtz(6.0), position)
    )
    np.testing.assert_allclose(
        leave_one_out(pg.condition(gp, pg.observe(x, y))).log_density, expected
    )


@pytest.mark.slow
@pytest.mark.versions
def test_arviz_summary_loo_and_compare():
    posterior = problems.cavity_posterior()
    converted, row = pg.to_arviz(posterior), parameter_rows(posterior)[0]
    assert converted["log_likelihood"]["u"].dims == ("chain", "draw", "reading")
    assert converted["prior"]["wavenumber"].std() > 4
    assert converted["sample_stats"]["diverging"].shape == (4, 1000)
    replicates, observed = converted["posterior_predictive"]["u"], converted["observed_data"]["u"]
    assert (
        0.3
        < float(
            (
                (replicates.mean(("chain", "draw")) - observed) / replicates.std(("chain", "draw"))
            ).std()
        )
        < 1
    )
    summary = az.summary(converted, round_to="none").loc["wavenumber"]
    np.testing.assert_allclose(
        [summary["mean"], summary["r_hat"]], [row.mean, row.r_hat], rtol=1e-4
    )
    np.testing.assert_allclose(summary["ess_bulk"], row.ess, rtol=0.05)
    ends = [az.ess(converted, method="quantile", prob=p)["wavenumber"] for p in (0.025, 0.975)]
    np.testing.assert_allclose(min(map(float, ends)), row.tail_ess, rtol=0.1)
    thinned = groups_of(posterior, most=48 * posterior.draws["noise"].size // 4)["log_likelihood"]
    kept = converted["posterior"].sel(draw=thinned["draw"])
    sizes = [az.ess(kept[name].to_numpy(), method="mean") for name in posterior.draws]
    assert thinned.attrs["reff"] == pytest.approx(np.mean(sizes) / kept["noise"].size, rel=0.2)

    # Importance sampling against a posterior that has really not seen reading 0.
    loo = az.loo(converted, pointwise=True)
    pointwise = loo.loo_i if hasattr(loo, "loo_i") else loo.elpd_i
    rest = pg.observe(posterior.data.x, posterior.data.y, sigma=np.r_[1e3, np.zeros(47)])
    refit = dataclasses.replace(
        problems.sample(posterior.model, rest, chains=1), data=posterior.data
    )
    exact = np.log(np.exp(pg.to_arviz(refit)["log_likelihood"]["u"][..., 0]).mean())
    assert pointwise.shape == (48,)
    assert abs(pointwise[0] - exact) < 0.1

    wrong = problems.sample(
        problems.cavity_model(posterior.data, 12, 20), posterior.data, draws=100
    )
    assert az.compare({"wrong": pg.to_arviz(wrong), "right": converted}).index[0] == "right"


def warnings_of(y=None, low=3, high=20):
    data = problems.cavity_data()
    data = data if y is None else pg.observe(data.x, y(np.asarray(data.x), np.asarray(data.y)))
    return " ".join(pg.fit_map(problems.cavity_model(data, low, high), data).warnings)


@pytest.mark.slow
def test_healthy_fits_give_no_warning():
    for seed in range(10):
        data = problems.cavity_data(seed)
        assert pg.fit_map(problems.cavity_model(data), data).warnings == []


def test_edge_of_the_prior():
    assert "edge of its prior range, 9" in warnings_of(high=9)


def test_fields_that_are_not_helmholtz_are_a_misfit():
    assert "Misfit" in warnings_of(lambda x, y: np.exp(-((x - 0.4) ** 2).sum(1) / 0.05))
    assert "Misfit" in warnings_of(lambda x, y: y + 0.3 * x[:, 0] ** 2)
    assert "Misfit" in warnings_of(lambda x, y: np.random.default_rng(0).normal(size=48))


def test_understated_noise_is_a_misfit():
    data = problems.cavity_data()
    model = pg.models.helmholtz(
        data, cavity.WAVENUMBER, cavity.POSITIONS, amplitude=0.15, noise=problems.NOISE / 4
    )
    assert re.search(r"residuals are [345](\.\d)? times", pg.fit_map(model, data).warnings[0])


def test_sampler_faults_are_reported():
    posterior = problems.cavity_posterior()
    stuck = posterior.draws["noise"] * np.array([[1], [1], [1], [2]])
    stats_ = posterior.sample_stats | {"diverging": np.arange(4000).reshape(4, 1000) < 30}
    broken = dataclasses.replace(
        posterior, draws=posterior.draws | {"noise": stuck}, sample_stats=stats_
    )
    text = " ".join(with_warnings(broken).warnings)
    assert re.search(
        r"R-hat is .* `noise`.*effective sample size.*30 of 4000 draws were divergent", text
    )


@pytest.mark.parametrize(
    ("value", "sd", "text"),
    [
        (1.2346e-7, 3.1e-9, "1.235e-7"),
        (342.034, 0.99, "342.03"),
        (5e6 + 0.26, 1.5, "5000000.3"),
        ([1.0, -0.25], 0.1, "1.00 - 0.25i"),
        (2.5, 0, "2.5"),
    ],
)
def test_digits_follow_the_uncertainty(value, sd, text):
    assert rounded(value, sd) == text


def test_report_is_self_contained_and_escaped(tmp_path):
    pg.report(problems.cavity_posterior(), tmp_path / "report.html", title="<script>a&b</script>")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;a&amp;b" in page
    assert not re.search(r"<script|<link|https?://", page)
    assert re.search(r"No warnings.*wavenumber = <strong>9\.1\d+ ± 0\.02\d rad/m", page, re.DOTALL)
    assert page.count('src="data:image/png') == page.count("<img") == 9


def test_plots_draw_on_a_given_axis():
    posterior = problems.cavity_posterior()
    for name in sorted(set(pg.plots.__all__) - {"vorticity"}):
        ax = Figure().add_subplot()
        places = [[[0.5, 0.5]]] * (name == "suggested")
        assert getattr(pg.plots, name)(posterior, *places, ax) is ax
        assert ax.has_data()
    values, density = pg.plots.marginal(posterior, Figure().add_subplot()).lines[0].get_data()
    np.testing.assert_allclose(density, stats.uniform(3, 17).pdf(values))


@pytest.mark.slow
@pytest.mark.versions
def test_a_custom_model_with_awkward_names_is_reported_and_saved(tmp_path):
    def build(p):
        return pg.GP(pg.kernels.helmholtz(p["<k>/$a$"]), noise=0.05)

    x = np.linspace(0, 1, 30) ** 1.3
    model, data = pg.Model({"<k>/$a$": dist.Uniform(1, 30)}, build), pg.observe(x, np.exp(7j * x))
    fit = pg.fit_map(model, data)
    pg.report(fit, tmp_path / "report.html")
    assert "&lt;k&gt;/$a$" in (tmp_path / "report.html").read_text(encoding="utf-8")
    pg.save(fit, tmp_path / "fit.nc")
    assert pg.load(tmp_path / "fit.nc", model=model).params == fit.params
    with pytest.raises(ValueError, match="model=model"):
        pg.load(tmp_path / "fit.nc")
    other = pg.Model(model.priors, lambda p: pg.GP(build(p).kernel, noise=0.5))
    with pytest.raises(ValueError, match="not the one"):
        pg.load(tmp_path / "fit.nc", model=other)


def test_many_draws_in_blocks_give_the_same_densities(monkeypatch):
    posterior = problems.cavity_posterior()
    one_by_one = groups.groups_of(posterior)["log_likelihood"]["u"]
    monkeypatch.setattr(groups, "_LEAST_DRAWS_IN_BLOCKS", 1)
    in_blocks = groups.groups_of(posterior)["log_likelihood"]["u"]
    np.testing.assert_allclose(in_blocks, one_by_one, atol=1e-7)
