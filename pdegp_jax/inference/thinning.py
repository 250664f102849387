"""A cheaper likelihood, enough to find the peaks, which the whole one then refines."""

import dataclasses

import numpy as np

from pdegp_jax.fields.neighbours import at_a_glance
from pdegp_jax.fields.observations import liveliest_rows, select
from pdegp_jax.inference.capabilities import Sized
from pdegp_jax.inference.target import Target

SCANNED_ROWS = 512


def thinned(target: Target) -> Target:
    rows, model = len(target.data.x), target.model
    if model.neighbours is not None:  # a random few of so many would miss all that is fine
        model = model.with_neighbours(at_a_glance(model.neighbours))
        return dataclasses.replace(target, model=model)
    is_sum, timed = isinstance(model.build, Sized), model.equation.timed
    if rows <= 2 * SCANNED_ROWS or (timed and not is_sum):
        return target
    chosen = np.random.default_rng(0).permutation(rows)[:SCANNED_ROWS]
    if timed:  # rows from all over a long record cannot follow its fast changes
        chosen = np.union1d(chosen[::2], liveliest_rows(target.data, SCANNED_ROWS // 2, timed))
    if model.sensors is not None:
        model = model.changed(sensors=model.sensors.of_rows(chosen))
    return dataclasses.replace(target, model=model, data=select(target.data, chosen))
