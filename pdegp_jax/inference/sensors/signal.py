"""The field that the sensors saw, and how their readings would respond to each kind of error."""

import math
from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax.typing import ArrayLike

from pdegp_jax.fields.observations import (
    Observations,
    present,
    with_readings,
    without_reference,
)
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.sensors.layout import SensorLayout
from pdegp_jax.inference.sensors.model import ERRORS, SCATTER, std_name
from pdegp_jax.regression.conditioning import condition_unchecked, solved
from pdegp_jax.regression.leave_one_out import Pointwise, leave_one_out
from pdegp_jax.regression.per_field import FieldPrior, PerField
from pdegp_jax.regression.prediction import mean_unchecked
from pdegp_jax.support.checks import is_traced
from pdegp_jax.support.compiled import compiled

# The finite-difference step, as a share of the sensors' spacing or of the time between readings. It
# is short beside anything that the readings resolve, and long beside rounding.
_SIGNAL_SLOPE_STEP = 1e-4
# The frequency bands of a time series that each get a leftover error. Each adds an unknown for
# every sensor, so they are few.
LEFTOVER_BANDS = 4
# The assumed error of the responses, as a share of the signal. It sets `with_noise_floor`.
_RESPONSE_ERROR_SHARE = 0.002
# The factor on the noise's standard deviation in `with_inflated_noise`.
_NOISE_INFLATION = 5.0
# The inflated noise stays within these shares of the signal, so that the fit is smooth but still
# follows the signal. It is never below the actual noise.
_INFLATED_NOISE_RANGE = (0.01, 0.1)


class Signal(NamedTuple):
    """The posterior of the field at the rows of the data. All but `slopes` have the shape of y."""

    value: np.ndarray
    above_level: np.ndarray  # the value less the GP's constant level
    std: np.ndarray
    slopes: np.ndarray  # along each coordinate, which is the first axis


def gp_and_data_on_host(
    model: Model, params: Params, data: Observations
) -> tuple[FieldPrior, Observations]:
    """Return the GP and the adjusted readings at these parameters, as NumPy arrays."""
    if not model.ready_made:  # a user's functions may close over values, which cannot leave jit
        return model.gp_and_data(jax.device_put(params), jax.device_get(data))
    return jax.device_get(gp_and_data_on_device(model, model.with_known(params), data))


def pointwise(gp: FieldPrior, data: Observations) -> Pointwise:
    """Condition the GP on the data, and return the leave-one-out statistics as NumPy arrays."""
    (result := condition_unchecked(gp, data)).raise_on_failure()
    return jax.device_get(leave_one_out(result))


def without_level(gp: FieldPrior, data: Observations, values: ArrayLike) -> np.ndarray:
    """Subtract the GP's constant level, if it has one, from values in the shape of y."""
    values, level = np.asarray(values), (gp.gps if isinstance(gp, PerField) else gp).level
    if level is None:
        return values
    return values - np.asarray(level)[..., None] * (1 if data.weight is None else data.weight)


def with_inflated_noise(gp: FieldPrior, data: Observations) -> Observations:
    """Return the data with a much larger `sigma`, so that a fit follows almost none of the noise.

    A response that held the noise would correlate with the residuals, and pass for evidence.
    """
    kept, noise = present(data), pointwise(gp, data).noise_variance
    signal = np.abs(without_level(gp, data, data.y)) ** 2
    ratio = (kept * signal).sum(-1) / np.maximum((kept * noise).sum(-1), 1e-300)
    least, most = (share**2 * ratio for share in _INFLATED_NOISE_RANGE)
    inflation = np.maximum(np.clip(_NOISE_INFLATION**2, least, most), 1)[..., None]
    return _noisier(gp, data, np.where(kept, (inflation - 1) * noise, 0))


def with_noise_floor(gp: FieldPrior, data: Observations) -> Observations:
    """Return the data with added noise variance, as large as the error of the responses.

    Under a smaller noise the field bends to follow that error, and absorbs real information too.
    """
    kept, signal = present(data), np.abs(without_level(gp, data, data.y)) ** 2
    power = (kept * signal).sum(-1, keepdims=True) / np.maximum(kept.sum(-1, keepdims=True), 1)
    return _noisier(gp, data, np.broadcast_to(_RESPONSE_ERROR_SHARE**2 * power, kept.shape))


def _noisier(gp: FieldPrior, data: Observations, added: np.ndarray) -> Observations:
    variance = added + np.asarray(data.sigma) ** 2
    if not isinstance(gp, PerField):  # the fields share a factorisation, and still should
        variance = variance.reshape(-1, len(data.x)).mean(0)
    return with_readings(data, sigma=np.sqrt(variance))


def signal_of(gp: FieldPrior, data: Observations, layout: SensorLayout, model: Model) -> Signal:
    """Predict the field at the rows of the data, with its slopes by finite differences."""
    timed = model.equation.timed
    result, x = solved(condition_unchecked(gp, data)), np.asarray(data.x)
    result.raise_on_failure()

    def mean_at(shift: np.ndarray) -> np.ndarray:
        return np.asarray(mean_unchecked(result, data.functionals._replace(x=x + shift)))

    value, own, kept = np.nan_to_num(mean_at(0 * x[0])), leave_one_out(result), present(data)
    std = np.sqrt(np.maximum(np.subtract(own.replicate_variance, own.noise_variance), 0))
    std = np.where(kept, std, np.median(std[kept]))
    steps = np.full(x.shape[1], _SIGNAL_SLOPE_STEP * (layout.gap or 1.0))
    if timed:
        steps[-1] = _SIGNAL_SLOPE_STEP * np.median(np.diff(np.unique(x[:, -1])))
    steps = np.maximum(steps, 1e3 * np.spacing(np.abs(x).max(0)))
    slopes = []
    for shift, step in zip(np.diag(steps), steps, strict=True):
        sides = [(mean_at(shift) - value) / step]
        # At the edge of a model's domain only one side is defined, and a rod's mesh has kinks.
        if timed or not np.isfinite(sides).all():
            sides.append((value - mean_at(-shift)) / step)
        slopes.append(np.nansum(sides, axis=0) / np.maximum(np.isfinite(sides).sum(0), 1))
    # The state at the start may be rough, and absorbs any error there by itself. The first
    # average lies well after it.
    smooth = x[:, -1] > x[:, -1].min() if timed and model.readings_per_row is None else True
    return Signal(value, without_level(gp, data, value), std, np.array(slopes) * smooth)


def responses(
    kind: str, signal: Signal, model: Model, data: Observations, layout: SensorLayout
) -> np.ndarray:
    """Return each reading's change per unit error of this kind, with shape (terms, *y.shape).

    These are the first-order terms of (1 + g) u(x + δ, t - τ).
    """
    timed, value = model.equation.timed, signal.above_level
    if kind == "position":
        terms = signal.slopes[: len(signal.slopes) - timed]
    elif kind == "phase":
        terms = 1j * value[None]
    elif kind == "delay" and timed:
        terms = -signal.slopes[-1:]
    elif kind == "delay":
        assert model.field_axis is not None
        terms = -2j * math.pi * (model.field_axis.values[:, None] * value)[None]
    elif kind == "leftover" and timed:
        terms = _frequency_bands(value, np.asarray(data.x)[:, -1], layout)
    else:
        terms = value[None]
    return np.where(layout.index >= 0, terms, 0)


def unshared_variance(
    kind: str, signal: Signal, model: Model, data: Observations, layout: SensorLayout
) -> np.ndarray:
    """The variance of each reading from an error of size 1 that it shares with no other."""
    if kind in ("gain", "phase", "leftover", SCATTER):
        squares = np.abs(signal.above_level) ** 2 + signal.std**2
        if data.of_vectors and kind == "leftover":  # a tilted probe mixes the components
            counts = np.maximum(layout.total(np.ones(len(data.x))), 1)
            squares = (layout.total(squares) / counts)[..., layout.index]
        return (layout.index >= 0) * squares
    return (np.abs(responses(kind, signal, model, data, layout)) ** 2).sum(0)


def _frequency_bands(values: np.ndarray, times: np.ndarray, layout: SensorLayout) -> np.ndarray:
    """Split each sensor's time series into bands, fastest first, that sum to it less its mean."""
    from scipy.signal import lfilter  # the import takes half a second

    bands = np.zeros((LEFTOVER_BANDS, *values.shape), values.dtype)
    for rows in layout.time_series_rows(times):
        if not np.ptp(times[rows]):
            continue
        even = np.linspace(times[rows[0]], times[rows[-1]], len(rows))
        for field in np.ndindex(values.shape[:-1]):
            series = np.interp(even, times[rows], values[field][rows])
            series = series - series.mean()
            decays = np.exp(-1 / np.geomspace(1, len(rows), LEFTOVER_BANDS + 1)[1:-1])
            smoothed = [series, *(lfilter([1 - k], [1, -k], series) for k in decays), 0 * series]
            for band, part in zip(bands, -np.diff(smoothed, axis=0), strict=True):
                band[field][rows] = np.interp(times[rows], even, part)
    return bands


def gp_and_data_on_device(
    model: Model, params: Params, data: Observations
) -> tuple[FieldPrior, Observations]:
    """Return a ready-made model's GP at these parameters, and the adjusted readings.

    `params` must include the known ones. The readings always have a `sigma`.
    """
    data = data if model.adjustment is None else model.adjustment.apply(params, data)
    data = with_readings(data, sigma=np.zeros(len(data.x))) if data.sigma is None else data
    if (solver := model.equation.solver) is not None:
        model = model.with_solver(solver.with_shortcuts(None))
    # Only the equation's own parameters, and all of one type, so that this compiles once.
    of_sensors = {ERRORS, *map(std_name, model.sensors.kinds if model.sensors else ())}
    own = {
        name: value if is_traced(value) else np.asarray(value)
        for name, value in model.for_rows(params).items()
        if name not in of_sensors
    }
    return _built(model.build, own), without_reference(data)


@compiled
def _built(equation: Callable[[Params], FieldPrior], params: Params) -> FieldPrior:
    """Return the GP with no weakly typed array, so that later steps compile once."""
    return jax.tree.map(lambda leaf: jnp.asarray(leaf, jnp.result_type(leaf)), equation(params))
