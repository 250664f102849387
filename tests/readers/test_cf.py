"""netCDF files that follow the CF conventions, in the layouts of their usual writers."""

import cftime
import h5py
import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import xarray as xr

import pdegp_jax as pg

VALUES = np.array([[1.5, 2.5, 3.0], [4.0, 5.0, 6.25]])
PLANE = {"x": ("x", [0.0, 10, 20], {"units": "m"}), "y": ("y", [0.0, 5], {"units": "m"})}
GLOBE = {
    "lon": ("lon", [10, 10.1, 10.2], {"units": "degrees_east"}),
    "lat": ("lat", [50, 50.1], {"units": "degrees_north"}),
}
DEPTH = ("depth", [0.1, 0.2, 0.4], {"units": "m", "positive": "down"})
YX, LAT_LON = ("y", "x"), ("lat", "lon")


@pytest.fixture
def read_nc(tmp_path):
    def run(layers, coordinates, **options):
        xr.Dataset(layers, coordinates).to_netcdf(tmp_path / "é.nc", engine="h5netcdf")
        return pg.read_table(tmp_path / "é.nc", **options)

    return run


def write_stored(path, stored, attrs, kind="NETCDF4"):
    """Write a row of values as they are, without packing them."""
    with netCDF4.Dataset(path, "w", format=kind) as file:
        file.createDimension("x", len(stored))
        file.createVariable("x", "f8", "x")[:] = np.arange(len(stored))
        attrs = dict(attrs)
        variable = file.createVariable(
            "g", stored.dtype, "x", fill_value=attrs.pop("_FillValue", None)
        )
        variable[:] = stored
        variable.setncatts(attrs)


@pytest.mark.parametrize("kind", ["NETCDF3_CLASSIC", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize(
    ("stored", "attrs"),
    [
        (np.float32([1, -500, 3, 500]), {"valid_range": np.float32([-100, 100])}),
        (np.float32([1, -500, 3, 500]), {"valid_min": np.float32(0)}),
        (np.int32([1, -500, 3, 500]), {"valid_max": np.int32(3)}),
        (np.int16([1, 7, 3, 8]), {"missing_value": np.int16([7, 8]), "_FillValue": 3}),
        (np.int16([1, -32767, 300]), {"scale_factor": 0.01, "add_offset": 20.0}),
        (np.int16([1, -32767, 300]), {"scale_factor": 0.01, "_FillValue": 1}),
        (np.int16([1, 200, 300]), {"scale_factor": -0.5, "valid_range": np.int16([0, 250])}),
        (np.float64([1, 9.969209968386869e36, 2]), {}),
    ],
)
def test_gaps_and_packing_agree_with_netcdf4(tmp_path, kind, stored, attrs):
    write_stored(path := tmp_path / "a.nc", stored, attrs, kind)
    with netCDF4.Dataset(path) as file:
        expected = file["g"][:]
    table = pg.read_table(path)
    assert table["x"].tolist() == np.flatnonzero(~expected.mask).tolist()
    np.testing.assert_allclose(table["u"], expected.compressed())


@pytest.mark.parametrize(
    ("stored", "attrs", "expected"),
    [
        # NCEP states the range in true values.
        (np.int16([-900, 0, 900]), {"scale_factor": 0.1, "valid_range": [-90.0, 50]}, [-90, 0]),
        (np.float32([0.1, -7.7, 0.2]), {"missing_value": -7.7, "valid_max": 0.1}, [0.1]),
        (np.int16([1, -5, 3]), {"missing_value": "-5", "scale_factor": "0.5"}, [0.5, 1.5]),
        (np.int8([-127, -120]), {}, [-127, -120]),
        (np.int8([1, -2, -100]), {"_Unsigned": "true", "valid_range": np.int8([0, -56])}, [1, 156]),
        (np.float32([2, 3]), {"units": "1e-5 m s-2"}, [2e-5, 3e-5]),
    ],
)
def test_attributes_of_a_careless_type(tmp_path, stored, attrs, expected):
    write_stored(tmp_path / "a.nc", stored, attrs)
    np.testing.assert_allclose(pg.read_table(tmp_path / "a.nc")["u"], expected, 1e-6)


@pytest.mark.parametrize("kind", ["NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA", "NETCDF4"])
@pytest.mark.parametrize("lost", [4, 100_000])
def test_a_file_cut_short_is_damaged(tmp_path, kind, lost):
    write_stored(path := tmp_path / "a.nc", np.ones(20_000), {}, kind)
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(ValueError, match="damaged"):
        pg.read_table(path)


@pytest.mark.parametrize(
    ("east", "north"),
    [
        ({"units": "degrees_E"}, {"units": "degree_N"}),
        ({"units": "degreeE"}, {"units": "degreesN"}),
        ({"standard_name": "longitude"}, {"standard_name": "latitude", "units": "degrees"}),
    ],
)
def test_degrees_by_their_attributes(read_nc, east, north):
    ticks = {"y": ("y", [10, 11, 12], east), "x": ("x", [50, 51], north)}
    table = read_nc({"g": (("x", "y"), VALUES)}, ticks)
    assert table.attrs["geographic"]
    assert table.to_numpy()[1].tolist() == [11, 50, 2.5]


@pytest.mark.parametrize(
    ("name", "attrs", "top"),
    [
        ("level", {"positive": "up", "units": "km"}, 2000),
        ("lev", {"positive": "DOWN", "units": "cm"}, -0.02),
        ("k", {"standard_name": "depth"}, -2),
        ("deptht", {"axis": "Z"}, -2),
        ("depth", {"positive": "up"}, 2),
        ("upward", {"valid_max": 1}, 2),
    ],
)
def test_z_is_up(read_nc, name, attrs, top):
    layers = {"g": ((name, *LAT_LON), [VALUES, 2 * VALUES])}
    table = read_nc(layers, GLOBE | {name: (name, [1, 2], attrs)})
    np.testing.assert_allclose(table.to_numpy()[-1], [10.2, 50.1, top, 12.5])


@pytest.mark.parametrize("site", [{}, {"axis": "X"}])
def test_a_profile_with_bounds_below_one_site(read_nc, site):
    coordinates = {
        "depth": (*DEPTH[:2], DEPTH[2] | {"bounds": "depth_bnds"}),
        "lon": ((), 10.0, {"units": "degrees_east", **site}),
        "lat": ((), 50.0, {"units": "degrees_north", **dict.fromkeys(site, "Y")}),
    }
    layers = {"T": ("depth", VALUES[0]), "depth_bnds": (("depth", "nv"), VALUES.T)}
    table = read_nc(layers, coordinates)
    assert table.to_dict("list") == {"x": [0.1, 0.2, 0.4], "u": [1.5, 2.5, 3]}
    assert "geographic" not in table.attrs


@pytest.mark.parametrize(
    ("attrs", "said"),
    [
        ({"units": "hPa"}, "'level' is in 'hPa', which is no length"),
        ({"units": "millibars"}, "no length"),
        ({"standard_name": "ocean_s_coordinate_g2"}, "counts a model's levels"),
    ],
)
def test_levels_that_are_no_heights(read_nc, caplog, attrs, said):
    layers = {"g": (("level", *LAT_LON), [VALUES, VALUES])}
    ticks = GLOBE | {"level": ("level", [850, 500], attrs)}
    with pytest.raises(ValueError, match=said):
        read_nc(layers, ticks)
    table = read_nc(layers | {"h": ("level", [1500, 5500])}, ticks, columns={"z": "h"})
    assert table["z"].unique().tolist() == [1500, 5500]
    one = read_nc({"g": (LAT_LON, VALUES)}, GLOBE | {"level": ((), 850, attrs)})
    assert (list(one), said in caplog.text) == (["x", "y", "u"], True)


@pytest.mark.parametrize(
    ("x", "is_geographic"),
    [(("x", [0, 1, 2]), True), (("x", [0, 1, 2], {"units": "km"}), False), (None, True)],
)
def test_metres_come_before_degrees_but_indices_do_not(read_nc, x, is_geographic):
    ticks = {"nav_lon": (YX, VALUES), "nav_lat": (YX, -VALUES, {"units": "degrees_north"})}
    ticks |= {"x": x, "y": ("y", [0, 1], *x[2:])} if x else {}
    table = read_nc({"g": (YX, VALUES)}, ticks)
    assert table.to_numpy()[-1, :2].tolist() == ([6.25, -6.25] if is_geographic else [2000, 1000])
    assert table.attrs.get("geographic", False) == is_geographic


def test_angles_that_place_nothing_are_refused(read_nc):
    ticks = {
        "x": ("x", [1, 2, 3], {"standard_name": "grid_longitude", "units": "degrees"}),
        "y": ("y", [1, 2], {"standard_name": "grid_latitude", "units": "degrees"}),
    }
    with pytest.raises(ValueError, match="rotated pole"):
        read_nc({"g": (YX, VALUES)}, ticks)
    with pytest.raises(ValueError, match="along 'lat', but has no longitude"):
        read_nc({"g": (("lat", "depth"), VALUES)}, {"lat": GLOBE["lat"], "depth": DEPTH})


@pytest.mark.parametrize(("code", "size"), [(4326, 1), (2263, 1200 / 3937), (32633, 1)])
def test_a_grid_mapping_gives_bare_axes_their_unit(read_nc, code, size):
    ticks = {"x": [10.0, 20, 30], "y": [5.0, 7], "crs": ((), 0, pyproj.CRS(code).to_cf())}
    table = read_nc({"g": (YX, VALUES, {"grid_mapping": "crs"})}, ticks)
    np.testing.assert_allclose(table.to_numpy()[-1], [30 * size, 7 * size, 6.25])
    assert table.attrs.get("geographic", False) == (code == 4326)


@pytest.mark.parametrize(
    ("unit", "calendar", "counts", "dates"),
    [
        ("hours since 1-1-1 00:00:0.0", "", [17522904, 17522905], "2000-01-01T00 2000-01-01T01"),
        ("days since 1900-01-01", "julian", [0, 60], "1900-01-13 1900-03-14"),
        (
            "s since 2020-1-1 15:15:42.5 -6:00",
            "",
            [0, 1.5],
            "2020-01-01T21:15:42.5 2020-01-01T21:15:44",
        ),
        ("minutes since 2020-07-01T03:00+0530", "", [0, 30], "2020-06-30T21:30 2020-06-30T22"),
        ("Hours since 2020-03-29  1 UTC", "Gregorian", [0, 2], "2020-03-29T01 2020-03-29T03"),
        ("seconds since 2020-01-01 00:00:00 0:00", "", [0, 60], "2020-01-01 2020-01-01T00:01"),
        (
            "nanoseconds since 2020-01-01T00:00:00Z",
            "",
            [0, 10**9],
            "2020-01-01 2020-01-01T00:00:01",
        ),
        ("months since 2000-01-31", "", [1, 14], "2000-02-29 2001-03-31"),
        ("months since 2001-01", "", [1.5, 2], "2001-02-15 2001-03-01"),
        ("years since 1900-01-01", "", [100, 101], "2000-01-01 2001-01-01"),
    ],
)
def test_times_are_dates_in_utc(read_nc, unit, calendar, counts, dates):
    time = ("when", counts, {"units": unit} | ({"calendar": calendar} if calendar else {}))
    table = read_nc({"T": (("when", "depth"), VALUES)}, {"when": time, "depth": DEPTH})
    expected = np.array(dates.split(), "datetime64[ms]").astype(float) / 1000
    assert (table.attrs["time_origin"] + table["t"].unique()).tolist() == expected.tolist()


@pytest.mark.parametrize(
    ("unit", "calendar"),
    [
        ("days since 2000-02-28", "noleap"),
        ("days since 2000-02-30", "360_day"),
        ("months since 1960-01-01", "360_day"),
        ("days since 0001-01-01", "standard"),
    ],
)
def test_a_models_times_are_seconds(read_nc, caplog, unit, calendar):
    time = ("time", [0, 3], {"units": unit, "calendar": calendar})
    table = read_nc({"T": (("time", "depth"), VALUES)}, {"time": time, "depth": DEPTH})
    first, last = cftime.num2date([0, 3], unit, calendar)
    assert table["t"].unique().tolist() == [0, (last - first).total_seconds()]
    assert (table.attrs["time_origin"], "not as dates" in caplog.text) == (None, True)


def test_a_forecast_is_at_its_valid_time(read_nc):
    since = {"units": "hours since 1970-01-01"}
    ticks = GLOBE | {
        "time": ((), 0, since | {"standard_name": "forecast_reference_time"}),
        "step": ((), 6, {"units": "hours", "standard_name": "forecast_period"}),
        "valid_time": ((), 6, since | {"standard_name": "time"}),
    }
    table = read_nc({"z": (LAT_LON, VALUES, {"units": "m**2 s**-2"})}, ticks)
    assert (list(table), table.attrs["time_origin"]) == (["x", "y", "t", "u"], 6 * 3600)


def currents(dimensions, *names, **attrs):
    return {
        f"c{i}": (dimensions, i * VALUES, {"standard_name": name, "units": "cm s-1"} | attrs)
        for i, name in enumerate(names, 1)
    }


@pytest.mark.parametrize("options", [{}, {"vector": True}, {"vector": ["c1", "c2", "c3"]}])
def test_components_by_their_standard_names(read_nc, options):
    layers = currents(LAT_LON, "upward_air_velocity", "northward_wind", "eastward_wind")
    table = read_nc(layers, GLOBE, **options)
    vector = table["u"][:3].to_numpy() @ table[["dx", "dy", "dz"]][:3].to_numpy()
    np.testing.assert_allclose(vector, [0.045, 0.03, 0.015])


def test_east_and_north_are_not_the_axes_of_a_map(read_nc, caplog):
    crs = pyproj.CRS(3413)
    ticks = {"x": ("x", [900, 910, 920], {"units": "km"}), "y": ("y", [0, 5], {"units": "km"})}
    layers = currents(YX, "eastward_wind", "northward_wind", grid_mapping="crs")
    table = read_nc(layers | {"crs": ((), 0, crs.to_cf())}, ticks)
    assert table.attrs["geographic"]
    np.testing.assert_allclose(pyproj.Proj(crs)(*table.to_numpy()[-1, :2]), [920e3, 5e3])

    degrees = {"lon": (YX, VALUES), "lat": (YX, VALUES + 70)}
    assert read_nc(layers, ticks | degrees)["y"].max() == 76.25
    assert "taken to be along" not in caplog.text
    assert read_nc(layers, ticks)["y"].max() == 5000
    assert "taken to be along x and y" in caplog.text

    along_grid = currents(YX, "sea_water_x_velocity", "sea_water_y_velocity")
    assert read_nc(along_grid, ticks | degrees)["y"].max() == 5000
    with pytest.raises(ValueError, match="turned against"):
        read_nc(along_grid, degrees)


def test_variables_on_other_grids_are_named(read_nc, caplog):
    layers = {"a": (YX, VALUES), "b": (("y", "edge"), VALUES[:, :2])}
    ticks = PLANE | {"edge": ("edge", [5, 15], {"axis": "X"})}
    assert len(read_nc(layers, ticks)) == 6
    assert "another grid ('b')" in caplog.text
    assert read_nc(layers, ticks, columns={"u": "b"})["x"].tolist() == [5, 15, 5, 15]
    with pytest.raises(ValueError, match="'b' is not on the grid of 'a'"):
        read_nc(layers, ticks, vector=["a", "b"])


@pytest.mark.parametrize(
    ("attrs", "kept"),
    [
        (
            {"flag_values": [1, 2, 4], "flag_meanings": "good_data not_bad bad_data"},
            [1, 1, 2, 3, 6],
        ),
        ({"flag_masks": [1, 2, 4], "flag_meanings": "day sensor_failure sunny"}, [1, 1, 4]),
        (
            {"flag_masks": [3, 3], "flag_values": [1, 2], "flag_meanings": "ok invalid"},
            [1, 1, 3, 4],
        ),
        ({}, [1, 1, 2, 3, 4, 6]),
    ],
)
def test_flags_and_standard_errors(read_nc, caplog, attrs, kept):
    flags = np.int8([[1, 1, 2], [3, 4, 6]])
    layers = {
        "g": (YX, flags * 1.0, {"ancillary_variables": "flag spread", "units": "K"}),
        "flag": (YX, flags, attrs),
        "spread": (YX, flags * 2.0, {"standard_name": "a standard_error", "units": "mK"}),
        "depth": (YX, VALUES, {"standard_name": "sea_floor_depth_below_geoid"}),
    }
    table = read_nc(layers, PLANE, columns={"u": "g"})
    assert (list(table), table["u"].tolist()) == (["x", "y", "u", "sigma"], kept)
    np.testing.assert_allclose(table["sigma"], 2e-3 * table["u"])
    assert ("'flag' marks them as" if attrs else "'flag' are not applied") in caplog.text


@pytest.mark.parametrize("layout", ["orthogonal", "incomplete", "contiguous", "indexed"])
def test_time_series_at_stations(read_nc, layout):
    since, gap = {"units": "minutes since 2020-01-01"}, np.nan
    stations = {
        "lon": ("station", [10, 11], {"standard_name": "longitude"}),
        "lat": ("station", [50, 51], {"standard_name": "latitude"}),
        "name": ("station", np.array([b"A", b"Bb"]), {"cf_role": "timeseries_id"}),
    }
    layers, time = {"T": ("obs", [1.0, 2, 3])}, ("obs", [0, 1, 1], since)
    if layout == "contiguous":
        layers["count"] = ("station", [2, 1], {"sample_dimension": "obs"})
    elif layout == "indexed":
        layers["index"] = ("obs", [0, 0, 1], {"instance_dimension": "station"})
    elif layout == "incomplete":
        layers = {"T": (("station", "obs"), [[1, 2], [3, gap]])}
        time = (("station", "obs"), [[0, 1], [1, gap]], since)
    else:
        layers, time = {"T": (("station", "time"), [[1, 2], [gap, 3]])}, ("time", [0, 1], since)
    table = read_nc(layers, stations | {"time": time}, labels=True)
    expected = [[10, 50, 0, 1, "A"], [10, 50, 60, 2, "A"], [11, 51, 60, 3, "Bb"]]
    assert table.to_numpy().tolist() == expected


def test_a_table_saved_as_netcdf(tmp_path):
    table = pd.DataFrame({"x": [0.0, 1], "y": [2.0, 3], "u": [4.0, 5], "sigma": [0.1, 0.2]})
    table.to_xarray().to_netcdf(tmp_path / "a.nc", engine="scipy")
    pd.testing.assert_frame_equal(pg.read_table(tmp_path / "a.nc"), table)


@pytest.mark.parametrize(("offset", "x", "y"), [(0, [0, 30, 60], 44), (1, [10, 30, 50], 43)])
@pytest.mark.parametrize("unit", ["user_{}_unit", "{} [km]"])
def test_the_older_layout_of_gmt(read_nc, unit, offset, x, y):
    layers = {
        "x_range": ("side", [0.0, 60], {"units": unit.format("x")}),
        "y_range": ("side", [40.0, 44], {"units": unit.format("y")}),
        "z_range": ("side", [0.0, 7], {"units": "mGal"}),
        "dimension": ("side", [3, 2]),
        "z": ("xysize", VALUES.ravel(), {"node_offset": offset, "scale_factor": 2.0}),
    }
    size = 1000 if "km" in unit else 1
    expected = np.c_[size * np.array(x), np.full(3, size * y), 2e-5 * VALUES[0]]
    np.testing.assert_allclose(read_nc(layers, {})[:3], expected)


@pytest.mark.parametrize("form", ["mean", "mean_re mean_im", "mean_x mean_y", "component"])
def test_a_prediction_reads_back(read_nc, form):
    if form == "component":
        both = (("component", *YX), [VALUES, 2 * VALUES])
        table = read_nc({"mean": both, "sd": both}, PLANE | {"component": ["x", "y"]})
    else:
        layers = {name: (YX, i * VALUES) for i, name in enumerate(form.split(), 1)}
        others = ["sd", "sd_x", "sd_y", "curl_mean", "d_mean_x", "d_mean_y"]
        table = read_nc(layers | dict.fromkeys(others, (YX, -VALUES)), PLANE)
    expected = {"mean": [1.5, 2.5], "mean_re mean_im": [1.5 + 3j, 2.5 + 5j]}.get(form, [1.5, 3])
    assert table["u"][:2].tolist() == expected


def test_other_hdf5_files_are_named_and_not_called_damaged(tmp_path):
    for name in ("values", "group/values"):
        with h5py.File(path := tmp_path / "a.h5", "w") as file:
            file[name] = VALUES
        with pytest.raises(ValueError, match="plain HDF5"):
            pg.read_table(path)
    xr.Dataset({"g": (YX, VALUES)}, PLANE).to_netcdf(path, group="inner", engine="h5netcdf")
    with pytest.raises(ValueError, match=r"in groups \('inner'\)"):
        pg.read_table(path)


def test_a_huge_grid_is_refused_before_it_is_read(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name in YX:
            file.createDimension(name, 10**6)
        file.createVariable("g", "f4", YX, chunksizes=(10, 10))
    with pytest.raises(ValueError, match="over the limit"):
        pg.read_table(tmp_path / "a.nc")


def test_heights_beside_the_axes(read_nc):
    layers, ticks = {"g": (YX, VALUES)}, PLANE | {"upward": (YX, 100 * VALUES)}
    assert read_nc(layers, ticks)["z"].tolist() == (100 * VALUES).ravel().tolist()
    assert list(read_nc(layers, ticks, dim=2)) == ["x", "y", "u"]
    named = read_nc(layers | {"topo": (YX, -VALUES)}, PLANE, columns={"z": "topo"})
    assert named["z"].tolist() == (-named["u"]).tolist()
    line = {"x": PLANE["x"], "height": ((), 2.0, {"positive": "up"})}
    assert list(read_nc({"g": ("x", VALUES[0])}, line)) == ["x", "u"]


def test_a_capital_t_beside_a_time_is_the_reading(read_nc):
    layers = {"T": (("time", "x"), VALUES), "sigma": (("time", "x"), VALUES / 10)}
    table = read_nc(layers, {"x": PLANE["x"], "time": [0.0, 60]})
    assert table.iloc[-1].to_dict() == {"x": 20, "t": 60, "u": 6.25, "sigma": 0.625}


@pytest.mark.parametrize(("name", "times"), [("datetime", [0, 3600, 7200]), ("acquired", [])])
def test_dates_that_are_no_coordinate_are_never_the_readings(read_nc, name, times):
    dates = pd.date_range("2021-03-01", periods=3, freq="h")
    table = read_nc({"g": ("x", VALUES[0]), name: ("x", dates)}, {"x": PLANE["x"]})
    assert (list(table["u"]), list(table.get("t", []))) == (list(VALUES[0]), times)
