"""Fits of long time series: on their averages first, and then a few steps with all readings."""

import dataclasses
from typing import NamedTuple

import numpy as np

from pdegp_jax.fields.averages import Averages, averaged
from pdegp_jax.fields.observations import Observations, present, with_readings
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.problem import Problem
from pdegp_jax.inference.search.local import Mode, inverse_root, lbfgs, negative_hessian
from pdegp_jax.inference.search.peaks import hessian_groups
from pdegp_jax.inference.sensors.calibrate import adjusted_by
from pdegp_jax.inference.sensors.layout import sensor_layout
from pdegp_jax.inference.sensors.linearised import physical_coordinates
from pdegp_jax.inference.sensors.model import Adjustment
from pdegp_jax.inference.sensors.outliers import gross_outliers, retest_outliers
from pdegp_jax.inference.sensors.signal import gp_and_data_on_host
from pdegp_jax.inference.target import (
    Target,
    evaluator,
    gradient_memory_bytes,
    parameter_slices,
    params_at,
)
from pdegp_jax.support.diagnostic import Diagnostic
from pdegp_jax.support.durations import duration_text
from pdegp_jax.support.parallel import parallel_map
from pdegp_jax.support.progress import announce

# The rise of the exact log density that a further step may still promise. The estimates are then
# within a seventh of a standard deviation of its peak.
_EXACT_PEAK_TOLERANCE = 0.01
# The same before the Hessian is taken, and with tolerances, which are far wider than that peak.
_ROUGH_PEAK_TOLERANCE = 0.5
# All readings contradict their averages if they need a noise that is larger by this factor.
_WARNED_NOISE_GROWTH = 1.5
# The step of the exact Hessian, in the widths of the averages' peak, which can be ten times wider.
_EXACT_CURVATURE_STEP = 0.05


class Whole(NamedTuple):
    """All readings of a problem that is fitted on averages, and how its result is moved to them."""

    model: Model
    data: Observations
    averages: Averages
    shift: np.ndarray | float = 0.0  # in z, from the averages' peak to that of all readings
    narrowing: np.ndarray | float = 1.0  # the factor on each coordinate's distance from the peak
    is_converged: bool = True  # whether that peak was reached
    noise_growth: float = 1.0  # the noise there, over what the averages and the scatter suggest

    @property
    def warnings(self) -> list[Diagnostic]:
        """A warning if the readings do not bear out their averages."""
        finding = (
            f"All readings scatter {self.noise_growth:.1f} times as much about the fit as their "
            "averages led it to expect. Their fastest changes contradict the model, and the "
            "estimates may be off by more than their intervals."
        )
        remedy = "Fit a stretch of at most 4,000 readings, which is not averaged, and compare."
        is_due = self.noise_growth > _WARNED_NOISE_GROWTH
        return [Diagnostic("fast_misfit", finding, remedy)] if is_due else []

    @property
    def note(self) -> Diagnostic:
        """The note that tells the user what the estimates rest on."""
        finding = (
            "The search and the check of the sensors used averages over "
            f"{duration_text(self.averages.width)}. The estimates were then refined with all "
            f"{present(self.data).sum():,} readings, which predictions use too."
        )
        return Diagnostic("averaged", finding)


def on_averages(problem: Problem) -> tuple[Problem, Whole | None]:
    """Return the problem for a long time series' averages, and all that they stand for.

    Any other problem is returned as it is, with None.
    """
    model, data = problem.model, problem.data
    is_open = len(problem.experiments) == 1 and model.readings_per_row is None
    if not (is_open and model.physical and model.equation.is_long(data)):
        return problem, None
    layout, usable = sensor_layout(data, timed=True), data
    if model.sensors is not None and model.sensors.outliers:
        usable = with_readings(data, mask=~present(data) | gross_outliers(data, layout, True))
    series = layout.time_series_rows(np.asarray(data.x)[:, -1])
    if len(series) < len(layout.labels) or (averages := averaged(usable, series)) is None:
        return problem, None
    equation = model.equation.for_averages(averages.data, averages.width)
    brief = model.changed(build=equation, readings_per_row=np.asarray(averages.readings_per_row))
    return Problem.of(brief, averages.data), Whole(model, data, averages)


def at_exact_peak(whole: Whole, target: Target, modes: list[Mode]) -> Whole:
    """Adjust all readings as their averages were, and find the peak of their exact likelihood.

    `modes` are those of the `target` for the averages, the highest first.
    """
    announce(f"Refining the estimates with all {present(whole.data).sum():,} readings")
    mode, model = modes[0], whole.model.changed(priors=target.model.priors)
    if (adjustment := target.model.adjustment) is not None:
        model = adjusted_by(model, _interpolated(adjustment, whole))
        model = _with_outliers(model, params_at(target, mode.point), whole.data)
    exact = dataclasses.replace(target, problem=Problem.of(model, whole.data))

    def noise_at(point: np.ndarray) -> float:
        return float(params_at(target, point).get("noise", whole.averages.noise or 1.0))

    slices, factors = parameter_slices(target.problem), np.ones(len(target.center))
    factors[slices.get("noise", slice(0))] = whole.averages.readings_per_row**-0.5
    root, widths = factors[:, None] * mode.root, np.linalg.norm(mode.root, axis=1)
    with parallel_map(gradient_memory_bytes(exact)) as parallel:
        evaluate = evaluator(exact, True, parallel)
        (value,), (gradient,) = evaluate(mode.point[None])
        peak = lbfgs(evaluate, mode.point, value, gradient, root, _ROUGH_PEAK_TOLERANCE)
        # With tolerances, the sensors' errors set the intervals, and the averages show all of them.
        if model.sensors is None or not model.sensors.kinds:
            steps = _EXACT_CURVATURE_STEP / np.linalg.norm(np.linalg.inv(root), axis=0)
            root = inverse_root(
                negative_hessian(evaluate, peak[0], steps, hessian_groups(exact), peak[2])
            )
            peak = lbfgs(evaluate, *peak, root, _EXACT_PEAK_TOLERANCE)
            # Averages that scatter more than the readings' noise explains show slow errors, which
            # the exact likelihood ignores.
            excess = max(noise_at(mode.point) / noise_at(peak[0]), 1)
            factors = np.minimum(excess * np.linalg.norm(root, axis=1) / widths, 1)
    point, value, gradient = peak
    is_near = np.abs(root @ (root.T @ gradient)) < 2 * factors * widths
    return whole._replace(
        model=whole.model.changed(sensors=model.sensors),
        shift=point - mode.point,
        narrowing=factors if len(modes) == 1 else 1.0,  # or other modes would be drawn in
        noise_growth=noise_at(point) / max(noise_at(mode.point), whole.averages.noise),
        is_converged=bool(np.isfinite(value) and is_near[physical_coordinates(target)].all()),
    )


def moved_points(whole: Whole, mode: Mode, points: np.ndarray) -> np.ndarray:
    """Move points z, shape (..., size), from the averages' posterior to that of all readings."""
    return mode.point + whole.shift + whole.narrowing * (points - mode.point)


def _interpolated(adjustment: Adjustment, whole: Whole) -> Adjustment:
    """Return the adjustment of all readings, with no outliers yet, from that of their averages."""
    layout, times = sensor_layout(whole.data, timed=True), np.asarray(whole.data.x)[:, -1]

    def at_readings(values: np.ndarray) -> np.ndarray:
        found = np.zeros(len(times))
        for sensor, rows in enumerate(layout.rows()):
            found[rows] = whole.averages.interpolated(values, sensor, times[rows])
        return found

    return Adjustment(
        is_outlier=None if adjustment.is_outlier is None else np.zeros(len(times), bool),
        spreads={kind: np.abs(at_readings(own)) for kind, own in adjustment.spreads.items()},
        sensor=layout.index,
        responses=np.reshape([*map(at_readings, adjustment.responses)], (-1, len(times))),
        errors=adjustment.errors,
    )


def _with_outliers(model: Model, params: dict[str, np.ndarray], data: Observations) -> Model:
    """Return the model with each single reading tested, if it allows for outliers."""
    if (adjustment := model.adjustment) is None or adjustment.is_outlier is None:
        return model
    layout = sensor_layout(data, timed=True)
    gp, adjusted = gp_and_data_on_host(model, params, data)
    found = retest_outliers(gp, adjusted, layout, True, gross_outliers(data, layout, True))
    return adjusted_by(model, dataclasses.replace(adjustment, is_outlier=found))
