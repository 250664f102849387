"""The choice of a solver for a problem, and the warning when it falls back to the dense one."""

import logging

from pdegp_jax.fields.gp import GP
from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.representations import Features, StateSpace, Windows
from pdegp_jax.solvers.base import Solver
from pdegp_jax.solvers.dense import BYTES_PER_ENTRY, Dense
from pdegp_jax.solvers.kalman.solver import Kalman
from pdegp_jax.solvers.kalman.windows import WindowedKalman
from pdegp_jax.solvers.weight_space import WeightSpace, features_are_cheaper, rank

# From this many rows on, a dense factorisation takes a quarter of a gigabyte and is worth a notice.
_COSTLY_DENSE_ROWS = 2000

_logger = logging.getLogger("pdegp_jax")


def solver_for(gp: GP, data: Observations) -> Solver:
    """Return the GP's own solver or the one that suits its kernel, or else the dense one.

    The choice depends on shapes and structure alone, so it can be made under `jit`.
    """
    preferred = _preferred(gp, data)
    return Dense() if preferred.obstacle(gp, data) else preferred


def announce_fallback(gp: GP, data: Observations) -> None:
    """Log a warning if the preferred solver cannot take the problem, and the dense one is slow."""
    if not dense_is_costly(data):
        return
    preferred = _preferred(gp, data)
    if obstacle := preferred.obstacle(gp, data):
        announce_dense(data, f"The {preferred.name} solver does not take {obstacle}")


def announce_dense(data: Observations, reason: str) -> None:
    """Log why the dense solver is used and what it costs, unless the readings are few."""
    if dense_is_costly(data):
        _logger.warning(
            "%s, so the dense solver is used. For %s readings it needs up to %.2g GB, and its time "
            "grows with the cube of their number.",
            *(reason, f"{len(data.x):,}", BYTES_PER_ENTRY * len(data.x) ** 2 / 1e9),
        )


def dense_is_costly(data: Observations) -> bool:
    """Return whether there are so many readings that the dense solver is slow."""
    return len(data.x) >= _COSTLY_DENSE_ROWS


def _preferred(gp: GP, data: Observations) -> Solver:
    if gp.solver is not None:
        return gp.solver
    rows, dimension = data.x.shape
    match gp.kernel.representation:
        case StateSpace():
            return Kalman()
        case Windows():
            return WindowedKalman()
        case Features() as features:
            count = rank(features, dimension)
            if features_are_cheaper(count, rows) or (features.whole and count < rows):
                return WeightSpace()
    return Dense()
