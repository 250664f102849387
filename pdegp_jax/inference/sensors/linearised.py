"""The residuals as a linear function of the sensors' shared errors and the physical parameters.

Only residuals are used, which is to say the sensors' disagreement with each other. The marginal
likelihood would also move the sensors to wherever the field's prior fits best, and that prior is
only a guess.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pdegp_jax.fields.gp import GP
from pdegp_jax.fields.observations import Observations, present, select, with_readings
from pdegp_jax.inference.search.local import Mode
from pdegp_jax.inference.sensors.layout import SensorLayout
from pdegp_jax.inference.sensors.signal import (
    Signal,
    gp_and_data_on_host,
    pointwise,
    with_noise_floor,
)
from pdegp_jax.inference.target import Target, parameter_slices, params_at
from pdegp_jax.regression.per_field import FieldPrior, of_field
from pdegp_jax.support.parallel import parallel_map

# No sensor counts for more than one reading that is precise to this share of its signal. This
# covers the errors' second order, and keeps a long time series from claiming to know them exactly.
_FINEST_SERIES_PRECISION = 1e-3
# Eigenvalues of the scaled Gram matrix below this share of the largest are taken as rounding.
_GRAM_RANK_TOLERANCE = 1e-11
# Up to this many probes times rows, a factorisation for each probe is quicker than compiling one
# for all of them together.
_MAX_SEPARATELY_PROBED_ENTRIES = 200_000


class Linearised(NamedTuple):
    """A linear model of the whitened residuals, in rows that are independent.

    residual = error_jacobian @ Δerrors + physics_jacobian @ Δz + N(0, floor) + N(0, 1).
    """

    residual: np.ndarray
    error_jacobian: np.ndarray  # (rows, sensors, terms)
    physics_jacobian: np.ndarray  # (rows, physical coordinates)
    floor: np.ndarray  # (rows,): the variance that stands for second-order effects


def physical_coordinates(target: Target) -> np.ndarray:
    """Return the indices of the physical parameters in the unconstrained vector z."""
    slices = [parameter_slices(target.problem)[name] for name in target.model.physical]
    return np.array([i for where in slices for i in range(where.start, where.stop)], dtype=int)


def residual_slopes(target: Target, mode: Mode, signal: Signal, floor_noise: bool) -> np.ndarray:
    """Return minus the derivative of a noise-free signal's residuals by each physical coordinate.

    The shape is (physical coordinates, *y.shape). `floor_noise` applies `with_noise_floor` first.
    """
    coordinates = physical_coordinates(target)
    steps = np.clip(10 * np.linalg.norm(mode.root[coordinates], axis=1), 1e-5, 1e-2)
    moves = np.eye(len(mode.point))[coordinates] * steps[:, None]

    def residual(z: np.ndarray) -> np.ndarray:
        gp, data = gp_and_data_on_host(target.model, params_at(target, z), target.data)
        data = with_noise_floor(gp, data) if floor_noise else data
        found = pointwise(gp, with_readings(data, y=signal.value)).residual
        return np.where(present(data), found, 0)

    slopes = [
        (residual(mode.point - move) - residual(mode.point + move)) / (2 * step)
        for move, step in zip(moves, steps, strict=True)
    ]
    return np.reshape(slopes, (len(coordinates), *signal.value.shape))


def linearise(
    gp: FieldPrior,
    data: Observations,
    sensors: SensorLayout,
    responses: np.ndarray,
    slopes: np.ndarray,
    strength: np.ndarray,
) -> Linearised:
    """Build the linear model of the residuals, compressed to no more rows than unknowns.

    `strength` is the signal, in the shape of y, to which the floor is proportional.
    """
    data, kept, count = with_noise_floor(gp, data), present(data), len(sensors.labels)
    own = sensors.total(kept * np.abs(strength) ** 2) / np.maximum(sensors.total(kept), 1)
    readings = sensors.grand_total(kept)
    floor = (_FINEST_SERIES_PRECISION**2 * readings * own)[..., sensors.index]
    size = count * len(responses) + len(slopes)
    gram, floor_gram = np.zeros((2, size + 1, size + 1))
    for plain, floored in _gram_matrices(gp, data, sensors, responses, slopes, floor):
        gram, floor_gram = gram + plain, floor_gram + floored

    norms = np.sqrt(np.diag(gram)[:-1])
    unit = np.where(norms > 0, norms, 1)
    values, vectors = np.linalg.eigh(gram[:-1, :-1] / np.outer(unit, unit))
    rank = values > _GRAM_RANK_TOLERANCE * values.max()
    to_rows = vectors[:, rank] / np.sqrt(values[rank]) / unit[:, None]
    floors, rotation = np.linalg.eigh(to_rows.T @ floor_gram[:-1, :-1] @ to_rows)
    rows = (to_rows @ rotation).T @ gram[:-1]
    error_jacobian, physics_jacobian, residual = np.split(rows, [size - len(slopes), size], axis=1)
    error_jacobian = error_jacobian.reshape(len(rows), count, len(responses))
    return Linearised(residual[:, 0], error_jacobian, physics_jacobian, np.maximum(floors, 0))


def _gram_matrices(
    gp: FieldPrior,
    data: Observations,
    sensors: SensorLayout,
    responses: np.ndarray,
    slopes: np.ndarray,
    floor: np.ndarray,
) -> Iterator[list[np.ndarray]]:
    """Yield each field's Gram matrix of the whitened columns: plain, and weighted by the floor."""
    rows, terms = np.arange(len(data.x)), len(responses)
    columns = np.maximum(sensors.index, 0) * terms + np.arange(terms)[:, None]
    parts = 2 if np.iscomplexobj(data.y) else 1
    for field, where in enumerate(np.ndindex(data.y.shape[:-1])):
        one = select(data, rows, field)
        entries = responses[:, *where].ravel(), (np.tile(rows, terms), columns.ravel())
        design = sparse.csr_array(entries, shape=(len(rows), len(sensors.labels) * terms))
        # The residuals are linear in the readings, so probing each row will do if they are fewer.
        by_row = len(rows) < design.shape[1]
        probes = np.eye(len(rows)) if by_row else design.T.toarray()
        scales = np.abs(one.y).max() / np.maximum(np.abs(probes).max(1, keepdims=True), 1e-100)
        probed = np.vstack([one.y, one.y + scales * probes])
        residuals, noise = _residuals(of_field(gp, field), one, probed, data.y.ndim == 1)
        base = residuals[0]
        changes = (residuals[1:] - base) / np.where(scales > 0, scales, 1)
        stacked = np.where(present(one), np.vstack([changes, slopes[:, *where], base]), 0)
        mixing = design if by_row else sparse.eye_array(design.shape[1])
        mixing = sparse.block_diag([mixing, sparse.eye_array(len(slopes) + 1)], format="csr")
        weights = np.where(present(one), parts / noise, 0)
        yield [
            (mixing.conj().T @ ((stacked.conj() * w) @ stacked.T) @ mixing).real
            for w in (weights, weights * np.where(present(one), floor[where] / noise, 0))
        ]


def _residuals(
    gp: GP, data: Observations, probes: np.ndarray, is_compiled: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Return the residuals with each of the `probes` as the readings, and the noise variances.

    `is_compiled` says that the fit has already conditioned on one field of this kind.
    """
    if not is_compiled or probes.size > _MAX_SEPARATELY_PROBED_ENTRIES:
        found = pointwise(gp, with_readings(data, y=probes))
        return np.asarray(found.residual), np.asarray(found.noise_variance)[0]
    with parallel_map() as parallel:
        each = parallel(lambda y: pointwise(gp, with_readings(data, y=y)), list(probes))
    return np.array([one.residual for one in each]), each[0].noise_variance
