"""The argument `solver` of the models whose kernels are rough or far-reaching."""

import logging

from pdegp_jax.fields.neighbours import neighbours_in
from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.representations import Neighbours
from pdegp_jax.support import checks

_LEAST_NEARBY = 200
_logger = logging.getLogger("pdegp_jax")


def require_size(data: Observations, most: int, what: str) -> None:
    if len(data.x) > most:
        raise ValueError(
            f"{what} takes at most {most:,} readings a field, a vector's components each counted; "
            f"got {len(data.x):,}. Fit a part of the region, or every second point."
        )


def plan_for(
    solver: str, data: Observations, most_dense: int, obstacle: str = ""
) -> Neighbours | None:
    """None for the dense solver. An `obstacle` is what the other one cannot take."""
    checks.one_of("solver", solver, ("auto", "dense", "nearby"))
    if len(data.x) < _LEAST_NEARBY:
        obstacle = f"fewer than {_LEAST_NEARBY} readings"
    if solver == "nearby" and obstacle:
        raise ValueError(f"The `solver` for nearby readings does not take {obstacle}.")
    if solver == "dense" or obstacle or (solver == "auto" and len(data.x) <= most_dense):
        return None
    if solver == "auto":
        _logger.warning(
            "%s readings are too many for the dense solver, so that for nearby readings is used. "
            'To choose it without this note, give solver="nearby".',
            f"{len(data.x):,}",
        )
    return neighbours_in(data)
