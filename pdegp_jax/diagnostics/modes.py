"""The check for a posterior with several modes that matter."""

import numpy as np

from pdegp_jax.inference.components import conditioned
from pdegp_jax.inference.point_sources import POSITIONS, match_source_order
from pdegp_jax.inference.results import Fit, Posterior, used_readings
from pdegp_jax.regression.leave_one_out import leave_one_out
from pdegp_jax.support.diagnostic import Diagnostic

# Two peaks are separate if the log density between them dips by this much, a factor of about 7.
_SEPARATING_VALLEY_DEPTH = 2.0
# Where no scan shows the valley, they must be this many standard deviations of one peak apart.
_SEPARATE_MODE_DISTANCE = 6.0
# More than this share of the mass outside the main mode moves a 95% interval.
_LEAST_WARNED_MODE_SHARE = 0.025
# A mode predicts as well as the best if its summed leave-one-out log density is within this.
_ALIAS_PREDICTION_MARGIN = 10.0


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
    return found or _outweighed_aliases(result)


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
        values = result.draws[scan.name].ravel()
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


def _outweighed_aliases(result: Fit | Posterior) -> list[Diagnostic]:
    """Warn of modes with negligible mass whose leave-one-out predictions are just as good."""
    model, peaks = result.model, result.search.params
    if not model.hints.favours_aliases or len(result.search.shares) == 1:
        return []

    def score(row: int) -> float:
        params = {name: values[row] for name, values in peaks.items()}
        density = leave_one_out(conditioned(model, params, result.data)).log_density
        return float(np.sum(np.asarray(density)[used_readings(result)]))

    def is_apart(name: str, row: int) -> bool:
        draws = result.parameter_draws[name]
        return bool(
            abs(peaks[name][row] - np.median(draws)) > _SEPARATE_MODE_DISTANCE * draws.std()
        )

    least = score(0) - _ALIAS_PREDICTION_MARGIN
    for row in range(1, len(result.search.shares)):
        if (names := [n for n in model.sought if is_apart(n, row)]) and score(row) > least:
            best, other = peaks[names[0]][[0, row]]
            return [
                Diagnostic(
                    "multimodal",
                    f"`{names[0]}` has several modes: {other:.4g} predicts the readings as well as "
                    f"{best:.4g}, and only the field's prior, which is a guess, rules it out.",
                    "To single one out, narrow the prior, add sensors at irregular positions, or "
                    "record a signal with more frequencies.",
                )
            ]
    return []


def _consequence(result: Fit | Posterior) -> str:
    if isinstance(result, Fit):
        return "This fit shows only one."
    return "They are all sampled, but one mean and interval describe them poorly."


def _remedy(result: Fit | Posterior, how: str) -> str:
    weigh = "Use `sample`, which weighs them all. " if isinstance(result, Fit) else ""
    return f"{weigh}To single one out, {how}."
