"""Predicted grids: their nodes anywhere on the Earth, and their files."""

import sys
from pathlib import Path

import jax
import numpy as np
import pandas as pd
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from pyproj import Geod

import pdegp_jax as pg
from pdegp_jax.api.grids import grid_coordinates, grid_nodes
from pdegp_jax.cli import commands, gridding
from pdegp_jax.fields import reference
from pdegp_jax.fields.observations import with_reference
from pdegp_jax.fields.query_points import points_for
from pdegp_jax.inference.prediction import as_result

EARTH = Geod(ellps="WGS84")
STATIONS = 24
ABOVE_SOURCES = pg.GP(pg.kernels.laplace_halfspace(5e4), noise=0.01)
SMOOTH = pg.GP(pg.kernels.squared_exponential(5e4), noise=0.01)


def stations(west, east, south, north):
    """Scattered points at height 0, two of which lie in opposite corners of the box."""
    inner = np.random.default_rng(0).uniform([west, south], [east, north], (STATIONS - 2, 2))
    return np.c_[np.vstack([[west, south], inner, [east, north]]), np.zeros(STATIONS)]


def wrapped(x, lowest):
    return np.c_[(x[:, 0] - lowest) % 360 + lowest, x[:, 1:]]


def readings(x):
    east, north = np.radians(x.T[:2])
    return pg.observe(x, np.sin(100 * np.cos(north) * np.sin(east + 1)), geographic=True)


def survey(x):
    return as_result(pg.condition(ABOVE_SOURCES, readings(x)))


def ticks_of(result, spacing=(0.5, False), **options):
    return gridding.grid_ticks(result, [*"xyz"], {"spacing": spacing, "height": 1e3} | options)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    """A saved fit across the date line, whose parameters are all known."""
    data = readings(wrapped(stations(179.5, 180.5, -17, -16), -180))
    model = pg.models.laplace(data, kernel="halfspace", scale=5e4, amplitude=1.0, noise=0.01)
    pg.save(pg.fit_map(model, data), path := tmp_path_factory.mktemp("grids") / "fit.nc")
    return path


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    ("west", "lowest"), [(-1, 0), (-1, -180), (179, -180), (179, 0), (250, 0), (-110, -180)]
)
def test_longitudes_run_on_in_either_convention_and_order(west, lowest, order):
    x = stations(west, west + 2, 50, 51)
    result = survey(wrapped(x, lowest)[::order])
    ticks = ticks_of(result)
    np.testing.assert_array_equal(ticks["x"], west + np.arange(5) / 2)
    np.testing.assert_array_equal(ticks["y"], [50, 50.5, 51])
    expected = pg.predict(survey(x), grid_nodes(grid_coordinates(result, ticks))[0]).mean
    np.testing.assert_allclose(pg.predict_grid(result, **ticks)["mean"].data.ravel(), expected)
    joined = pg.concatenate([readings(x), result.data])
    np.testing.assert_allclose(joined.x[STATIONS:][::order], joined.x[:STATIONS], atol=1e-5)


@pytest.mark.parametrize("longitude", [359.9, 360.1])
def test_a_saved_centre_near_360_degrees_gives_valid_longitudes(longitude):
    saved_reference, x = reference.Reference((longitude, 50.5)), stations(-1, 1, 50, 51)
    data = pg.observe(reference.projected(saved_reference, x), np.ones(STATIONS))
    result = as_result(pg.condition(ABOVE_SOURCES, with_reference(data, saved_reference)))
    np.testing.assert_array_equal(ticks_of(result)["x"], [-1, -0.5, 0, 0.5, 1])
    np.testing.assert_allclose(
        pg.concatenate([readings(x), result.data]).x[STATIONS:], readings(x).x, atol=1e-5
    )


@pytest.mark.parametrize(
    ("typed", "west"),
    [
        ((179.5, -179.5), 179.5),
        ((179.5, 180.5), 179.5),
        ((-180.5, -179.5), -180.5),
        ((359.5, 0.5), -0.5),
    ],
)
def test_a_region_may_cross_the_date_line_or_greenwich(typed, west):
    result = survey(wrapped(stations(west, west + 1, 50, 51), -180))
    np.testing.assert_array_equal(ticks_of(result, region=[typed])["x"], west + np.arange(3) / 2)


@pytest.mark.parametrize(("given", "west"), [([179, 180, -179], 179), ([359, 0, 1], -1)])
def test_ticks_may_jump_by_a_turn(given, west):
    grid = pg.predict_grid(survey(stations(west, west + 2, 50, 51)), x=given, y=50.5, z=0.0)
    np.testing.assert_array_equal(grid["longitude"], west + np.arange(3))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"region": [(11, 10)]}, "11:10 is a reversed or empty range of longitude"),
        ({"region": [(360, 0)]}, "reversed or empty range of longitude"),
        ({"region": [(10, 11), (51, 50)]}, "reversed or empty range of latitude"),
        ({"region": [(4e5, 5e5)]}, "400000:500000 is no range of longitude"),
        ({"region": [(10, 11), (89, 91)]}, "89:91 is no range of latitude"),
        ({"spacing": (500, False)}, "500° gives 0 node.* longitude, which ends at 11°"),
    ],
)
def test_a_bad_extent_is_refused_in_degrees(options, message):
    with pytest.raises(ValueError, match=message):
        ticks_of(survey(stations(10, 11, 50, 51)), **options)


def test_neighbouring_grids_share_their_edge_if_the_spacing_is_in_degrees():
    south, north = (survey(stations(10, 11, low, low + 1)) for low in (50, 51))
    south, north = ticks_of(south, (0.02, False)), ticks_of(north, (0.02, False))
    np.testing.assert_array_equal(south["x"], north["x"])
    assert south["y"][-1] == north["y"][0]


@pytest.mark.parametrize("pole", [90, -90])
@pytest.mark.parametrize("shape", ["ring", "scatter", "from 0 to 360"])
def test_a_grid_round_a_pole_is_a_whole_cap(pole, shape):
    x = stations(-170, 170, 89, 90) * [1, pole / 90, 1]
    x[:, 1] = x[0, 1] if shape == "ring" else x[:, 1]
    ticks = ticks_of(survey(wrapped(x, 0) if shape == "from 0 to 360" else x), (5560, True))
    np.testing.assert_allclose(ticks["x"][[0, -1]], [-180, 180])
    np.testing.assert_allclose(sorted(ticks["y"][[0, -1]] * pole / 90), [89, 90])
    widest = EARTH.inv(ticks["x"][0], x[0, 1], ticks["x"][1], x[0, 1])[2]
    np.testing.assert_allclose(widest, 5560, rtol=0.02)


def test_a_sector_that_ends_at_a_pole_stays_a_sector():
    x = stations(100, 120, 89, 89.9)
    x[1] = 0, 90, 0
    ticks = ticks_of(survey(x))
    assert (ticks["x"][0], ticks["x"][-1], ticks["y"][-1]) == (100, 120, 90)


@pytest.mark.parametrize("pole", [90, -90])
@pytest.mark.parametrize("longitude", [0, 70, -135])
def test_north_and_east_at_a_pole_are_those_of_the_meridian_given(pole, longitude):
    result = survey(stations(-170, 170, 89, 89.9) * [1, pole / 90, 1])
    points = np.array([[longitude, pole, 0.0]] * 2)
    slopes = pg.predict(result, points, direction=np.eye(3)[:2]).mean
    # 10 m from the pole: to the east and the west, then to the north and the south.
    meridians = longitude + np.array([90, -90, 90 + pole, 90 - pole])
    latitude = EARTH.fwd(0, pole, 90 + pole, 10)[1]
    around = pg.predict(result, np.c_[meridians, np.full(4, latitude), np.zeros(4)]).mean
    np.testing.assert_allclose(slopes, (around[::2] - around[1::2]) / 20, rtol=1e-4)


def test_a_point_below_the_sources_is_named_in_degrees(saved):
    point, named = [[179.75, -16.5, -6e4]], r"\(179.75, -16.5, -60000\).*greater height"
    fit = pg.load(saved)
    for call in (
        lambda: pg.predict(fit, point),
        lambda: pg.draw(jax.random.key(0), fit, point),
        lambda: pg.condition(ABOVE_SOURCES, readings(np.array(point))),
    ):
        with pytest.raises(ValueError, match=named):
            call()


def test_a_geotiff_is_north_up_with_the_nodes_in_the_middle_of_its_cells(pdegp, saved):
    grid = "--spacing 0.25 --height 500 --region 179.5:-179.5,-17:-16.5"
    status, text = pdegp(f"predict {saved} {grid} --out map.TIF")
    assert status == 0, text
    assert [path.name for path in Path().iterdir()] == ["map.TIF"]
    with rasterio.open("map.TIF") as raster:
        assert (raster.driver, raster.crs.to_epsg()) == ("GTiff", 4326)
        assert (raster.descriptions, raster.tags()["z"]) == (("mean", "sd"), "500.0 m")
        assert tuple(raster.bounds) == (179.375, -17.125, 180.625, -16.375)
        east, north = raster.xy(*np.indices(raster.shape).reshape(2, -1))
        field = pg.predict(pg.load(saved), np.c_[east, north, np.full(15, 500)])
        np.testing.assert_allclose(raster.read().reshape(2, -1), [field.mean, field.std])


@pytest.fixture(scope="module")
def complex_vectors():
    rng = np.random.default_rng(0)
    data = pg.observe_vectors(rng.uniform(0, 1e5, (5, 2)), rng.normal(size=(5, 2, 2)) @ [1, 1j])
    return pg.predict_grid(pg.condition(SMOOTH, data), x=[0, 3e4, 6e4], y=[1e4, 2e4], unit="T")


def test_each_component_and_part_is_a_named_band(complex_vectors, tmp_path):
    gridding.write(complex_vectors, tmp_path / "map", ".tif")
    (vx, vy), sd = complex_vectors["mean"].data, complex_vectors["sd"].data
    with rasterio.open(tmp_path / "map") as raster:
        assert " ".join(raster.descriptions) == "mean_x_re mean_x_im mean_y_re mean_y_im sd_x sd_y"
        assert (raster.units, raster.crs, raster.xy(0, 0)) == (("T",) * 6, None, (0, 2e4))
        expected = [vx.real, vx.imag, vy.real, vy.imag, *sd]
        np.testing.assert_array_equal(raster.read()[:, ::-1], expected)


def test_a_complex_grid_is_written_as_its_parts_unless_asked_otherwise(complex_vectors, tmp_path):
    complex_vectors.to_netcdf(tmp_path / "parts.nc", encoding={"mean": {"zlib": True}})
    parts = xr.load_dataset(tmp_path / "parts.nc")
    assert parts["mean_im"].encoding["zlib"]
    xr.testing.assert_equal(parts["mean_re"] + 1j * parts["mean_im"], complex_vectors["mean"])
    assert (parts["mean_im"].attrs["units"], parts.attrs["Conventions"]) == ("T", "CF-1.8")
    complex_vectors.to_netcdf(tmp_path / "whole.nc", auto_complex=True)
    whole = xr.load_dataset(tmp_path / "whole.nc", engine="h5netcdf")
    xr.testing.assert_equal(whole["mean"], complex_vectors["mean"])


def test_the_manual_turns_a_grid_from_python_into_a_geotiff(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    result = survey(stations(10, 11, 50, 51))
    grid = pg.predict_grid(result, x=[10, 10.5, 11], y=[50, 50.5], z=0.0)
    grid.to_netcdf("grid.nc")
    rasterio.shutil.copy("netcdf:grid.nc:mean", "grid.tif", driver="GTiff")
    with rasterio.open("grid.tif") as raster:
        assert (raster.crs.to_epsg(), raster.xy(0, 0)) == (4326, (10, 50.5))
        np.testing.assert_array_equal(raster.read(1)[::-1], grid["mean"])


@pytest.mark.parametrize(
    ("ticks", "fields", "message"),
    [
        ({"x": [0, 1], "y": [0, 1], "z": [0, 1, 2]}, (), "3 heights. Give one --height"),
        ({"x": [0, 1], "y": [0, 1], "t": [0, 1, 2]}, (), "3 times"),
        ({"x": [0, 1], "y": 0, "z": [0, 1]}, (), "along x and z only"),
        ({"x": [0, 1], "y": [0, 1], "z": 0}, (2,), "2 maps, one for each field"),
        (None, (), "a file of points is no regular grid"),
    ],
)
def test_what_is_not_one_map_is_refused_as_a_geotiff(ticks, fields, message):
    data = pg.observe(stations(0, 1, 0, 1), np.ones((*fields, STATIONS)))
    result = as_result(pg.condition(ABOVE_SOURCES, data))
    points = dict.fromkeys("xyz", (("point",), np.arange(3.0)))
    grid = points if ticks is None else grid_coordinates(result, ticks)
    gridding.require_writable(Path("grid.nc"), result, grid)
    with pytest.raises(ValueError, match=message):
        gridding.require_writable(Path("grid.tif"), result, grid)


def test_without_rasterio_the_message_says_what_to_install(pdegp, saved, monkeypatch):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    status, text = pdegp(f"predict {saved} --spacing 0.25 --height 0 --out map.tif")
    assert (status, "pdegp-jax[geo]" in text, list(Path().iterdir())) == (2, True, [])


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
@pytest.mark.parametrize("suffix", [".nc", ".tif"])
def test_a_full_disk_raises(complex_vectors, suffix):
    with pytest.raises(OSError, match="No space left"):
        gridding.write(complex_vectors, Path("/dev/full"), suffix)


def test_a_fit_of_a_netcdf_file_takes_the_dates_that_xarray_gives(pdegp, monkeypatch):
    dates = np.array(["2021-03-01T00", "2021-03-01T01"], "datetime64[ns]")
    soil = xr.Dataset({"T": (("time", "x"), [[1.0, 2], [3, 5]])}, {"time": dates, "x": [0.1, 0.2]})
    soil.to_netcdf("soil.nc")
    given = []
    monkeypatch.setattr(commands, "infer", lambda _, data, *__: sys.exit(given.append(data)))
    pdegp("fit heat soil.nc --map")
    points, _ = points_for(given[0], pd.DataFrame({"x": 0.1, "t": dates}))
    np.testing.assert_array_equal(points, [[0.1, 0], [0.1, 3600]])
