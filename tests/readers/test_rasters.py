"""ESRI, Surfer and GeoTIFF grids, against GDAL's own writers, and the grids that are not read."""

import struct
import sys

import numpy as np
import pyproj
import pytest
import rasterio
import rasterio.shutil
from rasterio import Affine

import pdegp_jax as pg

pytestmark = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")

VALUES = np.array([[1.5, 2.5, -77], [4, 5, 6.25]])
NORTH_UP = Affine(50, 0, 1000, 0, -50, 2100)
NODES = [[1025, 2075, 1.5], [1075, 2075, 2.5], [1025, 2025, 4], [1075, 2025, 5], [1125, 2025, 6.25]]
ESRI = (
    "ncols 3\nnrows 2\nxllcorner 1000\nyllcorner 2000\ncellsize 50\nNODATA_value -77\n"
    "1.5 2.5 -77\n4 5 6.25\n"
)
SURFER = "DSAA\n3 2\n1025 1125\n2025 2075\n1.5 6.25\n4 5\n6.25\n\n1.5 2.5\n1.70141e+038\n"


def write(path, bands=(VALUES,), driver="GTiff", properties=None, **profile):
    bands = np.asarray(bands)
    profile = {"transform": NORTH_UP, "nodata": -77, "dtype": bands.dtype} | profile
    with rasterio.open(path, "w", driver, 3, 2, len(bands), **profile) as raster:
        raster.write(bands)
        for name, value in (properties or {}).items():
            setattr(raster, name, value)
    return path


def rows(table):
    return table.sort_values("u").to_numpy().tolist()


@pytest.mark.parametrize("driver", ["GTiff", "AAIGrid", "GSAG", "GSBG"])
def test_what_gdal_writes_whatever_its_name(tmp_path, caplog, driver):
    rasterio.shutil.copy(write(tmp_path / "a.tif"), tmp_path / "grid.dat", driver=driver)
    table = pg.read_table(tmp_path / "grid.dat")
    assert (rows(table), table.attrs["dropped"]) == (NODES, 1)
    assert "names no coordinate system" in caplog.text


def test_a_surfer_7_grid(read):
    blank = 1.70141e38
    # Sections of a tag and a length: the version, the grid's place and the values from the south.
    content = struct.pack("<4sii", b"DSRB", 4, 1)
    content += struct.pack("<4s3i8d", b"GRID", 72, 2, 3, 1025, 2025, 50, 50, 1.5, 6.25, 0, blank)
    content += struct.pack("<4si6d", b"DATA", 48, 4, 5, 6.25, 1.5, 2.5, blank)
    assert rows(read(content)) == NODES


@pytest.mark.parametrize(
    "text",
    [
        ESRI.upper().replace("\n", "\r\n").replace(" ", "\t "),
        ESRI.replace("xllcorner 1000", "xllcenter 1025").replace("llcorner 2000", "llcenter 2025"),
        ESRI.replace("cellsize 50", "dx 50\ndy 50.0"),
        ESRI.replace("NODATA_value -77\n", "").replace("-77", "-9999"),
        ESRI.replace("-77", "nan").replace(".", ","),
        ESRI.replace("-77\n4", "-77.0 4").replace("5 6", "5\n6"),
        "\ufeff" + ESRI,
        ESRI.encode("utf-16"),
        SURFER,
        SURFER.replace("\n", "\r\n") + "\x1a",
    ],
)
def test_variants_of_text_grids_need_no_extra(read, monkeypatch, text):
    monkeypatch.setitem(sys.modules, "rasterio", None)
    monkeypatch.setitem(sys.modules, "pyproj", None)
    assert rows(read(text)) == NODES


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (ESRI[:-6], "2 × 3 values, but the file has 5"),
        (SURFER + "7", "the file has more"),
        (ESRI.replace("cellsize 50\n", ""), "has no cellsize"),
        (ESRI.replace("cellsize 50", "cellsize 0"), "positive cellsize"),
        (ESRI.replace("2.5", "high"), "'high', which is not a number"),
        (ESRI.replace("ncols 3", "ncols 300000000"), "over the limit"),
    ],
)
def test_a_faulty_text_grid_is_refused(read, text, said):
    with pytest.raises(ValueError, match=said):
        read(text)


@pytest.mark.parametrize(
    ("code", "size"), [(4326, 1), (4269, 1), (32633, 1), (2263, 1200 / 3937), (2222, 0.3048)]
)
@pytest.mark.parametrize("driver", ["GTiff", "AAIGrid"])
def test_the_coordinate_system_gives_the_unit(tmp_path, driver, code, size):
    place = {"crs": f"EPSG:{code}", "transform": Affine(2, 0, 10, 0, -2, 50)}
    table = pg.read_table(write(tmp_path / "a.grid", driver=driver, **place))
    np.testing.assert_allclose(table.iloc[0], [11 * size, 49 * size, 1.5])
    assert table.attrs.get("geographic", False) == pyproj.CRS(code).is_geographic


def test_other_prj_files(read, tmp_path):
    degrees = ESRI.replace("000", "").replace("size 50", "size 1")
    (tmp_path / "data.prj").write_text("Projection    GEOGRAPHIC\nDatum  WGS84\nUnits   DD\n")
    assert read(degrees).attrs["geographic"]
    (tmp_path / "data.prj").write_text(pyproj.CRS(4807).to_wkt())
    with pytest.raises(ValueError, match="not degrees from Greenwich"):
        read(degrees)
    (tmp_path / "data.prj").write_text("unknown")
    with pytest.raises(ValueError, match="not understood"):
        read(degrees)


def test_a_stretched_map_is_said(tmp_path, caplog):
    pg.read_table(write(tmp_path / "a.tif", crs="EPSG:3857"))
    assert "Lengths on this map" not in caplog.text
    at_60_degrees = Affine(1, 0, 0, 0, -1, pyproj.Proj("EPSG:3857")(0, 60)[1])
    pg.read_table(write(tmp_path / "a.tif", crs="EPSG:3857", transform=at_60_degrees))
    assert "on the ground by 100%" in caplog.text


def test_a_turned_grid_of_points(tmp_path):
    turned = Affine(30, 40, 1000, 40, -30, 2000)
    with rasterio.open(write(tmp_path / "a.tif", transform=turned, nodata=None), "r+") as raster:
        raster.update_tags(AREA_OR_POINT="Point")
    with rasterio.open(tmp_path / "a.tif") as raster:
        expected = [raster.xy(row, column) for row in range(2) for column in range(3)]
    np.testing.assert_allclose(pg.read_table(tmp_path / "a.tif")[["x", "y"]], expected)


def test_bands_with_their_names_units_and_packing(tmp_path):
    stored = np.int16([[[1, 2, -77], [4, 5, 6]]] * 2)
    properties = {"scales": (1, 0.5), "offsets": (0, 10), "units": ("", "nT")}
    path = write(tmp_path / "a.tif", stored, properties=properties, BIGTIFF="YES")
    with pytest.raises(ValueError, match="'band_1', 'band_2'"):
        pg.read_table(path)
    table = pg.read_table(path, columns={"u": "band_2"})
    np.testing.assert_allclose(table["u"], 1e-9 * np.array([10.5, 11, 12, 12.5, 13]))
    write(path, [2 * VALUES, VALUES], properties={"descriptions": ("sd", "mean")})
    assert rows(pg.read_table(path)) == NODES
    assert pg.read_table(write(path, [VALUES * (1 + 2j)]))["u"][0] == 1.5 + 3j


def test_masks_and_the_files_beside_a_tiff(tmp_path, caplog):
    path = write(tmp_path / "a.tif", transform=None, nodata=None)
    assert pg.read_table(path).to_numpy()[1].tolist() == [1.5, 0.5, 2.5]
    assert "count pixels" in caplog.text
    (tmp_path / "a.tfw").write_text("50\n0\n0\n-50\n1025\n2075\n")
    band = '<PAMRasterBand band="1"><NoDataValue>-77</NoDataValue></PAMRasterBand>'
    (tmp_path / "a.tif.aux.xml").write_text(f"<PAMDataset>{band}</PAMDataset>")
    assert rows(pg.read_table(path)) == NODES
    path = write(tmp_path / "b.tif", nodata=None)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=True), rasterio.open(path, "r+") as raster:
        raster.write_mask(VALUES > 0)
    assert rows(pg.read_table(path)) == NODES


def test_a_tiff_leads_to_no_other_file(tmp_path, caplog):
    path = write(tmp_path / "a.tif", nodata=None)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=False), rasterio.open(path, "r+") as raster:
        raster.write_mask(VALUES > 0)
    assert len(pg.read_table(path)) == 6
    assert "a.tif.msk is not applied" in caplog.text
    with rasterio.open(path, "r+") as raster:
        raster.update_tags(ns="OVERVIEWS", OVERVIEW_FILE=str(write(tmp_path / "b.tif")))
    with pytest.raises(ValueError, match="refers to another file"):
        pg.read_table(path)


def test_tiffs_that_are_refused(tmp_path, monkeypatch):
    path = write(tmp_path / "a.tif", np.ones((3, 2, 3), "uint8"), nodata=None)
    with pytest.raises(ValueError, match="picture in colours"):
        pg.read_table(path)
    path.write_bytes(write(path).read_bytes()[:-10])
    with pytest.raises(ValueError, match="a GeoTIFF grid, but it cannot be read"):
        pg.read_table(path)
    huge = {"dtype": "uint8", "sparse_ok": True, "transform": NORTH_UP}
    rasterio.open(tmp_path / "b.tif", "w", "GTiff", 50_000, 50_000, 1, **huge).close()
    with pytest.raises(ValueError, match="over the limit"):
        pg.read_table(tmp_path / "b.tif")
    monkeypatch.setitem(sys.modules, "rasterio", None)
    with pytest.raises(ValueError, match=r"pdegp-jax\[geo\]"):
        pg.read_table(path)


@pytest.mark.parametrize(
    ("driver", "names", "said"),
    [
        ("GRIB", "a.grb", "GRIB"),
        ("HFA", "a.img", "ERDAS"),
        ("ERS", "a.ers a", "ER Mapper"),
        ("ENVI", "a.bsq a.hdr", "ENVI"),
        ("EHdr", "a.flt a.hdr", "ESRI"),
        ("ZMap", "a.dat", "ZMap"),
        ("VRT", "a.vrt", "virtual"),
    ],
)
def test_other_formats_that_gdal_writes_are_named(tmp_path, driver, names, said):
    place = {"crs": "EPSG:4326", "transform": Affine(1, 0, 10, 0, -1, 50)}
    source = write(tmp_path / "source.tif", np.float32([VALUES]), nodata=None, **place)
    rasterio.shutil.copy(source, tmp_path / names.split()[0], driver=driver)
    for name in names.split():
        with pytest.raises(ValueError, match=f"This is .*{said}.*, which is not read. Convert"):
            pg.read_table(tmp_path / name)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"\x0e\x03\x13\x01" + bytes(100), "HDF4"),
        (struct.pack("<5i", 1028, 2, 300, 200, -1) + bytes(600), "Geosoft grid"),
        ("#TITLE\nA\n#POINTS\n3\n#ROWS\n2\n#GRID\n1 2 3\n4 5 6\n", "GXF"),
        ("north: 2\nsouth: 0\neast: 3\nwest: 0\nrows: 2\ncols: 3\n1 2 3\n4 5 6\n", "GRASS"),
    ],
)
def test_further_formats_are_named(read, content, said):
    with pytest.raises(ValueError, match=f"This is .*{said}"):
        read(content)


def test_the_height_of_a_predicted_map(tmp_path):
    with rasterio.open(write(tmp_path / "a.tif"), "r+") as raster:
        raster.update_tags(z="-500.0 m")
    assert pg.read_table(tmp_path / "a.tif")["z"].unique().tolist() == [-500]
