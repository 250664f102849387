"""The argument `solver` of the models whose kernels are rough or far-reaching."""

import logging

from pdegp_jax.fields.observations import Observations
from pdegp_jax.solvers.base import Solver, demands
from pdegp_jax.solvers.choice import announce_dense
from pdegp_jax.solvers.vecchia.solver import Vecchia
from pdegp_jax.support import checks

# About one block and its neighbours. For fewer rows, the Vecchia solver would be dense anyway.
_MIN_VECCHIA_ROWS = 200
_logger = logging.getLogger("pdegp_jax")


def require_size(data: Observations, most: int, what: str) -> None:
    """Raise `ValueError` if a field has more than `most` readings. `what` names the model."""
    if len(data.x) > most:
        raise ValueError(
            f"{what} takes at most {most:,} readings a field, a vector's components each counted; "
            f"got {len(data.x):,}. Fit a part of the region, or every second point."
        )


def choose_solver(
    name: str, data: Observations, most_dense: int, has_sources: bool = False, obstacle: str = ""
) -> Solver | None:
    """Return the planned solver that a user's `solver` asks for, or None for the dense one.

    "auto" takes the Vecchia solver above `most_dense` rows, and "nearby" is its earlier name. An
    `obstacle` names something about the equation that this solver cannot take.
    """
    checks.one_of("solver", name, ("auto", "dense", "vecchia", "nearby"))
    if name == "dense" or (name == "auto" and len(data.x) <= most_dense):
        return None
    obstacles = [demand for demand in demands(data, has_sources) if demand in Vecchia.unsupported]
    obstacles += [obstacle] if obstacle else []
    if len(data.x) < _MIN_VECCHIA_ROWS:
        obstacles.append(f"fewer than {_MIN_VECCHIA_ROWS} readings")
    if obstacles:
        reason = f"The {Vecchia.name} solver does not take {obstacles[0]}"
        if name != "auto":
            raise ValueError(f"{reason}. Leave out `solver`.")
        announce_dense(data, reason)
        return None
    if name == "auto":
        _logger.warning(
            "%s readings are too many for the dense solver, so the Vecchia approximation is used. "
            'To choose it without this note, give solver="vecchia".',
            f"{len(data.x):,}",
        )
    return Vecchia.for_readings(data)
