"""Geometry of points: distances, dot products and checks of their dimension.

Functions of single points are written out per coordinate, so that XLA fuses them across pairs.
"""

import functools
import operator

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike
from scipy.spatial import KDTree

from pdegp_jax.support import checks

# An array that is thinner than this share of its length says little about the field across it.
_THINNEST_ARRAY = 0.02


def as_pair(x: ArrayLike, x2: ArrayLike) -> tuple[Array, Array]:
    """Return two points as arrays of shape (d,). A number is a point on a line."""
    x, x2 = (jnp.atleast_1d(jnp.asarray(point, dtype=float)) for point in (x, x2))
    if x.ndim != 1 or x.shape != x2.shape:
        raise ValueError(
            f"Expected two single points of the same dimension; got shapes {x.shape} and "
            f"{x2.shape}. For arrays of points use `gram`."
        )
    return x, x2


def dot(x: Array, x2: Array) -> Array:
    return functools.reduce(operator.add, (x[i] * x2[i] for i in range(len(x))))


def squared_distance(x: Array, x2: Array) -> Array:
    return functools.reduce(operator.add, ((x[i] - x2[i]) ** 2 for i in range(len(x))))


def distance(x: Array, x2: Array) -> Array:
    if len(x) == 1:  # at r = 0 this form has the mean of the two one-sided slopes
        return (x[0] - x2[0]) * jnp.sign(x[0] - x2[0])
    return jnp.sqrt(squared_distance(x, x2))


def dimension(x: Array, owner: str, allowed: tuple[int, ...] = (1, 2, 3)) -> int:
    """Return the point's number of coordinates. Raise, naming `owner`, if it is not `allowed`."""
    if len(x) not in allowed:
        raise ValueError(
            f"{owner} is defined for points with {' or '.join(map(str, allowed))} coordinates; "
            f"got {len(x)}. Points are rows: shape (n, d)."
        )
    return len(x)


def space_dimension(x: Array, owner: str, allowed: tuple[int, ...] = (1, 2, 3)) -> int:
    """Return the number of coordinates before the time. Raise, naming `owner`, if not `allowed`."""
    if len(x) - 1 not in allowed:
        raise ValueError(
            f"{owner} needs points with {' or '.join(map(str, allowed))} coordinate(s) of space "
            f"and then the time; got {len(x)} in all."
        )
    return len(x) - 1


def origin(center: ArrayLike | None) -> Array | None:
    """Check a user's `center` and return it as one point of shape (d,), or None if not given."""
    if center is None:
        return None
    center = checks.finite("center", center)
    if center.ndim > 1:
        raise ValueError(f"`center` must be one point; got shape {center.shape}.")
    return center.reshape(-1)


def relative(x: Array, center: Array | None) -> Array:
    """Return `x - center`, or `x` if `center` is None."""
    if center is not None and len(center) != len(x):
        raise ValueError(f"`center` has {len(center)} coordinate(s), but the points have {len(x)}.")
    return x if center is None else x - center


def unit_vectors(azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """Return unit vectors of shape (n, 3) from azimuths and elevations in radians."""
    flat = np.cos(elevation) * np.array([np.cos(azimuth), np.sin(azimuth)])
    return np.column_stack([*flat, np.sin(elevation)])


def spanned_dimensions(x: ArrayLike, thinnest: float = _THINNEST_ARRAY) -> int:
    """Count the axes along which the points spread by over `thinnest` of their largest spread."""
    points = np.asarray(x)
    return int(np.linalg.matrix_rank(points - points.mean(0), rtol=thinnest))


def median_gap(points: ArrayLike, weights: np.ndarray | None = None) -> float:
    """Return the median distance from a point to its nearest distinct one, or 0 if there is none.

    `weights`, one per point, make it a weighted median.
    """
    distinct, index = np.unique(np.asarray(points), axis=0, return_inverse=True)
    if len(distinct) < 2:
        return 0.0
    gaps = KDTree(distinct).query(distinct, k=2)[0][:, 1]
    if weights is None or not weights.any():
        return float(np.median(gaps))
    return float(np.quantile(gaps[index.ravel()], 0.5, weights=weights, method="inverted_cdf"))
