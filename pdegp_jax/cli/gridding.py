"""The grid of `pdegp predict`: its ticks from the options, and its file."""

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from pdegp_jax.api.grids import MAX_GRID_NODES, Coordinates
from pdegp_jax.api.layers import labelled_part, with_real_parts
from pdegp_jax.cli import geotiff
from pdegp_jax.fields.reference import in_degrees
from pdegp_jax.inference.results import Fit, Posterior

NETCDF_SUFFIXES = (".nc", ".grd")
SUFFIXES = NETCDF_SUFFIXES + geotiff.GEOTIFF_SUFFIXES
# The length of a degree of latitude on a spherical Earth. That is accurate enough, since the step
# in degrees is rounded to three digits.
_GRID_METRES_PER_DEGREE = 111_200.0
_TICK_ROUNDING_SLACK = 1e-9  # in steps; keeps a tick that misses an end only by rounding


def grid_ticks(
    result: Fit | Posterior, names: list[str], grid_options: Mapping[str, Any]
) -> dict[str, Any]:
    """Return the ticks, or a single value, for each coordinate of the requested grid.

    Unless a region is given, ticks lie on multiples of the spacing, so that the grids of
    neighbouring surveys join.
    """
    reference, space = result.data.reference, [name for name in names if name != "t"]
    x = np.asarray(in_degrees(reference, result.data.x))
    region = grid_options.get("region", [])
    if len(region) > len(space):
        raise ValueError(f"--region has a range for each of {', '.join(space)}, and no more.")
    if "height" in grid_options and "z" not in names:
        raise ValueError(f"--height needs a fit with a z; this one has {', '.join(names)}.")
    (spacing, in_metres), ticks = grid_options["spacing"], dict[str, Any]()
    for axis, name in enumerate(space):
        step, values = spacing, x[:, axis]
        if reference is not None and reference.center is not None:
            latitude = math.radians(reference.center[1])
            per_degree = _GRID_METRES_PER_DEGREE * (math.cos(latitude) if axis == 0 else 1)
            if axis < 2 and in_metres:
                step = float(f"{step / per_degree:.3g}")
            elif axis == 2 and "height" not in grid_options:
                raise ValueError("A grid in degrees needs its --height, in m.")
        if name == "z" and "height" in grid_options:
            ticks[name] = grid_options["height"]
        elif axis < len(region):
            ticks[name] = _even_ticks(name, region[axis][0], region[axis][1], step)
        elif np.ptp(values):
            ticks[name] = _even_ticks(
                name, step * np.ceil(values.min() / step - _TICK_ROUNDING_SLACK), values.max(), step
            )
        else:
            ticks[name] = values[0]
    return ticks | ({"t": np.unique(x[:, -1])} if "t" in names else {})


def require_writable(out: Path, result: Fit | Posterior, grid: Coordinates) -> None:
    """Raise `ValueError` unless the format of `out` can hold the result's field on `grid`."""
    if out.suffix.lower() in geotiff.GEOTIFF_SUFFIXES:
        axis = result.field_axis
        fields = math.prod(result.data.y.shape[:-1]) if axis is None else len(axis.values)
        geotiff.require_map(grid, fields, "field" if axis is None else axis.name)


def write(dataset: xr.Dataset, path: Path, suffix: str = ".nc") -> None:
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
        height = ", or give one --height" * (name == "z")
        raise ValueError(
            f"A --spacing of {step:g} gives {max(count // 1, 0):.3g} node(s) along {name}, which "
            f"ends at {high:.7g}. Check its unit{height}."
        )
    return np.round(low + step * np.arange(int(count)), 11 - math.floor(math.log10(step)))
