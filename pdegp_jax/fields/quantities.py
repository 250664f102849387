"""Quantities that can be predicted at a point: the field, its derivatives, divergence and curl."""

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
    """A predictable quantity: one linear functional per entry, not yet tied to a point.

    `weight`, `direction` and `forcing` are as in `Functionals`, with entries in place of rows.
    """

    name: str
    symbol: str  # for the columns of a file
    weight: np.ndarray
    direction: np.ndarray | None = None
    factor: Callable[[dict[str, Any]], Any] | None = None  # a multiplier, from the parameters
    forcing: float = 0.0

    def labels(self, axes: Sequence[str] = "xyz") -> list[str]:
        """Return a column name for each entry: the symbol, plus the axis if there are several."""
        count = len(self.weight)
        return [self.symbol + axis for axis in axes[:count]] if count > 1 else [self.symbol]


def field_of(data: Observations) -> Quantity:
    """Return the field itself as a quantity: one entry, or one per component of a vector field."""
    if data.of_vectors:
        return Quantity("Field", "v", np.eye(data.x.shape[1]))
    return Quantity("Field", "", np.ones(1))


def along(data: Observations, direction: Any) -> Quantity:
    """Return a scalar field's derivative along `direction`, or a vector field's component."""
    x = np.zeros((1, data.x.shape[1]))
    if data.of_vectors:
        return Quantity("Component", "v", np.asarray(components_along(x, direction).weight))  # type: ignore[arg-type]
    slope = np.asarray(make_functionals(x, direction, None).direction)
    return Quantity("Slope", "slope", np.zeros(1), slope)


def distributed_source() -> Quantity:
    """Return the source term f that drives the field, as a quantity."""
    return Quantity("Source f", "f", np.zeros(1), forcing=1.0)


def divergence(data: Observations) -> Quantity:
    """Return the divergence of a vector field as a quantity."""
    axes = _vector_axes(data, "divergence")
    return Quantity("Divergence", "divergence", 0 * axes[:1], axes[None])


def curl(data: Observations) -> Quantity:
    """Return the curl of a vector field as a quantity: one entry in 2D, three in 3D."""
    axes = _vector_axes(data, "curl")
    # Entry [i, j, k] is the coefficient of ∂v_j/∂x_k in the curl's component i.
    coefficients = np.cross(np.eye(3)[None], np.eye(3)[:, None]).transpose(2, 0, 1)
    if len(axes) == 2:
        return Quantity("Vorticity", "curl", 0 * axes[:1], coefficients[2:, :2, :2])
    return Quantity("Vorticity", "curl_", 0 * axes, coefficients)


def usual_quantities(data: Observations, names: Sequence[str]) -> list[Quantity]:
    """Return the quantities to report by default, starting with the field.

    A vector field adds its curl and divergence. If only derivatives of a scalar field were
    measured, users look at those, so one is added for each of the axis `names`.
    """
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
    """Return the functionals of the quantities at the points `x`, ordered by point, then entry."""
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
    """Return the factor of each row of `at_points`, or None if no quantity has a factor."""
    if not any(quantity.factor for quantity in quantities):
        return None
    each = [np.full(len(q.weight), q.factor(params) if q.factor else 1.0) for q in quantities]
    return np.tile(np.concatenate(each), points)


def split_by_quantity(quantities: Sequence[Quantity], values: Any) -> list[np.ndarray]:
    """Split values at the rows of `at_points` into one (fields, points, entries) array each."""
    *ends, total = itertools.accumulate(len(quantity.weight) for quantity in quantities)
    return np.split(
        np.asarray(values).reshape((-1, values.shape[-1] // total, total)), ends, axis=-1
    )


def _vector_axes(data: Observations, name: str) -> np.ndarray:
    """Return the identity matrix of the data's dimension. Raise if the field is scalar."""
    if not data.of_vectors:
        raise ValueError(
            f"The {name} needs a vector field, from `observe_vectors`. For the derivatives of "
            "a scalar one, give `direction` to `predict`."
        )
    return np.eye(data.x.shape[1])
