"""Reasons to doubt a result, in plain words and each with its remedy."""

import dataclasses
from typing import TypeVar

import numpy as np

from pdegp_jax.diagnostics.misfit import SENSOR_ADVICE, Misfit, misfit_of, misfit_warnings
from pdegp_jax.diagnostics.modes import mode_warnings
from pdegp_jax.diagnostics.places import place_warnings
from pdegp_jax.diagnostics.summary import LEAST_DRAWS, Row, entry_labels, parameter_rows
from pdegp_jax.diagnostics.ties import tie_warnings
from pdegp_jax.diagnostics.tolerances import tolerance_warnings
from pdegp_jax.inference.capabilities import Checked
from pdegp_jax.inference.distributions import bounds, is_log_uniform
from pdegp_jax.inference.equation import Equation
from pdegp_jax.inference.nuts import TOLERATED_DIVERGENCES
from pdegp_jax.inference.point_sources import POSITIONS
from pdegp_jax.inference.priors import prior_draws
from pdegp_jax.inference.results import Fit, Posterior

_Inferred = TypeVar("_Inferred", Fit, Posterior)

_LARGEST_R_HAT, _LEAST_ESS_PER_CHAIN = 1.01, 100  # Vehtari et al. (2021)
_UNDETERMINED_PRIOR_SHARE, _UNDETERMINED_RATIO = 0.6, 10.0
_CLOSE_EVIDENCE, _MOST_ENTRIES = 3.0, 3
_QUANTILES = [0.025, 0.25, 0.75, 0.975]


def with_warnings(result: _Inferred, misfit: Misfit | None = None) -> _Inferred:
    """Give the result's `misfit` if it is known already."""
    return dataclasses.replace(result, warnings=_warnings(result, misfit or misfit_of(result)))


def _warnings(result: Fit | Posterior, misfit: Misfit) -> list[str]:
    build, misfits = result.model.build, tolerance_warnings(result)
    misfits += misfit_warnings(result, misfit, said=_tell_of_misfit(misfits))
    # If the model is wrong, that is why a parameter is open, and more readings would not help.
    is_wrong = _tell_of_misfit(misfits)
    if is_wrong and isinstance(build, Checked) and (cure := build.cure(result.data)):
        misfits = [_with_cure(warning, cure, result.model.equation) for warning in misfits]
    advice = "See the misfit below." if is_wrong else result.model.equation.undetermined_advice
    return [
        *place_warnings(result.data, result.model.equation.timed),
        *_search(result),
        *(_sampling(result) if isinstance(result, Posterior) else []),
        *tie_warnings(result),
        *mode_warnings(result),
        *(w for name in result.model.inferred for w in _against_prior(result, name, advice)),
        *_located_sources(result),
        *misfits,
        *(build.caveats(result.best_params, result.data) if isinstance(build, Checked) else []),
    ]


def _tell_of_misfit(warnings: list[str]) -> bool:
    return any(warning.startswith("Misfit") for warning in warnings)


def _with_cure(warning: str, cure: str, equation: Equation) -> str:
    """It takes the place of the general advice."""
    if not _tell_of_misfit([warning]):
        return warning
    return warning.replace(SENSOR_ADVICE, "").replace(equation.misfit_advice, cure)


def _search(result: Fit | Posterior) -> list[str]:
    warnings, scan = [], result.search.scan
    if scan is not None and not scan.resolved:
        warnings.append(
            f"The prior of `{scan.name}` is too wide to scan finely, so the best value may have "
            "been missed. Give a narrower prior."
        )
    if isinstance(result, Fit) and not result.search.converged:
        warnings.append(
            "The optimiser did not converge. Give a known value or a narrower prior for the "
            "noise, or use `sample`."
        )
    return warnings


def _sampling(posterior: Posterior) -> list[str]:
    warnings, rows = [], parameter_rows(posterior)
    diverging = posterior.sample_stats["diverging"]
    chains, draws = diverging.shape
    if any(row.r_hat is None for row in rows):
        cause = "are too short" if draws < LEAST_DRAWS else "did not move, and are of no use"
        warnings.append(f"For R-hat, the chains {cause}. Raise `draws` and `warmup`.")
    elif (worst := max(rows, key=_r_hat)).r_hat and _r_hat(worst) > _LARGEST_R_HAT:
        warnings.append(
            f"The chains disagree: R-hat is {worst.r_hat:.3f} for `{worst.label}`, above "
            f"{_LARGEST_R_HAT}. Raise `draws` and `warmup`, or give narrower priors."
        )
    least, label, kind = min(
        (size or np.inf, row.label, kind)
        for row in rows
        for size, kind in ((row.ess, ""), (row.tail_ess, " in the tails"))
    )
    if least < _LEAST_ESS_PER_CHAIN * chains:
        warnings.append(
            f"The effective sample size of `{label}` is {least:.0f}{kind}, below "
            f"{_LEAST_ESS_PER_CHAIN * chains}, so its interval is imprecise. Raise `draws`."
        )
    if diverging.mean() > TOLERATED_DIVERGENCES:
        warnings.append(
            f"{diverging.sum()} of {diverging.size} draws were divergent, so part of the posterior "
            "may be missed. Raise `target_accept`, or give the noise a value or a narrower prior."
        )
    return warnings


def _r_hat(row: Row) -> float:
    return row.r_hat or 0.0


def _against_prior(result: Fit | Posterior, name: str, advice: str) -> list[str]:
    """Whether the data leave a parameter open, or push it against a bound."""
    model, draws = result.model, result.parameter_draws[name]
    if model.ready_made:
        physical = name in model.equation.units
    else:
        physical = not any(word in name.lower() for word in ("noise", "amplitude", "sigma"))
    if draws.ndim > 2 and not (model.ready_made and physical):
        return []
    if model.ready_made and not physical and name not in ("noise", "amplitude"):
        return []
    is_the_aim, labels = physical and name in model.sought, entry_labels(result, name)
    found = (
        _of_entry(result, name, i, label, advice * is_the_aim) for i, label in enumerate(labels)
    )
    return [warning for warnings in found for warning in warnings][:_MOST_ENTRIES]


def _of_entry(result: Fit | Posterior, name: str, entry: int, label: str, advice: str) -> list[str]:
    """Without `advice`, the parameter may stay open."""
    model, scan = result.model, result.search.scan
    shape, prior = model.priors[name].shape(), prior_draws(model.priors[name])
    quantiles = np.quantile(result.parameter_draws[name].reshape(-1, *shape), _QUANTILES, axis=0)
    quantiles, prior = (values.reshape(len(values), -1)[:, entry] for values in (quantiles, prior))
    broad = quantiles[[0, -1]]
    if isinstance(result, Fit) and scan is not None and scan.name == name:
        # The curvature at the optimum says nothing of a flat likelihood; the scan does.
        on_log_scale = name == model.scanned and is_log_uniform(model.priors[name])
        steps = np.gradient(np.log(scan.values) if on_log_scale else scan.values)
        mass = np.exp(scan.log_density - scan.log_density.max()) * steps
        scanned = scan.values[np.searchsorted(np.cumsum(mass) / mass.sum(), [0.025, 0.975])]
        # The scan knows nothing of the errors that a sensor's readings share.
        broad = broad if result.calibration and np.ptp(broad) > np.ptp(scanned) else scanned
    share = np.ptp(np.searchsorted(np.sort(prior), broad)) / len(prior)
    decades = name == model.scanned and broad[1] > _UNDETERMINED_RATIO * broad[0]
    if advice and (share > _UNDETERMINED_PRIOR_SHARE or decades):
        return [
            f"The data do not determine `{label}`: values from {broad[0]:.3g} to {broad[1]:.3g} "
            f"remain plausible, so the estimate reflects the prior. {advice}"
        ]
    ends = [np.broadcast_to(end, shape).flat[entry] for end in bounds(model.priors[name])]
    for bound, (outer, inner) in zip(ends, (quantiles[:2], quantiles[:1:-1]), strict=True):
        touching = abs(outer - bound) <= 0.5 * abs(inner - outer)
        if touching and bound != 0 and np.isfinite(bound):
            return [
                f"`{label}` is at the edge of its prior range, {bound:.4g}, so the true value may "
                "lie beyond it. Widen the range, and check the units."
            ]
    return []


def _located_sources(result: Fit | Posterior) -> list[str]:
    if (box := result.model.point_sources.box) is None:
        return []
    warnings, evidence = [], result.search.evidence
    if not result.search.box_resolved:
        warnings.append(
            "The search box is too large to map finely, so sources may be missed. Narrow it."
        )
    ranked = sorted(evidence, key=lambda count: -evidence[count])
    if ranked and ranked[0] == max(evidence):
        warnings.append(
            f"The evidence still rises at {ranked[0]} sources, the most that were tried: they may "
            "stand in for something that the model lacks. Give their number."
        )
    elif len(ranked) > 1 and evidence[ranked[0]] - evidence[ranked[1]] < _CLOSE_EVIDENCE:
        warnings.append(
            f"The evidence hardly tells {ranked[0]} source(s) from {ranked[1]}. Add sensors, or "
            "give their number."
        )
    if POSITIONS not in result.parameter_draws:
        return warnings
    low, high = np.asarray(box)
    shares = (np.quantile(result.parameter_draws[POSITIONS], _QUANTILES, axis=(0, 1)) - low) / (
        high - low
    )
    best = (np.asarray(result.best_params[POSITIONS]) - low) / (high - low)
    at_edge = (shares[0] <= (shares[1] - shares[0]) / 2) | (
        1 - shares[3] <= (shares[3] - shares[2]) / 2
    )
    at_edge |= np.abs(best - 0.5) > 0.4999
    for source, width in enumerate((shares[3] - shares[0]).max(axis=1)):
        if width > _UNDETERMINED_PRIOR_SHARE and np.abs(best[source] - 0.5).max() <= 0.4999:
            warnings.append(
                f"The data do not determine the position of source {source}. Look for fewer "
                "sources, or add sensors nearer to it."
            )
        elif at_edge[source].any():
            warnings.append(
                f"Source {source} is at the edge of the search box, and may lie beyond. Widen it."
            )
    return warnings
