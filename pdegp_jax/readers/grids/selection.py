"""The choice of one grid among a file's variables, and its loading."""

import re
from collections.abc import Iterable
from typing import NamedTuple

import xarray as xr

from pdegp_jax.readers import names
from pdegp_jax.readers.account import ReadReport, abridged, quoted
from pdegp_jax.readers.grids import calendars, gaps, kinds, limits, netcdf
from pdegp_jax.readers.grids.gaps import attribute
from pdegp_jax.readers.options import PLACES, Options

_FLAG_NAME = re.compile(r"\b(flags?|qc|quality|mask)\b")


class Grid(NamedTuple):
    """The variables of a file that lie on one grid."""

    variables: dict[str, xr.Variable]  # decoded, with the coordinates first
    layers: dict[str, xr.Variable]  # those that are no coordinates, as they are stored
    mapping: xr.Variable | None  # the grid mapping, which holds the coordinate system

    @property
    def main(self) -> xr.Variable:
        """The stored variable whose dimensions are the grid's."""
        return next(iter(self.layers.values()))


def load_grid(dataset: xr.Dataset, options: Options, account: ReadReport) -> Grid:
    """Load the grid of the variable that the caller has named, or else the largest grid."""
    dataset = _with_components_apart(dataset)
    layers = _layers_on_one_grid(dataset, options, account)
    main, chosen = dataset[layers[0]], dataset[layers]
    limits.check_cells(main.size, len(chosen.variables))
    with netcdf.reporting_damage():
        stored = {
            str(name): chosen.variables[name].to_base_variable().compute()
            for name in (*chosen.coords, *layers)
        }
    mappings = [dataset[name] for name in referred_to([main], "grid_mapping") if name in dataset]
    return Grid(
        {name: gaps.decoded(name, variable, account) for name, variable in stored.items()},
        {name: stored[name] for name in layers},
        mappings[0].variable if len(mappings) == 1 else None,
    )


def possible_readings(layers: dict[str, xr.Variable]) -> list[str]:
    """Return the variables that could be readings: no coordinates, dates or ancillaries."""
    ancillary = referred_to(layers.values(), "ancillary_variables", "cell_measures")
    return [
        name
        for name, variable in layers.items()
        if variable.dtype.kind in "iufc"
        and not (name in ancillary or is_flag(name, variable) or "cf_role" in variable.attrs)
        and not kinds.coordinate_kind(name, variable, is_listed=False)
        and not calendars.counts_time(variable)
    ]


def is_flag(name: str, variable: xr.Variable) -> bool:
    """True if a variable holds flags or a mask, by its attributes or its name."""
    described = names.plain(f"{name} {attribute(variable, 'standard_name')}")
    return "flag_meanings" in variable.attrs or bool(_FLAG_NAME.search(described))


def referred_to(variables: Iterable[xr.Variable | xr.DataArray], *attributes: str) -> set[str]:
    """Return the names that these attributes of the variables list."""
    listed = " ".join(attribute(variable, name) for variable in variables for name in attributes)
    return set(listed.replace(":", " ").split())


def is_selected(name: str, selectors: Iterable[object]) -> bool:
    """True if one of the caller's selectors is this name, in any case."""
    without_axes = (str(selector).rpartition("=")[2] for selector in selectors if selector)
    return names.plain(name) in map(names.plain, without_axes)


def _layers_on_one_grid(dataset: xr.Dataset, options: Options, account: ReadReport) -> list[str]:
    """Return the name of the variable that decides the grid, and then the others on that grid."""
    bounds = referred_to(dataset.variables.values(), "bounds", "climatology")
    layers = {str(n): v.variable for n, v in dataset.items() if v.ndim and n not in bounds}
    numeric = [name for name, variable in layers.items() if variable.dtype.kind in "iufc"]
    if not any(layers[name].size for name in numeric):
        raise ValueError("This netCDF file holds no grid. A saved result is for `pg.load`.")
    selectors = [name for role, name in options.columns.items() if role not in (*PLACES, "depth")]
    selectors += [*options.listed, *options.components]
    measured = [name for name in numeric if is_selected(name, selectors)]
    fields = possible_readings(layers)
    main = max(measured or fields or numeric, key=lambda name: layers[name].size)
    if not layers[main].size:
        raise ValueError(f"The variable {quoted(main)} has no values.")
    apart = [name for name in layers if not {*layers[name].dims} <= {*layers[main].dims}]
    if named := [name for name in apart if is_selected(name, options.all_selectors)]:
        raise ValueError(
            f"{quoted(named[0])} is not on the grid of {quoted(main)}. Interpolate one to the "
            "nodes of the other."
        )
    if not measured and (others := [name for name in apart if name in fields]):
        account.note(
            f"The grid of {quoted(main)} is read. For a variable on another grid "
            f"({abridged(map(quoted, others), 4)}), name it as u with `columns`."
        )
    return [name for name in dict.fromkeys([main, *numeric, *layers]) if name not in apart]


def _with_components_apart(dataset: xr.Dataset) -> xr.Dataset:
    """Split the vectors of `predict_grid` into a variable for each axis, such as mean_x."""
    if "component" not in dataset.indexes or not {*dataset.indexes["component"]} <= {*"xyz"}:
        return dataset
    return dataset.drop_dims("component").assign(
        {
            f"{name}_{axis}": vector.sel(component=axis, drop=True)
            for name, vector in dataset.items()
            for axis in vector.indexes.get("component", ())
        }
    )
