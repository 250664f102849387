"""The printed table, the CSV file and the plot of `pdegp suggest`."""

import textwrap
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pdegp_jax.cli.outputs import with_degrees_named
from pdegp_jax.fields.reference import projected
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.reporting.siting import draw_gains, draw_places
from pdegp_jax.support.files import replacing

_MAX_PRINTED_SUGGESTIONS = 20  # rows that fit on a screen; the CSV file has them all


def plot_file(out: Path) -> Path:
    """Return the path of the plot that goes beside the CSV file `out`."""
    return out.with_suffix(".png")


def publish(
    result: Fit | Posterior, chosen: pd.DataFrame, gains: np.ndarray, target: str, out: Path
) -> None:
    """Print the suggested sensors, write them to `out`, and save a plot beside it.

    `chosen` holds their coordinates, best first, indexed by their row among the candidates.
    `target` names what the `gains` reduce the variance of.
    """
    sd_left = np.sqrt(np.maximum(1 - np.cumsum(gains), 0))
    table = chosen.assign(gain=gains, sd_left=sd_left).reset_index(names="candidate")
    table.index = pd.RangeIndex(1, len(table) + 1, name="rank")
    shares = dict.fromkeys(("gain", "sd_left"), "{:.1%}".format)
    print(table.reset_index()[:_MAX_PRINTED_SUGGESTIONS].to_string(index=False, formatters=shares))
    legend = (
        f"Candidates count from 0. Each gain is a share of today's variance of {target}, and "
        f"sd_left one of its standard deviation: {sd_left[-1]:.0%} after all {len(sd_left)}. "
        "Both take the model to be right, and the new sensors to be ideal."
    )
    print("", textwrap.fill(legend, 100), sep="\n")
    if result.warnings:
        print(f"\nWarning: The fit has {len(result.warnings)} warning(s), which bear on this too.")
    figure = Figure(figsize=(10, 4), layout="constrained")
    first, second = figure.subplots(1, 2, width_ratios=[3, 2])
    draw_places(
        first,
        result,
        projected(result.data.reference, chosen.to_numpy()),
        result.data.y.size // len(result.data.x) // 2,
    )
    draw_gains(second, gains, target)
    with replacing(out) as unfinished_table, replacing(plot_file(out)) as unfinished_plot:
        with_degrees_named(table, result).to_csv(unfinished_table)
        figure.savefig(unfinished_plot, format="png", dpi=110)
    print(f"\nWrote {out} and {plot_file(out)}")
