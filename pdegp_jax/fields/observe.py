"""The `observe` functions, which check a user's arrays and build `Observations` from them."""

from typing import Any

import jax
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from pdegp_jax.fields.columns import as_numbers, warn_of_degrees
from pdegp_jax.fields.observations import (
    Functionals,
    Observations,
    components_along,
    make_functionals,
    require_compatible,
    with_reference,
    with_sensors,
)
from pdegp_jax.fields.reference import Reference, middle_of, projected
from pdegp_jax.support import checks


def observe(
    x: ArrayLike,
    y: ArrayLike,
    *,
    direction: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    sensor: Any = None,
    geographic: bool = False,
) -> Observations:
    """Check and bundle measurements. Row i measures `weight_i·u + direction_i·∇u` at `x[i]`.

    Args:
        x: Points, shape (n, d), or (n,) in 1D; or a data frame, or a tuple of its columns. The last
            column may hold dates. Numeric times then mean seconds since the earliest date.
        y: Readings, real or complex, shape (..., n). Leading axes are independent fields.
        direction: Shape (n, d), or (d,) for all rows. It is used as given, not normalised.
        weight: Shape (n,), or one number. By default 1 without a direction and 0 with one.
        sigma: Known errors, added to the noise in quadrature: one number, one per row, or the
            shape of `y`.
        mask: True where a reading is missing, as in `numpy.ma`, with the shape of `y`.
        sensor: A label per row, shape (n,). Rows with one label share a calibration offset, if
            the GP has an `offset_std`.
        geographic: Whether `x` begins with longitude and latitude in degrees. They are projected,
            and predictions take degrees too. Directions are then east, north and up, per metre.

    Examples:
        >>> data = pg.observe([0.0, 0.5, 1.0], [1.0, np.nan, 0.2], mask=[False, True, False])
        >>> data.x.shape
        (3, 1)
    """
    x, reference = _checked_points(x, geographic)
    data = _make_observations(make_functionals(x, direction, weight), y, sigma, mask, sensor)
    return with_reference(data, reference)


def observe_gradient(
    x: ArrayLike, g: ArrayLike, *, sigma: ArrayLike | None = None, geographic: bool = False
) -> Observations:
    """Bundle measured gradients g = ∇u, shape (..., n, d), as n·d rows, point by point.

    `sigma` is one number, one per point (n,), or one per component (n, d). `geographic` is as in
    `observe`.

    Examples:
        >>> pg.observe_gradient([[0, 0], [1, 0], [0, 1]], np.ones((3, 2))).y.shape
        (6,)
    """
    (x, reference), g = _checked_points(x, geographic), checks.finite("g", g, allow_complex=True)
    count, dimension = x.shape
    if g.shape[-2:] != x.shape and not (dimension == 1 and g.shape == (count,)):
        raise ValueError(
            f"`g` must have shape (..., {count}, {dimension}), like `x`; got {g.shape}."
        )
    axes, sigma = np.tile(np.eye(dimension), (count, 1)), _sigma_per_row(sigma, x.shape, x.shape)
    data = observe(
        x.repeat(dimension, axis=0), g.reshape(*g.shape[:-2], -1), direction=axes, sigma=sigma
    )
    return with_reference(data, reference)


def observe_vectors(
    x: ArrayLike,
    v: ArrayLike,
    *,
    direction: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    sensor: Any = None,
    geographic: bool = False,
) -> Observations:
    """Bundle readings of a 2D or 3D vector field, with a row per component, point by point.

    Args:
        x: Points, shape (n, d). Points in a plane or on a path through a 3D field need all
            three coordinates.
        v: Vectors, real or complex, shape (..., n, d). Leading axes are frames.
        direction: The measured direction, if each point gives only one component, as a Doppler
            beam does. Shape (n, d) or (d,), of any length. `v` then has shape (..., n).
        sigma: Known errors: one number, one per point, one per component, or the shape of `v`.
        mask: True where a reading is missing, with the shape of `v`, or without its last axis for
            whole vectors.
        sensor: A label per point.
        geographic: As in `observe`. The components are then east, north and up.

    Examples:
        >>> v = np.array([[1.0, 0.5], [0.9, np.nan], [0.8, 0.4]])
        >>> probes = pg.observe_vectors([[0, 0], [1, 0], [0, 1]], v, mask=np.isnan(v))
        >>> beam = pg.observe_vectors([[1, 1]], [0.7], direction=[3, 4])
        >>> pg.concatenate([probes, beam]).y.shape
        (7,)
    """
    x, reference = _checked_points(x, geographic)
    count, dimension = x.shape
    if dimension not in (2, 3):
        raise ValueError(f"A vector field needs points of shape (n, 2) or (n, 3); got {x.shape}.")
    if direction is not None:
        data = _make_observations(components_along(x, direction), v, sigma, mask, sensor, "v")
        return with_reference(data, reference)
    v, mask = _split_masked_array("v", v, mask)
    if v.shape[-2:] != x.shape:
        raise ValueError(
            f"`v` must have shape (..., {count}, {dimension}), like `x`; got {v.shape}. Give "
            "points in a plane their third coordinate, mark components that were not measured in "
            "`mask`, or give the `direction` of a single one."
        )
    if mask is not None and np.shape(mask) == v.shape[:-1]:
        mask = _array(mask)[..., None].repeat(dimension, axis=-1)
    mask = None if mask is None else _checked_mask(mask, v.shape, "v")
    if sensor is not None and np.shape(sensor) != (count,):
        raise ValueError(f"`sensor` needs a label for each of the {count} points.")
    axes: Any = np.tile(np.eye(dimension), (count, 1))
    flat = (*v.shape[:-2], -1)
    data = _make_observations(
        Functionals(x.repeat(dimension, axis=0), axes),
        _finite_readings("v", v, mask).reshape(flat),
        _sigma_per_row(sigma, x.shape, v.shape),
        None if mask is None else mask.reshape(flat),
        None if sensor is None else np.repeat(sensor, dimension),
    )
    return with_reference(data, reference)


def _checked_points(given: Any, geographic: bool) -> tuple[Array, Reference]:
    """Return the points in metres and seconds, shape (n, d), with their `Reference`."""
    checks.one_of("geographic", geographic, (False, True))
    x, reference = as_numbers("x", given, None)
    x = checks.points("x", x)
    if geographic:
        reference = reference._replace(center=middle_of(x))
    else:
        warn_of_degrees(given)
    return projected(reference, x), reference


def _make_observations(
    functionals: Functionals, y: Any, sigma: Any, mask: Any, sensor: Any, name: str = "y"
) -> Observations:
    y, mask = _checked_readings(name, y, mask, len(functionals.x))
    require_compatible(functionals, y)
    if sigma is not None:
        sigma = checks.as_array("sigma", sigma)
        if sigma.shape != y.shape:
            sigma = checks.one_or_each("sigma", sigma, y.shape[-1:], "row")
        elif mask is not None:
            sigma = _zero_where_missing(sigma, mask)
        sigma = checks.non_negative("sigma", sigma)
    data = Observations(functionals.x, y, functionals.weight, functionals.direction, sigma, mask)
    if sensor is not None:
        data = with_sensors(data, sensor)
    return jax.device_put(data)  # unlike `jnp.asarray`, this compiles nothing for a new shape


def _sigma_per_row(sigma: Any, points: tuple[int, ...], readings: tuple[int, ...]) -> Any:
    """Flatten a `sigma` given per point or per component to one entry per row."""
    if sigma is None or not (sigma := checks.as_array("sigma", sigma)).ndim:
        return sigma
    if sigma.shape not in (points[:1], points, readings):
        raise ValueError(
            f"`sigma` must have shape (), {points[:1]} or {points}; got {sigma.shape}."
        )
    return sigma.repeat(points[1]) if sigma.ndim == 1 else sigma.reshape(*sigma.shape[:-2], -1)


def _checked_readings(name: str, y: Any, mask: Any, rows: int) -> tuple[Array, Array | None]:
    y, mask = _split_masked_array(name, y, mask)
    if y.shape[-1:] != (rows,) or y.size == 0:
        raise ValueError(
            f"`{name}` must have shape (..., {rows}), one reading for each of the {rows} points in "
            f"`x` along its last axis; got {y.shape}."
        )
    missing = None if mask is None else _checked_mask(mask, y.shape, name)
    return _finite_readings(name, y, missing), missing


def _split_masked_array(name: str, y: Any, mask: Any) -> tuple[Array, Any]:
    if isinstance(y, np.ma.MaskedArray):
        if mask is not None:
            raise ValueError(f"`{name}` is a masked array already: leave out `mask`.")
        y, mask = y.data, np.ma.getmaskarray(y)
    return checks.as_array(name, y, allow_complex=True), mask


def _finite_readings(name: str, y: Array, missing: Array | None) -> Array:
    expectation = "finite (drop missing readings, or mark them with True in `mask`)"
    y = y if missing is None else _zero_where_missing(y, missing)
    return checks.require(name, y, lambda v: abs(v) < np.inf, expectation)


def _checked_mask(mask: ArrayLike, shape: tuple[int, ...], name: str) -> Array:
    missing = _array(mask)
    if missing.dtype != bool or missing.shape != shape:
        raise ValueError(
            f"`mask` must be boolean with the shape of `{name}`, {shape}, and True where a reading "
            f"is missing; got {missing.dtype} of shape {missing.shape}."
        )
    if not checks.is_traced(missing) and missing.all():
        raise ValueError("`mask` leaves no readings: True marks a missing one.")
    return missing


def _array(values: Any) -> Any:
    return checks.array_module(values).asarray(values)


def _zero_where_missing(values: Array, missing: Array) -> Array:
    return checks.array_module(values, missing).where(missing, 0, values)
