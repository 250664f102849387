"""The choice of a grid's coordinates for the roles x, y, z or depth, and t."""

from collections.abc import Sequence
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from pdegp_jax.readers import names, units
from pdegp_jax.readers.account import ReadReport, abridged, quoted
from pdegp_jax.readers.grids import gaps, kinds, maps
from pdegp_jax.readers.grids.gaps import attribute
from pdegp_jax.readers.grids.selection import Grid, is_selected
from pdegp_jax.readers.options import PLACES, Options

_ON_MAP, _ON_GLOBE = {"x": "x", "y": "y"}, {"x": "longitude", "y": "latitude"}  # the kind by role
# A row of a grid follows a parallel if its latitude changes by less than this share of its
# longitude, which is about half a degree of direction.
_MOST_ROW_SLOPE = 0.01


class Coordinates(NamedTuple):
    """What a grid's coordinates are."""

    variables: dict[str, xr.Variable]  # all of the grid's, with what its grid mapping adds
    roles: dict[str, str]  # the name of the variable for each role
    spare: set[str]  # further coordinates of the same kinds, which have no role
    geographic: bool


def find_coordinates(
    grid: Grid, vector: list[xr.Variable], options: Options, account: ReadReport
) -> Coordinates:
    """Choose the coordinate for each role. `vector` holds the components, if they are read.

    A map's x and y come before longitude and latitude, unless the components point east and north,
    as the map's axes need not.
    """
    by_compass = any("eastward" in attribute(one, "standard_name") for one in vector)
    grid = grid._replace(variables=grid.variables | _from_mapping(grid, by_compass, account))
    variables, found = grid.variables, _candidates(grid)
    on_map, on_globe = (
        {role: found[kind][0] for role, kind in own.items() if kind in found}
        for own in (_ON_MAP, _ON_GLOBE)
    )
    has_map = on_map and all(_is_distance(variables[name]) for name in on_map.values())
    is_chosen = any(is_selected(name, options.all_selectors) for name in on_map.values())
    geographic = len(on_globe) == 2 and not (is_chosen or _is_site(variables, on_globe, found))
    geographic = geographic and (by_compass or options.geographic or not has_map)
    roles = dict(on_globe if geographic else on_map)
    if options.columns.keys() & {"x", "y"}:
        geographic = geographic and all(
            is_selected(roles[role], [options.columns.get(role, roles[role])]) for role in "xy"
        )
    elif not geographic:
        _check_angles(variables, on_map, on_globe)
    if geographic and vector and not by_compass:
        _require_rows_along_parallels(variables[roles["x"]], variables[roles["y"]])
    elif by_compass and not geographic and "y" in roles:
        account.note("The eastward and northward components are taken to be along x and y.")
    if "time" in found:
        roles["t"] = found["time"][0]
    if "vertical" in found and not options.columns.keys() & {"z", "depth"}:
        name, horizontal = found["vertical"][0], len(roles.keys() & {"x", "y"})
        if _is_spare_height(name, variables[name], horizontal, options):
            account.note(f"The heights in {quoted(name)} are left out. Name them as z to use them.")
        else:
            roles |= _vertical_role(variables, name, options, account)
    spare = {name for own in found.values() for name in own} - {*roles.values()}
    _require_coordinates(grid, {*roles.values(), *spare}, options)
    return Coordinates(variables, roles, spare, geographic)


def _candidates(grid: Grid) -> dict[str, list[str]]:
    """Return the names of the coordinates of each kind, with the most fitting first."""
    own = {*grid.main.dims, *str(grid.main.encoding.get("coordinates", "")).split()}
    ranked: dict[str, list[tuple[tuple[bool, ...], str]]] = {}
    for name, variable in grid.variables.items():
        if kind := kinds.coordinate_kind(name, variable, is_listed=name not in grid.layers):
            drawbacks = (
                variable.size == 1,
                kind == "vertical" and not kinds.is_height(variable),
                attribute(variable, "standard_name").startswith("forecast"),
                name not in own,
                not kinds.is_stated(kind, variable),
            )
            ranked.setdefault(kind, []).append((drawbacks, name))
    return {kind: [name for _, name in sorted(pairs)] for kind, pairs in ranked.items()}


def _from_mapping(grid: Grid, needs_degrees: bool, account: ReadReport) -> dict[str, xr.Variable]:
    """Return the coordinates that the grid mapping changes or adds.

    It gives x and y their unit, if they state none, and it can give longitudes and latitudes.
    """
    found, mapping = _candidates(grid), grid.mapping
    if mapping is None or not {"x", "y"} <= found.keys() or "longitude" in found:
        return {}
    axes = {found[kind][0]: grid.variables[found[kind][0]] for kind in "xy"}
    is_bare = not any(attribute(axis, "units") for axis in axes.values())
    are_lengths = all(map(kinds.is_length, axes.values()))

    def restated(stated: Sequence[maps.Attributes]) -> dict[str, xr.Variable]:
        return {
            name: gaps.decoded(name, xr.Variable(v.dims, v.data, attrs | {"axis": axis}), account)
            for (name, v), attrs, axis in zip(axes.items(), stated, "XY", strict=True)
        }

    if attribute(mapping, "grid_mapping_name") == "latitude_longitude" and not are_lengths:
        return restated(maps.IN_DEGREES)
    if not (is_bare or (needs_degrees and are_lengths)):
        return {}
    crs = maps.coordinate_system(mapping.attrs) if find_spec("pyproj") else None
    if crs is None:
        account.note("The grid mapping is not used: it is unknown, or pyproj is not installed.")
        return {}
    axes = restated(maps.axis_attributes(crs)) if is_bare else axes
    return axes | (_unprojected(crs, *axes.values()) if needs_degrees and crs.is_projected else {})


def _unprojected(crs: Any, x: xr.Variable, y: xr.Variable) -> dict[str, xr.Variable]:
    """Return the longitude and the latitude of each node of a map."""
    sizes, map_unit = {**y.sizes, **x.sizes}, crs.axis_info[0].unit_conversion_factor
    on_map = (
        axis.set_dims(sizes).data.astype(float)
        * ((units.factor(attribute(axis, "units"), units.LENGTH) or 1) / map_unit)
        for axis in (x, y)
    )
    degrees = maps.longitudes_and_latitudes(crs, *on_map)
    added = zip(_ON_GLOBE.values(), degrees, maps.IN_DEGREES, strict=True)
    return {name: xr.Variable([*sizes], values, attrs) for name, values, attrs in added}


def _is_distance(axis: xr.Variable) -> bool:
    """True if x or y is a length, and neither an angle nor a count of rows or columns."""
    counts = axis.ndim == 1 and axis.data[0] in (0, 1) and all(np.diff(axis.data) == 1)
    return kinds.is_length(axis) or not (attribute(axis, "units") or counts)


def _varies(variable: xr.Variable) -> bool:
    return len(np.unique(variable.data)) > 1


def _is_site(
    variables: dict[str, xr.Variable], on_globe: dict[str, str], found: dict[str, list[str]]
) -> bool:
    """True if one longitude and latitude only say where the grid lies, and are not its axes."""
    place = [variables[name] for name in on_globe.values()]
    if any(map(_varies, place)):
        return False
    is_axis = all("axis" in angle.attrs for angle in place)
    return "x" in found or "y" in found or ("vertical" in found and not is_axis)


def _check_angles(
    variables: dict[str, xr.Variable], on_map: dict[str, str], on_globe: dict[str, str]
) -> None:
    """Raise a ValueError if the grid extends along angles that give no places on the Earth."""
    for name in on_map.values():
        if kinds.is_rotated(variables[name]):
            raise ValueError(
                f"{quoted(name)} is an angle about a rotated pole, and the file has no true "
                "longitudes and latitudes. Add them, or regrid it with CDO's remapbil."
            )
    for role, name in on_globe.items():
        if role not in on_map and len(on_globe) == 1 and _varies(variables[name]):
            raise ValueError(
                f"The grid extends along {quoted(name)}, but has no "
                f"{'latitude' if role == 'x' else 'longitude'}. Add it as a coordinate."
            )


def _require_rows_along_parallels(longitude: xr.Variable, latitude: xr.Variable) -> None:
    """Raise a ValueError if components along the grid's axes do not point east and north."""
    if longitude.ndim < 2 or longitude.dims != latitude.dims:
        return
    east, north = (np.abs(np.diff(angle.data)) for angle in (longitude, latitude))
    if (north > _MOST_ROW_SLOPE * east).any():
        raise ValueError(
            "The components follow the axes of a grid that is turned against longitude and "
            "latitude. Rotate them to east and north, or add the grid's x and y in metres."
        )


def _is_spare_height(name: str, variable: xr.Variable, horizontal: int, options: Options) -> bool:
    """True for heights that are no axis of the grid, beside as many axes as the physics has.

    `horizontal` counts the grid's x and y. A line at one height has one dimension.
    """
    if name == "z" or "axis" in variable.attrs or (variable.dims == (name,) and variable.size > 1):
        return False
    is_line = horizontal == 1 and variable.size == 1
    return options.dim <= horizontal if options.dim else is_line


def _vertical_role(
    variables: dict[str, xr.Variable], name: str, options: Options, account: ReadReport
) -> dict[str, str]:
    """Return the role, z or depth, of a vertical coordinate. One that is no length has none."""
    variable, unit = variables[name], attribute(variables[name], "units")
    if kinds.is_height(variable):
        described = f"{name} {attribute(variable, 'standard_name')}".lower()
        direction = attribute(variable, "positive").lower() or "down" * ("depth" in described)
        return {"depth" if direction == "down" else "z": name}
    is_level = kinds.is_length(variable) or unit in ("", "1")
    what = "counts a model's levels" if is_level else f"is in {quoted(unit)}, which is no length"
    has_heights = any(
        names.plain(other) in ("z", "depth", "height") and {*own.dims} >= {*variable.dims}
        for other, own in variables.items()
        if other != name and kinds.is_height(own)
    )
    if _varies(variable) and not (has_heights or is_selected(name, options.all_selectors)):
        raise ValueError(
            f"The vertical coordinate {quoted(name)} {what}. Cut out one level, or add the "
            "heights in metres as a variable and name that as z with `columns`."
        )
    account.note(f"The vertical coordinate {quoted(name)} {what}, so it is left out.")
    return {}


def _require_coordinates(grid: Grid, found: set[str], options: Options) -> None:
    """Raise a ValueError if nothing tells the nodes apart along one of the grid's dimensions."""
    # A table that was saved as netCDF has one dimension, and its columns are found by their names.
    if grid.main.ndim == 1 and len(grid.layers) > 1:
        return
    selectors = [options.columns.get(role) for role in (*PLACES, "depth")]
    covered = {
        dimension
        for name, variable in grid.variables.items()
        if name in found or name not in grid.layers or is_selected(name, selectors)
        for dimension in variable.dims
    }
    sizes = grid.main.sizes
    if bare := [str(name) for name in sizes if sizes[name] > 1 and name not in covered]:
        raise ValueError(f"The grid has no coordinates along {abridged(bare)}.")
