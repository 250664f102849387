"""The grid of `pdegp predict`: its ticks from the options, and its file."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pdegp_jax.api.grids import MAX_GRID_NODES, Coordinates
from pdegp_jax.api.layers import labelled_part, with_real_parts
from pdegp_jax.cli import degree_grids, geotiff
from pdegp_jax.fields.observations import is_geographic
from pdegp_jax.fields.reference import in_degrees
from pdegp_jax.inference.results import Fit, Posterior

NETCDF_SUFFIXES = (".nc", ".grd")
SUFFIXES = NETCDF_SUFFIXES + geotiff.GEOTIFF_SUFFIXES
_TICK_ROUNDING_SLACK = 1e-9  # in steps; keeps a tick that misses an end only by rounding


def grid_ticks(
    result: Fit | Posterior, names: list[str], grid_options: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the ticks, or a single value, for each coordinate of the requested grid.

    Unless a region is given, the ticks cover the sensors and lie on multiples of the step.
    """
    space, region = [name for name in names if name != "t"], grid_options.get("region", [])
    if len(region) > len(space):
        raise ValueError(f"--region has a range for each of {', '.join(space)}, and no more.")
    if "height" in grid_options and "z" not in names:
        raise ValueError(f"--height needs a fit with a z; this one has {', '.join(names)}.")
    x = np.asarray(in_degrees(result.data.reference, result.data.x))
    spacing, in_metres = grid_options["spacing"]
    labels, steps = list(space), [spacing] * len(space)
    extents = list(zip(x.min(axis=0), x.max(axis=0), strict=True))
    if is_geographic(result.data):
        if "z" in names and "height" not in grid_options:
            raise ValueError("A grid in degrees needs its --height, in m.")
        labels[:2], extents[:2] = ("longitude", "latitude"), degree_grids.extents(x)
        region = degree_grids.checked_region(region, extents[0])
        if in_metres:
            steps[:2] = degree_grids.steps(spacing, x)
            print(f"The step is {steps[0]:.6g}° in longitude and {steps[1]:.6g}° in latitude.")
    ticks = dict[str, Any]()
    for axis, (name, label, step) in enumerate(zip(space, labels, steps, strict=True)):
        low, high = region[axis] if axis < len(region) else extents[axis]
        if name == "z" and "height" in grid_options:
            ticks[name] = grid_options["height"]
        elif axis < len(region):
            if low >= high:
                raise ValueError(
                    f"--region {low:.12g}:{high:.12g} is a reversed or empty range of {label}: "
                    "write LOW:HIGH, LOW first."
                )
            ticks[name] = _even_ticks(label, low, high, step)
        elif low < high:
            first = step * np.ceil(low / step - _TICK_ROUNDING_SLACK)
            ticks[name] = _even_ticks(label, first, high, step)
        else:
            ticks[name] = low
    return ticks | ({"t": np.unique(x[:, -1])} if "t" in names else {})


def require_writable(out: Path, result: Fit | Posterior, grid: Coordinates) -> None:
    """Raise `ValueError` unless the format of `out` can hold the result's field on `grid`."""
    if out.suffix.lower() in geotiff.GEOTIFF_SUFFIXES:
        axis = result.field_axis
        fields = math.prod(result.data.y.shape[:-1]) if axis is None else len(axis.values)
        geotiff.require_map(grid, fields, "field" if axis is None else axis.name)


def write(dataset: xr.Dataset, path: Path, suffix: str) -> None:
    """Write a predicted grid to `path`, in the format that `suffix` stands for.

    Vectors and complex values are split into a real layer per component and part.
    """
    layers = with_real_parts(_split_components(dataset))
    if suffix.lower() in geotiff.GEOTIFF_SUFFIXES:
        geotiff.write(layers, path)
    else:
        _write_netcdf(layers, path)


def _split_components(dataset: xr.Dataset) -> xr.Dataset:
    """Replace each vector by a variable per component, such as `mean_x` and `mean_y`."""
    layers = dict[str, xr.DataArray]()
    for name, values in dataset.items():
        if "component" not in values.dims:
            layers[str(name)] = values
            continue
        for axis in values["component"].to_numpy():
            part = values.sel(component=axis, drop=True)
            layers[f"{name}_{axis}"] = labelled_part(part, f"{axis} component")
            if sd := part.attrs.get("ancillary_variables"):
                layers[f"{name}_{axis}"].attrs["ancillary_variables"] = f"{sd}_{axis}"
    return xr.Dataset(layers, attrs=dataset.attrs)


def _write_netcdf(layers: xr.Dataset, path: Path) -> None:
    """Write real layers as classic netCDF, which every GIS reads."""
    for variable in layers.variables.values():
        if variable.dtype.kind == "f":  # GMT takes the range and the registration from this
            variable.attrs["actual_range"] = [float(variable.min()), float(variable.max())]
        if variable.dtype.kind == "M":
            variable.encoding |= {"dtype": "float64"}
    layers.to_netcdf(path, engine="scipy")


def _even_ticks(name: str, low: float, high: float, step: float) -> np.ndarray:
    """Return ticks from `low` in steps of `step`, up to and including `high`."""
    count = (high - low) / step + 1 + _TICK_ROUNDING_SLACK
    if not 2 <= count <= MAX_GRID_NODES:
        degrees = "°" * (name in ("longitude", "latitude"))
        advice = ", or give one --height" * (name == "z") + ": 500m is in metres" * bool(degrees)
        raise ValueError(
            f"A --spacing of {step:g}{degrees} gives {max(count // 1, 0):.3g} node(s) along "
            f"{name}, which ends at {high:.7g}{degrees}. Check its unit{advice}."
        )
    return np.round(low + step * np.arange(int(count)), 11 - math.floor(math.log10(step)))
