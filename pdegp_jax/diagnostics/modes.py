"""The check for a posterior with several modes that matter."""

import numpy as np
from numpyro.distributions import Distribution

from pdegp_jax.diagnostics.residuals import pointwise_at
from pdegp_jax.diagnostics.series import forgetting_step
from pdegp_jax.inference.allowance import given_prior
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.point_sources import POSITIONS, match_source_order
from pdegp_jax.inference.priors import prior_draws
from pdegp_jax.inference.results import Fit, Posterior, used_readings
from pdegp_jax.support.diagnostic import Diagnostic

# Two peaks are separate if the log density between them dips by this much, a factor of about 7.
_SEPARATING_VALLEY_DEPTH = 2.0
# Where no scan shows the valley, they must be this many standard deviations of one peak apart.
_SEPARATE_MODE_DISTANCE = 6.0
# More than this share of the mass outside the main mode moves a 95% interval.
_LEAST_WARNED_MODE_SHARE = 0.025
# A mode predicts as well as the best if its summed leave-one-out log density is within this.
_EQUAL_PREDICTION_MARGIN = 2.0
# The same for a prior that favours one alias by far, and so spoils the other's predictions too.
_ALIAS_PREDICTION_MARGIN = 10.0
# Beyond these quantiles, a Gaussian prior alone leaves a mode too little mass to be warned of.
_PLAUSIBLE_PRIOR_QUANTILES = (0.003, 0.997)
_MOST_RIVAL_MODES = 6  # the highest that are tested so, since each costs a factorisation
# The report says that values this far below the scan's top, in log density, are ruled out.
_RULED_OUT_SCAN_DEPTH = 10.0
# The scan's points that count on each side of an interval. A sharp peak falls between its points,
# so it must lie a whole step away to disagree.
_SCAN_POINTS_BEYOND = 2


def mode_warnings(result: Fit | Posterior) -> list[Diagnostic]:
    """Return at most one warning that a parameter has several modes."""
    model, scan = result.model, result.search.scan
    # A ready-made model's other parameters only describe the field's statistics.
    physical = (
        (POSITIONS, *model.hints.restarted, *model.sought) if model.ready_made else model.inferred
    )
    names = [n for n in model.inferred if n in physical and (scan is None or n != scan.name)]
    found = (
        _modes_along_scan(result)
        or [w for name in names for w in _modes_off_scan(result, name)][:1]
    )
    return found or _outweighed_modes(result)


def _modes_along_scan(result: Fit | Posterior) -> list[Diagnostic]:
    """Warn of modes that valleys in the scanned parameter's profile separate."""
    scan = result.search.scan
    if scan is None or (result.model.ready_made and scan.name not in result.model.equation.units):
        return []
    if len(result.search.shares) == 1:
        return []
    from scipy.signal import find_peaks  # the import takes half a second

    depth = -np.maximum(scan.log_density, scan.log_density.max() - 1e6)
    borders = scan.values[find_peaks(depth, prominence=_SEPARATING_VALLEY_DEPTH)[0]]
    # A valley counts only if the search has found a mode on either side of it.
    occupied = np.unique(np.searchsorted(borders, result.search.params[scan.name]))
    borders = borders[occupied[:-1]]
    if isinstance(result, Fit):
        values, weights = result.search.params[scan.name], result.search.shares
    else:
        values = given_prior(result.draws)[scan.name].ravel()
        weights = np.full(len(values), 1 / len(values))
    basins = np.searchsorted(borders, values)
    shares = np.bincount(basins, weights)
    if shares.max() > 1 - _LEAST_WARNED_MODE_SHARE:
        return []
    leading = [basin for basin in np.argsort(-shares)[:4] if shares[basin] >= 0.005]
    modes = ", ".join(f"{np.median(values[basins == b]):.4g} ({shares[b]:.0%})" for b in leading)
    return [
        Diagnostic(
            "multimodal",
            f"`{scan.name}` has several modes, near {modes}. {_consequence(result)}",
            _remedy(result, "narrow the prior or add sensors at irregular positions"),
        )
    ]


def _modes_off_scan(result: Fit | Posterior, name: str) -> list[Diagnostic]:
    """Warn of modes in a parameter that was not scanned, such as a source's mirror image."""
    peaks = result.search.params[name]
    if result.model.ready_made and name == POSITIONS:
        peaks = match_source_order(peaks, peaks[0])
    peaks = peaks.reshape(len(peaks), -1)
    draws = result.parameter_draws[name].reshape(-1, peaks.shape[1])
    nearest = np.argmin([np.linalg.norm(draws - peak, axis=1) for peak in peaks], axis=0)
    visits = np.bincount(nearest, minlength=len(peaks)) / len(draws)
    shares, main = result.search.shares if isinstance(result, Fit) else visits, visits.argmax()
    apart = (
        np.abs(peaks - peaks[main]) > _SEPARATE_MODE_DISTANCE * draws[nearest == main].std(axis=0)
    ).any(1)
    if (share := shares[apart].sum()) < _LEAST_WARNED_MODE_SHARE:
        return []
    what, timed = result.model.hints.restarted.get(name, name), result.model.equation.timed
    remedy = (
        "narrow the prior, or record a signal that is less periodic"
        if timed
        else "narrow the prior or the search box, or add sensors: those in one plane or line "
        "cannot tell its sides apart"
    )
    return [
        Diagnostic(
            "multimodal",
            f"`{what}` has several modes, with {share:.0%} of the mass away from the main one. "
            f"{_consequence(result)}",
            _remedy(result, remedy),
        )
    ]


def _outweighed_modes(result: Fit | Posterior) -> list[Diagnostic]:
    """Warn of a mode with negligible mass whose leave-one-out predictions are just as good."""
    model, peaks, kept = result.model, result.search.params, used_readings(result)

    def at(row: int) -> Params:
        return {name: values[row] for name, values in peaks.items()}

    def score(row: int) -> float:
        return float(pointwise_at(result, at(row)).log_density[kept].sum())

    rivals = [
        (row, names[0])
        for row in range(1, len(result.search.shares))
        if (names := [name for name in model.sought if _is_apart(result, name, peaks[name][row])])
        # A medium that forgets links no readings in time. That counts against it for any prior.
        and not forgetting_step(result, at(row))
        and all(_is_plausible(model.priors[name], peaks[name][row]) for name in names)
    ][:_MOST_RIVAL_MODES]
    if not rivals:
        return []
    margin = _ALIAS_PREDICTION_MARGIN if model.hints.favours_aliases else _EQUAL_PREDICTION_MARGIN
    least = score(0) - margin
    for row, name in rivals:
        if score(row) > least:
            best, other = (
                ", ".join(f"{v:.4g}" for v in np.ravel(peaks[name][i])) for i in (0, row)
            )
            return [
                Diagnostic(
                    "multimodal",
                    f"`{name}` has several modes: {other} predicts the readings as well as "
                    f"{best}, and only the field's prior, which is a guess, rules it out.",
                    "To single one out, narrow the prior, add sensors at irregular positions, or "
                    "record a signal with more frequencies.",
                )
            ]
    return []


def _is_apart(result: Fit | Posterior, name: str, value: np.ndarray) -> bool:
    """True if the value lies far outside the draws of that parameter, in any of its entries."""
    draws = result.parameter_draws[name].reshape(-1, np.size(value))
    if np.all(draws > 0) and np.all(value > 0):  # a wide posterior is skewed, but not its logarithm
        draws, value = np.log(draws), np.log(value)
    distance = np.abs(np.ravel(value) - np.median(draws, axis=0))
    return bool(np.any(distance > _SEPARATE_MODE_DISTANCE * draws.std(axis=0)))


def _is_plausible(prior: Distribution, value: np.ndarray) -> bool:
    """False if a parameter's own prior rules the value out, as when a user excludes an alias."""
    low, high = np.quantile(prior_draws(prior), _PLAUSIBLE_PRIOR_QUANTILES, axis=0)
    return bool(np.all((low <= value) & (value <= high)))


def scan_warnings(result: Fit | Posterior) -> list[Diagnostic]:
    """Warn if the scan, which the report plots, rules out the whole 95% interval."""
    scan = result.search.scan
    if scan is None or scan.name not in result.model.sought:
        return []
    low, high = np.quantile(result.parameter_draws[scan.name], [0.025, 0.975])
    first, last = np.searchsorted(scan.values, [low, high])
    around = scan.log_density[max(first - _SCAN_POINTS_BEYOND, 0) : last + _SCAN_POINTS_BEYOND]
    if around.max() > scan.log_density.max() - _RULED_OUT_SCAN_DEPTH:
        return []
    cause, remedy = (
        (
            "The scan is of a simpler model or of fewer readings, so the answer depends on those.",
            "Fit parts of the readings by themselves, and compare.",
        )
        if result.calibration is None
        else (
            "Only the errors that were inferred for the sensors move it that far, and a medium "
            "that is not uniform can pass for such errors.",
            "Calibrate the sensors, measure where they are, and state their `tolerances`.",
        )
    )
    finding = (
        f"The scan of `{scan.name}` peaks at {scan.values[scan.log_density.argmax()]:.4g}, and "
        f"rules out the interval from {low:.4g} to {high:.4g}. {cause}"
    )
    return [Diagnostic("scan_disagrees", finding, remedy)]


def _consequence(result: Fit | Posterior) -> str:
    if isinstance(result, Fit):
        return "This fit shows only one."
    return "They are all sampled, but one mean and interval describe them poorly."


def _remedy(result: Fit | Posterior, how: str) -> str:
    weigh = "Use `sample`, which weighs them all. " if isinstance(result, Fit) else ""
    return f"{weigh}To single one out, {how}."
