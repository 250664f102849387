"""The readings that a new sensor would take, and their posterior mean and covariance."""

from typing import NamedTuple

import jax
import numpy as np

from pdegp_jax.fields.observations import Functionals, Observations, select
from pdegp_jax.fields.quantities import Quantity, at_points, usual_quantities
from pdegp_jax.inference.siting.greedy import DesignSpace, adjoint
from pdegp_jax.regression.conditioning import (
    Conditioned,
    condition_unchecked,
    solved,
    with_covariances,
)
from pdegp_jax.regression.per_field import FieldPrior, of_field
from pdegp_jax.regression.prediction import predict_unchecked
from pdegp_jax.support.linalg import even_chunk

# A long time series is represented by a few stretches at its own rate: their number and length, by
# the dimension of space. A plane or a volume needs more places, so each gets fewer times.
_SITING_STRETCHES = {1: (4, 12), 2: (2, 8), 3: (2, 8)}
# Eigenvalues of the anchors' covariance below this share of the largest are taken as rounding.
_ANCHOR_RANK_TOLERANCE = 1e-11
# Small eigenvalues below this share of the noise variance are dropped, as no sensor could see them.
_NEGLIGIBLE_FEATURE_VARIANCE = 1e-5
# The least share of a place's variance that is its own, which keeps its covariance invertible.
_LEAST_INDEPENDENT_VARIANCE = 1e-8


class SensorTemplate(NamedTuple):
    """The quantities and times that a new sensor would read, wherever it is put."""

    quantities: list[Quantity]
    times: np.ndarray | None
    repeats: float  # the length of the whole time series over that of `times`

    @property
    def rows(self) -> int:
        """The number of readings that one sensor takes."""
        return sum(len(q.weight) for q in self.quantities) * (
            1 if self.times is None else len(self.times)
        )

    def at(self, places: np.ndarray) -> Functionals:
        """Return the functionals that sensors at these places would read, place by place."""
        if self.times is not None:
            places = np.c_[places.repeat(len(self.times), axis=0), np.tile(self.times, len(places))]
        return at_points(self.quantities, places)


def sensor_like(data: Observations, timed: bool) -> SensorTemplate:
    """Describe a sensor like those of the data.

    It reads the field, or all slopes in space if the data are slopes alone.
    """
    space = data.x.shape[1] - timed
    field, *slopes = usual_quantities(data, [""] * data.x.shape[1])
    quantities = [field] if data.of_vectors else slopes[:space] or [field]
    if not timed:
        return SensorTemplate(quantities, None, 1.0)
    times, (count, length) = np.unique(np.asarray(data.x)[:, -1]), _SITING_STRETCHES[space]
    if len(times) <= count * length:
        return SensorTemplate(quantities, times, 1.0)
    starts = ((np.arange(count) + 0.5) * len(times) / count - length / 2).astype(int)
    kept = times[(starts[:, None] + np.arange(length)).ravel()]
    return SensorTemplate(quantities, kept, len(times) / len(kept))


def conditioned_field(prior: FieldPrior, data: Observations, field: int) -> Conditioned:
    """Condition the prior of one field on that field's readings."""
    own = select(data, np.arange(len(data.x)), field)
    (result := solved(condition_unchecked(of_field(prior, field), own))).raise_on_failure()
    return result


def moments(
    result: Conditioned, sensor: SensorTemplate, places: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior mean and variance, each (places, rows); NaN where not defined."""
    field = jax.device_get(predict_unchecked(result, sensor.at(places), False))
    return field.mean.reshape(len(places), -1), field.std.reshape(len(places), -1) ** 2


def design_space(
    result: Conditioned, sensor: SensorTemplate, places: np.ndarray, anchors: np.ndarray
) -> DesignSpace:
    """Build the design space of `places`, with Nyström features from the readings at `anchors`.

    The part of a place's variance that the features miss counts as independent, like noise.
    """
    result = with_covariances(result)
    size, rows, noise = even_chunk(len(places), len(anchors)), sensor.rows, _noise(result, sensor)
    padded, split = (
        np.resize(places, (-(-len(places) // size) * size, places.shape[1])),
        len(anchors) * rows,
    )
    features, reading_covs, root = [], [], None
    for block in padded.reshape(-1, size, places.shape[1]):
        cov = np.asarray(
            predict_unchecked(result, sensor.at(np.vstack([anchors, block])), True).cov
        )
        if root is None:
            values, vectors = np.linalg.eigh(cov[:split, :split])
            least = max(
                _ANCHOR_RANK_TOLERANCE * values[-1],
                min(_NEGLIGIBLE_FEATURE_VARIANCE * noise[0, 0], values[-1] / 1e4),
            )
            kept = values >= max(least, -1e3 * values[0])
            kept[-1] = True
            root = vectors[:, kept] / np.sqrt(values[kept])
        features.append((cov[split:, :split] @ root).reshape(size, rows, -1))
        reading_covs.append(
            np.einsum("pipj->pij", cov[split:, split:].reshape(size, rows, size, rows)).copy()
        )
    found, reading_cov = (
        np.concatenate(parts)[: len(places)] for parts in (features, reading_covs)
    )
    shared = found @ adjoint(found)
    # Rounding must not leave a place less variance than it shares with the anchors.
    own, axes = np.linalg.eigh(reading_cov - shared)
    floor = _LEAST_INDEPENDENT_VARIANCE * np.abs(reading_cov).max((1, 2))[:, None]
    reading_cov = shared + (axes * np.maximum(own, floor)[:, None]) @ adjoint(axes) + noise
    return DesignSpace(found, reading_cov)


def farthest_points(points: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of up to `count` points, each the farthest from those before it."""
    if len(points) <= count:
        return np.arange(len(points))
    chosen, distances = [0], np.full(len(points), np.inf)
    while len(chosen) < count:
        distances = np.minimum(distances, ((points - points[chosen[-1]]) ** 2).sum(1))
        distances[chosen[-1]] = -1
        chosen.append(int(np.argmax(distances)))
    return np.array(chosen)


def _noise(result: Conditioned, sensor: SensorTemplate) -> np.ndarray:
    """Return the noise covariance of one new sensor's readings, its random offset included."""
    gp, sigma = of_field(result.gp, 0), result.data.sigma
    white = float(gp.noise) ** 2 + (0 if sigma is None else np.median(sigma) ** 2)
    return white * np.eye(sensor.rows) + (0 if gp.offset_std is None else float(gp.offset_std) ** 2)
