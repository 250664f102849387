"""Predictions as an `xarray.Dataset` that follows the CF conventions."""

import math
from collections.abc import Mapping, Sequence
from importlib.metadata import version
from typing import TYPE_CHECKING, Any

import numpy as np
from jax.typing import ArrayLike

from pdegp_jax.fields import quantities
from pdegp_jax.fields.columns import as_numbers
from pdegp_jax.fields.observations import is_geographic
from pdegp_jax.fields.quantities import Quantity
from pdegp_jax.fields.query_points import points_for
from pdegp_jax.fields.reference import Reference, pyproj, without_jumps
from pdegp_jax.inference.prediction import AnyResult, as_result, predict_quantities
from pdegp_jax.inference.results import Result
from pdegp_jax.regression.conditioning import Conditioned
from pdegp_jax.support import checks

if TYPE_CHECKING:
    import xarray as xr

# Maps each coordinate to its xarray dimensions and values, in the order of a point's coordinates.
Coordinates = dict[str, tuple[tuple[str, ...], np.ndarray]]

# A 5000 × 5000 grid, or 200 MB per real variable. The limit catches a spacing in the wrong unit.
MAX_GRID_NODES = 25_000_000
_GEOGRAPHIC_AXES = {"x": ("longitude", "degrees_east"), "y": ("latitude", "degrees_north")}
# Units that CF files must spell differently, following UDUNITS.
_UDUNITS_SPELLINGS = {"m/s²": "m s-2", "°C": "degC", "°F": "degF"}


def predict_grid(
    result: AnyResult,
    *,
    direction: ArrayLike | None = None,
    unit: str | None = None,
    max_draws: int = 500,
    **coordinates: Any,
) -> "xr.Dataset":
    """Predict the field on a grid, as a dataset of `mean` and `sd` with units and coordinates.

    Args:
        result: A result of `condition`, `fit_map`, `fit_map_batch` or `sample`.
        direction: One vector, along which to predict the slope or a vector field's component.
        unit: The readings' unit, for the attributes. A result of `pdegp fit` has that of its file.
        max_draws: The largest number of posterior draws to average over, as in `predict`.
        **coordinates: For each of the model's `x`, `y`, `z` and `t`, the ticks or one value. With
            geographic readings, `x` and `y` are degrees, and come back as `longitude` and
            `latitude`.

    Returns:
        An `xarray.Dataset`. Its dimensions are those of any fields, a vector's `component`, and
        then t, z, y, x. Its `to_netcdf` writes a complex `mean` as `mean_re` and `mean_im`.

    Examples:
        >>> gp = pg.GP(pg.kernels.laplace_halfspace(2.0), noise=0.01)
        >>> result = pg.condition(gp, pg.observe([[0, 0, 0]], [1.0]))
        >>> grid = pg.predict_grid(result, x=[0, 1, 2], y=[0, 1], z=1.0)
        >>> print(grid["mean"].dims, f"{grid['mean'].sel(x=0, y=0):.2f}")
        ('y', 'x') 0.80
    """
    wrapped = as_result(result)
    data = wrapped.data
    if isinstance(result, Conditioned):  # no model says whether the last coordinate is time
        space = "xyz"[: data.x.shape[1] - ("t" in coordinates)]
        names = [*space, *"t" * ("t" in coordinates)]
    else:
        names = wrapped.model.describe(data).coordinates
    if is_geographic(data):
        short = {long: name for name, (long, _) in _GEOGRAPHIC_AXES.items()}
        coordinates = {short.get(name, name): ticks for name, ticks in coordinates.items()}
    if set(coordinates) != set(names):
        raise ValueError(
            f"A grid needs the ticks or one value for each of {', '.join(names)}; got "
            f"{', '.join(coordinates) or 'none'}."
        )
    shown = quantities.field_of(data) if direction is None else quantities.along(data, direction)
    where = grid_coordinates(wrapped, {name: coordinates[name] for name in names})
    return predict_dataset(wrapped, [shown], where, unit, max_draws)


def grid_coordinates(result: Result, ticks: Mapping[str, Any]) -> Coordinates:
    """Check each coordinate's ticks or single value, and return them as a grid's `Coordinates`."""
    reference = result.data.reference or Reference()
    axes = {name: _checked_ticks(name, values, reference) for name, values in ticks.items()}
    if (nodes := math.prod(values.size for values in axes.values())) > MAX_GRID_NODES:
        raise ValueError(f"A grid may have {MAX_GRID_NODES:,} nodes; this one has {nodes:,}.")
    return {name: ((name,) * values.ndim, values) for name, values in axes.items()}


def grid_nodes(coordinates: Coordinates) -> tuple[np.ndarray, dict[Any, int]]:
    """Return all nodes as points, shape (nodes, d), and the size of each dimension of the grid."""
    import xarray as xr

    nodes = xr.broadcast(*(xr.DataArray(v, dims=d) for d, v in reversed(coordinates.values())))
    return np.column_stack([node.to_numpy().ravel() for node in nodes[::-1]]), dict(nodes[0].sizes)


def predict_dataset(
    result: Result,
    listed: Sequence[Quantity],
    coordinates: Coordinates,
    unit: str | None = None,
    max_draws: int = 500,
) -> "xr.Dataset":
    """Predict the `listed` quantities at the nodes of `coordinates`, as a CF dataset.

    The first quantity's variables are `mean` and `sd`. The others have their symbol as a prefix.
    """
    import xarray as xr

    from pdegp_jax.api.layers import ComplexGrid

    data, reference = result.data, result.data.reference or Reference()
    x, sizes = grid_nodes(coordinates)
    field = predict_quantities(result, listed, points_for(data, x)[0], max_draws=max_draws)
    leading = [f"field_{i}" for i in range(field.mean.ndim - 1)]
    leading, dataset = ["field"] if len(leading) == 1 else leading, xr.Dataset(coords=coordinates)
    if (axis := result.field_axis) is not None:
        is_axis = len(np.unique(axis.values)) == len(axis.values)  # frames repeat the values
        leading[0] = axis.name if is_axis else leading[0]
        dataset.coords[axis.name] = leading[0], np.asarray(axis.values), {"units": axis.unit}
    unit = reference.unit if unit is None else unit
    for moment, values in (("mean", field.mean), ("sd", field.std)):
        for quantity, part in zip(
            listed, quantities.split_by_quantity(listed, values), strict=True
        ):
            part = part.reshape(*values.shape[:-1], *sizes.values(), -1)
            variable = xr.DataArray(part, dims=(*leading, *sizes, "component"))
            variable = variable.transpose(*leading, "component", ...)
            if part.shape[-1] == 1:
                variable = variable.squeeze("component")
            else:
                dataset.coords["component"] = list(coordinates)[: part.shape[-1]]
            name = moment if quantity is listed[0] else f"{quantity.symbol.rstrip('_')}_{moment}"
            dataset[name] = variable.assign_attrs(_variable_attributes(quantity, name, unit))
    dataset = _with_cf_metadata(dataset, list(coordinates), reference)
    return (
        ComplexGrid(dataset.data_vars, dataset.coords, dataset.attrs)
        if np.iscomplexobj(field.mean)
        else dataset
    )


def _checked_ticks(name: str, given: Any, reference: Reference) -> np.ndarray:
    is_one = np.ndim(given) == 0
    numbers = as_numbers(name, np.atleast_1d(given) if is_one else given, reference)[0]
    ticks = np.asarray(checks.points(name, numbers))
    if name == "x" and reference.center is not None and not _is_monotonic(ticks):
        ticks = without_jumps(ticks.T).T
    if not _is_monotonic(ticks):
        raise ValueError(f"`{name}` must be one value, or a row of ticks that rise or fall.")
    return ticks.reshape(() if is_one else -1)


def _is_monotonic(ticks: np.ndarray) -> bool:
    """Return whether `ticks`, shape (n, d), are a single column that rises or falls."""
    steps = np.diff(ticks[:, 0])
    return ticks.shape[1] == 1 and bool((steps > 0).all() or (steps < 0).all())


def _variable_attributes(quantity: Quantity, name: str, unit: str) -> dict[str, str]:
    if name.endswith("mean"):
        attributes = {"long_name": quantity.name, "ancillary_variables": f"{name[:-4]}sd"}
    else:
        attributes = {"long_name": f"{quantity.name}, standard deviation"}
    if unit and quantity.factor is None and not quantity.forcing:
        attributes["units"] = _UDUNITS_SPELLINGS.get(unit, unit) + " m-1" * (
            quantity.direction is not None
        )
    return attributes


def _with_cf_metadata(
    dataset: "xr.Dataset", names: list[str], reference: Reference
) -> "xr.Dataset":
    """Add the CF attributes, and turn the coordinates into dates and degrees where they apply."""
    dataset.attrs = {"Conventions": "CF-1.8", "source": f"pdegp_jax {version('pdegp-jax')}"}
    for name in names:
        dataset[name].attrs = {"units": "s" if name == "t" else "m", "long_name": name}
        dataset[name].attrs |= {"axis": name.upper()} if name in (*"xyz",) else {}
        dataset[name].attrs |= {"positive": "up"} if name == "z" else {}
    if "t" in names and reference.time_origin is not None:
        origin = np.datetime64(round(1e6 * reference.time_origin), "us").astype("datetime64[ns]")
        dates = origin + np.round(1e6 * dataset["t"].to_numpy()).astype("timedelta64[us]")
        dataset.coords["t"] = dataset["t"].dims, dates, {"standard_name": "time", "axis": "T"}
    if reference.center is not None:
        for name, (long, unit) in _GEOGRAPHIC_AXES.items():
            dataset[name].attrs |= {"standard_name": long, "long_name": long, "units": unit}
        for values in dataset.values():
            values.attrs["grid_mapping"] = "crs"
        dataset["crs"] = (), np.int32(0), pyproj().CRS("EPSG:4326").to_cf()
        dataset = dataset.rename({name: long for name, (long, _) in _GEOGRAPHIC_AXES.items()})
    for values in dataset.coords.values():
        values.encoding["_FillValue"] = None  # CF forbids fill values on coordinates
    return dataset
