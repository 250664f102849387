"""The fit that the readings call for: ideal sensors first, then whatever contradicts them."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pdegp_jax.diagnostics.checks import with_warnings
from pdegp_jax.diagnostics.faults import Check, examine
from pdegp_jax.diagnostics.misfit import Misfit, misfit_of
from pdegp_jax.equations.common.command import Problem
from pdegp_jax.equations.common.table import Table
from pdegp_jax.inference.explore import Explored, Herald, SearchSummary, explore
from pdegp_jax.inference.results import Fit, Posterior, fit_from
from pdegp_jax.inference.sensors.calibrate import plan_for
from pdegp_jax.reporting.sensors import Refit


class Outcome(NamedTuple):
    result: Fit | Posterior
    check: Check | None = None
    refit: Refit | None = None


class _Attempt(NamedTuple):
    explored: Explored
    fit: Fit
    misfit: Misfit


def as_ideal(problem: Problem, herald: Herald | None) -> tuple[Outcome, Explored]:
    explored, fit, misfit = _attempt(problem, None, herald)
    return Outcome(with_warnings(fit, misfit)), explored


def as_called_for(
    table: Table, pose: Callable[..., Problem], asked: dict[str, Any]
) -> tuple[Outcome, Explored]:
    """The MAP fit, and the modes to sample from. `asked` has `tolerances` or `outliers`."""
    explored, fit, found = _attempt(pose(table), None)
    ideal, allowed, reasons = fit, dict[str, Any](), []

    def refitted(**more: Any) -> _Attempt:
        # Tolerances move the peak a little. A wild reading or a fault can have hidden it.
        earlier = fit.search if "tolerances" in allowed | more else None
        allowed.update(more)
        return _attempt(pose(table, **allowed), earlier)

    if found.wild or "outliers" in asked:
        explored, fit, found = refitted(outliers=True)
    check = examine(fit)
    if faults := check.faults if check.repeated else {}:
        table = table.without(check.positions[list(faults)])
        explored, fit, found = refitted()
        reasons += [f"sensor {check.labels[s]} is {fault}" for s, fault in faults.items()]
    if "tolerances" in asked:
        explored, fit, found = refitted(tolerances=asked["tolerances"])
    elif found.blames_sensors and _takes_tolerances(pose(table, tolerances=True)):
        explored, fit, found = refitted(tolerances=True)
        reasons.append("the sensors disagree by more than their noise")
    if found.wild:  # the larger errors hid them
        explored, fit, found = refitted(outliers=True)

    if "outliers" not in asked and (wild := len(fit.outliers)):
        reasons.append(f"{wild} reading{' is' if wild == 1 else 's are'} wild")
    refit = Refit(reasons, len(faults), ideal)
    return Outcome(with_warnings(fit, found), check, refit if reasons or asked else None), explored


def _attempt(
    problem: Problem, earlier: SearchSummary | None, herald: Herald | None = None
) -> _Attempt:
    explored = explore(*problem, 0.0, earlier, herald)
    fit = fit_from(explored)
    return _Attempt(explored, fit, misfit_of(fit))


def _takes_tolerances(problem: Problem) -> bool:
    if problem[0].sensors is None:
        return False
    try:
        plan_for(*problem)
    except ValueError:  # too large; the ideal fit keeps its warning
        return False
    return True
