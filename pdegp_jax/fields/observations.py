"""Observations as linear functionals: row i measures `weight_i·u + direction_i·∇u` at x_i.

For a vector field, `weight` and `direction` have an extra axis for its components.
"""

import dataclasses
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from pdegp_jax.fields.reference import Reference, in_degrees, map_rotations, projected
from pdegp_jax.support import checks
from pdegp_jax.support.pytrees import pytree, static


@pytree
class Forced:
    """A field together with the distributed source that drives it.

    Functionals treat any other callable as a field without such a source.
    """

    field: Callable[[Array], Array]
    source: Callable[[Array], Array]

    def __call__(self, x: Array) -> Array:
        return self.field(x)


class Functionals(NamedTuple):
    """Linear functionals `weight·u + direction·∇u` at the points `x`: one per row, or just one.

    A `weight` of None means 1. A `direction` or `forcing` of None means 0, and is not computed.
    """

    x: Array
    weight: Array | None = None
    direction: Array | None = None
    forcing: Array | None = None  # the weight of the distributed source; only for predictions

    @property
    def of_vectors(self) -> bool:
        """Whether the functionals apply to a vector field."""
        return self.weight is not None and self.weight.ndim == self.x.ndim

    def read(self, field: Callable[..., Array]) -> Array:
        """Apply a single functional to a scalar `field(x)`, or to `field(x, a)` = a · vector."""
        if self.of_vectors:
            return self._read_vector(field)

        def slope(along: Array) -> Array:
            return jax.jvp(field, (self.x,), (along,))[1]

        reading = field(self.x) if self.weight is None else self.weight * field(self.x)
        if self.direction is not None:
            reading += slope(self.direction.real)
            if jnp.iscomplexobj(self.direction):
                reading += 1j * slope(self.direction.imag)
        if self.forcing is not None and isinstance(field, Forced):
            reading += self.forcing * field.source(self.x)
        return reading

    def at_rows(self, rows: Any) -> "Functionals":
        """Return the functionals at the index `rows`."""
        return jax.tree.map(lambda leaf: leaf[rows], self)

    def rotated(self, matrices: np.ndarray | None) -> "Functionals":
        """Multiply each row's directions and components by its matrix, from shape (n, d, d)."""
        weight, direction = self.weight, self.direction
        if matrices is not None and direction is not None:
            direction = jnp.einsum("nij,n...j->n...i", matrices, direction)
        if matrices is not None and self.of_vectors:
            weight, direction = jax.tree.map(
                lambda part: jnp.einsum("nij,nj...->ni...", matrices, part), (weight, direction)
            )
        return self._replace(weight=weight, direction=direction)

    def conj(self) -> "Functionals":
        return jax.tree.map(jnp.conj, self)

    def _read_vector(self, field: Callable[..., Array]) -> Array:
        reading = field(self.x, self.weight)
        for axis, along in enumerate(() if self.direction is None else self.direction):
            unit = np.eye(len(self.x))[axis]
            reading += jax.jvp(lambda x, unit=unit: field(x, unit), (self.x,), (along,))[1]
        return reading


@pytree
class Observations:
    """Readings `y` of shape (..., n) at the points `x` of shape (n, d). Made by `observe`."""

    x: Array
    y: Array
    weight: Array | None = None
    direction: Array | None = None
    sigma: Array | None = None
    mask: Array | None = None
    sensor: Array | None = None  # each row's index into `sensor_labels`, or -1 for none
    sensor_labels: tuple[Any, ...] = static(default=())
    reference: Reference | None = static(default=None)

    @property
    def sensor_count(self) -> int:
        return len(self.sensor_labels)

    @property
    def functionals(self) -> Functionals:
        return Functionals(self.x, self.weight, self.direction)

    @property
    def of_vectors(self) -> bool:
        return self.functionals.of_vectors


def is_geographic(data: Observations) -> bool:
    """Return whether the points were given as longitude and latitude."""
    return data.reference is not None and data.reference.center is not None


def to_map_frame(reference: Reference | None, functionals: Functionals) -> Functionals:
    """Rotate directions and components from east and north to the map projection's axes.

    The points must already be projected.
    """
    is_plain = functionals.direction is None and not functionals.of_vectors
    return functionals if is_plain else functionals.rotated(map_rotations(reference, functionals.x))


def with_reference(data: Observations, reference: Reference | None) -> Observations:
    """Attach `reference` to the data, and rotate their directions to the map's axes.

    The points must already be projected, while the directions are still east and north.
    """
    if reference in (None, Reference()):
        return data
    _, weight, direction, _ = to_map_frame(reference, data.functionals)
    return dataclasses.replace(data, weight=weight, direction=direction, reference=reference)


def without_reference(data: Observations) -> Observations:
    """Drop the reference, so that data from other places and dates share compiled code."""
    return dataclasses.replace(data, reference=None)


def on_reference_of(first: Observations, data: Observations) -> Observations:
    """Convert `data` to the map projection and the time origin of `first`."""
    own, other = data.reference or Reference(), first.reference or Reference()
    if own[:3] == other[:3]:
        return data
    if [part is None for part in own[:2]] != [part is None for part in other[:2]] or (
        {own.zoned, other.zoned} == {False, True}
    ):
        raise ValueError(
            "Readings that go together need the same kind of points: degrees in all or none, "
            "dates in all or none, and a time zone in all or none."
        )
    x, back = np.array(projected(other, in_degrees(own, data.x))), map_rotations(own, data.x)
    x[:, -1] += (own.time_origin or 0) - (other.time_origin or 0)
    _, weight, direction, _ = data.functionals.rotated(None if back is None else back.mT)
    moved = dataclasses.replace(data, x=jnp.asarray(x), weight=weight, direction=direction)
    return with_reference(moved, other)


def with_sensors(data: Observations, labels: Any) -> Observations:
    """Attach a sensor label to each row."""
    if checks.is_traced(labels):
        raise ValueError("`sensor` cannot be traced: call `observe` outside jit.")
    if np.shape(labels) != data.x.shape[:1]:
        raise ValueError(
            f"`sensor` must have shape {data.x.shape[:1]}, a label per row; got {np.shape(labels)}."
        )
    distinct, codes = np.unique(np.asarray(labels), return_inverse=True)
    return dataclasses.replace(
        data, sensor=jax.device_put(codes), sensor_labels=tuple(distinct.tolist())
    )


def present(data: Observations) -> np.ndarray:
    """Return a boolean array of the shape of `y`, True where a reading is not masked."""
    return np.ones(data.y.shape, bool) if data.mask is None else ~np.asarray(data.mask)


def with_readings(data: Observations, **arrays: Any) -> Observations:
    """Replace `y`, `sigma` or `mask` without any checks. NumPy arrays are allowed."""
    return dataclasses.replace(data, **arrays)


def row_count(data: Observations) -> Any:
    """Return the number of rows in which any field has a reading, and at least 1."""
    if data.mask is None:
        return len(data.x)
    return (~data.mask).reshape(-1, len(data.x)).any(0).sum().clip(1)


def select(data: Observations, rows: np.ndarray, field: int | None = None) -> Observations:
    """Return the given rows of concrete data, as NumPy arrays.

    If `field` is given, only that field is kept. It indexes the flattened leading axes of `y`.
    """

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


def select_fields(data: Observations, fields: Any) -> Observations:
    """Return the readings of some fields, indexed along the first axis of `y`."""
    each = {name: getattr(data, name) for name in ("y", "sigma", "mask")}
    as_array = jnp.asarray if checks.is_traced(each) else np.asarray
    return with_readings(
        data, **{n: as_array(v)[fields] for n, v in each.items() if np.ndim(v) > 1}
    )


def rows_near_the_peak(data: Observations, count: int, timed: bool) -> np.ndarray:
    """Return the indices of the `count` rows nearest to the one that deviates most from the mean.

    Distance is measured in time if `timed`, and otherwise over all coordinates.
    """
    x = np.asarray(data.x)[:, -1:] if timed else np.asarray(data.x)
    y, kept = (np.reshape(values, (-1, len(x))) for values in (np.asarray(data.y), present(data)))
    center = x[np.argmax((kept * np.abs(y - y[kept].mean())).sum(0))]
    return np.argsort(np.linalg.norm(x - center, axis=1), kind="stable")[:count]


def make_functionals(
    x: ArrayLike, direction: ArrayLike | None, weight: ArrayLike | None
) -> Functionals:
    """Check a user's points, directions and weights, and return functionals of a scalar field."""
    x = checks.points("x", x)
    if direction is not None:
        direction = checks.vectors("direction", direction, x.shape, "row", allow_complex=True)
        weight = 0.0 if weight is None else weight
    if weight is not None:
        weight = checks.finite("weight", weight, allow_complex=True)
        weight = checks.one_or_each("weight", weight, x.shape[:1], "row")
    return Functionals(x, weight, direction)


def components_along(x: Array, direction: ArrayLike) -> Functionals:
    """Return the functionals for a vector field's components along the normalised `direction`."""
    direction = checks.vectors("direction", direction, x.shape, "point", allow_complex=True)
    lengths = (abs(direction) ** 2).sum(1) ** 0.5
    lengths = checks.require("direction", lengths, lambda v: v > 0, "longer than zero")
    return Functionals(x, direction / lengths[:, None])


def require_compatible(functionals: Functionals, y: Array) -> None:
    """Raise `ValueError` if the functionals are complex but the readings `y` are real."""
    if not jnp.iscomplexobj(y) and any(map(jnp.iscomplexobj, jax.tree.leaves(functionals))):
        raise ValueError("A complex `weight` or `direction` needs complex readings `y`.")


def require_observations(data: object) -> None:
    """Raise `ValueError` unless `data` is an `Observations`."""
    if not isinstance(data, Observations):
        raise ValueError(f"`data` must come from `observe(x, y)`; got {type(data).__name__}.")
