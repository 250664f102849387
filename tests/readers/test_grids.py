"""Longitude and latitude in tables, and netCDF grids as GMT and xarray write them."""

import numpy as np
import pytest
import xarray as xr

import pdegp_jax as pg

VALUES = np.array([[1.5, np.nan, 3.0], [4.0, 5.0, 6.25]])


@pytest.mark.parametrize(
    "header",
    ["Lon,Lat,Elevation (km),u", "longitude (°),latitude (deg),z_km,u", "x (°E),y (°N),h [km],u"],
)
def test_degrees_stay_degrees_and_find_their_heights(read, header, caplog):
    table = read(f"{header}\n27.5,-25.25,1.5,7\n28,-26,2,8")
    assert table.to_numpy().tolist() == [[27.5, -25.25, 1500, 7], [28, -26, 2000, 8]]
    assert table.attrs["geographic"]
    assert "geographic=True" in caplog.text


@pytest.mark.parametrize(
    ("text", "columns"),
    [
        ("x,y,lon,lat,height,u\n1,2,27,-25,3,4\n2,3,28,-26,3,4", ["x", "y", "z", "u"]),
        ("lon,lat,z,t,u\n27,-25,1,0,4\n27,-25,2,0,4", ["z", "t", "u"]),
    ],
)
def test_metres_come_first_and_one_site_is_no_survey(read, text, columns):
    table = read(text)
    assert (list(table), "geographic" in table.attrs) == (columns, False)


@pytest.mark.parametrize("engine", ["scipy", "h5netcdf"])
def test_a_grid_as_gmt_writes_it(engine, tmp_path, caplog):
    lon, lat = ("lon", [27, 27.5, 28], {"units": "degrees_east"}), ("lat", [-25.0, -26.0])
    grid = xr.Dataset({"z": (("lat", "lon"), VALUES, {"units": "mGal"})}, {"lon": lon, "lat": lat})
    packed = {"z": {"dtype": "int16", "scale_factor": 0.25, "_FillValue": -999}}
    grid.to_netcdf(path := tmp_path / "a.grd", engine=engine, encoding=packed)
    table = pg.read_table(path)
    assert "has no heights" in caplog.text
    assert table.attrs == {"dropped": 1, "time_origin": None, "geographic": True}
    assert table[["x", "y"]].to_numpy().tolist()[:3] == [[27, -25], [28, -25], [27, -26]]
    np.testing.assert_allclose(table["u"], 1e-5 * VALUES[~np.isnan(VALUES)])
    path.write_bytes(path.read_bytes()[:200])
    with pytest.raises(ValueError, match="damaged"):
        pg.read_table(path)


def test_a_grid_with_several_layers_and_dates(tmp_path):
    dates = np.array(["2024-01-01T00:00", "2024-01-01T01:30"], "datetime64[ns]")
    layers = {name: (("time", "depth"), k * VALUES) for k, name in enumerate(("a", "b", "c"))}
    depth = ("depth", [10, 20, 30], {"units": "cm"})
    grid = xr.Dataset(layers, {"time": dates, "depth": depth})
    grid.to_netcdf(path := tmp_path / "a.nc", engine="h5netcdf")
    with pytest.raises(ValueError, match="No column holds the readings"):
        pg.read_table(path)
    table = pg.read_table(path, columns={"u": "c"})
    np.testing.assert_allclose(table.to_numpy()[-1], [0.3, 5400, 12.5])
    assert table.attrs["time_origin"] == 1704067200
    grid.drop_vars("depth").to_netcdf(path, engine="h5netcdf")
    with pytest.raises(ValueError, match="no coordinates along depth"):
        pg.read_table(path)
