"""The fit that the readings call for: ideal sensors first, then whatever contradicts them."""

from collections.abc import Callable
from typing import Any, NamedTuple

from pdegp_jax.diagnostics.checks import with_warnings
from pdegp_jax.diagnostics.faults import Check, examine
from pdegp_jax.diagnostics.misfit import Misfit, misfit_of
from pdegp_jax.equations.common.command import Problem
from pdegp_jax.equations.common.table import Table
from pdegp_jax.inference.results import Fit, Posterior, find_map
from pdegp_jax.inference.sensors.calibrate import plan_for
from pdegp_jax.reporting.sensors import Refit

Infer = Callable[..., Any]  # `find_map`, or `draw_posterior` with its key and settings


class Outcome(NamedTuple):
    result: Fit | Posterior
    check: Check | None = None
    refit: Refit | None = None


def as_called_for(
    table: Table,
    pose: Callable[..., Problem],
    asked: dict[str, Any],
    infer: Infer,
) -> Outcome:
    """`asked` has the user's own `tolerances` and `outliers`."""
    ideal = fit = find_map(*pose(table))
    allowed, found, reasons = dict[str, Any](), misfit_of(ideal), []

    def refitted(**more: Any) -> tuple[Fit, Misfit]:
        # Tolerances move the peak a little. A wild reading or a fault can have hidden it.
        earlier = fit.search if "tolerances" in allowed | more else None
        allowed.update(more)
        again = find_map(*pose(table, **allowed), earlier)
        return again, misfit_of(again)

    if found.wild or "outliers" in asked:
        fit, found = refitted(outliers=True)
    check = examine(fit)
    if faults := check.faults if check.repeated else {}:
        table = table.without(check.positions[list(faults)])
        fit, found = refitted()
        reasons += [f"sensor {check.labels[s]} is {fault}" for s, fault in faults.items()]
    if "tolerances" in asked:
        fit, found = refitted(tolerances=asked["tolerances"])
    elif found.blames_sensors and _takes_tolerances(pose(table, tolerances=True)):
        fit, found = refitted(tolerances=True)
        reasons.append("the sensors disagree by more than their noise")
    if found.wild:  # the larger errors hid them
        fit, found = refitted(outliers=True)

    result = fit if infer is find_map else infer(*pose(table, **allowed), earlier=fit.search)
    if "outliers" not in asked and (wild := len(result.outliers)):
        reasons.append(f"{wild} reading{' is' if wild == 1 else 's are'} wild")
    refit = Refit(reasons, len(faults), ideal)
    return Outcome(with_warnings(result), check, refit if reasons or asked else None)


def _takes_tolerances(problem: Problem) -> bool:
    if problem[0].sensors is None:
        return False
    try:
        plan_for(*problem)
    except ValueError:  # too large; the ideal fit keeps its warning
        return False
    return True
