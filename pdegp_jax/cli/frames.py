"""Batched reconstruction of further frames of a vector field, for `pdegp fill`."""

import itertools
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

from pdegp_jax.cli import inspection
from pdegp_jax.cli.outputs import field_table, with_degrees_named
from pdegp_jax.fields import quantities
from pdegp_jax.fields.observations import (
    Functionals,
    Observations,
    present,
    to_map_frame,
    with_readings,
)
from pdegp_jax.fields.reference import in_degrees, projected
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.inference.sensors import outliers
from pdegp_jax.inference.sensors.layout import sensor_layout
from pdegp_jax.inference.sensors.signal import gp_and_data_on_host, pointwise
from pdegp_jax.readers.account import ReadReport
from pdegp_jax.readers.layout import long_table
from pdegp_jax.readers.options import Options
from pdegp_jax.regression.batch import reconstruct
from pdegp_jax.regression.estimate import scaled
from pdegp_jax.regression.per_field import FieldPrior
from pdegp_jax.support.geometry import median_gap

_FRAMES_PER_BATCH = 16  # frames reconstructed in one call; bounds the memory for a long series
# How far a reading may lie from its point in the fit, as a share of the median gap between points.
# This allows for rounded coordinates, but not for another grid.
_FRAME_MATCH_TOLERANCE = 0.01
# The RMS leave-one-out error, in predicted standard deviations, above which a frame gets a warning.
# It is about 1 if the fit's parameters suit the frame.
_MAX_FRAME_RMS_ERROR = 1.5

Frame = tuple[dict[str, Any], Observations]  # the frame's file and time, and its readings


def reconstruct_frames(
    result: Fit | Posterior, coordinates: list[str], files: list[Path], options: Options
) -> Iterator[pd.DataFrame]:
    """Yield a table of each frame's field at the fit's points, using the fit's best parameters."""
    model, params, data = result.model, result.best_params, result.data
    x, listed = np.asarray(data.x), model.describe(data).quantities
    points = x[np.sort(np.unique(x, axis=0, return_index=True)[1])]
    functionals = to_map_frame(data.reference, quantities.at_points(listed, points))
    output_points = in_degrees(data.reference, points)
    factors = quantities.factors(listed, len(points), params)
    gp, adjusted = gp_and_data_on_host(model, params, data)
    # The sensor errors that the fit estimated do not carry over to another frame, but their size
    # does, so it is added to each frame's noise.
    stated_variance = 0 if data.sigma is None else np.asarray(data.sigma) ** 2
    extra_sigma = max(np.mean(np.asarray(adjusted.sigma) ** 2 - stated_variance), 0) ** 0.5
    frames = (
        (
            names,
            _screen_frame(
                gp,
                with_readings(frame, sigma=np.hypot(np.asarray(frame.sigma), extra_sigma)),
                names,
            ),
        )
        for file in files
        for names, frame in _read_frames(file, options, data, coordinates)
    )
    while batch := list(itertools.islice(frames, _FRAMES_PER_BATCH)):
        arrays = {
            n: np.array([getattr(frame, n) for _, frame in batch]) for n in ("y", "sigma", "mask")
        }
        field = reconstruct(
            model.build, params, with_readings(data, **arrays), functionals, (None, 0)
        )
        field = scaled(field, factors)
        moments = [
            quantities.split_by_quantity(listed, moment) for moment in (field.mean, field.std)
        ]
        for i, (names, _) in enumerate(batch):
            frame_moments = ([moment[i : i + 1] for moment in each] for each in moments)
            table = field_table(None, coordinates, output_points, listed, *frame_moments)
            table = with_degrees_named(table, result)
            yield pd.concat([pd.DataFrame(names, index=table.index), table], axis=1)


def _read_frames(
    file: Path, options: Options, fit_data: Observations, coordinates: list[str]
) -> Iterator[Frame]:
    """Yield a frame for each time in the file, or a single frame if the file has no times.

    Each frame has the rows of `fit_data`, in which the readings that it lacks are masked.
    """
    rows = long_table(file, options, read_report := ReadReport(), "steady readings")
    print(f"{file}: {len(rows):,} readings.", *inspection.notes(read_report, rows), flush=True)
    if (file_axes := [axis for axis in "xyz" if axis in rows]) != coordinates:
        raise ValueError(
            f"The fit has the coordinates {', '.join(coordinates)}; {file} has "
            f"{', '.join(file_axes)}."
        )
    if np.iscomplexobj(rows["u"]) != np.iscomplexobj(fit_data.y):
        raise ValueError(
            f"Of {file} and the fit, one has complex readings and the other real ones."
        )
    # Match each reading to a row of the fit by its position and its component's direction.
    gap = median_gap(fit_data.x)
    tree = KDTree(np.c_[np.asarray(fit_data.x) / gap, np.asarray(fit_data.weight).real])
    directions = rows[[f"d{axis}" for axis in coordinates]].to_numpy()
    places = projected(fit_data.reference, rows[coordinates].to_numpy())
    directions = np.asarray(
        to_map_frame(fit_data.reference, Functionals(places, directions)).weight
    )
    distances, rows["row"] = tree.query(np.c_[places / gap, directions])
    if (unmatched := distances > _FRAME_MATCH_TOLERANCE).any():
        where = ", ".join(f"{v:.7g}" for v in rows[coordinates].to_numpy()[unmatched][0])
        raise ValueError(
            f"{file} has a reading at ({where}) that the fit's file has no place for. Frames need "
            "one grid; for another, run `pdegp fit`."
        )
    for time, part in rows.groupby("t") if "t" in rows else [(None, rows)]:
        if part["row"].duplicated().any():
            raise ValueError(
                f"{file} has several readings at one place. Name their times with `columns`."
            )
        y, sigma = np.zeros(len(fit_data.x), fit_data.y.dtype), np.zeros(len(fit_data.x))
        y[part["row"]], sigma[part["row"]] = part["u"], part.get("sigma", 0.0)
        mask = ~np.isin(np.arange(len(y)), part["row"])
        # A spreadsheet would evaluate a file name that starts like a formula.
        name = f"./{file}" if str(file).startswith(tuple("=+-@\t\r")) else str(file)
        yield {"file": name, "t": time}, with_readings(fit_data, y=y, sigma=sigma, mask=mask)


def _screen_frame(gp: FieldPrior, frame: Observations, names: dict[str, Any]) -> Observations:
    """Return the frame with its outliers masked, and print how many there are.

    A warning is printed if the fit's parameters do not suit the frame.
    """
    name = names["file"] + ("" if names["t"] is None else f" at t = {names['t']:.10g}")
    layout = sensor_layout(frame, timed=False)
    left_out = outliers.retest_outliers(
        gp, frame, layout, False, outliers.gross_outliers(frame, layout, False)
    )
    if left_out.any():
        print(f"{name}: {left_out.sum()} outlier(s) left out.")
    mask = ~present(frame) | left_out
    held_out = pointwise(gp, frame := with_readings(frame, y=np.where(mask, 0, frame.y), mask=mask))
    if (
        rms_error := np.mean((np.abs(held_out.error) ** 2 / held_out.error_variance)[~mask]) ** 0.5
    ) > _MAX_FRAME_RMS_ERROR:
        print(
            f"Warning: the errors of {name} are {rms_error:.2g} times what the fit expects, so its "
            "intervals are too narrow. Give it a fit of its own."
        )
    return frame
