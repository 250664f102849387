"""Independent fields along the leading axes of `y`, grouped by the factorisation they share.

Groups run one after another, never under vmap: that is as fast on a CPU, needs the memory of one
group only, and avoids a deadlock of concurrent batched LAPACK calls in jaxlib 0.10.
"""

import dataclasses
import math
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from pdegp_jax.fields.gp import GP
from pdegp_jax.fields.observations import Observations, require_observations
from pdegp_jax.support.pytrees import pytree


@pytree
class PerField:
    """A separate GP for each field: the leaves of `gps` run along the first axis of `y`."""

    gps: GP


FieldPrior = GP | PerField


def of_field(prior: FieldPrior, field: int) -> GP:
    """Return the GP of the field with this index."""
    return prior if isinstance(prior, GP) else jax.tree.map(lambda leaf: leaf[field], prior.gps)


def any_gp(prior: FieldPrior) -> GP:
    """Return a GP of the prior's structure, with zeros for leaves if there is one per field."""
    if isinstance(prior, GP):
        return prior
    return jax.tree.map(lambda leaf: np.zeros(leaf.shape[1:], leaf.dtype), prior.gps)


def require_arguments(prior: object, data: Observations) -> None:
    """Raise `ValueError` unless prior and data have the right types and number of fields."""
    if not isinstance(prior, FieldPrior):
        raise ValueError(f"Expected a `GP(kernel, noise)`; got {type(prior).__name__}.")
    require_observations(data)
    if isinstance(prior, PerField) and data.y.shape[:-1] != prior.gps.noise.shape:
        raise ValueError(
            f"The model describes {len(prior.gps.noise)} fields, so `data.y` must have that many "
            f"rows; got shape {data.y.shape}."
        )


def map_groups(
    function: Callable[..., Any], prior: FieldPrior, data: Observations, *extras: Any
) -> Any:
    """Stack `function(gp, group, *extra)` over groups, where `group.y` has shape (fields, n).

    Each of `extras` holds one entry per group, as an earlier call returned them.
    """
    rows, fields = len(data.x), math.prod(data.y.shape[:-1])
    y = data.y.reshape(fields, rows)
    own = {
        name: values.reshape(fields, rows)
        for name, values in (("sigma", data.sigma), ("mask", data.mask))
        if values is not None and values.ndim > 1
    }
    if isinstance(prior, GP) and not own:
        first = jax.tree.map(lambda leaf: leaf[0], extras)
        result = function(prior, dataclasses.replace(data, y=y), *first)
        return jax.tree.map(lambda leaf: leaf[None], result)

    def one_field(entry: tuple[Any, ...]) -> Any:
        gp, readings, rest = entry
        return function(gp or prior, dataclasses.replace(data, **readings), *rest)

    gps = prior.gps if isinstance(prior, PerField) else None
    return lax.map(one_field, (gps, {"y": y[:, None]} | own, extras))


def ungroup(values: Array, data: Observations) -> Array:
    """Reshape values from (groups, fields per group or 1, ...) to (*leading axes of `y`, ...)."""
    leading, trailing = data.y.shape[:-1], values.shape[2:]
    per_group = math.prod(leading) // len(values)
    return jnp.broadcast_to(values, (len(values), per_group, *trailing)).reshape(leading + trailing)
