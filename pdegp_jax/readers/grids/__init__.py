"""Grids as tables, with a row for each node and a column for each coordinate and variable.

The module of a format has `kind_of(head)`, which names the format that a file's first bytes show,
and `opened(path, head, options, account)`, which gives the file as an undecoded CF dataset.
"""

from pathlib import Path

from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.columns import Sheet
from pdegp_jax.readers.grids import netcdf, rasters, text_grids, unread
from pdegp_jax.readers.options import Options

# Enough for the header of a text grid, with its lines padded by blanks.
_GRID_HEAD_BYTES = 2048


def read_grid(path: Path, options: Options, account: ReadReport) -> Sheet | None:
    """Read a file that is recognised as a grid by its content. Any other file gives None."""
    head = _head(path)
    for module in (netcdf, rasters, text_grids):
        if kind := module.kind_of(head):
            from pdegp_jax.readers.grids.nodes import node_table  # xarray is slow to import

            account.kind = kind
            with module.opened(path, head, options, account) as dataset:
                return node_table(dataset, options, account)
    unread.refuse(path, head)
    return None


def _head(path: Path) -> bytes:
    """Return a file's first bytes. A pipe gives none, since it can be read only once."""
    try:
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(_GRID_HEAD_BYTES)
    except OSError:
        return b""
