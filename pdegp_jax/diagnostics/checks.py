"""The warnings about a result, in plain words and each with its remedy."""

import dataclasses
from typing import TypeVar

import numpy as np

from pdegp_jax.diagnostics.confounding import confounding_warnings
from pdegp_jax.diagnostics.misfit import Misfit, misfit_of, misfit_warnings
from pdegp_jax.diagnostics.modes import mode_warnings, scan_warnings
from pdegp_jax.diagnostics.places import place_warnings
from pdegp_jax.diagnostics.reliance import reliance_warnings
from pdegp_jax.diagnostics.series import series_warnings
from pdegp_jax.diagnostics.summary import Row, entry_labels, parameter_rows
from pdegp_jax.diagnostics.tolerances import tolerance_warnings
from pdegp_jax.inference.allowance import given_prior
from pdegp_jax.inference.distributions import bounds, is_log_uniform
from pdegp_jax.inference.mcmc.chains import TOLERATED_DIVERGENCES
from pdegp_jax.inference.mcmc.convergence import (
    LARGEST_ACCEPTED_R_HAT,
    LEAST_DRAWS_FOR_R_HAT,
    LEAST_ESS_PER_CHAIN,
)
from pdegp_jax.inference.point_sources import POSITIONS
from pdegp_jax.inference.priors import prior_draws
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.support.diagnostic import Diagnostic, advice, listing
from pdegp_jax.support.progress import announce

_Inferred = TypeVar("_Inferred", Fit, Posterior)

# A parameter is undetermined if its 95% interval covers more than this share of its prior.
_UNDETERMINED_PRIOR_SHARE = 0.6
# The scanned parameter, whose prior may span decades, is also undetermined if its interval's ends
# differ by more than this factor.
_UNDETERMINED_INTERVAL_RATIO = 10.0
# The lead in log evidence that settles the number of sources: odds of 20 to 1.
_DECISIVE_SOURCE_COUNT_EVIDENCE = 3.0
# The most warnings about the entries of one parameter, so that they do not bury the others.
_MOST_WARNINGS_PER_PARAMETER = 3
# The ends of the 95% interval and the quartiles. The gap between them is the width of a tail.
_INTERVAL_AND_QUARTILES = [0.025, 0.25, 0.75, 0.975]


def with_warnings(result: _Inferred, misfit: Misfit | None = None) -> _Inferred:
    """Return the result with its warnings added. Pass `misfit` if it is already computed."""
    found = _warnings(result, misfit or misfit_of(result))
    return dataclasses.replace(result, warnings=result.warnings + found)


def _warnings(result: Fit | Posterior, misfit: Misfit) -> list[Diagnostic]:
    announce("Checking the estimates")
    model, of_tolerances = result.model, tolerance_warnings(result)
    # If the tolerances show a misfit already, its symptoms add nothing.
    misfit = misfit._replace(symptom="") if _has_misfit(of_tolerances) else misfit
    misfits = of_tolerances + misfit_warnings(result, misfit)
    remedy = model.describe(result.data).undetermined_remedy
    # If the model is wrong, that is why a parameter is undetermined, and more readings cannot help.
    remedy = "See the misfit below." if _has_misfit(misfits) else remedy
    return [
        *place_warnings(result.data, model.equation.timed),
        *_search_warnings(result),
        *(_sampling_warnings(result) if isinstance(result, Posterior) else []),
        *confounding_warnings(result),
        *series_warnings(result),
        *mode_warnings(result),
        *scan_warnings(result),
        *(w for name in model.inferred for w in _prior_warnings(result, name, remedy)),
        *reliance_warnings(result),
        *_source_warnings(result),
        *misfits,
        *model.equation.check(result.best_params, result.data),
    ]


def _has_misfit(warnings: list[Diagnostic]) -> bool:
    return any(warning.code == "misfit" for warning in warnings)


def _noise_advice(result: Fit | Posterior) -> str | None:
    is_inferred = "noise" in result.model.inferred
    return "give the noise a value or a narrower prior" if is_inferred else None


def _search_warnings(result: Fit | Posterior) -> list[Diagnostic]:
    warnings, scan = [], result.search.scan
    if scan is not None and not scan.resolved:
        warnings.append(
            Diagnostic(
                "scan_too_coarse",
                f"The prior of `{scan.name}` is too wide to scan finely, so the best value may "
                "have been missed.",
                "Give a narrower prior.",
            )
        )
    if isinstance(result, Fit) and not result.search.converged:
        warnings.append(
            Diagnostic(
                "not_converged",
                "The optimiser did not converge.",
                advice([_noise_advice(result), "use `sample`"]),
            )
        )
    elif isinstance(result, Fit) and result.doubtful:
        names = listing([f"`{name}`" for name in result.doubtful])
        warnings.append(
            Diagnostic(
                "rough_intervals",
                f"The posterior of {names} is too far from a Gaussian for a MAP fit to follow, so "
                "the intervals may be too narrow.",
                "Use `sample`.",
            )
        )
    return warnings


def _sampling_warnings(posterior: Posterior) -> list[Diagnostic]:
    warnings, rows = [], parameter_rows(posterior)
    # A derived quantity may be constant, as is a direction's part across a flat array.
    rows = [row for row in rows if row.sd] or rows
    diverging = posterior.sample_stats["diverging"]
    chains, draws = diverging.shape
    if any(row.r_hat is None for row in rows):
        cause = (
            "are too short" if draws < LEAST_DRAWS_FOR_R_HAT else "did not move, and are of no use"
        )
        warnings.append(
            Diagnostic(
                "r_hat_undefined",
                f"For R-hat, the chains {cause}.",
                "Raise `draws` and `warmup`.",
            )
        )
    elif (worst := max(rows, key=_r_hat)).r_hat and _r_hat(worst) > LARGEST_ACCEPTED_R_HAT:
        warnings.append(
            Diagnostic(
                "r_hat",
                f"The chains disagree: R-hat is {worst.r_hat:.3f} for `{worst.label}`, above "
                f"{LARGEST_ACCEPTED_R_HAT}.",
                "Raise `draws` and `warmup`, or give narrower priors.",
            )
        )
    least, label, kind = min(
        (size or np.inf, row.label, kind)
        for row in rows
        for size, kind in ((row.ess, ""), (row.tail_ess, " in the tails"))
    )
    if least < LEAST_ESS_PER_CHAIN * chains:
        warnings.append(
            Diagnostic(
                "low_ess",
                f"The effective sample size of `{label}` is {least:.0f}{kind}, below "
                f"{LEAST_ESS_PER_CHAIN * chains}, so its interval is imprecise.",
                "Raise `draws`.",
            )
        )
    if diverging.mean() > TOLERATED_DIVERGENCES:
        warnings.append(
            Diagnostic(
                "divergences",
                f"{diverging.sum()} of {diverging.size} draws were divergent, so part of the "
                "posterior may be missed.",
                advice(["raise `target_accept`", _noise_advice(posterior)]),
            )
        )
    return warnings


def _r_hat(row: Row) -> float:
    return row.r_hat or 0.0


def _prior_warnings(result: Fit | Posterior, name: str, remedy: str) -> list[Diagnostic]:
    """Warn if the data leave a parameter undetermined, or push it against a bound of its prior."""
    model, draws = result.model, result.parameter_draws[name]
    if model.ready_made:
        physical = name in model.equation.units
    else:
        physical = not any(word in name.lower() for word in ("noise", "amplitude", "sigma"))
    if draws.ndim > 2 and not (model.ready_made and physical):
        return []
    if model.ready_made and not physical and name not in ("noise", "amplitude"):
        return []
    is_sought, labels = physical and name in model.sought, entry_labels(result, name)
    found = (
        _entry_prior_warnings(result, name, i, label, remedy * is_sought)
        for i, label in enumerate(labels)
    )
    return [warning for warnings in found for warning in warnings][:_MOST_WARNINGS_PER_PARAMETER]


def _entry_prior_warnings(
    result: Fit | Posterior, name: str, entry: int, label: str, remedy: str
) -> list[Diagnostic]:
    """Check one scalar entry against its prior. With an empty `remedy`, it may be undetermined."""
    model, scan = result.model, result.search.scan
    shape, prior = model.priors[name].shape(), prior_draws(model.priors[name])
    quantiles = np.quantile(
        given_prior(result.parameter_draws)[name].reshape(-1, *shape),
        _INTERVAL_AND_QUARTILES,
        axis=0,
    )
    quantiles, prior = (values.reshape(len(values), -1)[:, entry] for values in (quantiles, prior))
    broad = quantiles[[0, -1]]
    if isinstance(result, Fit) and scan is not None and scan.name == name:
        # The curvature at the optimum says nothing of a flat likelihood; the scan does.
        on_log_scale = name == model.hints.scanned and is_log_uniform(model.priors[name])
        steps = np.gradient(np.log(scan.values) if on_log_scale else scan.values)
        mass = np.exp(scan.log_density - scan.log_density.max()) * steps
        scanned = scan.values[np.searchsorted(np.cumsum(mass) / mass.sum(), [0.025, 0.975])]
        # The scan knows nothing of the errors that a sensor's readings share.
        broad = broad if result.calibration and np.ptp(broad) > np.ptp(scanned) else scanned
    share = np.ptp(np.searchsorted(np.sort(prior), broad)) / len(prior)
    decades = name == model.hints.scanned and broad[1] > _UNDETERMINED_INTERVAL_RATIO * broad[0]
    if remedy and (share > _UNDETERMINED_PRIOR_SHARE or decades):
        return [
            Diagnostic(
                "undetermined",
                f"The data do not determine `{label}`: values from {broad[0]:.3g} to "
                f"{broad[1]:.3g} remain plausible, so the estimate reflects the prior.",
                remedy,
            )
        ]
    ends = [np.broadcast_to(end, shape).flat[entry] for end in bounds(model.priors[name])]
    for bound, (outer, inner) in zip(ends, (quantiles[:2], quantiles[:1:-1]), strict=True):
        touching = abs(outer - bound) <= 0.5 * abs(inner - outer)
        if touching and bound != 0 and np.isfinite(bound):
            return [
                Diagnostic(
                    "at_prior_bound",
                    f"`{label}` is at the edge of its prior range, {bound:.4g}, so the true value "
                    "may lie beyond it.",
                    "Widen the range, and check the units.",
                )
            ]
    return []


def _source_warnings(result: Fit | Posterior) -> list[Diagnostic]:
    if (box := result.model.point_sources.box) is None:
        return []
    warnings, evidence = [], result.search.evidence
    if not result.search.box_resolved:
        warnings.append(
            Diagnostic(
                "source_box_too_large",
                "The search box is too large to map finely, so sources may be missed.",
                "Narrow it.",
            )
        )
    ranked = sorted(evidence, key=lambda count: -evidence[count])
    if ranked and ranked[0] == max(evidence):
        warnings.append(
            Diagnostic(
                "too_many_sources",
                f"The evidence still rises at {ranked[0]} sources, the most that were tried: they "
                "may stand in for something that the model lacks.",
                "Give their number.",
            )
        )
    elif (
        len(ranked) > 1
        and evidence[ranked[0]] - evidence[ranked[1]] < _DECISIVE_SOURCE_COUNT_EVIDENCE
    ):
        warnings.append(
            Diagnostic(
                "source_count_uncertain",
                f"The evidence hardly tells {ranked[0]} source(s) from {ranked[1]}.",
                "Add sensors, or give their number.",
            )
        )
    if POSITIONS not in result.parameter_draws:
        return warnings
    low, high = np.asarray(box)
    shares = (
        np.quantile(result.parameter_draws[POSITIONS], _INTERVAL_AND_QUARTILES, axis=(0, 1)) - low
    ) / (high - low)
    best = (np.asarray(result.best_params[POSITIONS]) - low) / (high - low)
    at_edge = (shares[0] <= (shares[1] - shares[0]) / 2) | (
        1 - shares[3] <= (shares[3] - shares[2]) / 2
    )
    at_edge |= np.abs(best - 0.5) > 0.4999
    for source, width in enumerate((shares[3] - shares[0]).max(axis=1)):
        if width > _UNDETERMINED_PRIOR_SHARE and np.abs(best[source] - 0.5).max() <= 0.4999:
            warnings.append(
                Diagnostic(
                    "source_undetermined",
                    f"The data do not determine the position of source {source}.",
                    "Look for fewer sources, or add sensors nearer to it.",
                )
            )
        elif at_edge[source].any():
            warnings.append(
                Diagnostic(
                    "source_at_edge",
                    f"Source {source} is at the edge of the search box, and may lie beyond.",
                    "Widen it.",
                )
            )
    return warnings
