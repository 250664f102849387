"""What the variables on a grid are: readings, a vector's components, uncertainties or flags."""

import re
from typing import NamedTuple

import xarray as xr

from pdegp_jax.readers import names
from pdegp_jax.readers.account import ReadReport, abridged, quoted
from pdegp_jax.readers.grids import gaps, kinds
from pdegp_jax.readers.grids.gaps import attribute
from pdegp_jax.readers.grids.selection import (
    Grid,
    is_flag,
    is_selected,
    possible_readings,
    referred_to,
)
from pdegp_jax.readers.options import Options

# The words of a standard name that give a component's axis.
_AXES = {"eastward": "x", "northward": "y", "upward": "z", "x": "x", "y": "y", "z": "z"}
# The names that `pdegp predict` writes. The field's own mean has no prefix.
_PREDICTED = re.compile(r"(?P<quantity>(\w+_)?(mean|sd))(_[xyz]+)?(_re|_im)?")
_READING_ROLES = {role for form in names.READING_FORMS for role in form}


class Readings(NamedTuple):
    """The variables that hold a grid's readings, by name."""

    roles: dict[str, str]  # for u, re, im, sigma and sensor, where the file decides them
    components: dict[str, str]  # by axis
    of_vectors: bool  # whether the components are what is read
    measured: list[str]  # all that are read, or that may be if their names decide it
    errors: dict[str, str]  # the standard error of each of several readings
    spare: set[str]  # those that have no role, whatever their names


def find_readings(grid: Grid, options: Options) -> Readings:
    """Find the readings: the only field on the grid, a prediction's mean, or a vector."""
    layers = grid.layers
    fields = [name for name in possible_readings(layers) if layers[name].size == grid.main.size]
    predicted = {
        name: found["quantity"] for name in layers if (found := _PREDICTED.fullmatch(name))
    }
    spare = {name for name in layers if _has_no_role(name, layers[name])}
    if means := [name for name in predicted if predicted[name] == "mean"]:
        fields, spare = means, spare | (predicted.keys() - means)
    elsewhere = [name for role, name in options.columns.items() if role not in _READING_ROLES]
    fields = [name for name in fields if not is_selected(name, elsewhere)] or [*layers][:1]

    components, roles = _components(layers, options), {}
    is_open = not options.columns.keys() & _READING_ROLES
    is_all = is_open and options.vector is None and {*fields} == {*components.values()}
    of_vectors = bool(components) and bool(options.vector or is_all)
    selectors = [options.columns.get(role) for role in _READING_ROLES]
    selectors += [*options.listed, *options.components]
    if of_vectors:
        measured = [*components.values()]
    elif not (measured := [name for name in layers if is_selected(name, selectors)]):
        known = [name for role in _READING_ROLES for name in names.NAMES[role]]
        measured = [name for name in fields if is_selected(name, known)]
        if not measured and "T" in fields and _has_time(grid):
            fields = ["T"]  # beside a time, as in a table, this is a temperature
        measured = measured or fields
    if is_open and len(fields) == 1:
        roles["u"] = fields[0]
    elif is_open and {*fields} == {"mean_re", "mean_im"}:
        roles |= {"re": "mean_re", "im": "mean_im"}

    errors = {name: error for name in measured if (error := _standard_error(name, layers))}
    if len(measured) == 1 and errors:
        roles["sigma"] = errors.popitem()[1]
    for name, variable in grid.variables.items():
        if attribute(variable, "cf_role") == "timeseries_id":
            roles["sensor"] = name
    return Readings(roles, components, of_vectors, measured, errors, spare - {*roles.values()})


def without_flagged(
    grid: Grid, readings: Readings, options: Options, account: ReadReport
) -> dict[str, xr.Variable]:
    """Return the readings with NaN where their flags mark them as unfit.

    A variable's flags are those that it lists as ancillary, or that are named after it. The caller
    is told of flags that are not applied.
    """
    if options.columns.keys() & {"valid", "invalid"}:
        return {}
    flags = {name: own for name, own in grid.layers.items() if is_flag(name, own)}

    def flags_of(name: str) -> list[str]:
        own = referred_to([grid.layers[name]], "ancillary_variables")
        return [flag for flag in flags if flag in own or is_selected(flag, [f"{name}_qc"])]

    masked, unread = {}, flags.keys() - {flag for name in grid.layers for flag in flags_of(name)}
    for name in readings.measured:
        masked[name] = grid.variables[name]
        for flag in flags_of(name):
            if (
                found := gaps.masked_by_flags(name, masked[name], flag, flags[flag], account)
            ) is None:
                unread.add(flag)
            else:
                masked[name] = found
    if unread := unread - {*readings.measured}:
        account.note(
            f"The flags in {abridged(map(quoted, sorted(unread)), 4)} are not applied. To apply "
            "one, name it as valid or invalid with `columns`."
        )
    return masked


def _has_time(grid: Grid) -> bool:
    return any(
        kinds.coordinate_kind(name, variable, is_listed=name not in grid.layers) == "time"
        for name, variable in grid.variables.items()
    )


def _has_no_role(name: str, variable: xr.Variable) -> bool:
    """True for a variable whose name could mislead: a mask, the sea's depth, or a z in m²/s²."""
    is_vertical = names.plain(name) in ("z", "depth", "height")
    is_floor = attribute(variable, "standard_name").startswith("sea_floor_depth")
    return is_flag(name, variable) or is_floor or (is_vertical and not kinds.is_height(variable))


def _standard_error(name: str, layers: dict[str, xr.Variable]) -> str | None:
    """Return the ancillary variable that CF marks as this one's standard error, or None."""
    own = referred_to([layers[name]], "ancillary_variables")
    errors = (
        n for n in layers if attribute(layers[n], "standard_name").endswith(" standard_error")
    )
    return next((error for error in errors if error in own), None)


def _components(layers: dict[str, xr.Variable], options: Options) -> dict[str, str]:
    """Return the variable for each axis, if the standard names show just one vector."""
    vectors: dict[tuple[str, ...], dict[str, str]] = {}
    for name in possible_readings(layers):
        # The upward component of the wind has a name of another pattern.
        words = re.sub(r"air_velocity$", "wind", attribute(layers[name], "standard_name")).split(
            "_"
        )
        axes = [_AXES[word] for word in words if word in _AXES]
        if len(axes) == 1 and (not options.components or is_selected(name, options.components)):
            vector = vectors.setdefault(tuple(word for word in words if word not in _AXES), {})
            if vector.setdefault(axes[0], name) != name:
                return {}
    whole = [vector for vector in vectors.values() if len(vector) > 1]
    return dict(sorted(whole[0].items())) if len(whole) == 1 else {}
