"""Grids as tables, with a row for each node and a column for each coordinate and variable."""

from pathlib import Path

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.columns import Sheet
from pdegp_jax.readers.grids import netcdf
from pdegp_jax.readers.options import Options


def read_grid(path: Path, options: Options, account: ReadReport) -> Sheet | None:
    """Read a file that is recognised as a grid by its content. Any other file gives None."""
    if engine := netcdf.engine_for(path):
        return netcdf.read(path, engine, options, account)
    return None
