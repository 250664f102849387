"""The check of sign conventions: would the readings fit far better with one sign reversed?

A model that is loose enough absorbs such a slip without any misfit, and answers wrongly. So the
kind of the readings proposes the slips that are common for it, and the fit's own likelihood, which
is compiled already, judges the corrected readings.
"""

import dataclasses
from typing import NamedTuple

import jax
import numpy as np

from pdegp_jax.fields.observations import Observations, present, with_readings
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.problem import Problem
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.inference.search.local import rprop
from pdegp_jax.inference.target import (
    Evaluate,
    Target,
    evaluator,
    finite_bound_counts,
    from_params,
    make_target,
)
from pdegp_jax.support.diagnostic import Diagnostic
from pdegp_jax.support.parallel import parallel_map

# The gain in log density that earns a hint: odds of 20,000 to 1, since few files have such a slip,
# and the optima of two equally good models differ by a few units.
_DECISIVE_SIGN_GAIN = 10.0
# A fit with a wrong sign is loose, so its parameters suit the corrected readings about as well. If
# those lose more than this log density for each real number, the sign is right and the check ends.
_HOPELESS_SIGN_LOSS = 0.5
# The first step of the climb, in standard deviations of the prior, and the number of steps. They
# suffice to cross the whole prior and then settle to well within a unit of log density.
_SIGN_CLIMB_STEP, _SIGN_CLIMB_ITERATIONS = 0.1, 25
# A wrong sign can push a parameter onto a bound, where no gradient leads back. So the climb starts
# within this many standard deviations of the prior's middle, which is 0.2% of the range inside.
_FARTHEST_BOUNDED_START = 4.0


class _Correction(NamedTuple):
    """Readings with one sign reversed, and the warning to give if they fit far better."""

    data: Observations
    hint: Diagnostic  # its finding has a field for the gain


def sign_warnings(result: Fit | Posterior) -> list[Diagnostic]:
    """Return a hint if the readings fit decisively better with a sign reversed, or else nothing."""
    model, data = result.model, result.data
    if not (corrections := _other_phase(model, data) + _reversed_components(data)):
        return []
    target = make_target(Problem.of(model, data))[0]
    start = from_params(target, [{name: rows[0] for name, rows in result.search.params.items()}])
    reach = np.where(finite_bound_counts(target.problem) == 2, _FARTHEST_BOUNDED_START, np.inf)
    start = np.clip(start, -reach, reach)
    numbers = present(data).sum() * (1 + np.iscomplexobj(data.y))
    with parallel_map() as parallel:
        given = evaluator(target, False, parallel)
        (height,), _ = given(start)
        hopeless = height - _DECISIVE_SIGN_GAIN - _HOPELESS_SIGN_LOSS * numbers
        others = (evaluator(_with_corrected(target, c.data), False, parallel) for c in corrections)
        heights = [_peak(f, start) if f(start)[0][0] > hopeless else -np.inf for f in others]
        if max(heights) > height + _DECISIVE_SIGN_GAIN:
            height = _peak(given, start)  # so that a search which stopped short blames no sign
    if not np.isfinite(height) or (gain := max(heights) - height) <= _DECISIVE_SIGN_GAIN:
        return []
    hint = corrections[int(np.argmax(heights))].hint
    return [Diagnostic(hint.code, hint.finding.format(gain=gain), hint.remedy)]


def _other_phase(model: Model, data: Observations) -> list[_Correction]:
    """Conjugate complex readings, if the model can tell the difference.

    Without sources it merely reverses the directions of all waves, which are then as likely.
    """
    sources = model.point_sources
    has_sources = sources.known is not None or sources.box is not None
    has_phases = any(np.iscomplexobj(a) for a in (data.weight, data.direction) if a is not None)
    if not np.iscomplexobj(data.y) or (model.ready_made and not has_sources and not has_phases):
        return []
    hint = Diagnostic(
        "phase_sign",
        _finding("with the other sign of the phase"),
        "Phasors here follow exp(+iωt). For exp(-iωt), `conjugate` the readings.",
    )
    return [_Correction(with_readings(data, y=jax.device_put(np.conj(np.asarray(data.y)))), hint)]


def _reversed_components(data: Observations) -> list[_Correction]:
    """Reverse each component of vector readings in turn."""
    found, dimension = [], data.x.shape[1]
    # In 2D, reversing either component gives the same field but for its overall sign.
    for axis in range(dimension == 2, dimension) if data.of_vectors else ():
        name, signs = "xyz"[axis], np.where(np.arange(dimension) == axis, -1, 1)
        hint = Diagnostic(
            "reversed_component",
            _finding(f"with their {name}{' or their x' * (dimension == 2)} component reversed"),
            f"Check whether that component points against its axis, as when {name} counts the rows "
            "of an image downward, and reverse one of the two.",
        )
        weight = jax.device_put(np.asarray(data.weight) * signs)
        found.append(_Correction(dataclasses.replace(data, weight=weight), hint))
    return found


def _finding(change: str) -> str:
    return (
        f"The readings fit far better {change}: the log density rises by {{gain:.0f}}. If that is "
        "how they are meant, this fit is wrong."
    )


def _peak(evaluate: Evaluate, start: np.ndarray) -> float:
    """Return the highest log density that a short climb from `start` reaches."""
    steps = np.full(start.shape, _SIGN_CLIMB_STEP)
    return float(rprop(evaluate, start, steps, _SIGN_CLIMB_ITERATIONS)[1][0])


def _with_corrected(target: Target, data: Observations) -> Target:
    """Return the target for other readings, without the sensor errors fitted to the given ones."""
    model = target.model
    if model.sensors is not None and (adjustment := model.adjustment) is not None:
        cleared = dataclasses.replace(adjustment, errors=0 * adjustment.errors)
        model = model.changed(sensors=dataclasses.replace(model.sensors, adjustment=cleared))
    return target.changed(model=model, data=data)
