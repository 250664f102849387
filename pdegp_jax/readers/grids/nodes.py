"""A CF dataset as a table, with a row for each node and a column for each variable."""

import numpy as np
import pandas as pd
import xarray as xr

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.columns import Column, Sheet
from pdegp_jax.readers.grids import calendars, coordinates, variables
from pdegp_jax.readers.grids.gaps import attribute
from pdegp_jax.readers.grids.selection import Grid, load_grid
from pdegp_jax.readers.options import Options


def node_table(dataset: xr.Dataset, options: Options, account: ReadReport) -> Sheet:
    """Return one grid of an undecoded dataset as columns of text, with the roles that CF gives."""
    grid = load_grid(dataset, options, account)
    readings = variables.find_readings(grid, options)
    vector = [grid.variables[name] for name in readings.components.values() if readings.of_vectors]
    places = coordinates.find_coordinates(grid, vector, options, account)
    values = places.variables | variables.without_flagged(grid, readings, options, account)
    roles, zone = places.roles | readings.roles, None

    for time in _possible_times(values, roles, options):
        if calendars.counts_time(values[time]):
            values[time], own = calendars.as_times(time, values[time], account)
            zone = zone or own
    numbers = {name: number for number, name in enumerate(values, 1)}
    # An uncertainty is found by its name.
    called = {error: f"err_{name}" for name, error in readings.errors.items()}
    columns = [_column(numbers[n], n, called.get(n, n), values[n], grid) for n in values]

    account.form.append(" × ".join(f"{size:,} {name}" for name, size in grid.main.sizes.items()))
    is_flat = places.roles.keys() == {"x", "y"} and len(grid.layers) == 1
    if is_flat and options.dim is None and not options.columns.keys() & {"z", "depth"}:
        account.note(
            "The grid has no heights. For a level survey, give 3 as `dim`: it is at z = 0."
        )
    return Sheet(
        columns,
        ",",
        0,
        roles={role: numbers[name] for role, name in roles.items()},
        components={axis: numbers[name] for axis, name in readings.components.items()},
        ignored=frozenset(numbers[name] for name in places.spare | readings.spare),
        geographic=places.geographic,
        decimal=".",
        zone=zone,
        of_vectors=readings.of_vectors,
    )


def _possible_times(
    values: dict[str, xr.Variable], roles: dict[str, str], options: Options
) -> list[str]:
    """Return the variable that holds the times: the caller's, or else the file's.

    If neither names one, any may, and it is found as a table's column is.
    """
    if "t" not in options.columns:
        return [roles["t"]] if "t" in roles else [*values]
    chosen = str(options.columns["t"]).lower()
    return [n for i, n in enumerate(values, 1) if chosen in (n.lower(), str(i))]


def _column(number: int, label: str, name: str, variable: xr.Variable, grid: Grid) -> Column:
    """Return a variable as text, repeated for each node of the grid."""
    flat = variable.to_numpy().ravel()
    if flat.dtype.kind in "iufc":
        texts = [str(value) if value == value else "nan" for value in flat.tolist()]
    else:
        texts = [
            value.decode(errors="replace").strip() if isinstance(value, bytes) else str(value)
            for value in flat.tolist()
        ]
    own = xr.Variable(variable.dims, np.array(texts, object).reshape(variable.shape), fastpath=True)
    cells = own.set_dims(dict(grid.main.sizes)).to_numpy().ravel()
    index = pd.RangeIndex(1, len(cells) + 1)
    return Column(
        number, label, name, attribute(variable, "units"), pd.Series(cells, index, object)
    )
