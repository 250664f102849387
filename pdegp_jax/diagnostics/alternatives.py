"""Misfit tests that compare the model with rival models, which obey no equation.

The noise absorbs whatever a model cannot explain, so a wrong model shows as structure in the
residuals. One rival adds a smooth term, one rescales the noise, and one takes the sensors' time
series as independent. They run on a few hundred rows: any subset follows the model if the whole
does.
"""

import itertools
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack, null_space
from scipy.optimize import minimize_scalar
from scipy.spatial.distance import cdist

from pdegp_jax.fields.gp import (
    GP,
    vague_sources,
)
from pdegp_jax.fields.observations import Observations, present, select
from pdegp_jax.inference.information import prior_moments
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.inference.sensors.signal import gp_and_data_on_host
from pdegp_jax.regression.per_field import of_field
from pdegp_jax.support.parallel import parallel_map

# The most rows in a subset. Each rival takes dozens of dense factorisations of this size.
_MOST_RIVAL_ROWS = 300
# The most fields that are tested, evenly spread, since each repeats that work.
_MOST_RIVAL_FIELDS = 4
# The gain in log likelihood that counts as significant. Twice the gain is about χ² with at most one
# degree of freedom for each of some ten shapes, so a right model exceeds this in fewer than one fit
# in a thousand.
SIGNIFICANT_RIVAL_GAIN = 8.0
# The smooth term's correlation lengths, as shares of the sensors' extent, about an octave apart.
_RIVAL_LENGTH_SHARES = (1 / 2, 1 / 4, 1 / 8, 1 / 16, 1 / 40)
# The shares of the noise variance that stay white beside the smooth term, from most to hardly any.
_RIVAL_NOISE_SHARES = (0.8, 0.3, 0.02)
# The smooth term's variances, in units of the noise variance, on a coarse logarithmic grid.
_RIVAL_SMOOTH_VARIANCES = (0.2, 1.0, 5.0, 50.0)


class RivalScores(NamedTuple):
    """The improvement that each rival model makes on one subset of the readings."""

    gain: float  # in log likelihood, from a smooth term
    noise_ratio: float  # of the residuals to the model's noise; 1 unless significantly different
    gain_if_unrelated: float = -np.inf  # from taking the sensors' time series as independent


def compare_with_rivals(result: Fit | Posterior, data: Observations) -> list[RivalScores]:
    """Score the rival models on a few fields and subsets of rows, with an entry for each pair."""
    model, fields = result.model, data.y.size // len(data.x)
    chosen = np.unique(np.linspace(0, fields - 1, _MOST_RIVAL_FIELDS).round().astype(int))
    parts = [(f, select(data, rows, f)) for f in chosen for rows in _subsets(result)]
    prior = gp_and_data_on_host(result.model, result.best_params, result.data)[0]
    matrices = [(part, _matrices(of_field(prior, f), part)) for f, part in parts]
    timed = model.equation.timed if model.ready_made else None
    with parallel_map() as parallel:
        return parallel(lambda entry: _score_rivals(timed, entry[0], *entry[1]), matrices)


def _subsets(result: Fit | Posterior) -> list[np.ndarray]:
    """Choose rows from all over the data and, for time series, a stretch at full resolution."""
    x = np.asarray(result.data.x)
    if len(x) <= _MOST_RIVAL_ROWS:
        return [np.arange(len(x))]
    shuffled = np.random.default_rng(0).permutation
    if not result.model.equation.timed:
        return [shuffled(len(x))[:_MOST_RIVAL_ROWS]]
    times, moment = np.unique(x[:, -1], return_inverse=True)
    start = (len(x) - _MOST_RIVAL_ROWS) // 2
    stretch = np.argsort(moment, kind="stable")[start : start + _MOST_RIVAL_ROWS]
    return [stretch, np.argsort(shuffled(len(times))[moment], kind="stable")[:_MOST_RIVAL_ROWS]]


def _matrices(gp: GP, data: Observations) -> tuple[np.ndarray, ...]:
    """Covariance without noise, noise variance, centred readings, and the vague sources' basis."""
    signal, noise, known, basis = prior_moments(gp, data)
    vague = np.array(vague_sources(gp, data), dtype=bool)
    signal = signal + basis[:, ~vague] @ basis[:, ~vague].conj().T
    return signal, noise, np.asarray(data.y) - known, basis[:, vague]


def _score_rivals(
    timed: bool | None,
    data: Observations,
    signal: np.ndarray,
    noise: np.ndarray,
    y: np.ndarray,
    vague: np.ndarray,
) -> RivalScores:
    """Score the rivals on one subset. `timed` is None if the coordinates' meaning is unknown."""
    kept = present(data)
    # Contrasts that no vague source can reach give the restricted likelihood.
    contrasts = None
    if vague.shape[1] and kept.any():
        contrasts = null_space(vague[kept].conj().T).conj().T
    if (kept.sum() if contrasts is None else len(contrasts)) < 3:
        return RivalScores(0.0, 1.0)

    def restricted(cov: np.ndarray) -> np.ndarray:
        cov = cov[np.ix_(kept, kept)]
        return cov if contrasts is None else contrasts @ cov @ contrasts.conj().T

    places = np.asarray(data.x)[:, :-1]
    unrelated = restricted(signal * (cdist(places, places) == 0)) if timed else None
    signal, white = restricted(signal), restricted(np.diag(noise))
    y = y[kept] if contrasts is None else contrasts @ y[kept]
    best = minimize_scalar(
        lambda log_share: -_log_density(signal + np.exp(log_share) * white, y),
        bounds=(-3, 30),
        options={"xatol": 0.02},
    )
    share, baseline = np.exp(best.x), -best.fun
    is_significant = baseline - _log_density(signal + white, y) > SIGNIFICANT_RIVAL_GAIN
    # Less noise alone must not count as a gain of the smooth term.
    baseline = max(
        baseline, *(_log_density(signal + share * s * white, y) for s in _RIVAL_NOISE_SHARES)
    )
    highest = baseline
    for shape in _smooth_shapes(data, timed):
        smooth = restricted(shape * np.sqrt(np.outer(noise, noise)))
        for of_noise, of_smooth in itertools.product(_RIVAL_NOISE_SHARES, _RIVAL_SMOOTH_VARIANCES):
            cov = signal + share * of_noise * white + share * of_smooth * smooth
            highest = max(highest, _log_density(cov, y))
    scores = RivalScores(highest - baseline, np.sqrt(share) if is_significant else 1.0)
    if unrelated is None:
        return scores
    apart = max(_log_density(size * unrelated + share * white, y) for size in (0.25, 1.0))
    return scores._replace(gain_if_unrelated=apart - baseline)


def _smooth_shapes(data: Observations, timed: bool | None) -> list[np.ndarray]:
    """Correlations between rows that are near each other and measure the same thing."""
    x = np.asarray(data.x)
    extent = np.ptp(x, axis=0) if timed is not False else np.linalg.norm(np.ptp(x, axis=0))
    x = (x - x.min(axis=0)) / np.where(extent > 0, extent, 1)
    parts = [np.reshape(part, (len(x), -1)) for part in data.functionals[1:] if part is not None]
    kinds = np.hstack(parts or [np.ones((len(x), 1))])
    kinds = kinds / np.maximum(np.linalg.norm(kinds, axis=1, keepdims=True), 1e-300)
    alike, squares = kinds @ kinds.conj().T, cdist(x, x, "sqeuclidean")
    shapes = [alike * np.exp(-0.5 * squares / length**2) for length in _RIVAL_LENGTH_SHARES]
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
