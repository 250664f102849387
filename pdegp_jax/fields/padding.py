"""Padding with masked rows, so that readings of nearly the same number share compiled code."""

import dataclasses
from typing import Any

import jax
import numpy as np

from pdegp_jax.fields.observations import Observations
from pdegp_jax.support.checks import array_module, is_traced

# Sizes are rounded up to a multiple of about a sixteenth of themselves, but of no less than the
# first number and no more than the second. That wastes little even at a cubic cost.
_PADDING_STEP_RANGE = (4, 16)


def rounded_up(count: int) -> int:
    """Return the next of the sizes that code is compiled for."""
    least, most = _PADDING_STEP_RANGE
    return count + -count % min(max(2 ** (count - 1).bit_length() // 16, least), most)


def padded(data: Observations, rows: int) -> Observations:
    """Return the readings in the one form that compiled code takes, with this number of rows.

    The added rows are masked. There is always a `mask` and a `sigma`, and neither the sensors'
    labels nor the place and date of the readings are left to tell data sets apart.
    """
    xp, count = array_module(data), len(data.x)
    mask = np.zeros(count, bool) if data.mask is None else data.mask
    sigma = np.zeros(count) if data.sigma is None else data.sigma
    per_row: Any = {name: getattr(data, name) for name in ("x", "weight", "direction", "sensor")}
    last_repeated = np.minimum(np.arange(rows), count - 1)
    return dataclasses.replace(
        data,
        **jax.tree.map(lambda values: xp.asarray(values)[last_repeated], per_row),
        y=extended(data.y, rows),
        sigma=extended(sigma, rows),
        mask=extended(mask, rows, True),
        sensor_labels=tuple(range(rounded_up(data.sensor_count))),
        reference=None,
    )


def extended(values: Any, size: int, filler: Any = 0) -> Any:
    """Lengthen the last axis to `size`."""
    xp = array_module(values)
    added = np.full((*values.shape[:-1], size - values.shape[-1]), filler, values.dtype)
    return xp.concatenate([values, added], axis=-1)


def trimmed(values: Any, size: int) -> Any:
    """Shorten the last axis to `size`. NumPy does it if it can, since JAX would compile that."""
    return values[..., :size] if is_traced(values) else np.asarray(values)[..., :size]
