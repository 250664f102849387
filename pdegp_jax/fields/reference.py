"""Conversion between the user's degrees and dates, and the metres and seconds used internally."""

import functools
from typing import Any, NamedTuple

import numpy as np

from pdegp_jax.support import checks
from pdegp_jax.support.imports import from_extra


class Reference(NamedTuple):
    """The map projection, time origin and unit that relate internal numbers to the user's data."""

    center: tuple[float, float] | None = None  # of the projection, as longitude and latitude
    time_origin: float | None = None  # in seconds since 1970
    zoned: bool | None = None  # whether the dates had a time zone, if that is known
    unit: str = ""  # of the readings


def projection(center: tuple[float, float]) -> str:
    """Return the PROJ string of the stereographic projection about `center`.

    This projection is conformal, so a harmonic field stays harmonic, and it works at the poles.
    """
    return f"+proj=stere +lon_0={center[0]!r} +lat_0={center[1]!r} +ellps=WGS84"


def middle_of(x: Any) -> tuple[float, float]:
    """Return the mean longitude and latitude of points in degrees, even across the date line.

    The longitude is within 180° of the first point's, so it follows the data's convention.
    """
    east, north = np.radians(_checked_lon_lat(x))
    flat, up = np.mean(np.cos(north) * np.exp(1j * east)), np.mean(np.sin(north))
    longitude = _unwrapped_longitude(np.degrees(np.angle(flat)), np.degrees(east[0]))
    return round(float(longitude), 4), round(float(np.degrees(np.arctan2(up, abs(flat)))), 4)


def projected(reference: Reference | None, x: Any) -> Any:
    """Project longitude and latitude to metres. Points that are not geographic are unchanged."""
    if reference is None or reference.center is None:
        return x
    found = np.column_stack(
        [*_projector(reference.center)(*_checked_lon_lat(x)), np.asarray(x)[:, 2:]]
    )
    return checks.require("x", found, np.isfinite, "on the same side of the Earth as the readings")


def in_degrees(reference: Reference | None, x: Any) -> Any:
    """Convert projected points back to longitude and latitude; the inverse of `projected`."""
    if reference is None or reference.center is None:
        return x
    x = np.asarray(x)
    east, north = _projector(reference.center)(x[:, 0], x[:, 1], inverse=True)
    return np.column_stack(
        [_unwrapped_longitude(east, reference.center[0]).round(11), north.round(11), x[:, 2:]]
    )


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
    if (wrong := (np.abs(x[:, 0]) > 360) | (np.abs(x[:, 1]) > 90)).any():
        raise ValueError(
            f"Point {wrong.argmax()}, {checks.format_point(x[wrong.argmax()])}, does not begin "
            "with a longitude and a latitude in degrees, in that order."
        )
    return x[:, :2].T


def _unwrapped_longitude(longitude: Any, other: Any) -> Any:
    """Shift `longitude` by whole turns to within 180° of `other`."""
    return longitude - 360 * np.round((longitude - other) / 360)
