"""What is measured: row i reads `weight_i·u + direction_i·∇u` at the point x_i."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from pdegp_jax.support import checks
from pdegp_jax.support.pytrees import pytree, static


class Functionals(NamedTuple):
    """Linear functionals of the field, one per row or a single one. None costs nothing."""

    x: Array
    weight: Array | None = None
    direction: Array | None = None

    def read(self, field: Callable[[Array], Array]) -> Array:
        """What a single functional reads from `field(x)`."""

        def slope(along: Array) -> Array:
            return jax.jvp(field, (self.x,), (along,))[1]

        reading = field(self.x) if self.weight is None else self.weight * field(self.x)
        if self.direction is not None:
            reading += slope(self.direction.real)
            if jnp.iscomplexobj(self.direction):
                reading += 1j * slope(self.direction.imag)
        return reading

    def conj(self) -> "Functionals":
        return jax.tree.map(jnp.conj, self)


@pytree
class Observations:
    """Readings `y` of shape (..., n) at the points `x` of shape (n, d). Made by `observe`."""

    x: Array
    y: Array
    weight: Array | None = None
    direction: Array | None = None
    sigma: Array | None = None
    mask: Array | None = None
    sensor: Array | None = None  # for each row the place of its label, or -1
    sensor_labels: tuple[Any, ...] = static(default=())

    @property
    def sensor_count(self) -> int:
        return len(self.sensor_labels)

    @property
    def functionals(self) -> Functionals:
        return Functionals(self.x, self.weight, self.direction)


def observe(
    x: ArrayLike,
    y: ArrayLike,
    *,
    direction: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    sigma: ArrayLike | None = None,
    mask: ArrayLike | None = None,
    sensor: Any = None,
) -> Observations:
    """Check and bundle measurements. Row i measures `weight_i·u + direction_i·∇u` at `x[i]`.

    Args:
        x: Points, shape (n, d), or (n,) in 1D.
        y: Readings, real or complex, shape (..., n). Leading axes are independent fields.
        direction: Shape (n, d), or (d,) for all rows. It is used as given, not normalised.
        weight: Shape (n,), or one number. By default 1 without a direction and 0 with one.
        sigma: Known errors, added to the noise in quadrature: one number, one per row, or the
            shape of `y`.
        mask: True where a reading is missing, as in `numpy.ma`, with the shape of `y`.
        sensor: A label per row, shape (n,). Rows with one label share a calibration offset, if
            the GP has an `offset_std`.

    Examples:
        >>> data = pg.observe([0.0, 0.5, 1.0], [1.0, np.nan, 0.2], mask=[False, True, False])
        >>> data.x.shape
        (3, 1)
    """
    functionals = make_functionals(x, direction, weight)
    y, mask = _readings(y, mask, len(functionals.x))
    require_compatible(functionals, y)
    if sigma is not None:
        sigma = checks.as_array("sigma", sigma)
        if sigma.shape != y.shape:
            sigma = checks.one_or_each("sigma", sigma, y.shape[-1:], "row")
        elif mask is not None:
            sigma = _blank(sigma, mask)
        sigma = checks.non_negative("sigma", sigma)
    data = Observations(functionals.x, y, functionals.weight, functionals.direction, sigma, mask)
    if sensor is not None:
        data = with_sensors(data, sensor)
    return jax.tree.map(jnp.asarray, data)


def observe_gradient(x: ArrayLike, g: ArrayLike, *, sigma: ArrayLike | None = None) -> Observations:
    """Measured vectors g = ∇u, shape (..., n, d), as n·d rows: each point's components in turn.

    `sigma` is one number, one per point (n,), or one per component (n, d).

    Examples:
        >>> pg.observe_gradient([[0, 0], [1, 0], [0, 1]], np.ones((3, 2))).y.shape
        (6,)
    """
    x, g = checks.points("x", x), checks.finite("g", g, allow_complex=True)
    count, dimension = x.shape
    if g.shape[-2:] != x.shape and not (dimension == 1 and g.shape == (count,)):
        raise ValueError(
            f"`g` must have shape (..., {count}, {dimension}), like `x`; got {g.shape}."
        )
    if sigma is not None:
        sigma = checks.non_negative("sigma", sigma)
        if sigma.shape not in ((), (count,), x.shape):
            raise ValueError(
                f"`sigma` must have shape (), ({count},) or {x.shape}; got {sigma.shape}."
            )
        sigma = (
            sigma.repeat(dimension)
            if sigma.ndim == 1
            else sigma.reshape(-1)
            if sigma.ndim
            else sigma
        )
    axes = np.tile(np.eye(dimension), (count, 1))
    return observe(
        x.repeat(dimension, axis=0), g.reshape(*g.shape[:-2], -1), direction=axes, sigma=sigma
    )


def concatenate(parts: Sequence[Observations]) -> Observations:
    """Join measurements of the same fields, such as values and boundary conditions.

    Rows that share a `sensor` label share an offset, also across parts.

    Examples:
        >>> values = pg.observe([0.2, 0.5], [1.0, 2.0])
        >>> wall = pg.observe([1.0], [0.0], direction=1.0)
        >>> pg.concatenate([values, wall]).weight.tolist()
        [1.0, 1.0, 0.0]
    """
    if not isinstance(parts, Sequence) or not parts:
        raise ValueError("`parts` must be a list of one or more results of `observe`.")
    for part in parts:
        require_observations(part)
    if len(shapes := {(part.x.shape[1], part.y.shape[:-1]) for part in parts}) > 1:
        raise ValueError(
            f"All parts need the same dimension and leading axes of `y`; got {sorted(shapes)}."
        )

    def joined(name: str, default: Any, like: str, axis: int) -> Array | None:
        if all(getattr(part, name) is None for part in parts):
            return None
        values = [default if getattr(part, name) is None else getattr(part, name) for part in parts]
        per_field = like == "y" and any(jnp.ndim(value) > 1 for value in values)
        shapes = [
            p.y.shape if per_field else p.x.shape if like == "x" else p.x.shape[:1] for p in parts
        ]
        return jnp.concatenate(list(map(jnp.broadcast_to, values, shapes)), axis=axis)

    data = Observations(
        jnp.concatenate([part.x for part in parts]),
        jnp.concatenate([part.y for part in parts], axis=-1),
        joined("weight", 1.0, "row", 0),
        joined("direction", 0.0, "x", 0),
        joined("sigma", 0.0, "y", -1),
        joined("mask", False, "y", -1),
    )
    return _with_joined_sensors(data, parts)


def _with_joined_sensors(data: Observations, parts: Sequence[Observations]) -> Observations:
    labels = tuple(dict.fromkeys(label for part in parts for label in part.sensor_labels))
    if not labels:
        return data
    codes = []
    for part in parts:  # a row without a label, such as a boundary condition, has no offset
        places = jnp.array([labels.index(label) for label in part.sensor_labels], dtype=int)
        codes.append(
            jnp.full(len(part.x), -1)
            if part.sensor is None
            else jnp.where(part.sensor < 0, -1, places[part.sensor])
        )
    return dataclasses.replace(data, sensor=jnp.concatenate(codes), sensor_labels=labels)


def with_sensors(data: Observations, labels: Any) -> Observations:
    if checks.is_traced(labels):
        raise ValueError("`sensor` cannot be traced: call `observe` outside jit.")
    if np.shape(labels) != data.x.shape[:1]:
        raise ValueError(
            f"`sensor` must have shape {data.x.shape[:1]}, a label per row; got {np.shape(labels)}."
        )
    distinct, codes = np.unique(np.asarray(labels), return_inverse=True)
    return dataclasses.replace(
        data, sensor=jnp.asarray(codes), sensor_labels=tuple(distinct.tolist())
    )


def present(data: Observations) -> np.ndarray:
    return np.ones(data.y.shape, bool) if data.mask is None else ~np.asarray(data.mask)


def with_readings(data: Observations, **arrays: Any) -> Observations:
    """The same rows with another `y`, `sigma` or `mask`, unchecked and perhaps in NumPy."""
    return dataclasses.replace(data, **arrays)


def with_mask(data: Observations) -> Observations:
    """One field with a mask in any case, so that leaving out readings later compiles nothing."""
    lacks_one = data.mask is None and data.y.ndim == 1
    return with_readings(data, mask=np.zeros(data.y.shape, bool)) if lacks_one else data


def select(data: Observations, rows: np.ndarray, field: int | None = None) -> Observations:
    """Some rows of concrete data; with `field`, counted through all leading axes, of that alone."""

    def of_field(values: Array | None) -> np.ndarray | None:
        if values is None:
            return None
        if field is None:
            return np.asarray(values)[..., rows]
        return np.broadcast_to(values, data.y.shape).reshape(-1, len(data.x))[field, rows]

    per_row: Any = {name: getattr(data, name) for name in ("x", "weight", "direction", "sensor")}
    per_row = jax.tree.map(lambda values: np.asarray(values)[rows], per_row)
    per_field: Any = {name: of_field(getattr(data, name)) for name in ("y", "sigma", "mask")}
    return dataclasses.replace(data, **per_row, **per_field)


def make_functionals(
    x: ArrayLike, direction: ArrayLike | None, weight: ArrayLike | None
) -> Functionals:
    x = checks.points("x", x)
    if direction is not None:
        direction = checks.vectors("direction", direction, x.shape, "row", allow_complex=True)
        weight = 0.0 if weight is None else weight
    if weight is not None:
        weight = checks.finite("weight", weight, allow_complex=True)
        weight = checks.one_or_each("weight", weight, x.shape[:1], "row")
    return Functionals(x, weight, direction)


def require_compatible(functionals: Functionals, y: Array) -> None:
    if not jnp.iscomplexobj(y) and any(map(jnp.iscomplexobj, jax.tree.leaves(functionals))):
        raise ValueError("A complex `weight` or `direction` needs complex readings `y`.")


def require_observations(data: object) -> None:
    if not isinstance(data, Observations):
        raise ValueError(f"`data` must come from `observe(x, y)`; got {type(data).__name__}.")


def _readings(y: ArrayLike, mask: ArrayLike | None, rows: int) -> tuple[Array, Array | None]:
    if isinstance(y, np.ma.MaskedArray):
        if mask is not None:
            raise ValueError("`y` is a masked array already: leave out `mask`.")
        y, mask = y.data, np.ma.getmaskarray(y)
    y = checks.as_array("y", y, allow_complex=True)
    if y.shape[-1:] != (rows,) or y.size == 0:
        raise ValueError(
            f"`y` must have shape (..., {rows}), one reading for each of the {rows} points in `x` "
            f"along its last axis; got {y.shape}."
        )
    missing = None if mask is None else _missing(mask, y.shape)
    expectation = "finite (drop missing readings, or mark them with True in `mask`)"
    y = y if missing is None else _blank(y, missing)
    return checks.require("y", y, lambda v: abs(v) < np.inf, expectation), missing


def _missing(mask: ArrayLike, shape: tuple[int, ...]) -> Array:
    missing = (jnp if checks.is_traced(mask) else np).asarray(mask)
    if missing.dtype != bool or missing.shape != shape:
        raise ValueError(
            f"`mask` must be boolean with the shape of `y`, {shape}, and True where a reading is "
            f"missing; got {missing.dtype} of shape {missing.shape}."
        )
    if not checks.is_traced(missing) and missing.all():
        raise ValueError("`mask` leaves no readings: True marks a missing one.")
    return missing


def _blank(values: Array, missing: Array) -> Array:
    return (jnp if checks.is_traced((values, missing)) else np).where(missing, 0, values)
