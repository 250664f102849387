"""Prediction points: checking them, and converting them from the user's shape and coordinates."""

from typing import Any

import numpy as np
from jax import Array
from jax.typing import ArrayLike

from pdegp_jax.fields.columns import as_numbers
from pdegp_jax.fields.observations import (
    Functionals,
    Observations,
    components_along,
    make_functionals,
    require_compatible,
    to_map_frame,
)
from pdegp_jax.fields.quantities import at_points, field_of
from pdegp_jax.fields.reference import Reference, projected
from pdegp_jax.support import checks

Shape = tuple[int, ...]


def functionals_for(
    data: Observations, x: ArrayLike, direction: ArrayLike | None, weight: ArrayLike | None
) -> tuple[Functionals, Shape]:
    """Return checked functionals for predicting at `x`, and the shape of the prediction.

    `data` determines the coordinates, and whether the field is a vector field.
    """
    x, shape = points_for(data, x)
    direction, weight = _as_rows("direction", direction, shape), _as_rows("weight", weight, shape)
    if not data.of_vectors:
        functionals = make_functionals(x, direction, weight)
    elif weight is not None:
        raise ValueError("A vector field takes no `weight`. For one component, give `direction`.")
    elif direction is None:
        functionals, shape = at_points([field_of(data)], x), (*shape, x.shape[1])
    else:
        functionals = components_along(x, direction)
    require_compatible(functionals, data.y)
    return to_map_frame(data.reference, functionals), shape


def points_for(data: Observations, x: ArrayLike) -> tuple[Array, Shape]:
    """Return the points in metres and seconds, shape (m, d), and the shape of their grid."""
    points = checks.finite("x", as_numbers("x", x, data.reference or Reference())[0])
    shape = points.shape[:-1] if points.ndim > 1 else points.shape
    points = checks.points("x", _as_rows("x", points, shape))
    checks.same_dimension("x", points.shape[1], data.x.shape[1])
    return projected(data.reference, points), shape


def _as_rows(name: str, values: Any, shape: Shape) -> Any:
    """Flatten the leading axes of `values` if they equal the grid's `shape`."""
    if values is None or len(shape) < 2:
        return values
    values = checks.as_array(name, values, allow_complex=True)
    if values.shape[: len(shape)] != shape:
        return values
    return values.reshape(np.prod(shape), *values.shape[len(shape) :])
