"""GeoTIFF and Surfer's binary grids, which rasterio reads."""

import re
import uuid
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.grids import limits, maps
from pdegp_jax.readers.options import Options
from pdegp_jax.support.imports import from_extra

if TYPE_CHECKING:
    import xarray as xr

# The one GDAL driver that may open a file, by its first bytes: TIFF and BigTIFF in either order of
# bytes, and Surfer 6 and 7.
_DRIVERS = dict.fromkeys((b"II*\0", b"MM\0*", b"II+\0", b"MM\0+"), "GTiff")
_DRIVERS |= {b"DSBB": "GSBG", b"DSRB": "GS7BG"}
_NUMBER_AND_UNIT = re.compile(r"(-?\d+\.?\d*(?:e[-+]\d+)?) (m|Hz)")
_WORLD_FILES = (".tfw", ".tifw", ".tiffw", ".wld")


def kind_of(head: bytes) -> str | None:
    """Return the format's name for messages, or None if these bytes start no such grid."""
    if head[:4] not in _DRIVERS or b"\0" not in head:
        return None
    return "a GeoTIFF grid" if _DRIVERS[head[:4]] == "GTiff" else "a Surfer binary grid"


@contextmanager
def opened(
    path: Path, head: bytes, options: Options, account: ReadReport
) -> "Iterator[xr.Dataset]":
    """Read the grid as a dataset with a variable for each band."""
    rasterio = from_extra("rasterio", "geo", "GeoTIFF and Surfer's binary grids")
    limits.check_bytes(path)
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings(action="ignore"))  # notes take their place
        # GDAL opens the files beside a grid with any driver, and some drivers follow links to
        # other files. So it is shown only copies in memory, of those that place the grid.
        folder, copies = uuid.uuid4().hex, []
        for name, file in _files_of(path).items():
            limits.check_bytes(file)
            copy = rasterio.MemoryFile(file.read_bytes(), dirname=folder, filename=name)
            copies.append(stack.enter_context(copy))
        try:
            with copies[0].open(driver=_DRIVERS[head[:4]]) as raster:
                dataset = _dataset(raster, path, options, account)
        except (rasterio.errors.RasterioError, rasterio.errors.CRSError) as error:
            cause = str(error.__cause__ or error).removeprefix("grid.tif").strip(":, \n")
            raise ValueError(f"This is {kind_of(head)}, but it cannot be read: {cause}") from None
    yield dataset


def _files_of(path: Path) -> dict[str, Path]:
    """Return the grid and the files that place it, by the names under which GDAL seeks them."""
    beside = {
        f"grid{suffix}": path.with_suffix(spelling)
        for suffix in _WORLD_FILES
        for spelling in (suffix, suffix.upper())
        if path.with_suffix(spelling).is_file()
    }
    if (metadata := Path(f"{path}.aux.xml")).is_file():
        beside["grid.tif.aux.xml"] = metadata
    return {"grid.tif": path} | beside


def _dataset(raster: Any, path: Path, options: Options, account: ReadReport) -> "xr.Dataset":
    limits.check_cells(raster.width * raster.height, raster.count + 2)
    if raster.get_tag_item("OVERVIEW_FILE", "OVERVIEWS"):  # GDAL would open it to find the gaps
        raise ValueError("The grid refers to another file for its overviews. Save it without them.")
    if Path(f"{path}.msk").is_file():
        account.note(f"The mask in {path.name}.msk is not applied. Save the grid with nodata.")
    if len(raster.subdatasets) > 1:
        account.note(f"Only the first of the file's {len(raster.subdatasets):,} pages is read.")
    if not raster.transform.is_identity:
        system = raster.crs.to_wkt() if raster.crs else maps.prj_beside(path)
        middle = raster.xy(raster.height // 2, raster.width // 2)
        axes = maps.map_axes(system, middle, options, account)
    elif raster.gcps[0] or raster.rpcs:
        raise ValueError("The grid is placed only by control points. Run: gdalwarp FILE grid.tif")
    else:
        account.note("The file does not place its cells, so x and y count pixels, with y downward.")
        axes = ({"units": "px"},) * 2
    dataset = maps.raster_dataset(_bands(raster), raster.transform[:6], axes)
    for name in ("z", "frequency"):  # of the whole map, as `pdegp predict` writes them
        if found := _NUMBER_AND_UNIT.fullmatch(raster.tags().get(name, "")):
            dataset.coords[name] = (), float(found[1]), {"units": found[2]}
    return dataset


def _bands(raster: Any) -> dict[str, tuple[np.ndarray, maps.Attributes]]:
    """Return each band's values, with NaN in its gaps, under its description or its number."""
    colours = [colour.name for colour in raster.colorinterp]
    if {"red", "green", "blue"} <= set(colours) and raster.dtypes[0] == "uint8":
        raise ValueError("This is a picture in colours. Export the grid's values as one band.")
    bands = {}
    for index, (name, colour) in enumerate(zip(raster.descriptions, colours, strict=True)):
        if colour == "alpha":
            continue
        stored = raster.read(index + 1, masked=True)
        values = stored.astype(np.result_type(stored.dtype, float)).filled(np.nan)
        values[values.real >= maps.SURFER_BLANK] = np.nan
        unit = raster.units[index] or raster.tags(index + 1).get("units", "")
        is_own = name and name not in ("x", "y", "rows", "columns")
        name = name if is_own and raster.descriptions.count(name) == 1 else f"band_{index + 1}"
        bands[name] = values * raster.scales[index] + raster.offsets[index], {"units": unit}
    return bands
