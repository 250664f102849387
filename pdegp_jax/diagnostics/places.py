"""Warnings about the coordinates of the readings."""

import numpy as np

from pdegp_jax.fields.observations import Observations, is_geographic
from pdegp_jax.support.diagnostic import Diagnostic

# The radius in m at which the projection stretches lengths by 0.15% and the vertical tilts by 4.5°.
_LARGEST_FLAT_REGION_RADIUS = 500e3
# The least height, in m, of points that look like degrees. Lower ones may be a small true layout.
_LEAST_NEEDLE_HEIGHT = 30.0
# Points form a needle if their heights span this many times their horizontal width.
_NEEDLE_RELIEF_RATIO = 5.0
# A level survey off the origin does so if it lies this many widths above or below zero.
_NEEDLE_HEIGHT_RATIO = 20.0
# The fewest distinct horizontal positions in a needle. Boreholes have fewer.
_LEAST_NEEDLE_PLACES = 20


def place_warnings(data: Observations, timed: bool) -> list[Diagnostic]:
    """Warn if a geographic region is too large to be flat, or if metres look like degrees."""
    x = np.asarray(data.x)[:, : data.x.shape[1] - timed]
    if is_geographic(data):
        radius = np.linalg.norm(x[:, :2], axis=1).max()
        return [
            Diagnostic(
                "region_too_large",
                f"The region is too large to be flat: it reaches {radius / 1e3:,.0f} km from its "
                f"middle, and beyond {_LARGEST_FLAT_REGION_RADIUS / 1e3:.0f} km the Earth's "
                "curvature distorts the longest wavelengths.",
                "Fit it in parts.",
            )
        ] * bool(radius > _LARGEST_FLAT_REGION_RADIUS)
    return [
        Diagnostic(
            "degrees_as_metres",
            "The first two coordinates look like degrees of longitude and latitude, beside heights "
            "in metres, and were taken as metres.",
            "If they are degrees, give `geographic=True` with the readings.",
        )
    ] * (x.shape[1] == 3 and _look_like_degrees(x))


def _look_like_degrees(x: np.ndarray) -> bool:
    """True if the points form a vertical needle, as degrees beside heights in metres do.

    Boreholes form one too, but have few distinct horizontal positions.
    """
    (lesser, greater), z = np.sort(np.abs(x[:, :2]).max(0)), x[:, 2]
    width, height = np.ptp(x[:, :2], axis=0).max(), np.abs(z).max()
    if lesser > 90 or greater > 360 or height < _LEAST_NEEDLE_HEIGHT:
        return False
    is_off_the_origin = (x[:, :2].min(0) * x[:, :2].max(0) > 0).any()
    is_needle = np.ptp(z) > _NEEDLE_RELIEF_RATIO * width or (
        height > _NEEDLE_HEIGHT_RATIO * width and is_off_the_origin
    )
    places = len(np.unique(x[:, :2], axis=0))
    return bool(is_needle and places >= max(_LEAST_NEEDLE_PLACES, len(np.unique(x, axis=0)) / 2))
