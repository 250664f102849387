"""Rasters as CF datasets, and the coordinate systems of maps."""

import math
import re
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.options import Options
from pdegp_jax.support.imports import from_extra

if TYPE_CHECKING:
    import xarray as xr

# Surfer marks a blank node with 1.70141e38 or more. This is just below, to allow for rounding.
SURFER_BLANK = 1.7014e38
# A map that stretches lengths by more than this share gets a warning. UTM stays within 0.1%.
_MOST_MAP_STRETCH = 0.02
# Characters of a .prj file that are read. Real ones have about a thousand.
_LONGEST_PRJ = 100_000
IN_DEGREES = ({"units": "degrees_east"}, {"units": "degrees_north"})
_ARCINFO_UNITS = {
    "DD": IN_DEGREES,
    "METERS": ({"units": "m"},) * 2,
    "FEET": ({"units": "ftUS"},) * 2,
}

Attributes = dict[str, Any]


def raster_dataset(
    bands: dict[str, tuple[np.ndarray, Attributes]],
    transform: Sequence[float],
    axes: Sequence[Attributes],
) -> "xr.Dataset":
    """Return bands of shape (rows, columns) as a dataset, with x and y at the cells' centres.

    Args:
        bands: The values and the CF attributes, by name.
        transform: The numbers a to f of x = a i + b j + c and y = d i + e j + f, where i and j
            count columns and rows from the outer corner of the first cell.
        axes: The CF attributes of x and of y.
    """
    import xarray as xr

    a, b, c, d, e, f = transform
    rows, columns = next(iter(bands.values()))[0].shape
    i = xr.Variable("columns", np.arange(columns) + 0.5)
    j = xr.Variable("rows", np.arange(rows) + 0.5)
    places = zip("xy", (a * i + b * j + c, d * i + e * j + f), axes, strict=True)
    return xr.Dataset(
        {name: (("rows", "columns"), *band) for name, band in bands.items()},
        {name: (v.dims, v.data, attrs | {"axis": name.upper()}) for name, v, attrs in places},
    )


def prj_beside(path: Path) -> str:
    """Return the text of the .prj file that has the grid's name, or "" if there is none."""
    for beside in (path.with_suffix(".prj"), path.with_suffix(".PRJ")):
        if beside.is_file():
            with beside.open(encoding="utf-8-sig", errors="replace") as file:
                return file.read(_LONGEST_PRJ).strip()
    return ""


def map_axes(
    system: str, middle: tuple[float, float], options: Options, account: ReadReport
) -> Sequence[Attributes]:
    """Return the CF attributes of a raster's x and y, from the text of its coordinate system."""
    if not system:
        if not options.geographic:
            account.note(
                "The grid names no coordinate system, so x and y are read as metres. If they are "
                "longitude and latitude, give `geographic`."
            )
        return {}, {}
    stated = re.search(r"^Units\s+(\w+)", system, re.I | re.M)  # as ArcInfo wrote it, before WKT
    if stated and stated[1].upper() in _ARCINFO_UNITS:
        return _ARCINFO_UNITS[stated[1].upper()]
    if (crs := coordinate_system({"crs_wkt": system})) is None:
        raise ValueError(
            f"The coordinate system {quoted(system)} is not understood. Save the grid again from "
            "a GIS, or remove its .prj file if x and y are in metres."
        )
    note_stretch(crs, middle, account)
    return axis_attributes(crs)


def coordinate_system(grid_mapping: Attributes) -> Any:
    """Return the `pyproj.CRS` that the attributes of a CF grid mapping describe, or None."""
    pyproj = from_extra("pyproj", "geo", "Grids with a coordinate system")
    try:
        crs = pyproj.CRS.from_cf(grid_mapping)
    except (pyproj.exceptions.CRSError, LookupError, TypeError, ValueError):
        return None
    return crs if len(crs.axis_info) > 1 else None


def axis_attributes(crs: Any) -> Sequence[Attributes]:
    """Return the CF attributes that give the unit of x and of y in a `pyproj.CRS`."""
    size = crs.axis_info[0].unit_conversion_factor
    if not crs.is_geographic:
        return ({"units": "m" if size == 1 else f"{size!r} m"},) * 2
    if crs.is_derived or crs.prime_meridian.longitude or not math.isclose(size, math.pi / 180):
        raise ValueError(
            f"The angles of {quoted(crs.name)} are not degrees from Greenwich and the equator. "
            "Run: gdalwarp -t_srs EPSG:4326 FILE grid.tif"
        )
    return IN_DEGREES


def longitudes_and_latitudes(crs: Any, x: Any, y: Any) -> tuple[Any, Any]:
    """Convert places on a projected map, in its own unit, to degrees."""
    import pyproj

    return pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(x, y)


def note_stretch(crs: Any, middle: tuple[float, float], account: ReadReport) -> None:
    """Warn if lengths on the map are not those on the ground, as in Web Mercator."""
    if not crs.is_projected:
        return
    x, y = middle[0] + np.array([0, 1, 0]), middle[1] + np.array([0, 0, 1])
    try:
        east, north = longitudes_and_latitudes(crs, x, y)
    except RuntimeError:  # PROJ cannot invert every projection
        return
    on_ground = crs.get_geod().inv(east[[0, 0]], north[[0, 0]], east[1:], north[1:])[2]
    stretch = np.abs(crs.axis_info[0].unit_conversion_factor / on_ground - 1).max()
    if stretch > _MOST_MAP_STRETCH:
        account.note(
            f"Lengths on this map ({quoted(crs.name)}) differ from those on the ground by "
            f"{stretch:.0%}. For true lengths, run: gdalwarp -t_srs EPSG:4326 FILE grid.tif"
        )
