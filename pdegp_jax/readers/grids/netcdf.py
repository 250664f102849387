"""A netCDF grid as a table, with a row for each node and a column for each variable."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from pdegp_jax.readers.account import ReadReport, abridged
from pdegp_jax.readers.columns import Column, Sheet
from pdegp_jax.readers.options import Options
from pdegp_jax.readers.workbook import MOST_BYTES

NAME = "a netCDF grid"
_ENGINES = {b"CDF\x01": "scipy", b"CDF\x02": "scipy", b"\x89HDF": "h5netcdf"}
# Nodes times variables, limited because each value becomes a Python string.
_MOST_NETCDF_CELLS = 20_000_000
_AXES = {"X": "x", "Y": "y", "Z": "z", "T": "t"}


def engine_for(path: Path) -> str | None:
    """Return the xarray engine that reads the file, or None if it is not netCDF.

    A pipe can be read only once, so it is taken for text.
    """
    try:
        if not path.is_file():
            return None
        with path.open("rb") as file:
            return _ENGINES.get(file.read(4))
    except OSError:
        return None


def read(path: Path, engine: str, options: Options, account: ReadReport) -> Sheet:
    """Read the grid's coordinates and variables as columns of text."""
    import xarray as xr

    if engine == "scipy" and path.stat().st_size > MOST_BYTES:  # SciPy reads it all at once
        raise ValueError(
            f"The file is over the limit of {MOST_BYTES // 10**6:,} MB. Cut out a part."
        )
    whole_file: Any = {"mmap": False} if engine == "scipy" else {}
    with _reporting_damage():
        found = xr.open_dataset(path, engine=engine, decode_timedelta=False, **whole_file)
    with found:
        grid = _select_grid(found, options)
        with _reporting_damage():
            grid = grid.load()
    layers = [str(name) for name in grid.data_vars if grid[name].ndim]
    whole = grid[layers[0]]
    names = [*map(str, grid.coords), *layers]
    columns = [
        _column(number, name, grid[name].broadcast_like(whole).transpose(*whole.dims))
        for number, name in enumerate(names, 1)
    ]
    roles = {
        _AXES[axis]: column.number
        for column in columns[: len(grid.coords)]
        if (axis := str(grid[column.label].attrs.get("axis"))) in _AXES
    }
    # GMT calls the values z.
    if len(layers) == 1 or "mean" in layers:
        column = columns[names.index("mean" if "mean" in layers else layers[0])]
        columns[column.number - 1], roles["u"] = column._replace(name="value"), column.number
    account.kind = NAME
    account.form.append(" × ".join(f"{size:,} {name}" for name, size in whole.sizes.items()))
    if len(grid.coords) == 2 and len(layers) == 1 and options.dim is None:
        account.note(
            "The grid has no heights. For a level survey, give 3 as `dim`: it is at z = 0."
        )
    return Sheet(columns, ",", 0, roles, decimal=".")


@contextmanager
def _reporting_damage() -> Iterator[None]:
    try:
        yield
    except (OSError, LookupError, TypeError, ValueError, OverflowError, MemoryError) as error:
        raise ValueError(f"This netCDF file is damaged ({error}). Copy it again.") from None


def _select_grid(found: Any, options: Options) -> Any:
    """Return the variables on the grid of the one named as u, or else on the largest grid."""
    layers = {name: v for name, v in found.items() if v.ndim and v.dtype.kind in "iuf"}
    if not layers:
        raise ValueError("This netCDF file holds no grid. A saved result is for `pg.load`.")
    main = layers.get(options.columns.get("u"), max(layers.values(), key=lambda v: v.size))
    others = [n for n, v in layers.items() if set(v.dims) <= set(main.dims) and n != main.name]
    grid = found[[main.name, *others]]
    if bare := [str(name) for name in main.dims if not _has_coordinates(grid, name)]:
        raise ValueError(f"The grid has no coordinates along {abridged(bare)}.")
    if math.prod(main.shape) * len(grid.variables) > _MOST_NETCDF_CELLS:
        raise ValueError(
            f"{main.size:,} nodes with {len(grid.variables)} variables are over the limit of "
            f"{_MOST_NETCDF_CELLS:,} cells. Cut out a part."
        )
    return grid


def _has_coordinates(grid: Any, dimension: str) -> bool:
    return grid.sizes[dimension] == 1 or any(dimension in own.dims for own in grid.coords.values())


def _column(number: int, name: str, values: Any) -> Column:
    flat = values.to_numpy().ravel()
    if flat.dtype.kind == "M":
        texts = np.datetime_as_string(flat, "us").tolist()
    else:
        texts = list(map(str, flat.tolist()))
    cells = pd.Series(texts, pd.RangeIndex(1, len(flat) + 1), dtype=object)
    return Column(number, name, name, str(values.attrs.get("units", "")), cells)
