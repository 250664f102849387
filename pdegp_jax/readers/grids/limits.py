"""The limits on a grid's size, which are checked before its values are read."""

from pathlib import Path

from pdegp_jax.readers.workbook import MOST_BYTES

# Nodes times variables, limited because each value becomes a Python string.
_MOST_GRID_CELLS = 20_000_000


def check_cells(nodes: int, variables: int) -> None:
    """Raise a ValueError if the grid is too large. Its coordinates count as variables."""
    if nodes * variables > _MOST_GRID_CELLS:
        raise ValueError(
            f"{nodes:,} nodes with {variables:,} variables are over the limit of "
            f"{_MOST_GRID_CELLS:,} cells. Cut out a part."
        )


def check_bytes(path: Path) -> None:
    """Raise a ValueError if the file is too large to be read all at once."""
    if path.stat().st_size > MOST_BYTES:
        raise ValueError(
            f"The file is over the limit of {MOST_BYTES // 10**6:,} MB. Cut out a part."
        )
