"""The box in which the basis of a typed equation is valid."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from pdegp_jax.fields.kernel import nan_unless
from pdegp_jax.support import checks
from pdegp_jax.support.pytrees import pytree

# The basis is valid this share of the extent beyond each side. It repeats itself not much further
# out.
EXTRAPOLATION_MARGIN = 0.15
_LEAST_ROWS_FOR_GAP = 300  # fewer points count as this many, which caps the gap at 1% of the extent


@pytree
class Region:
    """A box around the readings, given by its center and its half extent along each axis."""

    center: Any
    half: Any

    def scaled(self, x: Any) -> Any:
        """Map points to coordinates in which the box runs from -1 to 1."""
        return (x - self.center) / self.half

    def inside(self, x: Array) -> Array:
        """Return 1 where the basis is valid and NaN beyond, to be used as a factor."""
        return nan_unless(jnp.all(abs(self.scaled(x)) <= 1 + 2 * EXTRAPOLATION_MARGIN))


def region_around(x: np.ndarray, coordinates: str, bounds: Any) -> Region:
    """Return the box around the points `x`, widened to include any `bounds`.

    A margin allows for the gap that random points leave at each side.
    """
    low, high = x.min(axis=0), x.max(axis=0)
    room = 3 * (high - low) / max(len(x), _LEAST_ROWS_FOR_GAP)
    low, high = low - room, high + room
    if bounds is not None:
        ends = np.asarray(checks.finite("bounds", bounds))
        if ends.size != 2 * len(low) or ends.shape[-1] != 2 or np.any(np.diff(ends) < 0):
            raise ValueError(
                f"`bounds` needs a lowest and a highest value for each of "
                f"{', '.join(coordinates)}; got {ends.tolist()!r:.80}."
            )
        low, high = np.minimum(low, ends[..., 0]), np.maximum(high, ends[..., 1])
    half, is_space = (high - low) / 2, np.array(list(coordinates)) != "t"
    # Sensors on a line or in a plane need an extent across it too, so they get the largest one.
    half = np.where(is_space & (half == 0), np.max(half * is_space), half)
    if not half.all():
        raise ValueError(
            f"All readings have the same {coordinates[np.argmin(half)]}, so they say nothing of "
            "the derivatives along it. Add readings at another, or give `bounds`."
        )
    return Region((low + high) / 2, half)
