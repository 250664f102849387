"""The arguments `tolerances` and `outliers`, which every ready-made model takes."""

from collections.abc import Mapping
from functools import partial
from typing import TypeAlias

import numpy as np
import numpyro.distributions as dist

from pdegp_jax.equations.common.defaults import PriorLike, prior_or_default
from pdegp_jax.fields.observations import Observations, present, require_observations, with_readings
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.priors import is_inferred
from pdegp_jax.inference.sensors.layout import SensorLayout, errors_are_shared, sensor_layout
from pdegp_jax.inference.sensors.model import SCATTER, TOLERANCE_KINDS, SensorModel, std_name
from pdegp_jax.inference.sensors.outliers import gross_outliers

Tolerances: TypeAlias = bool | Mapping[str, PriorLike] | None

# The medians of the tolerances' default priors: errors of a few percent at most, for which a
# first-order model holds.
_TOLERANCE_PRIOR_MEDIANS = {
    "position": 0.05,  # in gaps between sensors
    "gain": 0.01,  # a ratio
    "phase": 0.01,  # in radians
    "delay": 0.01,  # in radians of the signal
    "leftover": 0.003,  # a ratio
}
# The standard deviation of a tolerance's logarithm: 95% of its prior is within 7 times the median.
_TOLERANCE_PRIOR_LOG_STD = 1.0


def mask_gross_outliers(
    data: Observations, outliers: bool, timed: bool = False, vectors: bool = False
) -> Observations:
    """Check the data, and return them with gross outliers masked if `outliers` is true.

    The default priors take their scales from the result, because one outlier could set them all.
    `vectors` says whether the model is of a vector field.
    """
    require_observations(data)
    if vectors and not data.of_vectors:
        raise ValueError("This model is of a vector field: make the data with `observe_vectors`.")
    if data.of_vectors and not vectors:
        raise ValueError(
            "This model is of a scalar field, and the data are from `observe_vectors`. For the "
            "gradient of a potential, use `observe_gradient`."
        )
    if not isinstance(outliers, bool | np.bool_):
        raise ValueError(f"`outliers` must be True or False; got {outliers!r:.60}.")
    if not outliers:
        return data
    mask = ~present(data) | gross_outliers(data, sensor_layout(data, timed), timed)
    return with_readings(data, y=np.where(mask, 0, data.y), mask=mask)


def _stated_tolerances(tolerances: Tolerances) -> dict[str, PriorLike] | None:
    """Return the tolerances that the user gave, by kind, or None for ideal sensors."""
    if tolerances is None or isinstance(tolerances, bool | np.bool_):
        return {} if tolerances else None
    if not isinstance(tolerances, Mapping) or not tolerances.keys() <= set(TOLERANCE_KINDS):
        raise ValueError(
            f"`tolerances` must be True, or map some of {', '.join(TOLERANCE_KINDS)} to standard "
            f"deviations, as in {{'position': 0.001}}; got {tolerances!r:.80}."
        )
    return dict(tolerances)


def shares_a_gain(data: Observations, tolerances: Tolerances) -> bool:
    """Return whether each sensor has an unknown gain that is common to its whole time series."""
    if (sizes := _stated_tolerances(tolerances)) is None or _is_zero(sizes.get("gain")):
        return False
    return errors_are_shared(data, sensor_layout(data, timed=True))


def with_sensor_model(
    model: Model, data: Observations, tolerances: Tolerances, outliers: bool
) -> Model:
    """Return the model extended by the sensors' errors and outliers, as the arguments ask.

    A tolerance that the user leaves out is inferred.
    """
    if (given := _stated_tolerances(tolerances)) is None:
        return model.changed(sensors=SensorModel((), True)) if outliers else model
    layout, is_complex = sensor_layout(data, model.equation.timed), np.iscomplexobj(data.y)
    time_per_radian = _time_per_radian(model, data, layout)
    if is_complex and not time_per_radian and "delay" in given:
        if "phase" in given and not _is_zero(given["delay"]):
            raise ValueError("Without a frequency, a `delay` is the `phase`: give only one.")
        given.setdefault("phase", given.pop("delay"))
    # A unit of 0 marks a kind of error that has no effect, such as a delay in a steady field.
    units = {"position": layout.gap, "phase": float(is_complex), "delay": time_per_radian}
    priors = {}
    for kind in TOLERANCE_KINDS:
        median = _TOLERANCE_PRIOR_MEDIANS[kind] * units.get(kind, 1.0)
        default = partial(dist.LogNormal, np.log(median or 1), _TOLERANCE_PRIOR_LOG_STD)
        prior = prior_or_default(f"tolerances[{kind!r}]", given.get(kind), default)
        if kind in ("gain", "leftover") and not is_inferred(prior) and prior > 0.5:
            raise ValueError(
                f"The tolerance of the {kind} is a ratio, such as 0.01 for 1%; got {prior:g}."
            )
        if kind == "position" and not is_inferred(prior) and prior > layout.gap > 0:
            raise ValueError(
                f"The tolerance of the position, {prior:g}, exceeds the gap between sensors, "
                f"{layout.gap:.3g}. Give it in the unit of the positions."
            )
        if not _is_zero(prior) and (median or (kind == "position" and kind in given)):
            priors[kind] = prior
    if priors and model.equation.timed and "noise" not in model.inferred:
        # The errors are modelled to first order. An inferred noise absorbs the remainder, but a
        # known noise cannot, so the remainder gets a parameter of its own.
        priors[SCATTER] = dist.LogNormal(
            np.log(_TOLERANCE_PRIOR_MEDIANS["leftover"]), _TOLERANCE_PRIOR_LOG_STD
        )
    if not priors and not outliers:
        return model
    sizes = {std_name(kind): prior for kind, prior in priors.items()}
    sensor_model = SensorModel(tuple(priors), bool(outliers))
    return model.changed(priors=model.priors | sizes, sensors=sensor_model)


def _is_zero(size: PriorLike) -> bool:
    return size is not None and not is_inferred(size) and bool(np.all(np.asarray(size) == 0))


def _time_per_radian(model: Model, data: Observations, layout: SensorLayout) -> float:
    """Estimate 1/ω of the signal, or return 0 if the signal does not change with time."""
    if (axis := model.field_axis) is not None and axis.is_frequency and np.iscomplexobj(data.y):
        return float(1 / (2 * np.pi * np.median(axis.values)))
    if not model.equation.timed:
        return 0.0
    t, kept = np.asarray(data.x)[:, -1], present(data)
    changes = np.where(kept, layout.centred(np.asarray(data.y), kept), 0).reshape(-1, len(t))
    rows = max(layout.time_series_rows(t), key=lambda own: np.sum(np.abs(changes[:, own]) ** 2))
    series = changes[:, rows]
    # The correlation of a sine falls to a half after about a radian.
    for lag in np.unique(np.geomspace(1, max(len(rows) - 1, 1), 40).astype(int))[: len(rows) - 1]:
        if np.mean(np.abs(series[:, lag:] - series[:, :-lag]) ** 2) > np.mean(np.abs(series) ** 2):
            return float(np.median(t[rows][lag:] - t[rows][:-lag])) or float(np.ptp(t))
    return float(np.ptp(t))
