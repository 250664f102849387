"""Everything that differs between ArviZ 0.23 and 1.x."""

import os
import tempfile
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

if TYPE_CHECKING:
    from matplotlib.figure import Figure


def sampler_figures(
    draws: dict[str, np.ndarray], stats: dict[str, np.ndarray]
) -> Iterator[tuple[str, "Figure"]]:
    """Yield ArviZ's trace, rank, pair and energy plots of scalar parameters, with their names."""
    import matplotlib.pyplot as plt

    az, count = imported_arviz(), len(draws)
    groups = {"posterior": draws, "sample_stats": stats}
    data = az.from_dict(**groups) if _is_legacy() else az.from_dict(groups)
    across, down = min(count, 3), -(-count // 3)
    sizes = {
        "trace": (10, 1.8 * count) if _is_legacy() else (10, 2.6 * down),
        "rank": (10, 2.8 * down),
        "pair": (min(10, 3 * count), min(9, 2.6 * count)),
        "energy": (8, 3),
    }
    if count < 2:
        del sizes["pair"]
    for kind, size in sizes.items():
        plot = getattr(az, f"plot_{kind}")
        with plt.ioff(), warnings.catch_warnings(action="ignore"):
            if _is_legacy():
                options: dict[str, Any] = {
                    "rank": {"grid": (down, across)},
                    "pair": {"divergences": True},
                }
                axes = plot(data, figsize=size, show=False, **options.get(kind, {}))
                figure = next(ax for ax in np.ravel(axes) if ax is not None).figure
                figure.set_layout_engine("constrained")
            else:
                # Without thinning, the rank test would take autocorrelation for disagreement.
                options = {
                    "trace": {"col_wrap": across},
                    "rank": {"col_wrap": across, "thin": True},
                }
                layout = {"figsize": size, "layout": "constrained"}
                figure = plot(
                    data, backend="matplotlib", figure_kwargs=layout, **options.get(kind, {})
                )
                figure = figure.viz["figure"].item()
        plt.close(figure)
        yield kind, figure


def container(groups: dict[str, Any]) -> Any:
    """Wrap xarray datasets, by group name, in the container of the installed ArviZ."""
    import xarray as xr

    return (
        imported_arviz().InferenceData(**groups) if _is_legacy() else xr.DataTree.from_dict(groups)
    )


def _is_legacy() -> bool:
    return imported_arviz().__version__.startswith("0.")


def imported_arviz() -> Any:
    """Import ArviZ on first use, since that takes seconds, and mute 0.23's notice of 1.x.

    ArviZ 0.23 records that notice in the user's cache, and its import fails if it cannot. It is
    then lent a temporary home folder.
    """
    with warnings.catch_warnings(action="ignore", category=FutureWarning):
        with suppress(OSError, RuntimeError):
            Path.home()  # raises if there is none, where ArviZ would make a folder named "~"
            return import_module("arviz")
        import_module("matplotlib.pyplot")  # before the loan, since it goes on using its folders
        with _temporary_home():
            return import_module("arviz")


@contextmanager
def _temporary_home() -> Iterator[None]:
    """Point the environment's home and cache folders to a temporary folder, for one block."""
    names = ("HOME", "XDG_CACHE_HOME", "WIN_PD_OVERRIDE_LOCAL_APPDATA")
    earlier = {name: os.environ[name] for name in names if name in os.environ}
    with tempfile.TemporaryDirectory() as folder:
        os.environ.update(dict.fromkeys(names, folder))
        try:
            yield
        finally:
            for name in names:
                del os.environ[name]
            os.environ.update(earlier)
