"""A predicted map as a GeoTIFF, with a band for each layer."""

from pathlib import Path
from typing import Any

import xarray as xr

from pdegp_jax.api.grids import Coordinates
from pdegp_jax.support.diagnostic import advice
from pdegp_jax.support.imports import from_extra

GEOTIFF_SUFFIXES = (".tif", ".tiff")


def require_map(grid: Coordinates, fields: int, field_name: str) -> None:
    """Raise `ValueError` unless rasterio is installed, and the prediction is one map over x and y.

    `fields` is the number of fields to predict, and `field_name` is what tells them apart.
    """
    sizes = {name: values.size for name, (_, values) in grid.items()}
    spread = [name for name, size in sizes.items() if size > 1]
    remedy = None
    if any(dimensions == ("point",) for dimensions, _ in grid.values()):
        problem, remedy = "a file of points is no regular grid", "give a --spacing in its place"
    elif not {"x", "y"} <= set(spread):
        problem = f"this grid extends along {' and '.join(spread) or 'no axis'} only"
    elif "z" in spread:
        problem, remedy = f"this grid has {sizes['z']} heights", "give one --height"
    elif "t" in spread:
        problem = f"this grid has {sizes['t']} times"
    elif fields > 1:
        problem = f"this result has {fields} maps, one for each {field_name}"
    else:
        _rasterio()
        return
    remedies = advice([remedy, "let --out end in .nc or .csv"])
    raise ValueError(f"A GeoTIFF holds one map over x and y, but {problem}. {remedies}")


def write(layers: xr.Dataset, path: Path) -> None:
    """Write real layers on an even grid, north up, with each node at the centre of its cell."""
    rasterio, is_geographic = _rasterio(), "crs" in layers
    east, north = ("longitude", "latitude") if is_geographic else ("x", "y")
    bands = layers.drop_vars("crs", errors="ignore").squeeze().sortby(north, ascending=False)
    x, y = bands[east].to_numpy(), bands[north].to_numpy()
    dx, dy = ((ticks[-1] - ticks[0]) / (len(ticks) - 1) for ticks in (x, y))
    profile = {
        "driver": "GTiff",
        "width": len(x),
        "height": len(y),
        "count": len(bands),
        "dtype": "float64",  # single precision would round absolute gravity to 0.1 mGal
        "crs": "EPSG:4326" if is_geographic else None,
        "transform": rasterio.Affine(dx, 0, x[0] - dx / 2, 0, dy, y[0] - dy / 2),
        "interleave": "band",
    }
    # GDAL only logs some failures to write, such as a full disk, so it writes to memory.
    with rasterio.MemoryFile() as memory:
        with memory.open(**profile) as raster:
            raster.update_tags(source=layers.attrs["source"], **_fixed_coordinates(bands))
            for number, (name, band) in enumerate(bands.items(), 1):
                raster.write(band.transpose(north, east).to_numpy(), number)
                raster.set_band_description(number, name)
                raster.set_band_unit(number, band.attrs.get("units", ""))
                raster.update_tags(number, long_name=band.attrs["long_name"])
        path.write_bytes(memory.getbuffer())


def _fixed_coordinates(bands: xr.Dataset) -> dict[str, str]:
    """Return the height, time or frequency of the map, as text with its unit."""
    return {
        str(name): f"{value.to_numpy()} {value.attrs.get('units', '')}".strip()
        for name, value in bands.coords.items()
        if not value.ndim
    }


def _rasterio() -> Any:
    return from_extra("rasterio", "geo", "GeoTIFF files")
