"""Measuring a fitted field's `Roughness`, by predicting readings across gaps of several widths.

Leaving out single readings would not do. Along a flight line they are far closer than the lines
are, so their errors say little about those between the lines.
"""

import dataclasses
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from scipy.spatial import KDTree

from pdegp_jax.fields.gp import GP, covariance, noise_variance, prior_mean_and_source_basis
from pdegp_jax.fields.observations import Functionals, Observations, present
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model
from pdegp_jax.inference.sensors.signal import gp_and_data_on_host
from pdegp_jax.regression.roughness import Roughness, error_weights, variance_factor
from pdegp_jax.support.compiled import compiled
from pdegp_jax.support.progress import announce

_LEAST_PLACES_FOR_ROUGHNESS = 100  # fewer would hold too few neighbourhoods to compare
_HOLE_PROBES, _HOLE_QUANTILE = 2000, 0.9  # random points among the readings measure the holes
# For each gap, one reading is kept in each cell of this many gaps. Closer ones would err alike.
_HELD_OUT_CELL_IN_GAPS = 0.7
# The kept readings nearest to a held-out one. Those beyond the gap surround it a few deep.
_HELD_OUT_NEIGHBOURS = 32
_HELD_OUT_AT_ONCE = 128  # a fixed number, so that surveys of all sizes share compiled code
_NEAREST_ERRORS_PER_GAP = 32  # these hold nearly all the weight of one width of gap
_ERROR_SEARCH_ROWS_AT_ONCE = 20_000  # bounds the memory
# Errors closer than this many gaps share most of their readings, and agree even in an even field.
_RELATED_ERROR_GAPS = 1.0
# The gain in log density that the map must bring to the errors, each judged by unrelated ones.
_SIGNIFICANT_ROUGHNESS_GAIN = 8.0
# The degrees of freedom that the errors' tails may have. With fewer than 4, the 95% interval would
# be narrower than that of a Gaussian with the same variance.
_TAIL_DOFS = np.array([4, 5, 6, 8, 12, 20, np.inf])


def with_roughness(model: Model, params: Params, data: Observations) -> Model:
    """Return the fitted model with the roughness of these readings, if its equation follows it."""
    if not model.follows_roughness:
        return model
    announce("Measuring where the field is rough")
    found = None
    if data.y.ndim == 1:
        gp, adjusted = gp_and_data_on_host(model, params, data)
        assert isinstance(gp, GP)
        found = measure_roughness(gp, adjusted)
    return model.changed(build=dataclasses.replace(model.build, roughness=found))  # type: ignore[type-var]


def measure_roughness(gp: GP, data: Observations) -> Roughness | None:
    """Map the roughness of one field without sources. Return None unless it clearly varies."""
    x, rows = np.asarray(data.x), np.flatnonzero(present(data))
    if len(places := np.unique(x[rows], axis=0)) < _LEAST_PLACES_FOR_ROUGHNESS:
        return None
    rows = np.random.default_rng(0).permutation(rows)
    noise, centred = jax.device_get(_noise_and_centred_readings(gp, data))
    levels = [
        _held_out_errors(gp, data, noise, centred, _thinned(x, rows, gap), gap)
        for gap in _gaps(places)
    ]
    if not (levels := [level for level in levels if len(level.gaps)]):
        return None
    whole = jax.tree.map(lambda *parts: np.concatenate(parts), *levels)
    expected = _factors_at(levels, whole.points, whole.gaps, _RELATED_ERROR_GAPS)
    gains = (whole.squares * (1 - 1 / expected) - np.log(expected)) / 2
    if not whole.shares**2 @ gains > _SIGNIFICANT_ROUGHNESS_GAIN:
        return None
    of_readings = _factors_at(levels, x, np.full(len(x), whole.gaps.min()), 0)
    # Most points of a map lie in the holes, so the widest gap, which comes first, sets the tails.
    widest = levels[0]
    dof = _tail_dof(widest.squares / expected[: len(widest.gaps)], widest.shares**2)
    return dataclasses.replace(whole, of_readings=of_readings, dof=dof)


def _tail_dof(squares: np.ndarray, weights: np.ndarray) -> np.ndarray | None:
    """Fit Student's t to the shape of errors with these squares. Return None for a Gaussian."""
    from scipy import stats  # the import takes a third of a second

    scores, dofs = np.sqrt(squares / np.average(squares, weights=weights)), _TAIL_DOFS[:, None]
    log_likelihoods = stats.t.logpdf(scores, dofs, scale=np.sqrt(1 - 2 / dofs)) @ weights
    best = _TAIL_DOFS[np.argmax(log_likelihoods)]
    return np.asarray(best) if np.isfinite(best) else None


def _gaps(places: np.ndarray) -> Iterator[float]:
    """Yield the gaps to predict across, from the radius of the larger holes down to the spacing.

    Far beyond the widest, as high above a survey, the errors come from what lies around it, of
    which its roughness says nothing.
    """
    tree = KDTree(places)
    spacing = np.median(tree.query(places, 2)[0][:, 1])
    ends = np.random.default_rng(0).integers(len(places), size=(3, _HOLE_PROBES))
    gap = max(np.quantile(tree.query(places[ends].mean(0))[0], _HOLE_QUANTILE), spacing)
    while gap > spacing / 2:
        yield gap
        gap /= 2


def _thinned(x: np.ndarray, rows: np.ndarray, gap: float) -> np.ndarray:
    """Return the first of `rows` in each cell of a lattice that suits this gap."""
    cells = (x[rows] - x[rows].min(0)) // (_HELD_OUT_CELL_IN_GAPS * gap)
    return rows[np.unique(cells, axis=0, return_index=True)[1]]


def _held_out_errors(
    gp: GP, data: Observations, noise: np.ndarray, centred: np.ndarray, rows: np.ndarray, gap: float
) -> Roughness:
    """Predict each of `rows` from the nearest of them that lie at least `gap` away."""
    x = np.asarray(data.x)[rows]
    distances, nearest = KDTree(x).query(x, _HELD_OUT_NEIGHBOURS)
    # The reading itself comes last, so that the Cholesky factor's last row predicts it.
    is_used = (np.isfinite(distances) & (distances >= gap))[:, ::-1]
    gaps = np.where(is_used, distances[:, ::-1], np.inf).min(1)
    is_used[:, -1], groups = True, rows[nearest[:, ::-1] % len(rows)]

    def of_chunk(chunk: np.ndarray) -> np.ndarray:
        own, used = groups[chunk], is_used[chunk]
        padded = data.functionals.at_rows(np.resize(own, (_HELD_OUT_AT_ONCE, own.shape[1])))
        cov = np.asarray(_covariances(gp, padded, data.y[:1]))[: len(own)]
        cov = cov * used[:, None] * used[:, :, None] + noise[own][:, None] * np.eye(own.shape[1])
        cholesky = np.linalg.cholesky(cov)
        scores = np.linalg.solve(cholesky, centred[own][..., None])[:, -1, 0]
        field_shares = 1 - noise[own[:, -1]] / cholesky[:, -1, -1].real ** 2
        return np.column_stack([np.abs(scores) ** 2, np.maximum(field_shares, 0)])

    squares, shares = _in_chunks(of_chunk, len(rows), _HELD_OUT_AT_ONCE).T
    kept = np.isfinite(gaps)
    return Roughness(x[kept], gaps[kept], squares[kept], shares[kept], None)


def _factors_at(
    levels: list[Roughness], x: np.ndarray, gaps: np.ndarray, least_gaps_apart: float
) -> np.ndarray:
    """Return the factors on the variance at `x`, from the errors beyond so many gaps from there."""
    trees = [KDTree(level.points) for level in levels]

    def of_chunk(chunk: np.ndarray) -> np.ndarray:
        parts, gap = [], gaps[chunk, None]
        for level, tree in zip(levels, trees, strict=True):
            ranks = range(1, min(_NEAREST_ERRORS_PER_GAP, tree.n) + 1)
            distances, nearest = tree.query(x[chunk], ranks)
            is_apart = distances > least_gaps_apart * np.maximum(gap, level.gaps[nearest])
            weights = is_apart * error_weights(distances**2, gap, level.gaps[nearest])
            parts.append((weights, level.squares[nearest], level.shares[nearest]))
        return variance_factor(*np.concatenate(parts, axis=-1))

    return _in_chunks(of_chunk, len(x), _ERROR_SEARCH_ROWS_AT_ONCE)


def _in_chunks(function: Callable[[np.ndarray], np.ndarray], count: int, size: int) -> np.ndarray:
    return np.concatenate([*map(function, np.split(np.arange(count), range(size, count, size)))])


@compiled
def _noise_and_centred_readings(gp: GP, data: Observations) -> tuple[Array, Array]:
    known = prior_mean_and_source_basis(gp, data.functionals, data.y)[0]
    return noise_variance(gp, data), jnp.asarray(data.y) - known


@compiled
def _covariances(gp: GP, groups: Functionals, like: Array) -> Array:
    return jax.vmap(lambda group: covariance(gp, group, group, like))(groups)
