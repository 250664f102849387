"""What is measured: row i reads `weight_i·u + direction_i·∇u` at the point x_i.

For a vector field, `weight` and `direction` have a further axis, of its components.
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
    """A field with the distributed source that drives it. Any other field has none."""

    field: Callable[[Array], Array]
    source: Callable[[Array], Array]

    def __call__(self, x: Array) -> Array:
        return self.field(x)


class Functionals(NamedTuple):
    """Linear functionals of the field, one per row or a single one. None costs nothing."""

    x: Array
    weight: Array | None = None
    direction: Array | None = None
    forcing: Array | None = None  # the weight of the distributed source; only for predictions

    @property
    def of_vectors(self) -> bool:
        return self.weight is not None and self.weight.ndim == self.x.ndim

    def read(self, field: Callable[..., Array]) -> Array:
        """What a single functional reads from `field(x)`, or from `field(x, a)` = a · vector."""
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
        return jax.tree.map(lambda leaf: leaf[rows], self)

    def rotated(self, matrices: np.ndarray | None) -> "Functionals":
        """With each row's directions and components multiplied by its matrix."""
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
    sensor: Array | None = None  # for each row the place of its label, or -1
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
    return data.reference is not None and data.reference.center is not None


def on_the_map(reference: Reference | None, functionals: Functionals) -> Functionals:
    """At projected points, from directions that are east and north."""
    is_plain = functionals.direction is None and not functionals.of_vectors
    return functionals if is_plain else functionals.rotated(map_rotations(reference, functionals.x))


def with_reference(data: Observations, reference: Reference | None) -> Observations:
    """For readings at projected points, whose directions are still east and north."""
    if reference in (None, Reference()):
        return data
    _, weight, direction, _ = on_the_map(reference, data.functionals)
    return dataclasses.replace(data, weight=weight, direction=direction, reference=reference)


def without_reference(data: Observations) -> Observations:
    """So that other places and dates share compiled code."""
    return dataclasses.replace(data, reference=None)


def on_reference_of(first: Observations, data: Observations) -> Observations:
    """The same readings in the projection and on the clock of the `first` ones."""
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


def of_fields(data: Observations, fields: Any) -> Observations:
    """Return the readings of some fields, indexed along the first axis of `y`."""
    each = {name: getattr(data, name) for name in ("y", "sigma", "mask")}
    as_array = jnp.asarray if checks.is_traced(each) else np.asarray
    return with_readings(
        data, **{n: as_array(v)[fields] for n, v in each.items() if np.ndim(v) > 1}
    )


def rows_near_the_peak(data: Observations, count: int, timed: bool) -> np.ndarray:
    """Those nearest to the reading that stands out most: in time, or else in space."""
    x = np.asarray(data.x)[:, -1:] if timed else np.asarray(data.x)
    y, kept = (np.reshape(values, (-1, len(x))) for values in (np.asarray(data.y), present(data)))
    center = x[np.argmax((kept * np.abs(y - y[kept].mean())).sum(0))]
    return np.argsort(np.linalg.norm(x - center, axis=1), kind="stable")[:count]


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


def components_along(x: Array, direction: ArrayLike) -> Functionals:
    """Of a vector field. Only the sense of each direction counts, not its length."""
    direction = checks.vectors("direction", direction, x.shape, "point", allow_complex=True)
    lengths = (abs(direction) ** 2).sum(1) ** 0.5
    lengths = checks.require("direction", lengths, lambda v: v > 0, "longer than zero")
    return Functionals(x, direction / lengths[:, None])


def require_compatible(functionals: Functionals, y: Array) -> None:
    if not jnp.iscomplexobj(y) and any(map(jnp.iscomplexobj, jax.tree.leaves(functionals))):
        raise ValueError("A complex `weight` or `direction` needs complex readings `y`.")


def require_observations(data: object) -> None:
    if not isinstance(data, Observations):
        raise ValueError(f"`data` must come from `observe(x, y)`; got {type(data).__name__}.")
