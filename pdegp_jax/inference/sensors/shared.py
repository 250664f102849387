"""The posterior of the errors that a sensor's readings share, and of their sizes.

A size is the standard deviation of one kind of error. Given the sizes, the errors are Gaussian. The
sizes, five at most, are integrated by importance sampling.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import make_interp_spline
from scipy.linalg import cho_factor, cho_solve
from scipy.optimize import minimize
from scipy.special import ndtr, softmax

from pdegp_jax.inference.distributions import bounds
from pdegp_jax.inference.priors import is_inferred, prior_draws
from pdegp_jax.inference.sensors.linearised import Linearised

# The standard normal scores at which a size's prior quantiles are read from its draws. Further out
# there are too few draws, so the quantiles are extrapolated.
_SIZE_QUANTILE_SCORES = np.linspace(-2.5, 2.5, 7)
# The bound on a size's score, in standard deviations. The prior has no mass to speak of beyond it.
_LARGEST_SIZE_SCORE = 6.0
# The prior standard deviation of a relative gain or stretch that all sensors share: in effect flat.
_COMMON_ERROR_PRIOR_STD = 10.0
# The fewest and the most proposals of the importance sampler.
_IMPORTANCE_PROPOSAL_RANGE = (64, 1000)
# The budget of proposals × rows³ within that range, since each proposal is one factorisation.
_IMPORTANCE_SAMPLING_WORK = 1e10
# The share of proposals drawn from the prior, which keeps the weights bounded away from the peak.
_PRIOR_PROPOSAL_SHARE = 0.2
# A size is pinned at its limit if this share of its draws lie there, which ends its interval,
_LEAST_CAPPED_SHARE = 0.05
# and if the readings have raised the odds of that by this factor, which is substantial evidence.
_CAPPED_ODDS_RATIO = 5.0


class ErrorDraws(NamedTuple):
    """Joint draws of the sizes, the shared errors and the shifts of the physical parameters."""

    sizes: dict[str, np.ndarray]
    errors: np.ndarray  # (draws, sensors, terms)
    shifts: np.ndarray  # of the physical coordinates, from where the corrected readings put them


class SharedErrors:
    """The posterior of the shared errors and their sizes, under one linear model of residuals."""

    def __init__(
        self,
        problem: Linearised,
        kinds: list[str],
        priors: dict[str, Any],
        ceilings: dict[str, Any],
        applied: np.ndarray,
        z: np.ndarray,
        positions: np.ndarray,
    ) -> None:
        """Set up the linear model, and find the most probable sizes.

        `kinds` has the kind of each term. `priors` and `ceilings` have each kind's prior and upper
        limit of size. The `applied` errors, (sensors, terms), have already been subtracted from the
        readings, and `z` holds the physical coordinates at which `problem` was linearised.
        """
        self.applied, self.priors = applied, priors
        self.kind_of_term = np.array([list(priors).index(kind) for kind in kinds])
        self.is_free = np.array([is_inferred(prior) for prior in priors.values()])
        self.quantiles = [_quantile_function(p, ceilings.get(k, np.inf)) for k, p in priors.items()]
        self.error_jacobian, self.floor = problem.error_jacobian, problem.floor
        self.design, physics = (
            problem.error_jacobian.reshape(len(self.floor), -1),
            problem.physics_jacobian,
        )
        self.residual = problem.residual + self.design @ applied.ravel() + physics @ z
        # The field absorbs a gain that all sensors share, so the residuals say nothing about it.
        common = problem.error_jacobian[..., np.isin(kinds, ["gain", "phase"])].sum(1)
        # The same goes for a common stretch, which equals a change of the physics. The responses to
        # the two differ only by their own errors, which would pass for a measurement of it.
        of_positions = problem.error_jacobian[..., np.equal(kinds, "position")]
        if of_positions.size and len(z):
            stretch = np.tensordot(of_positions, positions - positions.mean(0))
            common = np.column_stack([common, stretch])
        self.nuisance = np.hstack([physics, _COMMON_ERROR_PRIOR_STD * common])
        self.least_squares = np.linalg.solve(physics.T @ physics + np.eye(len(z)), physics.T)
        self.fixed_cov = np.diag(1 + self.floor) + self.nuisance @ self.nuisance.T
        self.design_by_kind = [
            self.error_jacobian[..., self.kind_of_term == k].reshape(len(self.floor), -1)
            for k in range(len(priors))
        ]
        self.cov_by_kind = np.array([part @ part.T for part in self.design_by_kind])
        self.peak, self.peak_log_density = self._maximum(self.fixed_cov)

    def sizes(self, scores: np.ndarray) -> np.ndarray:
        """Return every kind's size, from the inferred ones' normal scores under their priors."""
        full = np.zeros(len(self.is_free))
        full[self.is_free] = scores
        return np.array([quantile(v) for quantile, v in zip(self.quantiles, full, strict=True)])

    def estimate(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the errors to subtract next, and the shift of the physical coordinates by that.

        The errors are estimated from residuals with added noise, which puts back as much noise as
        subtracting them removes.
        """
        sizes = self.sizes(self.peak)
        noisier = self.residual + np.random.default_rng(0).normal(size=len(self.floor))
        errors = self._variances(sizes) * (self.design.T @ self._solve(sizes, noisier))
        shift = -self.least_squares @ self.design @ (errors - self.applied.ravel())
        return errors.reshape(self.applied.shape), shift

    def draws(self, count: int) -> ErrorDraws:
        """Draw from the posterior, in antithetic pairs that keep the average exact."""
        rng, half = np.random.default_rng(0), -(-count // 2)
        scores, chosen = self._score_draws(rng, half)
        sizes, shifts = (
            np.zeros((2, half, len(self.is_free))),
            np.zeros((2, half, len(self.least_squares))),
        )
        errors = np.zeros((2, half, self.applied.size))
        for pick in np.unique(chosen):
            where = chosen == pick
            sizes[:, where] = own = self.sizes(scores[pick])
            errors[:, where], shifts[:, where] = self._draws_given_sizes(own, rng, where.sum())
        sizes, errors, shifts = (
            a.reshape(2 * half, a.shape[-1])[:count] for a in (sizes, errors, shifts)
        )
        inferred = {kind: sizes[:, k] for k, kind in enumerate(self.priors) if self.is_free[k]}
        return ErrorDraws(inferred, errors.reshape(count, *self.applied.shape), shifts)

    def capped(self, sizes: dict[str, np.ndarray]) -> dict[str, float]:
        """Return, by kind, the upper limits against which the readings push these draws of sizes.

        A prior may reach beyond its limit by itself, so the draws there must outnumber the prior's.
        """
        limits = dict(zip(self.priors, (own(np.inf) for own in self.quantiles), strict=True))

        def is_pushed(kind: str) -> bool:
            share, usual = (
                np.mean(values >= limits[kind])
                for values in (sizes[kind], prior_draws(self.priors[kind]))
            )
            has_risen = share * (1 - usual) > _CAPPED_ODDS_RATIO * usual * (1 - share)
            return bool(share > _LEAST_CAPPED_SHARE and has_risen)

        return {kind: limits[kind] for kind in sizes if is_pushed(kind)}

    def budget(self) -> dict[str, np.ndarray]:
        """Split the variance of the shift by the cause of the error that remains in it."""
        sizes = self.sizes(self.peak)
        systematic = np.tensordot(sizes**2, self.cov_by_kind, 1) + np.diag(self.floor)
        followed = self._solve(sizes, systematic @ self.least_squares.T).T
        missed = self.least_squares - followed
        shares = {
            kind: size**2 * ((missed @ part) ** 2).sum(1)
            for kind, size, part in zip(self.priors, sizes, self.design_by_kind, strict=True)
        }
        shares["leftover"] = shares.get("leftover", 0) + missed**2 @ self.floor
        return shares | {"noise": (followed**2).sum(1) + ((followed @ self.nuisance) ** 2).sum(1)}

    def evidence_gain_from_patterns(self, patterns: np.ndarray) -> float:
        """The rise in log evidence if errors may also follow these patterns, (sensors, m)."""
        typical = self.sizes(0 * self.peak)[self.kind_of_term]
        columns = np.einsum("rsj,sm,j->rjm", self.error_jacobian, patterns, typical)
        columns = columns.reshape(len(self.floor), -1)
        log_densities = [
            self._maximum(self.fixed_cov + s**2 * columns @ columns.T)[1] for s in (1, 4, 16)
        ]
        return max(log_densities) - self.peak_log_density

    def evidence_gain_from_larger_sizes(self) -> float:
        """The rise in log evidence if all errors may be larger than their sizes allow."""
        log_densities = [
            self._log_evidence(s * self.sizes(self.peak), self.fixed_cov) for s in (1, 2, 4, 16)
        ]
        return max(log_densities) - log_densities[0]

    def _draws_given_sizes(
        self, sizes: np.ndarray, rng: np.random.Generator, count: int
    ) -> tuple[np.ndarray, np.ndarray]:
        """Draw antithetic pairs of errors and shifts by Matheron's rule, from prior draws."""
        variances, signs = self._variances(sizes), np.array([1, -1])[:, None, None]
        errors, floor, nuisance, noise = (
            signs * np.sqrt(v) * rng.normal(size=(count, len(v)))
            for v in (variances, self.floor, np.ones(self.nuisance.shape[1]), 1 + 0 * self.floor)
        )
        missing = self.residual - (
            errors @ self.design.T + floor + nuisance @ self.nuisance.T + noise
        )
        weights = self._solve(sizes, missing.reshape(2 * count, -1).T).T.reshape(missing.shape)
        errors, floor = errors + variances * (weights @ self.design), floor + self.floor * weights
        return errors, -(
            (errors - self.applied.ravel()) @ self.design.T + floor
        ) @ self.least_squares.T

    def _score_draws(self, rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
        """Importance-sample the sizes' scores; return the proposals and each draw's index.

        Some proposals come from around the peak, and the rest from the prior.
        """
        from scipy.stats import multivariate_normal, multivariate_t  # takes half a second

        if not len(self.peak):
            return self.peak[None], np.zeros(count, int)
        total = int(
            np.clip(_IMPORTANCE_SAMPLING_WORK / len(self.floor) ** 3, *_IMPORTANCE_PROPOSAL_RANGE)
        )
        values, vectors = np.linalg.eigh(_curvature(self._log_density, self.peak))
        near = multivariate_t(self.peak, 1.3 * (vectors / np.maximum(values, 0.5)) @ vectors.T, 5)
        prior, wide = multivariate_normal(0 * self.peak), int(_PRIOR_PROPOSAL_SHARE * total)
        scores = np.vstack(
            [d.rvs(n, rng).reshape(n, -1) for d, n in ((near, total - wide), (prior, wide))]
        )
        proposed = np.logaddexp(
            np.log(total - wide) + near.logpdf(scores), np.log(wide) + prior.logpdf(scores)
        )
        weights = softmax(np.array([self._log_density(v) for v in scores]) - proposed)
        evenly = np.searchsorted(np.cumsum(weights), (np.arange(count) + 0.5) / count)
        return scores, rng.permutation(evenly)

    def _maximum(self, fixed_cov: np.ndarray) -> tuple[np.ndarray, float]:
        start = np.zeros(self.is_free.sum())
        if not len(start):
            return start, self._log_density(start, fixed_cov)
        found = minimize(
            lambda v: -self._log_density(v, fixed_cov),
            start,
            bounds=[(-_LARGEST_SIZE_SCORE, _LARGEST_SIZE_SCORE)] * len(start),
            options={"eps": 1e-3, "ftol": 1e-7, "gtol": 0.02},
        )
        return found.x, -found.fun

    def _log_density(self, scores: np.ndarray, fixed_cov: np.ndarray | None = None) -> float:
        fixed_cov = self.fixed_cov if fixed_cov is None else fixed_cov
        return self._log_evidence(self.sizes(scores), fixed_cov) - scores @ scores / 2

    def _log_evidence(self, sizes: np.ndarray, fixed_cov: np.ndarray) -> float:
        factor = self._factor(sizes, fixed_cov)
        squares = self.residual @ cho_solve(factor, self.residual, check_finite=False)
        return float(-squares / 2 - np.log(np.diag(factor[0])).sum())

    def _solve(self, sizes: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return cho_solve(self._factor(sizes, self.fixed_cov), columns, check_finite=False)

    def _factor(self, sizes: np.ndarray, fixed_cov: np.ndarray) -> tuple[np.ndarray, bool]:
        cov = fixed_cov + np.tensordot(sizes**2, self.cov_by_kind, 1)
        cov.flat[:: len(cov) + 1] *= 1 + 1e-13
        return cho_factor(cov, overwrite_a=True, check_finite=False)

    def _variances(self, sizes: np.ndarray) -> np.ndarray:
        return np.tile(sizes[self.kind_of_term] ** 2, len(self.applied))


def _quantile_function(prior: Any, ceiling: float) -> Callable[[float], float]:
    """Return the map from a standard normal score to a size under this prior.

    The map interpolates quantiles of prior draws, so a log-normal prior is exact up to sampling.
    """
    if not is_inferred(prior):
        return lambda _: float(prior)
    knots = np.log(np.maximum(np.quantile(prior_draws(prior), ndtr(_SIZE_QUANTILE_SCORES)), 1e-300))
    ends, (low, high) = _LARGEST_SIZE_SCORE * np.array([-1, 1]), bounds(prior)
    scores = np.r_[ends[0], _SIZE_QUANTILE_SCORES, ends[1]]
    logs = make_interp_spline(_SIZE_QUANTILE_SCORES, knots, k=1)(scores)
    least, most = float(low), min(float(high), max(ceiling, np.exp(knots[len(knots) // 2])))
    return lambda score: min(max(math.exp(np.interp(score, scores, logs)), least), most)


def _curvature(function: Callable[[np.ndarray], float], at: np.ndarray) -> np.ndarray:
    """Minus the Hessian, by differences wide enough to see the peak's shape."""
    step, curvature = 0.15, np.zeros((len(at), len(at)))
    moves = step * np.eye(len(at))
    for i, j in itertools.combinations_with_replacement(range(len(at)), 2):
        corners = itertools.product((1, -1), repeat=2)
        total = sum(a * b * function(at + a * moves[i] + b * moves[j]) for a, b in corners)
        curvature[i, j] = curvature[j, i] = -total / (4 * step**2)
    return curvature
