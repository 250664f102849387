"""What the scripts behind `make figures` share."""

from pathlib import Path

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

FOLDER = Path(__file__).parents[2] / "docs" / "figures"


def panels(down: int, across: int, height: float = 3.2) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(4.2 * across, height * down), layout="constrained")
    return figure, np.ravel(figure.subplots(down, across))


def show_map(
    ax: Axes,
    title: str,
    grid: np.ndarray,
    values: np.ndarray,
    sensors: np.ndarray,
    top: float | None = None,
) -> None:
    """Values on a grid whose first coordinate runs fastest; signed ones about white."""
    axes, values = [np.unique(column) for column in grid.T], np.asarray(values)
    top, signed = top or np.abs(values).max(), values.min() < 0
    style = {"cmap": "RdBu_r", "vmin": -top} if signed else {"cmap": "viridis", "vmin": 0}
    mesh = ax.pcolormesh(*axes, values.reshape(len(axes[1]), -1), vmax=top, **style)
    ax.figure.colorbar(mesh, ax=ax, shrink=0.85)
    ax.plot(*sensors.T, "o", color="black", mec="white", ms=5, clip_on=False)
    ax.set(title=title, aspect="equal")


def save(figure: Figure, name: str) -> None:
    FOLDER.mkdir(parents=True, exist_ok=True)
    figure.savefig(FOLDER / f"{name}.png", dpi=90, metadata={"Software": None})
