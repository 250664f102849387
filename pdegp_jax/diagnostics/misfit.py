"""Whether the readings contradict the model.

The noise absorbs whatever a model cannot explain, so a wrong model shows as structure in the
residuals. The test adds a smooth term that obeys no equation and asks how much the likelihood
gains. It runs on a few hundred rows: any subset follows the model if the whole does.
"""

import itertools
from typing import NamedTuple

import jax
import numpy as np
from jax import Array
from scipy.linalg import lapack, null_space
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist

from pdegp_jax.diagnostics.residuals import follow_the_signal
from pdegp_jax.fields.observations import Observations, present, select
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.results import Fit, Posterior, conditioned
from pdegp_jax.inference.sensors.layout import Layout, layout_of
from pdegp_jax.inference.sensors.signal import without_level
from pdegp_jax.inference.sensors.wild import count_wild
from pdegp_jax.regression.fields import Prior, of_field
from pdegp_jax.regression.gp import (
    covariance,
    known_and_basis,
    noise_variance,
    offset_covariance,
    vague_sources,
)
from pdegp_jax.regression.leave_one_out import Pointwise, leave_one_out
from pdegp_jax.support.parallel import parallel_map

_MOST_ROWS, _MOST_FIELDS = 300, 4
# Twice the gain is about χ² with at most one degree of freedom for each of some ten shapes, so a
# right model exceeds this in fewer than one fit in a thousand.
_TELLING_GAIN = 8.0
_TELLING_NOISE_RATIO = 1.5
_LEAST_SUPPORT, _CLEAR_CHANGE = 3.0, 10.0  # in log likelihood, and in units of the noise
_TOLERATED_RESIDUALS = (0.003, 0.02)  # of the signal
_LEAST_ROWS_TO_PREDICT, _LEAST_GAIN_PER_READING = 30, 0.1
_LENGTHS = (1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 40)  # of the sensors' extent
_NOISE_SHARES, _SMOOTH_SHARES = (0.8, 0.3, 0.02), (0.2, 1.0, 5.0, 50.0)  # of the noise variance


class _Finding(NamedTuple):
    gain: float  # in log likelihood, from a smooth term
    noise_ratio: float  # of the residuals to the model's noise; 1 unless the difference is telling
    gain_if_unrelated: float = -np.inf  # from taking each sensor's record by itself


class Misfit(NamedTuple):
    """What contradicts the model."""

    symptom: str = ""  # empty if nothing does
    blames_sensors: bool = False  # whether their errors could cause it
    wild: int = 0  # readings


def misfit_warnings(result: Fit | Posterior, said: bool) -> list[str]:
    """If a cause of misfit has been `said` already, its symptoms add nothing."""
    model, found = result.model, misfit_of(result)
    warnings, advice = [], model.equation.misfit_advice
    if found.wild:
        warnings.append(
            f"{found.wild} reading(s) are wild, and can move the estimates far. Add "
            "`outliers=True` to leave them out."
        )
    if found.blames_sensors and model.ready_made and result.calibration is None:
        advice = (
            "Add `tolerances=True` to allow for sensors that are a little off, and look for a "
            f"faulty one with `pg.check_sensors`. Or the equation may be wrong. {advice}"
        )
    return (
        [*warnings, f"Misfit: {found.symptom} {advice}"] if found.symptom and not said else warnings
    )


def misfit_of(result: Fit | Posterior) -> Misfit:
    model, timed = result.model, result.model.equation.timed
    at_best = conditioned(model, result.best_params, result.data)
    data, pointwise = jax.device_get((at_best.data, leave_one_out(at_best)))
    layout, findings = layout_of(data, timed), _findings(result, data)
    wild = 0
    if model.ready_made and not (model.sensors and model.sensors.outliers):
        wild = count_wild(at_best.gp, data, layout, timed, pointwise)

    consequence = (
        "The intervals of the physical parameters are then too narrow, and the estimates may be "
        "biased."
    )
    gain = max(finding.gain for finding in findings)
    # Errors of sensors can spoil a record as badly, so they get their chance first.
    apart = min(finding.gain_if_unrelated for finding in findings)
    unrelated = apart > (-_LEAST_SUPPORT if _all_change(data, layout, pointwise) else _TELLING_GAIN)
    if unrelated and (gain <= _TELLING_GAIN or result.calibration):
        symptom = (
            "the records fit no better as one solution of the equation than as unrelated curves. "
            "Nothing in them supports the equation, so the estimates mean nothing."
        )
        return Misfit(symptom, False, wild)
    if gain > _TELLING_GAIN and not _within_tolerances(result, at_best.gp, data, layout, pointwise):
        where = "space or time" if timed or not model.ready_made else "space"
        symptom = (
            f"the residuals are structured in {where}, which contradicts the model (a smooth term "
            f"that ignores the equation raises the log likelihood by {gain:.0f}). {consequence}"
        )
        return Misfit(symptom, True, wild)
    if (ratio := max(finding.noise_ratio for finding in findings)) > _TELLING_NOISE_RATIO:
        symptom = (
            f"the residuals are {ratio:.2g} times the model's noise. Leave out `noise` to infer "
            f"it. {consequence}"
        )
        return Misfit(symptom, True, wild)
    if _predictive_gain(data, pointwise) < _LEAST_GAIN_PER_READING:
        symptom = (
            "the model predicts each reading from the others hardly better than if all were noise, "
            "so the residuals are as large as the field. Either the sensors are too far apart or "
            "the model is wrong."
        )
        return Misfit(symptom, False, wild)
    is_ideal = model.ready_made and result.calibration is None
    if is_ideal and follow_the_signal(at_best.gp, data, layout, timed, pointwise):
        return Misfit(f"each sensor's residuals follow its signal. {consequence}", True, wild)
    return Misfit(wild=wild)


def _findings(result: Fit | Posterior, data: Observations) -> list[_Finding]:
    model, fields = result.model.changed(sensors=None), data.y.size // len(data.x)
    chosen = np.unique(np.linspace(0, fields - 1, _MOST_FIELDS).round().astype(int))
    parts = [(f, select(data, rows, f)) for f in chosen for rows in _subsets(result)]
    matrices = [
        (part, jax.device_get(_matrices(model, result.best_params, part, f))) for f, part in parts
    ]
    timed = model.equation.timed if model.ready_made else None
    with parallel_map() as parallel:
        return parallel(lambda entry: _examine(timed, entry[0], *entry[1]), matrices)


def _all_change(data: Observations, layout: Layout, pointwise: Pointwise) -> bool:
    """Whether three or more records vary far beyond the noise, which an equation must relate."""
    kept = present(data)
    squares = np.abs(layout.variation(np.asarray(data.y), kept)) ** 2 / pointwise.noise_variance
    means = layout.overall(np.where(kept, squares, 0)) / np.maximum(layout.overall(kept), 1)
    return bool(np.sum(means > _CLEAR_CHANGE**2) >= 3)


def _within_tolerances(
    result: Fit | Posterior, gp: Prior, data: Observations, layout: Layout, pointwise: Pointwise
) -> bool:
    """With tolerances, what is left may have structure if it is tiny, or small beside them."""
    if result.calibration is None:
        return False
    kept, signal = present(data), without_level(gp, data, data.y)
    signal = layout.variation(signal, kept) if result.model.equation.timed else signal
    parts = pointwise.residual, signal, np.asarray(result.data.y) - data.y
    left, whole, removed = (np.linalg.norm(values[kept]) for values in parts)
    least, most = (share * whole for share in _TOLERATED_RESIDUALS)
    return bool(left < np.clip(removed / 2, least, most))


def _subsets(result: Fit | Posterior) -> list[np.ndarray]:
    """Rows from all over the data and, for a record, a stretch at full resolution."""
    x = np.asarray(result.data.x)
    if len(x) <= _MOST_ROWS:
        return [np.arange(len(x))]
    shuffled = np.random.default_rng(0).permutation
    if not result.model.equation.timed:
        return [shuffled(len(x))[:_MOST_ROWS]]
    times, moment = np.unique(x[:, -1], return_inverse=True)
    start = (len(x) - _MOST_ROWS) // 2
    stretch = np.argsort(moment, kind="stable")[start : start + _MOST_ROWS]
    return [stretch, np.argsort(shuffled(len(times))[moment], kind="stable")[:_MOST_ROWS]]


@jax.jit
def _matrices(
    model: Model, params: Params, data: Observations, field: int
) -> tuple[Array, Array, Array, Array]:
    """Covariance without noise, noise variance, centred readings, and the vague sources' basis."""
    gp = of_field(model.build(params), field)
    known, basis = known_and_basis(gp, data.functionals, data.y)
    vague = np.array(vague_sources(gp, data), dtype=bool)
    signal = covariance(gp, data.functionals, data.functionals, data.y) + offset_covariance(
        gp, data
    )
    signal = signal + basis[:, ~vague] @ basis[:, ~vague].conj().T
    return signal, noise_variance(gp, data), data.y - known, basis[:, vague]


def _examine(
    timed: bool | None,
    data: Observations,
    signal: np.ndarray,
    noise: np.ndarray,
    y: np.ndarray,
    vague: np.ndarray,
) -> _Finding:
    kept = present(data)
    # Contrasts that no vague source can reach give the restricted likelihood.
    contrasts = np.eye(len(y))[kept]
    if vague.shape[1] and kept.any():
        contrasts = null_space(vague[kept].conj().T).conj().T @ contrasts
    if len(contrasts) < 3:
        return _Finding(0.0, 1.0)

    def restricted(cov: np.ndarray) -> np.ndarray:
        return contrasts @ cov @ contrasts.conj().T

    places = np.asarray(data.x)[:, :-1]
    unrelated = restricted(signal * (cdist(places, places) == 0)) if timed else None
    signal, white, y = restricted(signal), restricted(np.diag(noise)), contrasts @ y
    best = minimize_scalar(
        lambda log_share: -_log_density(signal + np.exp(log_share) * white, y),
        bounds=(-3, 30),
        options={"xatol": 0.02},
    )
    share, baseline = np.exp(best.x), -best.fun
    telling = baseline - _log_density(signal + white, y) > _TELLING_GAIN
    # Less noise alone must not count as a gain of the smooth term.
    baseline = max(baseline, *(_log_density(signal + share * s * white, y) for s in _NOISE_SHARES))
    highest = baseline
    for shape in _smooth_shapes(data, timed):
        smooth = restricted(shape * np.sqrt(np.outer(noise, noise)))
        for of_noise, of_smooth in itertools.product(_NOISE_SHARES, _SMOOTH_SHARES):
            cov = signal + share * of_noise * white + share * of_smooth * smooth
            highest = max(highest, _log_density(cov, y))
    finding = _Finding(highest - baseline, np.sqrt(share) if telling else 1.0)
    if unrelated is None:
        return finding
    apart = max(_log_density(size * unrelated + share * white, y) for size in (0.25, 1.0))
    return finding._replace(gain_if_unrelated=apart - baseline)


def _smooth_shapes(data: Observations, timed: bool | None) -> list[np.ndarray]:
    """Correlations between rows that are near each other and measure the same thing."""
    x = np.asarray(data.x)
    extent = np.ptp(x, axis=0) if timed is not False else np.linalg.norm(np.ptp(x, axis=0))
    x = (x - x.min(axis=0)) / np.where(extent > 0, extent, 1)
    parts = [np.reshape(part, (len(x), -1)) for part in data.functionals[1:] if part is not None]
    kinds = np.hstack(parts or [np.ones((len(x), 1))])
    kinds = kinds / np.maximum(np.linalg.norm(kinds, axis=1, keepdims=True), 1e-300)
    alike, squares = kinds @ kinds.conj().T, cdist(x, x, "sqeuclidean")
    shapes = [alike * np.exp(-0.5 * squares / length**2) for length in _LENGTHS]
    if timed:  # each sensor may also drift by itself
        same = cdist(x[:, :-1], x[:, :-1]) == 0
        shapes += [same * shape for shape in shapes]
    return shapes


def _log_density(cov: np.ndarray, y: np.ndarray) -> float:
    columns = y[:, None] if np.iscomplexobj(cov) else np.column_stack([y.real, y.imag])
    factorise, solve = lapack.get_lapack_funcs(("potrf", "trtrs"), (cov, columns))
    cholesky, failed = factorise(cov, lower=True, clean=False)
    if failed:
        return -1e300
    squares = np.sum(np.abs(solve(cholesky, columns, lower=True)[0]) ** 2)
    log_det = 2 * np.log(np.diag(cholesky).real).sum()
    return -(1.0 if np.iscomplexobj(y) else 0.5) * (squares + log_det)


def _predictive_gain(data: Observations, pointwise: Pointwise) -> float:
    """Leave-one-out log density per real number, above that of white noise about zero."""
    kept = present(data)
    squares = np.where(kept, np.abs(np.asarray(data.y)) ** 2, 0).sum(axis=-1, keepdims=True)
    if len(data.x) < _LEAST_ROWS_TO_PREDICT or not squares.all():
        return np.inf
    parts = 2 if np.iscomplexobj(data.y) else 1
    as_noise = -0.5 * np.log(
        2 * np.pi * np.e * squares / (parts * kept.sum(axis=-1, keepdims=True))
    )
    return float(np.mean((np.asarray(pointwise.log_density) / parts - as_noise)[kept]))
