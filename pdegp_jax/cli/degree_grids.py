"""The extent and the steps of a grid in longitude and latitude, anywhere on the Earth."""

import math

import numpy as np

from pdegp_jax.fields.reference import middle_of

Range = tuple[float, float]

# The length of a degree of latitude on a spherical Earth. That is accurate enough, since the step
# in degrees is rounded to three digits.
_GRID_METRES_PER_DEGREE = 111_200.0
# A survey that spans more degrees of longitude lies so near a pole that the parallel through its
# middle is much shorter than its longest one.
_WIDEST_NARROW_SURVEY = 90.0


def extents(x: np.ndarray) -> tuple[Range, Range]:
    """Return the ranges of longitude and latitude that cover the stations at `x`, in degrees.

    If the stations surround a pole, the ranges hold every longitude and the pole itself.
    """
    south, north = x[:, 1].min(), x[:, 1].max()
    off_pole = np.abs(x[:, 1]) < 90  # the longitude of a pole says nothing about its place
    longitudes = np.sort(x[off_pole, 0] if off_pole.any() else x[:, 0])
    gaps = np.diff(longitudes, prepend=longitudes[-1] - 360)
    if gaps.max() > 180:
        west, east = longitudes[gaps.argmax()], longitudes[gaps.argmax() - 1]
        return _eastward(west, east), (south, north)
    return (-180, 180), ((south, 90) if south + north > 0 else (-90, north))


def checked_region(region: list[Range], surveyed: Range) -> list[Range]:
    """Check the ranges of `--region`, and let the longitudes run on across 180° or 360°.

    A range that goes more than half way round is left reversed, as a slip, unless the `surveyed`
    longitudes do so too.
    """
    for name, limit, ends in zip(("longitude", "latitude"), (360, 90), region, strict=False):
        if max(map(abs, ends)) > limit:
            raise ValueError(
                "--region of a fit in degrees is WEST:EAST,SOUTH:NORTH in degrees, and "
                f"{ends[0]:.12g}:{ends[1]:.12g} is no range of {name}."
            )
    if not region:
        return region
    west, east = _eastward(*region[0])
    is_plausible = 0 < east - west <= max(180, surveyed[1] - surveyed[0])
    return [(west, east), *region[1:]] if is_plausible else region


def steps(metres: float, x: np.ndarray) -> tuple[float, float]:
    """Return the steps in longitude and latitude that are `metres` long at the stations `x`.

    The former holds at the stations' middle, or near a pole on their longest parallel.
    """
    (west, east), _ = extents(x)
    is_narrow = east - west <= _WIDEST_NARROW_SURVEY
    latitude = middle_of(x)[1] if is_narrow else np.abs(x[:, 1]).min()
    northward = metres / _GRID_METRES_PER_DEGREE
    eastward = float(f"{northward / math.cos(math.radians(latitude)):.3g}")
    if east - west == 360:  # so that the circle closes
        eastward = 180 / math.ceil(180 / eastward)
    return eastward, float(f"{northward:.3g}")


def _eastward(west: float, east: float) -> Range:
    """Return the range that leads east from `west` to `east`, with both ends within ±360°."""
    if east < west:
        east += 360 * math.ceil((west - east) / 360)
    return (west - 360, east - 360) if east > 360 else (west, east)
