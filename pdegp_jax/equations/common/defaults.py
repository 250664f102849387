"""Scales read from the data, and the argument checks that all ready-made models share."""

from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.typing import ArrayLike

from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.inference.distributions import bounds
from pdegp_jax.inference.priors import checked_prior, is_inferred, prior_draws
from pdegp_jax.inference.search.thinning import SCANNED_ROWS
from pdegp_jax.solvers.weight_space import features_are_cheaper
from pdegp_jax.support import checks
from pdegp_jax.support.geometry import median_gap

PriorLike: TypeAlias = dist.Distribution | ArrayLike | None

# The standard deviation of a size's logarithm: 95% of its prior is within 19 times the median.
_SIZE_PRIOR_LOG_STD = 1.5
# The median of the noise's prior, as a fraction of a typical reading. With the width above, the
# prior covers noise from 0.5% of the readings to twice their size.
_NOISE_PRIOR_FRACTION = 0.1
# Below this many rows the dense solver is fast, and unlike a basis it serves any data.
_MIN_ROWS_FOR_EXPANSION = 200
# The prior standard deviation of a field's constant level about the readings' mean, in sizes of the
# field. It is no wider than it must be, since a wide constant kernel costs digits.
LEVEL_STD_AMONG_READINGS = 3.0  # if the field swings about its level, which lies near that mean
LEVEL_STD_BEYOND_READINGS = 10.0  # if the level, such as an ambient one, may lie far from them all
LEVEL_STD_ALONE = 100.0  # if the constant is the whole kernel, so that only the readings fix it
# The advice in the warning that the sensors cannot resolve the wavelength.
UNRESOLVED_WAVE_REMEDY = (
    "Add sensors, some closer together and some further apart, or give its value."
)


def size_prior(typical: ArrayLike) -> dist.Distribution:
    """Return a wide log-normal prior for a positive size, with its median at `typical`."""
    return dist.LogNormal(np.log(typical), np.full(np.shape(typical), _SIZE_PRIOR_LOG_STD))


def noise_prior(typical_reading: ArrayLike) -> dist.Distribution:
    """Return the default prior of the noise: wide, around a fraction of a typical reading."""
    return size_prior(_NOISE_PRIOR_FRACTION * np.asarray(typical_reading))


def prior_or_default(
    name: str,
    given: PriorLike,
    default: Callable[[], Any],
    check: Callable[[str, Any], Array] = checks.non_negative,
    fields: int | None = None,
    signed: bool = False,
) -> Any:
    """Return the user's checked number or distribution, or `default()` if none was given.

    `check` validates a number. With `fields`, what the user gave is broadcast to that many entries.
    A distribution may allow negative values only if `signed` is true.
    """
    if given is None:
        return default()
    prior = checked_prior(name, given)
    shape = prior.shape() if is_inferred(prior) else check(name, prior).shape
    if shape not in ((), (fields,)):
        expected = "one value" if fields is None else f"one value for all, or {fields}"
        raise ValueError(f"`{name}` must describe {expected}; got shape {shape}.")
    if not is_inferred(prior):
        return prior if fields is None else np.broadcast_to(prior, (fields,))
    if not signed and np.any(bounds(prior)[0] < 0):
        raise ValueError(
            f"The prior of `{name}` allows negative values. Use one that does not, such as "
            "LogNormal, Uniform(low, high) with low ≥ 0, or TruncatedNormal(loc, scale, low=0)."
        )
    return prior if fields is None or shape else prior.expand((fields,))


def typical_size(values: ArrayLike, data: Observations, per_field: bool = False) -> np.ndarray:
    """Return the root mean square of `values` over the unmasked readings, or 1 if that is 0.

    With `per_field` there is one for each field, and a field of zeros gets the overall value.
    """
    kept = present(data)
    squares = np.where(kept, np.abs(np.asarray(values)) ** 2, 0)
    overall = np.sqrt(squares.sum() / kept.sum()) or 1.0
    if not per_field:
        return np.asarray(overall)
    each = np.sqrt(squares.sum(axis=-1) / np.maximum(kept.sum(axis=-1), 1))
    return np.where(each > 0, each, overall)


def level_and_residuals(data: Observations) -> tuple[np.ndarray, np.ndarray]:
    """Return the field's mean, and the readings with that mean removed.

    The mean is taken over the readings of the field itself, and not over those of its derivatives.
    """
    y = np.asarray(data.y)
    weight = np.ones(len(data.x)) if data.weight is None else np.asarray(data.weight)
    direct = present(data) * weight
    if data.direction is not None:
        direct = direct * ~np.asarray(data.direction).any(axis=1)
    level = np.sum(direct.conj() * y) / (np.sum(np.abs(direct) ** 2) or 1)
    rest = y - level * weight
    if typical_size(rest + 1e-100, data) < 1e-12 * abs(level):  # constant data set no other scale
        rest = 1e-3 * y
    return np.asarray(level), rest


def reading_gain(data: Observations, rate: ArrayLike) -> np.ndarray:
    """Estimate each row's reading of a unit-size field that varies by `rate` radians per length.

    The result has the shape (..., rows), where the leading axes are those of `rate`.
    """
    squares = np.ones(len(data.x)) if data.weight is None else np.abs(np.asarray(data.weight)) ** 2
    if data.direction is not None:
        along = np.mean(np.abs(np.asarray(data.direction)) ** 2, axis=1)
        squares = squares + np.asarray(rate)[..., None] ** 2 * along
    return np.sqrt(squares)


def expansion_is_cheaper(rank: int, rows: int) -> bool:
    """Return whether a basis of `rank` functions is worth using in place of the dense solver."""
    return rows >= _MIN_ROWS_FOR_EXPANSION and features_are_cheaper(rank, rows)


def center(x: ArrayLike) -> np.ndarray:
    """Return the middle of the points' bounding box."""
    return (np.min(np.asarray(x), axis=0) + np.max(np.asarray(x), axis=0)) / 2


def diameter(*point_sets: ArrayLike | None) -> float:
    """Return the length of the diagonal of the bounding box of all points."""
    points = np.vstack([np.asarray(points) for points in point_sets if points is not None])
    return float(np.linalg.norm(np.ptp(points, axis=0)))


def spacing(x: ArrayLike, needed_for: str) -> float:
    """Return the median distance from a sensor to its nearest neighbour.

    If all sensors coincide, the error asks the user for the argument named `needed_for`.
    """
    if not (gap := median_gap(x)):
        raise ValueError(f"All sensors are at one point, which sets no scale: give `{needed_for}`.")
    return gap


def resolvable_wavenumbers(data: Observations, needed_for: str) -> tuple[float, float]:
    """Return the lowest and highest spatial frequency that the sensors resolve, in rad per length.

    The lowest is half a radian across the array. The highest is one wavelength per sensor spacing,
    or one per two spacings in 1D.
    """
    x = np.random.default_rng(0).permutation(np.unique(np.asarray(data.x), axis=0))[:SCANNED_ROWS]
    per_sensor = np.pi if data.x.shape[1] == 1 else 2 * np.pi
    most = per_sensor / spacing(x, needed_for)
    return 0.5 / diameter(data.x), most


def typical_value(prior: Any) -> np.ndarray:
    """Return a known value as it is, or the approximate median of a prior."""
    return np.median(prior_draws(prior), axis=0) if is_inferred(prior) else np.asarray(prior)


def plausible_range(prior: Any) -> tuple[float, float]:
    """Return the lowest and the highest plausible value of a positive scalar parameter.

    The range reaches well beyond all draws from the prior, but stays within the prior's bounds.
    """
    if not is_inferred(prior):
        return float(prior), float(prior)
    (low, high), draws = bounds(prior), prior_draws(prior)
    return max(float(low), draws.min() / 1.5), min(float(high), draws.max() * 1.5)
