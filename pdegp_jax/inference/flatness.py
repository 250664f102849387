"""Flat layouts: sensors on a line or in a plane, which cannot show the field off it.

Most who use such an array want the field within it. So a report only mentions the limit, and a
prediction warns if it reaches beyond.
"""

import logging
from typing import NamedTuple

import numpy as np

from pdegp_jax.fields.observations import Functionals, Observations, present
from pdegp_jax.inference.model import Model
from pdegp_jax.support.checks import is_traced
from pdegp_jax.support.geometry import median_gap, spanned_dimensions

# Sources below the sensors lie on one side of their plane if its normal is within 45° of vertical.
_LEAST_UPRIGHT_COSINE = 0.7
# A derivative crosses the layout if over this share of its direction does. A tilt of 5° does not.
_LEAST_CROSSING_SHARE = 0.1
# A point lies off the layout if it does so by this share of the array's radius more than any
# sensor, which allows for coordinates that were rounded.
_LEAST_OFFSET_SHARE = 0.02

_logger = logging.getLogger("pdegp_jax")


class FlatLayout(NamedTuple):
    """The line or the plane in which the sensors lie."""

    center: np.ndarray
    across: np.ndarray  # orthonormal rows
    reach: float  # the distance within which a point counts as lying in it

    @property
    def shape(self) -> str:
        return "line" if len(self.center) - len(self.across) == 1 else "plane"

    @property
    def place(self) -> str:
        """The words that continue "The sensors lie"."""
        return "on a line" if self.shape == "line" else "in a plane"

    @property
    def settling_place(self) -> str:
        """Where further readings would show how the field changes across the layout."""
        if len(self.across) > 1:
            return "off the line, in both directions"
        return f"{self.place} beside this one"

    def is_left_by(self, x: np.ndarray) -> np.ndarray:
        """Return for each point whether it lies off the layout. Any time is ignored."""
        offsets = (x[:, : len(self.center)] - self.center) @ self.across.T
        return np.linalg.norm(offsets, axis=1) > self.reach

    def is_crossed_by(self, direction: np.ndarray) -> np.ndarray:
        """Return for each row of `Functionals.direction` whether it has a derivative across."""
        rows = direction.reshape(len(direction), -1, direction.shape[-1])[..., : len(self.center)]
        across, whole = (np.linalg.norm(v, axis=(1, 2)) for v in (rows @ self.across.T, rows))
        return across > _LEAST_CROSSING_SHARE * whole


def flat_layout(x: np.ndarray) -> FlatLayout | None:
    """Return the line or the plane of these points in space, or None if they are not flat.

    A strip is not flat if its points are so dense that they resolve its width.
    """
    if not 0 < (spanned := spanned_dimensions(x)) < x.shape[1]:
        return None
    x = np.unique(x, axis=0)
    centred = x - x.mean(axis=0)
    variances, axes = np.linalg.eigh(centred.T @ centred / len(x))
    if not len(across := axes.T[:-spanned][variances[:-spanned] < median_gap(x) ** 2]):
        return None
    thickness, radius = (np.linalg.norm(v, axis=1).max() for v in (centred @ across.T, centred))
    return FlatLayout(x.mean(axis=0), across, thickness + _LEAST_OFFSET_SHARE * radius)


def layout_remarks(model: Model, data: Observations) -> list[str]:
    """Return a sentence for the report if a flat layout leaves the field off it open."""
    if (flat := _open_layout(model, data)) is None:
        return []
    return [
        f"The sensors lie {flat.place}, so the field off it rests on the model's assumptions, as "
        "does any derivative across it."
    ]


def announce_unseen(model: Model, data: Observations, asked: Functionals) -> None:
    """Log a warning if a prediction asks for what a flat layout of the sensors cannot show."""
    if is_traced((model, data, asked)) or (flat := _open_layout(model, data)) is None:
        return
    if flat.is_left_by(np.asarray(asked.x)).any():
        unseen = "the field off it"
    elif asked.direction is not None and flat.is_crossed_by(np.asarray(asked.direction)).any():
        unseen = "a derivative across it"
    else:
        return
    _logger.warning(
        f"The sensors lie {flat.place}, and cannot show {unseen}. That prediction rests on the "
        f"model's assumptions, and its intervals can miss. Readings {flat.settling_place} would "
        "settle it."
    )


def _open_layout(model: Model, data: Observations) -> FlatLayout | None:
    """Return the sensors' flat layout, unless the readings in it fix the field off it too.

    For equations of second order, that takes both the field's value and its slope across a plane,
    or else the knowledge that all sources lie on one side.
    """
    dimension = data.x.shape[1] - model.equation.timed
    if not model.ready_made or dimension < 2:
        return None
    rows = present(data).reshape(-1, len(data.x)).any(axis=0)
    if (flat := flat_layout(np.asarray(data.x)[rows, :dimension])) is None or len(flat.across) > 1:
        return flat
    description = model.describe(data)
    is_one_sided = description.sources_below and abs(flat.across[0, -1]) > _LEAST_UPRIGHT_COSINE
    if description.sphere is not None:  # which holds the sources
        is_one_sided |= flat.is_left_by(np.asarray(description.sphere[0])[None])[0]
    has_both = False
    if data.direction is not None:
        crosses = flat.is_crossed_by(np.asarray(data.direction)[rows])
        has_both = bool(crosses.any() and not crosses.all())
    return None if is_one_sided or has_both else flat
