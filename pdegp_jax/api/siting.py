"""The public function that chooses where to place further sensors."""

import logging
from typing import Any

import numpy as np
from jax.typing import ArrayLike

from pdegp_jax.fields.reference import projected
from pdegp_jax.inference.prediction import announce_covariances, as_result
from pdegp_jax.inference.results import Fit, Posterior, require_inferred
from pdegp_jax.inference.siting.suggest import MOST_CANDIDATES, MOST_SUGGESTED, suggest
from pdegp_jax.regression.conditioning import Conditioned
from pdegp_jax.support import checks

_logger = logging.getLogger("pdegp_jax")


def suggest_sensors(
    result: Conditioned | Fit | Posterior,
    candidates: ArrayLike,
    count: int = 1,
    *,
    region: ArrayLike | None = None,
    parameter: str | None = None,
    return_gains: bool = False,
) -> Any:
    """Choose the candidates at which further sensors would most reduce the uncertainty.

    The choice is greedy: each is the best given those before it. A new sensor is assumed to read at
    all times or frequencies, with the noise of the present sensors. A posterior is averaged over 8
    draws.

    Args:
        result: A result of `condition`, `fit_map` or `sample`.
        candidates: Possible positions, shape (m, d), without a time coordinate.
        count: The number of sensors to place, at most 1,000.
        region: The points whose mean variance is to be reduced. By default, the candidates.
        parameter: The name of a physical parameter whose variance to reduce instead of the field's.
        return_gains: Whether to also return the share of the present variance that each sensor is
            expected to remove.

    Returns:
        Indices into `candidates`, best first, or with `return_gains` the pair (indices, gains).

    Examples:
        >>> gp = pg.GP(pg.kernels.squared_exponential(0.2), noise=0.01)
        >>> result = pg.condition(gp, pg.observe([0.0, 1.0], [0.3, -0.1]))
        >>> pg.suggest_sensors(result, np.linspace(0, 1, 11)).tolist()
        [5]
    """
    timed = as_result(result).model.equation.timed
    if not isinstance(result, Conditioned):
        require_inferred(result, "`suggest_sensors`")
    if checks.count("count", count) > MOST_SUGGESTED:
        raise ValueError(f"`count` may be at most {MOST_SUGGESTED}; got {count}.")
    if parameter is not None and (region is not None or isinstance(result, Conditioned)):
        raise ValueError("Aiming at a `parameter` needs a fit or a posterior, and no `region`.")

    def as_places(name: str, given: ArrayLike) -> np.ndarray:
        x, space = np.asarray(checks.points(name, given)), result.data.x.shape[1] - timed
        if x.shape[1] != space or len(x) > MOST_CANDIDATES:
            raise ValueError(
                f"`{name}` must be up to {MOST_CANDIDATES:,} places with {space} coordinate(s)"
                f"{', without the time' * timed}; got shape {x.shape}."
            )
        return projected(result.data.reference, x)

    announce_covariances(as_result(result), "`suggest_sensors`")
    wanted = None if region is None else as_places("region", region)
    found = suggest(result, as_places("candidates", candidates), count, wanted, parameter)
    for note in found.notes:
        _logger.warning(note)
    return (found.chosen, found.gains) if return_gains else found.chosen
