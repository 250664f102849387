"""Conversion between the user's degrees and dates, and the metres and seconds used internally."""

import functools
from typing import Any, NamedTuple

import numpy as np

from pdegp_jax.support import checks
from pdegp_jax.support.imports import from_extra

# A point at a pole is moved this many degrees, 0.1 mm, along its meridian. It then keeps its
# longitude when projected, and with it the meaning of east and north.
_POLE_OFFSET = 1e-9
# In degrees, 0.2 m. PROJ's inverse loses half of a latitude's digits this close to a pole.
_POLE_RESOLUTION = 2e-6
# A region whose middle lies beyond this latitude, 560 km from a pole, may hold every longitude.
_POLAR_LATITUDE = 85.0


class Reference(NamedTuple):
    """The map projection, time origin and unit that relate internal numbers to the user's data."""

    center: tuple[float, float] | None = None  # of the projection, as longitude and latitude
    time_origin: float | None = None  # in seconds since 1970
    zoned: bool | None = None  # whether the dates had a time zone, if that is known
    unit: str = ""  # of the readings
    downward: int | None = None  # the index of the coordinate that is a depth, if one is


def projection(center: tuple[float, float]) -> str:
    """Return the PROJ string of the stereographic projection about `center`.

    This projection is conformal, so a harmonic field stays harmonic, and it works at the poles.
    """
    return f"+proj=stere +lon_0={center[0]!r} +lat_0={center[1]!r} +ellps=WGS84"


def middle_of(x: Any) -> tuple[float, float]:
    """Return the mean longitude and latitude of points in degrees, even across the date line.

    The longitude follows the data's convention. If their longitudes jump by a whole turn, it is
    near 0° at Greenwich and near +180° at the date line, whatever the order of the points.
    """
    longitudes, latitudes = _checked_lon_lat(x)
    east, north = np.radians([longitudes, latitudes])
    flat, up = np.mean(np.cos(north) * np.exp(1j * east)), np.mean(np.sin(north))
    longitude, latitude = np.degrees([np.angle(flat), np.arctan2(up, abs(flat))])
    if np.ptp(longitudes) <= 180:
        longitude = _unwrapped_longitude(longitude, longitudes[0])
    elif abs(longitude) > 90 and abs(latitude) < _POLAR_LATITUDE:
        longitude %= 360
    return round(float(longitude), 4), round(float(latitude), 4)


def without_jumps(longitudes: np.ndarray) -> np.ndarray:
    """Shift a row of longitudes by whole turns, so that it runs on across 180° or 360°."""
    unwrapped = np.unwrap(longitudes, period=360)
    return unwrapped + 360 * (int(unwrapped.min() < -180) - int(unwrapped.max() > 360))


def projected(reference: Reference | None, x: Any) -> Any:
    """Project longitude and latitude to metres. Points that are not geographic are unchanged."""
    if reference is None or reference.center is None:
        return x
    east, north = _checked_lon_lat(x)
    north = north.clip(_POLE_OFFSET - 90, 90 - _POLE_OFFSET)
    found = np.column_stack([*_projector(reference.center)(east, north), np.asarray(x)[:, 2:]])
    return checks.require("x", found, np.isfinite, "on the same side of the Earth as the readings")


def in_degrees(reference: Reference | None, x: Any) -> Any:
    """Convert projected points back to longitude and latitude; the inverse of `projected`.

    The longitudes follow the convention of the centre's, and never go beyond ±360°.
    """
    if reference is None or reference.center is None:
        return x
    x = np.asarray(x)
    east, north = _projector(reference.center)(x[:, 0], x[:, 1], inverse=True)
    longitude, latitude = reference.center
    is_polar = abs(latitude) >= _POLAR_LATITUDE and abs(longitude) <= 180
    east = _unwrapped_longitude(east, 0 if is_polar else np.clip(longitude, -180, 180))
    north = np.where(np.abs(north) > 90 - _POLE_RESOLUTION, np.copysign(90, north), north)
    return np.column_stack([east.round(11), north.round(11), x[:, 2:]])


def map_rotations(reference: Reference | None, x: Any) -> np.ndarray | None:
    """Return the rotations from east and north to the map's axes, shape (n, d, d).

    `x` holds projected points. The result is None if they are not geographic.
    """
    if reference is None or reference.center is None:
        return None
    factors = _projector(reference.center).get_factors(*in_degrees(reference, x).T[:2])
    north = np.array([factors.dx_dphi, factors.dy_dphi]).reshape(2, -1)
    sine, cosine = north / np.hypot(*north)[None]
    found = np.tile(np.eye(x.shape[1]), (len(x), 1, 1))
    found[:, :2, :2] = np.array([[cosine, sine], [-sine, cosine]]).transpose(2, 0, 1)
    return found


def pyproj() -> Any:
    """Import pyproj, or raise an error that says how to install it."""
    return from_extra("pyproj", "geo", "Longitude and latitude")


@functools.lru_cache(maxsize=8)
def _projector(center: tuple[float, float]) -> Any:
    return pyproj().Proj(projection(center))


def _checked_lon_lat(x: Any) -> np.ndarray:
    """Return the longitudes and latitudes, shape (2, n), after checking their ranges."""
    if checks.is_traced(x):
        raise ValueError("Longitude and latitude cannot be traced: project them outside jit.")
    if (x := np.asarray(x)).shape[1] < 2:
        raise ValueError("Geographic points need a longitude and a latitude, in that order.")
    excess = np.abs(x[:, :2]) - np.array([[360, 90]])
    if (wrong := (excess > _POLE_OFFSET).any(axis=1)).any():  # ticks may overshoot by rounding
        raise ValueError(
            f"Point {wrong.argmax()}, {checks.format_point(x[wrong.argmax()])}, does not begin "
            "with a longitude and a latitude in degrees, in that order."
        )
    return x[:, :2].T


def _unwrapped_longitude(longitude: Any, other: Any) -> Any:
    """Shift `longitude` by whole turns to within 180° of `other`."""
    return longitude - 360 * np.round((longitude - other) / 360)
