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
    allowed, reasons, found = dict(asked), [], misfit_of(ideal)
    if found.wild and "outliers" not in asked:
        allowed["outliers"] = True
    if robust := {"outliers": True} if "outliers" in allowed else {}:
        fit = find_map(*pose(table, **robust))
        found = misfit_of(fit)
    check = examine(fit)
    # A sensor that gives one reading is at fault when that is wild, and is left out already.
    if faults := {s: fault for s, fault in check.faults.items() if check.in_use[s]}:
        table = table.without(check.positions[list(faults)])
        fit = find_map(*pose(table, **robust))
        found = misfit_of(fit)
        reasons += [f"sensor {check.labels[s]} is {fault}" for s, fault in faults.items()]
    if "outliers" not in asked and (wild := len(fit.outliers)):
        reasons.append(f"{wild} reading{' is' if wild == 1 else 's are'} wild")
    if "tolerances" not in asked and _tolerances_may_help(found, pose(table, tolerances=True)):
        allowed["tolerances"] = True
        reasons.append("the sensors disagree by more than their noise")

    is_done = infer is find_map and "tolerances" not in allowed
    result = with_warnings(fit if is_done else infer(*pose(table, **allowed), earlier=fit.search))
    left_out = [check.labels[sensor] for sensor in faults]
    return Outcome(result, check, Refit(reasons, left_out, ideal) if reasons or asked else None)


def _tolerances_may_help(found: Misfit, problem: Problem) -> bool:
    if not found.blames_sensors or problem[0].sensors is None:
        return False
    try:
        plan_for(*problem)
    except ValueError:  # too large; the ideal fit keeps its warning
        return False
    return True
