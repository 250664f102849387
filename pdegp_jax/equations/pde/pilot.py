"""The pilot fit: a quick GP without the equation, which estimates the field's length scales."""

import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from pdegp_jax.equations.common import defaults
from pdegp_jax.equations.pde.region import Region
from pdegp_jax.fields.generic_kernels import constant, gaussian
from pdegp_jax.fields.gp import GP
from pdegp_jax.fields.kernel import make_kernel
from pdegp_jax.fields.observations import Observations, present, rows_near_the_peak, select
from pdegp_jax.inference.search.local import rprop
from pdegp_jax.regression.conditioning import log_marginal_likelihood
from pdegp_jax.support.compiled import compiled

_PILOT_ROWS = 320  # readings in each subset: few enough for a fast dense fit
_PILOT_ITERATIONS = 18  # steps of Rprop: few, since rough lengths will do
_MOST_COARSE_AXIS_VALUES = 64  # an axis with more distinct positions counts as finely sampled
_PILOT_START_LENGTHS = (0.4, 0.08)  # a long and a short start, in half extents of the subset
_PILOT_PRIOR_LOG_STD = 2.0  # a weak prior, which keeps undetermined parameters finite
# The gain in log density over white noise that shows a field, and not a chance pattern.
_LEAST_PILOT_GAIN = 3.0
_LEAST_PILOT_GAIN_PER_ROW = 0.1  # added for each reading, so that a faint trend does not count


def pilot_lengths(data: Observations, region: Region, timed: bool) -> np.ndarray | None:
    """Return the length scales of the best squared exponential kernel, or None for pure noise.

    There is one per axis, in half extents of the region. It is the shorter of those fitted to rows
    from all over the data and to a patch at full resolution.
    """
    subsets = [np.random.default_rng(0).permutation(len(data.x))[:_PILOT_ROWS]]
    if len(data.x) > 1.5 * _PILOT_ROWS:
        subsets.append(rows_near_the_peak(data, _PILOT_ROWS, timed))
    field = int(np.argmax(present(data).reshape(-1, len(data.x)).sum(1)))
    parts = [part for rows in subsets if present(part := select(data, rows, field)).any()]
    seen = [
        found
        for part in parts
        if (found := _fitted_lengths(_standardised(part, region))) is not None
    ]
    # Between sensors that look unrelated, any shorter length would do as well.
    return np.maximum(np.min(seen, axis=0), coarse_gaps(data, timed) / 4) if seen else None


def coarse_gaps(data: Observations, timed: bool) -> np.ndarray:
    """Return the sensors' spacing along each axis, in half extents of the region.

    The spacing is 0 for time, and for axes of space along which the positions take many distinct
    values.
    """
    places = np.unique(np.asarray(data.x)[:, : data.x.shape[1] - timed], axis=0)
    counts = np.array([len(np.unique(values)) for values in places.T])
    is_coarse = (counts > 1) & (counts <= min(_MOST_COARSE_AXIS_VALUES, len(data.x) / 3))
    per_axis = np.minimum(counts, len(places) ** (1 / max(int(np.sum(counts > 1)), 1)))
    return np.pad(is_coarse * 2 / np.maximum(per_axis - 1, 1), (0, int(timed)))


def _standardised(data: Observations, region: Region) -> Observations:
    """Return the readings in scaled coordinates, with zero mean and unit size."""
    rest = defaults.level_and_residuals(data)[1]
    direction = None if data.direction is None else np.asarray(data.direction) / region.half
    unit = Observations(region.scaled(data.x), data.y, data.weight, direction)
    # Slopes and values come in different units.
    gain = defaults.reading_gain(unit, 1 / _PILOT_START_LENGTHS[0])
    gain = np.where(gain > 0, gain, 1)
    y = rest / gain / defaults.typical_size(rest / gain, data)
    if data.weight is None:
        return Observations(unit.x, y, mask=data.mask)
    direction = None if direction is None else direction / gain[:, None]
    return Observations(unit.x, y, data.weight / gain, direction, mask=data.mask)


def _fitted_lengths(data: Observations) -> np.ndarray | None:
    """Fit length scales to standardised readings, or return None if white noise does as well."""
    extent = np.ptp(np.asarray(data.x), axis=0)
    extent = np.where(extent > 0, extent / 2, 2)
    starts = np.log([[*share * extent, 1, 0.2] for share in _PILOT_START_LENGTHS])

    def evaluate(points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        found = [jax.device_get(_log_density(point, starts[0], data)) for point in points]
        values, slopes = map(np.array, zip(*found, strict=True))
        return values, np.nan_to_num(slopes)

    points, heights = rprop(evaluate, starts, np.full(1, 0.4), _PILOT_ITERATIONS)
    rows, parts = present(data).sum(), 2 if np.iscomplexobj(data.y) else 1
    gain = heights.max() + parts * rows / 2 * np.log(2 * np.pi * math.e / parts)
    is_seen = gain > _LEAST_PILOT_GAIN + _LEAST_PILOT_GAIN_PER_ROW * rows
    return np.exp(points[np.argmax(heights), :-2]) if is_seen else None


@compiled
@jax.value_and_grad
def _log_density(logs: Array, usual: Array, data: Observations) -> Array:
    sizes = jnp.exp(logs)
    kernel = make_kernel(_anisotropic_gaussian, sizes[:-2], amplitude=sizes[-2]) + constant()
    prior = -0.5 * jnp.sum(((logs - usual) / _PILOT_PRIOR_LOG_STD) ** 2)
    return log_marginal_likelihood(GP(kernel, sizes[-1]), data) + prior


def _anisotropic_gaussian(lengths: Array, x: Array, x2: Array) -> Array:
    return gaussian(jnp.ones(()), x / lengths, x2 / lengths)
