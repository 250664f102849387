"""The `sources` argument of the ready-made models."""

import dataclasses
from collections.abc import Callable
from typing import Any, TypeAlias

import numpy as np
from jax.typing import ArrayLike
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from pdegp_jax.equations.common.defaults import diameter, typical_size
from pdegp_jax.fields.observations import Observations, is_geographic
from pdegp_jax.fields.sources import Unknown
from pdegp_jax.inference.point_sources import PointSources
from pdegp_jax.support import checks

SourcesLike: TypeAlias = ArrayLike | Unknown | None

# The prior standard deviation of a source's field, in units of the readings' size. It is wide
# enough that the readings, and not the prior, decide the strength.
_STRENGTH_PRIOR_MARGIN = 10.0


def as_point_sources(
    sources: SourcesLike, data: Observations
) -> tuple[PointSources, dict[str, Any]]:
    """Convert the `sources` argument to `PointSources` and the priors of any unknown positions.

    The strengths get vague (infinitely wide) priors.
    """
    dimension = data.x.shape[1]
    if sources is None:
        return PointSources(), {}
    if is_geographic(data):
        raise ValueError("`sources` need positions in metres: project the readings' points first.")
    if isinstance(sources, Unknown):
        if len(sources.low) != dimension:
            raise ValueError(
                f"The box of the sources is {len(sources.low)}D, and the data {dimension}D."
            )
        point_sources = PointSources(
            box=np.array([sources.low, sources.high]), counting=sources.count is None
        )
        return (
            (PointSources(), {})
            if sources.count == 0
            else (point_sources, point_sources.priors(sources.count or 0))
        )
    positions = np.asarray(checks.points("sources", sources))
    checks.same_dimension("sources", positions.shape[1], dimension)
    return PointSources(positions), {}


def require_clear_of_sensors(point_sources: PointSources, data: Observations) -> None:
    """Raise `ValueError` if a known source lies on a sensor, where its field is infinite."""
    if point_sources.known is None or data.x.shape[1] == 1:  # in 1D a source's field is finite
        return
    gaps, rows = KDTree(data.x).query(point_sources.known)
    for source in np.flatnonzero(gaps <= 1e-9 * diameter(data.x))[:1]:
        raise ValueError(
            f"The sensor in row {rows[source]} sits on the source at "
            f"{checks.format_point(point_sources.known[source])}, where the field is infinite. "
            "Move the source or drop the row."
        )


def distances(point_sources: PointSources, data: Observations) -> np.ndarray:
    """Return the distance from each source to each row, with shape (sources, rows).

    Unknown sources get the median distance over their search box, with shape (1, rows).
    """
    if point_sources.box is None:
        return cdist(point_sources.known, data.x)
    low, high = point_sources.box
    places = np.random.default_rng(0).uniform(low, high, (33, data.x.shape[1]))
    return np.median(cdist(places, data.x), axis=0, keepdims=True)


def with_wide_prior(
    point_sources: PointSources,
    data: Observations,
    readings: ArrayLike,
    responses: Callable[[], Any],
    per_field: bool = False,
) -> PointSources:
    """Give the strengths a prior so wide that each source alone could give ten times the readings.

    `responses()` returns roughly what the rows read from each source at unit strength, with shape
    (sources, ..., rows).
    """
    if point_sources.known is None and point_sources.box is None:
        return point_sources
    sizes = np.stack([typical_size(each, data, per_field) for each in responses()], axis=-1)
    std = _STRENGTH_PRIOR_MARGIN * typical_size(readings, data, per_field)[..., None] / sizes
    return dataclasses.replace(point_sources, strength_std=std)
