"""The calibration loop: fit, estimate the sensors' errors, adjust the readings, and fit again."""

import dataclasses
from typing import Any, NamedTuple

import numpy as np

from pdegp_jax.fields.observations import Observations, present, with_readings
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.search.local import Mode
from pdegp_jax.inference.search.peaks import nearest_mode
from pdegp_jax.inference.sensors import outliers
from pdegp_jax.inference.sensors import signal as signals
from pdegp_jax.inference.sensors.layout import SensorLayout, errors_are_shared, sensor_layout
from pdegp_jax.inference.sensors.linearised import linearise, physical_coordinates, residual_slopes
from pdegp_jax.inference.sensors.model import SCATTER, Adjustment, std_name
from pdegp_jax.inference.sensors.shared import SharedErrors
from pdegp_jax.inference.sensors.signal import Signal, gp_and_data_on_host
from pdegp_jax.inference.target import Target, params_at
from pdegp_jax.support.memory import require_memory

# The most errors, over all sensors. Their posterior is dense, so its cost grows with the cube.
MOST_SHARED_ERRORS = 3000
# The change of the readings, as a share of the signal, up to which first order describes an error.
_LARGEST_LINEAR_CHANGE = 0.3
# The most rounds of adjusting and refitting. Each costs at least one local optimisation.
_MOST_CALIBRATION_ROUNDS = 6
# A round that changes the log density by less than this per reading is the last.
_SETTLED_CALIBRATION_GAIN = 0.05


class ErrorTerms(NamedTuple):
    """The kinds of sensor error, split by whether a sensor's readings share them."""

    sensors: SensorLayout
    terms: list[str]  # the kind of each shared error of one sensor; a kind may have several
    unshared: list[str]  # the kinds that act as extra noise
    priors: Params  # of the shared kinds' sizes, on which the likelihood does not depend


def error_terms(model: Model, data: Observations) -> ErrorTerms:
    """Decide which kinds of error are shared. Raises `ValueError` if they are too many."""
    assert model.sensors is not None
    timed, kinds = model.equation.timed, model.sensors.kinds
    sensors = sensor_layout(data, timed)
    counts = {
        "position": sensors.positions.shape[1],
        "leftover": signals.LEFTOVER_BANDS * timed,
        SCATTER: 0,
    }
    terms = [kind for kind in kinds for _ in range(counts.get(kind, 1))]
    terms = terms if errors_are_shared(data, sensors) else []
    if (size := len(terms) * len(sensors.labels)) > MOST_SHARED_ERRORS:
        raise ValueError(
            f"{len(sensors.labels)} sensors have {size} errors to estimate, and `tolerances` takes "
            f"at most {MOST_SHARED_ERRORS}. Use fewer sensors, or set some tolerances to 0."
        )
    remedy = "Fit it in several parts."
    require_memory("A time series this long with `tolerances`", 100 * size * len(data.x), remedy)
    priors = {kind: model.priors[std_name(kind)] for kind in terms}
    return ErrorTerms(sensors, terms, [kind for kind in kinds if kind not in terms], priors)


def with_initial_adjustment(model: Model, data: Observations, plan: ErrorTerms) -> Model:
    """Return the model with an initial adjustment, less the parameters of shared errors' sizes."""
    shared = set(map(std_name, plan.terms))
    priors = {name: prior for name, prior in model.priors.items() if name not in shared}
    return adjusted_by(model.changed(priors=priors), _first_adjustment(model, data, plan))


def calibrated(target: Target, mode: Mode, plan: ErrorTerms) -> tuple[Target, Mode]:
    """Adjust the readings and refit in turn until the fit settles; return the target and mode."""
    for done in range(_MOST_CALIBRATION_ROUNDS):
        before, previous_density = _adjustment(target).is_outlier, mode.log_density
        target = _with_outliers_retested(target, mode, plan)
        if not np.array_equal(before, _adjustment(target).is_outlier):
            mode, previous_density = nearest_mode(target, mode), -np.inf
        if plan.terms or plan.unshared:
            adjusted, start = _with_errors_estimated(target, mode, plan)
            moved = nearest_mode(adjusted, mode._replace(point=start))
            # Once the errors are known better than their responses, a further round adds error.
            if moved.log_density >= mode.log_density or not plan.terms:
                target, mode = adjusted, moved
            elif not done:
                target = _with_adjustment(adjusted, errors=_adjustment(target).errors)
                mode = nearest_mode(target, mode)
        if (
            abs(mode.log_density - previous_density)
            < _SETTLED_CALIBRATION_GAIN * present(target.data).sum()
        ):
            break
    return target, mode


def adjusted_for(model: Model, params: Params, data: Observations) -> Model:
    """Return the model with an adjustment for new fields that the same sensors have read.

    The sensors keep their estimated errors. The outliers and the responses are found anew.
    """
    plan, own = error_terms(model, data), model.adjustment
    assert own is not None
    gp, readings = gp_and_data_on_host(model.changed(sensors=None), params, data)
    is_outlier = None
    if own.is_outlier is not None:
        is_outlier = outliers.retest_outliers(
            gp, readings, plan.sensors, False, np.zeros(data.y.shape, bool)
        )
        mask = is_outlier if data.mask is None else is_outlier | data.mask
        readings = with_readings(readings, y=np.where(mask, 0, readings.y), mask=mask)
    responses, spreads = np.zeros((0, *data.y.shape), data.y.dtype), {}
    if plan.terms or own.spreads:
        signal = signals.signal_of(
            gp, signals.with_inflated_noise(gp, readings), plan.sensors, model
        )
        problem = signal, model, data, plan.sensors
        responses = np.concatenate(
            [responses, *(signals.responses(k, *problem) for k in plan.priors)]
        )
        spreads = {kind: signals.unshared_variance(kind, *problem) for kind in own.spreads}
    changes: Any = {"is_outlier": is_outlier, "spreads": spreads, "responses": responses}
    return adjusted_by(model, dataclasses.replace(own, **changes))


def signal_at(target: Target, mode: Mode, plan: ErrorTerms) -> Signal:
    """Estimate the signal at the sensors, with the parameters at `mode`."""
    gp, data = gp_and_data_on_host(target.model, params_at(target, mode.point), target.data)
    data = signals.with_inflated_noise(gp, data) if plan.terms else data
    return signals.signal_of(gp, data, plan.sensors, target.model)


def shared_errors(
    target: Target, mode: Mode, plan: ErrorTerms, signal: Signal, slopes: np.ndarray
) -> SharedErrors:
    """Linearise the residuals at `mode`, and return the posterior of the shared errors."""
    gp, data = gp_and_data_on_host(target.model, params_at(target, mode.point), target.data)
    strength = signal.above_level
    if target.model.equation.timed:
        strength = plan.sensors.centred(strength, present(data))
    responses = _responses(target, plan, signal)
    problem = linearise(gp, data, plan.sensors, responses, slopes, strength)
    ceilings = {}
    for kind in {"position", "delay"} & set(plan.terms):  # the others are linear at any size
        change = np.linalg.norm(responses[np.equal(plan.terms, kind)])
        ceilings[kind] = _LARGEST_LINEAR_CHANGE * np.linalg.norm(strength) / (change or 1e-300)
    z = mode.point[physical_coordinates(target)]
    applied, positions = _adjustment(target).errors, plan.sensors.positions
    return SharedErrors(problem, plan.terms, plan.priors, ceilings, applied, z, positions)


def _first_adjustment(model: Model, data: Observations, plan: ErrorTerms) -> Adjustment:
    """Make an initial adjustment in the final shapes, so that all rounds share compiled code."""
    assert model.sensors is not None
    sensors, timed = plan.sensors, model.equation.timed
    shape = data.y.shape if model.field_axis else data.y.shape[-1:]
    gross = outliers.gross_outliers(data, sensors, timed) if model.sensors.outliers else None
    spreads = dict.fromkeys(plan.unshared, 0.0)
    if "noise" not in model.inferred:  # a fixed noise cannot absorb the errors in the first fit
        size = np.var(np.asarray(data.y)[present(data) & (True if gross is None else ~gross)])
        rates = {"position": 1 / (sensors.gap or np.inf), "delay": 0}
        spreads = {kind: size * rates.get(kind, 1) ** 2 for kind in spreads}
    return Adjustment(
        is_outlier=gross,
        spreads={kind: np.full(shape, spread) for kind, spread in spreads.items()},
        sensor=sensors.index,
        responses=np.zeros((len(plan.terms), *data.y.shape), data.y.dtype),
        errors=np.zeros((len(sensors.labels), len(plan.terms))),
    )


def _with_outliers_retested(target: Target, mode: Mode, plan: ErrorTerms) -> Target:
    if (before := _adjustment(target).is_outlier) is None:
        return target
    with_all = _with_adjustment(target, is_outlier=np.zeros_like(before))
    gp, data = gp_and_data_on_host(with_all.model, params_at(target, mode.point), target.data)
    timed = target.model.equation.timed
    return _with_adjustment(
        target, is_outlier=outliers.retest_outliers(gp, data, plan.sensors, timed, before)
    )


def _with_errors_estimated(
    target: Target, mode: Mode, plan: ErrorTerms
) -> tuple[Target, np.ndarray]:
    """Return the target with new estimates of the errors, and a guess at its new mode."""
    signal, start = signal_at(target, mode, plan), mode.point.copy()
    spreads = {}
    for kind, before in _adjustment(target).spreads.items():
        spread = signals.unshared_variance(kind, signal, target.model, target.data, plan.sensors)
        spreads[kind] = spread.reshape(-1, *before.shape).mean(0)
    if not plan.terms:
        return _with_adjustment(target, spreads=spreads), start
    target = _with_adjustment(target, responses=_responses(target, plan, signal))
    slopes = residual_slopes(target, mode, signal, floor_noise=True)
    errors, shift = shared_errors(target, mode, plan, signal, slopes).estimate()
    start[physical_coordinates(target)] += shift
    return _with_adjustment(target, spreads=spreads, errors=errors), start


def _responses(target: Target, plan: ErrorTerms, signal: Signal) -> np.ndarray:
    problem = signal, target.model, target.data, plan.sensors
    return np.concatenate([signals.responses(kind, *problem) for kind in plan.priors])


def _adjustment(target: Target) -> Adjustment:
    assert target.model.adjustment is not None
    return target.model.adjustment


def _with_adjustment(target: Target, **fields: Any) -> Target:
    adjustment = dataclasses.replace(_adjustment(target), **fields)
    return target.changed(model=adjusted_by(target.model, adjustment))


def adjusted_by(model: Model, adjustment: Adjustment) -> Model:
    """Return the model with this adjustment in its sensor model."""
    assert model.sensors is not None
    return model.changed(sensors=dataclasses.replace(model.sensors, adjustment=adjustment))
