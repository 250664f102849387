"""Surveys over buried masses, whose field is a closed form."""

import jax
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from pyproj import Proj

import pdegp_jax as pg
from examples.simulations import surveys
from examples.validation.vectors import rms


def two_layers(rng, side):
    """Many small masses just below the ground, and a few large ones far down."""
    depths, sizes = np.repeat([-700.0, -12e3], [150, 15]), np.repeat([0.2, 20.0], [150, 15])
    places = np.c_[rng.uniform(0, side, (165, 2)), depths]
    return surveys.Masses(places, sizes * rng.normal(size=165))


def test_the_solver_and_the_kernel_are_chosen_and_named(caplog):
    x = surveys.scattered(np.random.default_rng(0), 10_001)
    few, many = (pg.observe(x[:count], np.sin(x[:count, 0])) for count in (2000, 10_001))
    assert pg.models.laplace(few, kernel="halfspace").equation.solver is None
    assert pg.models.laplace(many, solver="dense").equation.solver is None
    assert not caplog.text
    model = pg.models.laplace(many)
    assert (model.build.kernel, len(model.equation.solver.points)) == ("halfspace", 10_001)
    assert "10,001 readings are too many for the dense solver" in caplog.text


@pytest.mark.parametrize(
    ("count", "options", "message"),
    [
        (1_200_001, {}, "at most 1,200,000 readings"),
        (300, {"solver": "nearby", "sources": [[0, 0, -1]]}, "does not take `sources`"),
        (300, {"solver": "fast"}, "`solver` must be one of"),
        (300, {"depths": 2}, 'is for the `kernel` "halfspace"'),
        (300, {"depths": 4, "kernel": "halfspace"}, "at most 3"),
    ],
)
def test_what_cannot_be_done_is_refused_at_once(count, options, message):
    data = pg.observe(surveys.scattered(np.random.default_rng(0), count), np.ones(count))
    with pytest.raises(ValueError, match=message):
        pg.models.laplace(data, **options)


@pytest.mark.slow
def test_a_file_in_degrees_becomes_a_continued_grid(pdegp):
    rng, side = np.random.default_rng(0), 30e3
    masses, x = two_layers(rng, side), surveys.flight_lines(rng, 2100, side)
    on_map = Proj("+proj=tmerc +lon_0=179.8 +lat_0=-40 +ellps=WGS84")
    columns = *on_map(*x.T[:2], inverse=True), x[:, 2], surveys.read(rng, masses, x)
    table = pd.DataFrame(np.column_stack(columns), columns=["lon", "lat", "height", "u (K)"])
    table.to_csv("survey.csv", index=False)
    status, text = pdegp("fit laplace survey.csv --map")
    said = "Vecchia solver" in " ".join(text.split())
    assert (status, said, "scale_2" in text) == (0, True, True), text
    assert pd.read_csv("run/field.csv")["latitude"].between(-40.1, -39.7).all()

    status, text = pdegp("predict run --spacing 1500m --height 2500 --out grid.nc")
    assert status == 0, text
    grid = xr.load_dataset("grid.nc", engine="scipy")
    assert (grid["mean"].dims, grid["sd"].attrs["units"]) == (("latitude", "longitude"), "K")
    assert grid["crs"].attrs["grid_mapping_name"] == "latitude_longitude"
    east, north = on_map(*np.meshgrid(grid["longitude"], grid["latitude"]))
    truth = masses.field(np.c_[east.ravel(), north.ravel(), np.full(east.size, 2500)])
    errors = grid["mean"].to_numpy().ravel() - truth

    fit = pg.load("run/posterior.nc")
    assert fit.params["scale"] < 3e3 < 6e3 < fit.params["scale_2"]
    again = pg.read_table("grid.nc")
    np.testing.assert_allclose(pg.predict(fit, again[["x", "y", "z"]]).mean, again["u"], 1e-6)
    dense = pg.models.laplace(fit.data, depths=2, solver="dense").build(fit.params)
    exact = pg.predict(pg.condition(dense, fit.data), again[["x", "y", "z"]])
    assert rms(errors) < 1.02 * rms(exact.mean - truth)
    np.testing.assert_allclose(grid["sd"].to_numpy().ravel(), exact.std, rtol=0.1)
    for line, message in (
        ("predict run --spacing 2000 --height 0", "Check its unit"),
        ("predict run --spacing 0.1", "needs its --height"),
        ("predict run survey.csv --spacing 1", "either a file of points or a grid"),
    ):
        assert message in pdegp(line)[1]


@pytest.mark.slow
@pytest.mark.parametrize("has_two", [pytest.param(False, marks=pytest.mark.study), True])
def test_nuts_holds_the_noise_and_finds_the_depths(has_two, tmp_path):
    rng = np.random.default_rng(0)
    masses, x = two_layers(rng, 20e3), surveys.scattered(rng, 600, 20e3)
    masses = (
        masses if has_two else masses._replace(weights=masses.weights * (np.arange(165) >= 150))
    )
    data = pg.observe(x, surveys.read(rng, masses, x))
    model = pg.models.laplace(data, kernel="halfspace", solver="nearby")
    posterior = pg.sample(jax.random.key(0), model, data, chains=2, draws=200, warmup=100)
    table = pg.summary(posterior)
    # Deep masses get a layer of their own, or else a strong regional one.
    has_deep_layer = "scale_2" in table.index or table.loc["regional_ratio", "low"] > 1
    assert (has_deep_layer, table["r_hat"].max() < 1.05) == (has_two, True)
    assert abs(table.loc["noise", "mean"] - surveys.NOISE) < 3 * table.loc["noise", "sd"]
    pg.save(posterior, tmp_path / "a.nc")
    new = surveys.scattered(rng, 300, 20e3)
    field = pg.predict(pg.load(tmp_path / "a.nc", model=model), new, direction=[0, 0, 1])
    low, high = field.interval(0.95)
    assert np.mean((low < masses.upward_slope(new)) & (masses.upward_slope(new) < high)) > 0.88
