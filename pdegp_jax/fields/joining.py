"""Concatenation of several sets of observations into one."""

import dataclasses
from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from pdegp_jax.fields.observations import Observations, on_reference_of, require_observations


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
    if len({part.of_vectors for part in parts}) > 1:
        raise ValueError("Readings of a vector field cannot be joined with those of a scalar one.")
    parts = [on_reference_of(parts[0], part) for part in parts]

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
        joined("weight", 1.0, "x" if parts[0].of_vectors else "row", 0),
        joined("direction", 0.0, "x", 0),
        joined("sigma", 0.0, "y", -1),
        joined("mask", False, "y", -1),
        reference=parts[0].reference,
    )
    return _with_joined_sensors(data, parts)


def _with_joined_sensors(data: Observations, parts: Sequence[Observations]) -> Observations:
    """Give the joined data the union of the parts' sensor labels, and renumber its sensors."""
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
