"""The notes that say what a result rests on: which readings, and what their layout cannot show."""

import numpy as np

from pdegp_jax.fields.copies import merged_copies
from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.fields.reference import in_degrees
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.problem import is_in_space, subset_notes
from pdegp_jax.support.diagnostic import Diagnostic
from pdegp_jax.support.geometry import spanned_dimensions

# Sources below the sensors lie on one side of their plane if its normal is within 45° of vertical.
_LEAST_UPRIGHT_COSINE = 0.7
# Slopes across a plane count as measured if they are over this share of the slopes' directions.
_LEAST_CROSSING_SHARE = 0.1


def reading_notes(model: Model, data: Observations) -> list[Diagnostic]:
    """Return the notes on a prepared model and its readings: subsets, copies and a flat layout."""
    return subset_notes(model) + copy_notes(model, data) + _layout_notes(model, data)


def copy_notes(model: Model, data: Observations) -> list[Diagnostic]:
    """Return a note if `prepare_problem` has masked copies among these readings."""
    data = data if model.whole_sweep is None else model.whole_sweep[1]
    if not (count := int((is_copy := merged_copies(data, is_in_space(model))).sum())):
        return []
    row = np.nonzero(is_copy)[-1][0]
    place = in_degrees(data.reference, np.asarray(data.x)[row][None])[0]
    finding = (
        f"{count:,} of {count + present(data).sum():,} readings repeat the place and the value of "
        f"another, the first at ({', '.join(f'{value:.7g}' for value in place)}). They were merged "
        "with those, since copied rows and repeats that agree by rounding would hide the noise."
    )
    return [Diagnostic("merged_copies", finding)]


def flat_axes(x: np.ndarray) -> np.ndarray:
    """Return as rows the directions across the line or the plane of the points; none if not flat.

    A strip is not flat if its points are so dense that they resolve its width.
    """
    x = np.unique(x, axis=0)
    spanned, centred = spanned_dimensions(x), x - x.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(x))
    if not 0 < spanned < x.shape[1]:
        return axes.T[:0]
    gap = np.sqrt(12 * variances[-1]) / len(x) ** (1 / spanned)  # if they were evenly spread
    return axes.T[:-spanned][variances[:-spanned] < gap**2]


def _layout_notes(model: Model, data: Observations) -> list[Diagnostic]:
    """Return a note if the sensors lie on a line or in a plane, and do not fix the field off it.

    The equations are of second order, so the field off a plane needs both its value and its slope
    across, or else the knowledge that all sources lie on one side.
    """
    dimension = data.x.shape[1] - model.equation.timed
    if not model.ready_made or dimension < 2:
        return []
    description = model.describe(data)
    rows = present(data).reshape(-1, len(data.x)).any(axis=0)
    places = np.asarray(data.x)[rows, :dimension]
    if description.sphere is not None:  # which holds the sources, and so tells the sides apart
        places = np.vstack([places, description.sphere[0]])
    if not len(across := flat_axes(places)):
        return []
    if len(across) == 1 and (
        (description.sources_below and abs(across[0, -1]) > _LEAST_UPRIGHT_COSINE)
        or _has_values_and_slopes(data, rows, across[0])
    ):
        return []
    shape, where = ("line", "on a") if dimension - len(across) == 1 else ("plane", "in a")
    finding = (
        f"The sensors lie {where} {shape}, and cannot show how the field changes across it. Off "
        f"the {shape}, predictions rest on the prior, and so does any derivative across it."
    )
    others = "sensors off it, in both directions" if len(across) > 1 else f"a second {shape}"
    return [Diagnostic("flat_layout", finding, f"Readings from {others} would settle them.")]


def _has_values_and_slopes(data: Observations, rows: np.ndarray, normal: np.ndarray) -> bool:
    """True if the readings tell a scalar field in a plane apart from its slope across the plane."""
    if data.direction is None or data.of_vectors:
        return False
    direction = np.asarray(data.direction)[rows, : len(normal)]
    lengths = np.linalg.norm(direction, axis=1)
    crosses = np.abs(direction @ normal) > _LEAST_CROSSING_SHARE * lengths
    return bool(crosses.any() and not crosses.all())
