"""From a result for an excerpt of many fields to all of them, a part at a time."""

import dataclasses
from collections.abc import Iterator
from typing import Any, TypeGuard

import numpy as np

from pdegp_jax.fields.observations import Observations, with_readings
from pdegp_jax.inference.capabilities import Excerpted, FieldAxis
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.inference.sensors import signal, wild
from pdegp_jax.inference.sensors.calibrate import adjusted_by, plan_for


def is_excerpt(result: object) -> TypeGuard[Fit | Posterior]:
    build = getattr(getattr(result, "model", None), "build", None)
    return isinstance(build, Excerpted) and build.entire() is not None


def whole_axis(result: Fit | Posterior) -> FieldAxis | None:
    """That of a prediction."""
    build: Any = result.model.build
    return build.entire().field_axis() if is_excerpt(result) else result.model.field_axis


def parts(result: Fit | Posterior) -> Iterator[Fit | Posterior]:
    """Each is a result like any other."""
    assert isinstance(result.model.build, Excerpted)
    for build, data in result.model.build.parts():
        model = result.model.changed(build=build)
        if model.adjustment is not None:
            model = _readjusted(model, result.best_params, data)
        yield dataclasses.replace(result, model=model, data=data)


def _readjusted(model: Model, params: Params, data: Observations) -> Model:
    """The sensors' errors stay, but these readings respond to them in their own way."""
    plan, own = plan_for(model, data), model.adjustment
    assert own is not None
    gp, readings = signal.posed(model.changed(sensors=None), params, data)
    is_wild = None
    if own.wild is not None:
        is_wild = wild.retested(gp, readings, plan.sensors, False, np.zeros(data.y.shape, bool))
        mask = is_wild if data.mask is None else is_wild | data.mask
        readings = with_readings(readings, y=np.where(mask, 0, readings.y), mask=mask)
    responses, spreads = np.zeros((0, *data.y.shape), data.y.dtype), {}
    if plan.terms or own.spreads:
        seen = signal.signal_of(gp, signal.strong_part(gp, readings), plan.sensors, False)
        problem = seen, model, data, plan.sensors
        responses = np.concatenate(
            [responses, *(signal.responses(k, *problem) for k in plan.priors)]
        )
        spreads = {kind: signal.spread(kind, *problem) for kind in own.spreads}
    changes: Any = {"wild": is_wild, "spreads": spreads, "responses": responses}
    return adjusted_by(model, dataclasses.replace(own, **changes))
