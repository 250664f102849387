"""What can be predicted at a point: the field, its slopes, its divergence or its curl."""

import itertools
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from pdegp_jax.fields.observations import (
    Functionals,
    Observations,
    components_along,
    make_functionals,
)


class Quantity(NamedTuple):
    """A functional for each of its entries, without a place."""

    name: str
    symbol: str  # for the columns of a file
    weight: np.ndarray
    direction: np.ndarray | None = None
    factor: Callable[[dict[str, Any]], Any] | None = None  # of the model's parameters
    forcing: float = 0.0

    def labels(self, axes: Sequence[str] = "xyz") -> list[str]:
        count = len(self.weight)
        return [self.symbol + axis for axis in axes[:count]] if count > 1 else [self.symbol]


def field_of(data: Observations) -> Quantity:
    if data.of_vectors:
        return Quantity("Field", "v", np.eye(data.x.shape[1]))
    return Quantity("Field", "", np.ones(1))


def along(data: Observations, direction: Any) -> Quantity:
    """A scalar field's slope, or a vector field's component."""
    x = np.zeros((1, data.x.shape[1]))
    if data.of_vectors:
        return Quantity("Component", "v", np.asarray(components_along(x, direction).weight))  # type: ignore[arg-type]
    slope = np.asarray(make_functionals(x, direction, None).direction)
    return Quantity("Slope", "slope", np.zeros(1), slope)


def distributed_source() -> Quantity:
    return Quantity("Source f", "f", np.zeros(1), forcing=1.0)


def divergence(data: Observations) -> Quantity:
    axes = _vector_axes(data, "divergence")
    return Quantity("Divergence", "divergence", 0 * axes[:1], axes[None])


def curl(data: Observations) -> Quantity:
    axes = _vector_axes(data, "curl")
    # Entry [i, j, k] is the share of ∂v_j/∂x_k in the curl's component i.
    coefficients = np.cross(np.eye(3)[None], np.eye(3)[:, None]).transpose(2, 0, 1)
    if len(axes) == 2:
        return Quantity("Vorticity", "curl", 0 * axes[:1], coefficients[2:, :2, :2])
    return Quantity("Vorticity", "curl_", 0 * axes, coefficients)


def usual_quantities(data: Observations, names: Sequence[str]) -> list[Quantity]:
    """The field first. If only its derivatives were measured, those are what users look at."""
    if data.of_vectors:
        return [field_of(data), curl(data), divergence(data)]
    if data.weight is None or np.any(data.weight):
        return [field_of(data)]
    slopes = zip(names, np.eye(len(names)), strict=True)
    return [
        field_of(data),
        *(Quantity(f"∂u/∂{n}", f"du_d{n}", np.zeros(1), axis[None]) for n, axis in slopes),
    ]


def at_points(quantities: Sequence[Quantity], x: Any) -> Functionals:
    """All entries at the first point, then at the next."""
    weight = np.concatenate([quantity.weight for quantity in quantities])
    forcing = np.concatenate([np.full(len(q.weight), q.forcing) for q in quantities])
    if weight.shape == (1,) and quantities[0].direction is None and not forcing.any():
        return Functionals(x)
    directions = [
        np.zeros((*q.weight.shape, x.shape[1])) if q.direction is None else q.direction
        for q in quantities
    ]
    rows: Any = (
        x.repeat(len(weight), axis=0),
        np.concatenate([weight] * len(x)),
        np.concatenate(directions * len(x)) if any(map(np.any, directions)) else None,
        np.tile(forcing, len(x)) if forcing.any() else None,
    )
    return Functionals(*rows)


def factors(quantities: Sequence[Quantity], points: int, params: dict[str, Any]) -> Any:
    """For the rows of `at_points`, or None if no quantity has one."""
    if not any(quantity.factor for quantity in quantities):
        return None
    each = [np.full(len(q.weight), q.factor(params) if q.factor else 1.0) for q in quantities]
    return np.tile(np.concatenate(each), points)


def apart(quantities: Sequence[Quantity], values: Any) -> list[np.ndarray]:
    """From (..., rows of `at_points`) to (fields, points, entries) for each quantity."""
    *ends, total = itertools.accumulate(len(quantity.weight) for quantity in quantities)
    return np.split(
        np.asarray(values).reshape((-1, values.shape[-1] // total, total)), ends, axis=-1
    )


def _vector_axes(data: Observations, name: str) -> np.ndarray:
    if not data.of_vectors:
        raise ValueError(
            f"The {name} is that of a vector field, from `observe_vectors`. For the derivatives of "
            "a scalar one, give `direction` to `predict`."
        )
    return np.eye(data.x.shape[1])
