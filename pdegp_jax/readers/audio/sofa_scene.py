"""Where the emitters and receivers of a SOFA (AES69) file are, and how they are turned."""

import math
from typing import Any, NamedTuple

import numpy as np

from pdegp_jax.readers import units
from pdegp_jax.readers.account import ReadReport, quoted
from pdegp_jax.readers.audio.recording import check_sample_count
from pdegp_jax.support.geometry import unit_vectors

# The sine of the angle below which a view and an up are one direction, within single precision.
_PARALLEL_SINE = 1e-6


class Body(NamedTuple):
    """A listener with its receivers, or a source with its emitters, in each of m measurements."""

    position: np.ndarray  # (m, 1, 3)
    axes: np.ndarray  # (m, 3, 3), whose rows point ahead, left and up
    parts: np.ndarray  # (m, n, 3): the receivers or emitters, in the body's own frame
    views: np.ndarray  # (m, n, 3): the directions that they face, in that frame

    @property
    def points(self) -> np.ndarray:
        """The receivers or emitters in the file's global frame, shape (m, n, 3)."""
        return self.position + self.parts @ self.axes

    def in_own_frame(self, points: np.ndarray) -> np.ndarray:
        """Return global points of shape (m, k, 3) as this body sees them."""
        return (points - self.position) @ self.axes.swapaxes(1, 2)


def read_bodies(sofa: Any, shape: tuple[int, ...], account: ReadReport) -> tuple[Body, Body]:
    """Return the listener and the source, for data of shape (emitters, measurements, receivers)."""
    emitters, count, receivers = shape
    drivers = _positions(sofa, "EmitterPosition")
    # Where the data have one emitter and the source has several, those sound together.
    drivers = drivers.mean(axis=1, keepdims=True) if emitters == 1 else drivers
    bodies = []
    for body, part, size, parts in (
        ("Listener", "Receiver", receivers, _positions(sofa, "ReceiverPosition")),
        ("Source", "Emitter", emitters, drivers),
    ):
        position, views = _positions(sofa, f"{body}Position"), _directions(sofa, f"{part}View")
        axes = _axes(sofa, body, count, account if parts.any() or body == "Listener" else None)
        bodies.append(
            Body(
                _spread(f"{body}Position", position, count, 1),
                axes,
                _spread(f"{part}Position", parts, count, size),
                _spread(
                    f"{part}View", views if views.shape[1] == size else views[:, :1], count, size
                ),
            )
        )
    return bodies[0], bodies[1]


def values_of(variable: Any) -> np.ndarray:
    """Return a netCDF variable as floats, with NaN wherever it was never written."""
    check_sample_count(math.prod(variable.shape), "Save fewer measurements.")
    return np.ma.filled(variable[:].astype(float), np.nan)


def _spread(name: str, triples: np.ndarray, count: int, size: int) -> np.ndarray:
    """Return triples with the shape (count, size, 3), by repeating those that are given once."""
    if triples.shape[0] not in (1, count) or triples.shape[1] not in (1, size):
        raise ValueError(
            f"{name} has {triples.shape[1]} point(s) in {len(triples)} measurement(s), but the "
            f"data have {size} in {count}."
        )
    return np.broadcast_to(triples, (count, size, 3))


def _triples(sofa: Any, name: str) -> np.ndarray | None:
    """Return a variable as it is stored, with the shape (m, n, 3), or None if it is not set."""
    if not hasattr(sofa, name) or np.isnan(values := values_of(getattr(sofa, name))).all():
        return None
    values = np.atleast_2d(values)
    if values.ndim > 3 or values.shape[1] != 3 or not np.isfinite(values).all():
        raise ValueError(f"{name} must have three finite coordinates for each point.")
    if values.ndim == 3:
        return np.moveaxis(values, 2, 0)
    is_of_parts = name.startswith(("Receiver", "Emitter"))
    return (
        values[None]
        if is_of_parts and getattr(sofa, name).dimensions[0] != "M"
        else values[:, None]
    )


def _system(sofa: Any, name: str) -> tuple[bool, list[str]]:
    """Return whether a variable's coordinates are spherical, and the words of its units."""
    words = str(getattr(sofa, f"{name}_Units", "")).lower().replace(",", " ").split() or ["metre"]
    implied = "spherical" if words[0] in units.ANGLE else "cartesian"
    kind = str(getattr(sofa, f"{name}_Type", "")).strip().lower() or implied
    if kind not in ("cartesian", "spherical"):
        raise ValueError(f"{name} must be Cartesian or spherical; it is {quoted(kind)}.")
    return kind == "spherical", words


def _angles(triples: np.ndarray, words: list[str]) -> np.ndarray:
    """Return the azimuths and elevations of spherical triples in radians, shape (2, m * n)."""
    return triples.reshape(-1, 3).T[:2] * units.ANGLE.get(words[0], units.ANGLE["degree"])


def _positions(sofa: Any, name: str) -> np.ndarray:
    """Return a variable as Cartesian points in metres, of shape (m, n, 3)."""
    (is_spherical, words), triples = _system(sofa, name), _triples(sofa, name)
    if triples is None or not triples.any():  # the origin needs no unit
        return np.zeros((1, 1, 3))
    if (scale := units.LENGTH.get(words[-1])) is None:
        raise ValueError(f"{name} needs a unit of length; it has {quoted(' '.join(words))}.")
    if not is_spherical:
        return scale * triples
    return scale * triples[..., 2:] * unit_vectors(*_angles(triples, words)).reshape(triples.shape)


def _directions(sofa: Any, name: str) -> np.ndarray:
    """Return a View or an Up as unit vectors of shape (m, n, 3), which are zero if it is not set.

    A spherical direction may have any radius, as writers often give it none.
    """
    # Writers that make a View spherical leave the Cartesian defaults in place, above all in its Up.
    default = (0, 0, 1) if name.endswith("Up") else (1, 0, 0)
    if (triples := _triples(sofa, name)) is None:
        return np.zeros((1, 1, 3))
    owner = name if getattr(sofa, f"{name}_Type", "") else name.replace("Up", "View")
    is_spherical, words = _system(sofa, owner)
    if is_spherical and not (triples == np.reshape(default, (1, 1, 3))).all():
        return unit_vectors(*_angles(triples, words)).reshape(triples.shape)
    lengths = np.linalg.norm(triples, axis=2, keepdims=True)
    return triples / np.where(lengths > 0, lengths, 1)


def _axes(sofa: Any, body: str, count: int, account: ReadReport | None) -> np.ndarray:
    """Return a body's axes, of shape (count, 3, 3). By default it faces along x, and is upright."""
    view, up = (
        _spread(name, _directions(sofa, name), count, 1)[:, 0]
        for name in (f"{body}View", f"{body}Up")
    )
    view = np.where(view.any(axis=1, keepdims=True), view, [[1, 0, 0]])
    left = np.cross(np.where(up.any(axis=1, keepdims=True), up, [[0, 0, 1]]), view)
    if (is_open := np.linalg.norm(left, axis=1) < _PARALLEL_SINE).any():
        azimuth = np.arctan2(view[:, 1], view[:, 0])
        left[is_open] = unit_vectors(azimuth + np.pi / 2, 0 * azimuth)[is_open]
        if account is not None:
            account.note(
                f"{body}View and {body}Up are parallel in {is_open.sum():,} measurement(s). The "
                f"{body.lower()} is taken to be tilted there, and not rolled."
            )
    axes = np.stack([view, left, np.cross(view, left)], axis=1)
    return axes / np.linalg.norm(axes, axis=2, keepdims=True)
