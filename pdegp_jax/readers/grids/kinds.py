"""The kind of a coordinate, by CF's attributes and otherwise by its name."""

import re

import xarray as xr
from cf_xarray.criteria import coordinate_criteria

from pdegp_jax.readers import names, units
from pdegp_jax.readers.grids import calendars
from pdegp_jax.readers.grids.gaps import attribute

# For each kind of coordinate, its keys in cf_xarray's criteria and its usual names.
_KINDS = {
    "longitude": (["longitude"], r"(nav |x)?(lon|long|longitude)( rho)?"),
    "latitude": (["latitude"], r"(nav |x)?(lat|latitude)( rho)?"),
    "x": (["X"], r"x|easting"),
    "y": (["Y"], r"y|northing"),
    "vertical": (["Z", "vertical"], r"z|upward|height|altitude|elevation|depth[tuvw]?"),
    "time": (["T"], r"t|time"),
}
_NO_HEIGHT = re.compile(r".*pressure.*|model_level_number|(atmosphere|ocean)_.*coordinate.*")


def coordinate_kind(name: str, variable: xr.Variable, is_listed: bool) -> str | None:
    """Return "longitude", "latitude", "x", "y", "vertical" or "time", or None for anything else.

    A variable that the file has not listed as a coordinate must prove it by its attributes. A
    height cannot, since it may be what was measured.
    """
    if variable.dtype.kind not in "iuf":
        return None
    stated = next((kind for kind in _KINDS if is_stated(kind, variable)), None)
    usual = next(
        (k for k, (_, own) in _KINDS.items() if re.fullmatch(own, names.plain(name))), None
    )
    if not (is_listed or "axis" in variable.attrs):
        is_time = usual == "time" and calendars.counts_time(variable)
        return stated if stated in ("longitude", "latitude", "time") else "time" * is_time or None
    if usual in ("longitude", "latitude") and stated in (None, "x", "y"):
        return stated if is_length(variable) or is_rotated(variable) else usual
    if stated:
        return stated
    if calendars.counts_time(variable):
        return "time"
    if attribute(variable, "positive").lower() in ("up", "down") or _is_pressure(variable):
        return "vertical"
    return usual


def is_stated(kind: str, variable: xr.Variable) -> bool:
    """True if the variable's attributes say that it is a coordinate of this kind."""
    return any(
        attribute(variable, name) in values
        for key in _KINDS[kind][0]
        for name, values in coordinate_criteria[key].items()
    )


def is_length(variable: xr.Variable) -> bool:
    """True if the variable states a unit of length."""
    return units.factor(attribute(variable, "units"), units.LENGTH) is not None


def is_height(variable: xr.Variable) -> bool:
    """True if a vertical coordinate is a length, or states nothing else."""
    is_level = "formula_terms" in variable.attrs or _NO_HEIGHT.fullmatch(
        attribute(variable, "standard_name")
    )
    return not is_level and (is_length(variable) or not attribute(variable, "units"))


def is_rotated(variable: xr.Variable) -> bool:
    """True if the variable is a longitude or a latitude about a pole that is not the Earth's."""
    return attribute(variable, "standard_name") in ("grid_longitude", "grid_latitude")


def _is_pressure(variable: xr.Variable) -> bool:
    unit = attribute(variable, "units")
    return unit.lower() in ("mb", "mpa") or units.ratio(unit, "Pa") is not None
