"""A cheaper likelihood that is enough to find the peaks, which the full one then refines."""

import numpy as np

from pdegp_jax.fields.observations import rows_near_the_peak, select
from pdegp_jax.inference.target import Target

# Rows in the coarse likelihood: few enough to factorise at every point of a scan. A subset is
# taken only from more than twice as many.
SCANNED_ROWS = 512


def coarse_target(target: Target) -> Target:
    """Return the target with a cheaper likelihood, or the same object if there is none."""
    rows, model, solver = len(target.data.x), target.model, target.problem.experiments[0].solver
    if solver is not None and (coarse := solver.coarse()) is not None:
        return target.changed(solver=coarse)  # a random few of so many rows would miss all detail
    if rows <= 2 * SCANNED_ROWS or model.hints.needs_all_rows:
        return target
    chosen = np.random.default_rng(0).permutation(rows)[:SCANNED_ROWS]
    if model.equation.timed:  # rows from all over a long time series cannot follow its fast changes
        chosen = np.union1d(chosen[::2], rows_near_the_peak(target.data, SCANNED_ROWS // 2, True))
    if model.sensors is not None:
        model = model.changed(sensors=model.sensors.of_rows(chosen))
    return target.changed(model=model, data=select(target.data, chosen))
