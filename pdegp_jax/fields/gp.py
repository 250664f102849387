"""The Gaussian process prior, and its means and covariances for linear functionals of the field."""

import copy
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from pdegp_jax.fields.kernel import Kernel, KernelLike, as_kernel, over_pairs
from pdegp_jax.fields.observations import Functionals, Observations, row_count
from pdegp_jax.fields.representations import Features, StateSpace, Windows
from pdegp_jax.fields.sources import Sources
from pdegp_jax.support import checks
from pdegp_jax.support.linalg import adjoint
from pdegp_jax.support.pytrees import assign, pytree

# The least noise variance per row, relative to the signal's. Rounding disturbs the eigenvalues of K
# by up to about n·eps times its diagonal, and the factor of 10 is a margin.
_NOISE_FLOOR_PER_ROW = 10 * sys.float_info.epsilon
# The floor stops growing at this many rows, so that it does not blur large, precise data sets.
_MAX_NOISE_FLOOR_ROWS = 10_000
# Rows whose features are evaluated together for their variance, so that memory stays bounded.
_FEATURE_VARIANCE_BATCH_ROWS = 512


@pytree
class Visits:
    """Spans of time, within each of which all readings share one shift of the calibration."""

    borders: Any  # the times that separate them
    shift_std: Any


@pytree
class GP:
    """A zero-mean Gaussian field plus optional sources, read with Gaussian noise.

    `kernel` is one of `pg.kernels` or any pure function `k(x, x2)` of one pair of points. For a
    vector field it gives a (d, d) matrix, or a number for independent components. `noise` is a
    standard deviation; for complex data E|ε|² = noise² and E|u|² = k(x, x). `offset_std` gives
    each `sensor` of the data a zero-mean calibration offset, which is part of the readings and not
    of the predicted field.

    Examples:
        >>> gp = pg.GP(pg.kernels.squared_exponential(0.5, amplitude=0.3), noise=0.01)
    """

    kernel: Kernel
    noise: Array
    sources: Sources
    offset_std: Array | None
    # The constant part of the prior mean. A constant kernel wide enough for a level such as 300 K
    # would lose precision.
    level: Array | None
    trend: Callable[[Array], Array] | None  # the rest of the prior mean, a pytree
    sensor_positions: Array | None  # identify each row's sensor if the readings have no labels
    visits: Visits | None
    solver: Any  # a `Solver` with its plan, or None for the one that suits the kernel

    def __init__(
        self,
        kernel: KernelLike,
        noise: ArrayLike = 0.0,
        sources: Sources | None = None,
        *,
        offset_std: ArrayLike | None = None,
    ) -> None:
        if not isinstance(sources, Sources | None):
            raise ValueError(
                "`sources` must come from `pg.sources`, as in `monopoles(green, positions)`; "
                f"got {type(sources).__name__}."
            )
        noise = checks.scalar(checks.non_negative, "noise", noise)
        if offset_std is not None:
            offset_std = checks.scalar(checks.non_negative, "offset_std", offset_std)
        assign(self, kernel=as_kernel(kernel), noise=noise, sources=sources or Sources())
        assign(self, offset_std=offset_std, level=None, trend=None)
        assign(self, sensor_positions=None, visits=None, solver=None)


def covariance(gp: GP, rows: Functionals, columns: Functionals, like: Array) -> Array:
    """Return the prior covariance of the source-free field, shape (rows, columns).

    The result is real if the readings `like` are real.
    """
    if form := exact_features(gp):
        return real_like(form.read(rows) @ adjoint(form.read(columns)), like)

    def matrix(kernel: Kernel) -> Array:
        return real_like(over_pairs(partial(between, kernel), rows, columns), like)

    return by_cheapest_kernel(matrix, gp.kernel, rows, columns)


def by_cheapest_kernel(
    evaluate: Callable[[Kernel], Array], kernel: Kernel, *functionals: Functionals
) -> Array:
    """Return `evaluate(kernel)`, by way of the kernel's shortcut if it covers the functionals."""
    if (shortcut := kernel.shortcut) is None or any(f.direction is not None for f in functionals):
        return evaluate(kernel)
    is_covered = jax.vmap(shortcut.covers)(jnp.vstack([f.x for f in functionals])).all()
    # A gradient would otherwise fill the intermediate arrays of the branch that is not taken.
    in_full = jax.checkpoint(partial(evaluate, kernel))
    return jax.lax.cond(is_covered, partial(evaluate, shortcut.kernel), in_full)


def variance(gp: GP, functionals: Functionals) -> Array:
    """Return the prior variance of the source-free field for each functional, shape (n,)."""
    if form := exact_features(gp):
        return jax.lax.map(
            lambda functional: jnp.sum(abs(functional.read(form.at)) ** 2),
            functionals,
            batch_size=_FEATURE_VARIANCE_BATCH_ROWS,
        )
    return jax.vmap(lambda functional: between(gp.kernel, functional, functional))(functionals).real


def exact_features(gp: GP) -> Features | None:
    """Return the kernel's features if they define the kernel exactly, and otherwise None."""
    form = gp.kernel.representation
    return form if isinstance(form, Features) and form.whole else None


def noise_variance(
    gp: GP, data: Observations, signal: Array | None = None, total_rows: Any = None
) -> Array:
    """Return each row's noise variance, with a floor that keeps the covariance positive definite.

    The floor is proportional to `signal`, the rows' prior variance, which is computed if not given.
    It grows with the number of readings, so give `total_rows` if `data` represents a larger set.
    """
    stated = gp.noise**2 + (0 if data.sigma is None else data.sigma**2)
    form = None if data.of_vectors else gp.kernel.representation  # a state is of a scalar field
    if signal is None and isinstance(form, StateSpace | Windows):
        signal = jax.vmap(form.stationary_variance)(data.functionals)
    elif signal is None:  # differentiating a whole feature basis here would double the cost
        signal = variance(jax.lax.stop_gradient(gp) if exact_features(gp) else gp, data.functionals)
    floor = rounding_floor if gp.solver is None else gp.solver.noise_floor
    return jnp.hypot(stated, floor(row_count(data) if total_rows is None else total_rows) * signal)


def rounding_floor(rows: Any) -> Any:
    """Return the least noise-to-signal variance ratio that keeps `rows` rows positive definite."""
    least = min if isinstance(rows, int) else jnp.minimum
    return _NOISE_FLOOR_PER_ROW * least(rows, _MAX_NOISE_FLOOR_ROWS)


def with_rounding_floor(noise: Array, signal: Array, rows: int) -> Array:
    """Raise a noise variance to the floor that rounding sets, given the signal's variance."""
    return jnp.hypot(noise, rounding_floor(rows) * signal)


def offset_basis(gp: GP, data: Observations) -> Array:
    """Return the design matrix of the standardised offsets: a column for each sensor and visit."""
    basis = _sensor_offset_basis(gp, data)
    if (visits := gp.visits) is None:
        return basis
    visit = (data.x[:, -1:] > visits.borders[None]).sum(1)
    shifts = jax.nn.one_hot(visit, len(visits.borders) + 1, dtype=float)
    return jnp.hstack([basis, visits.shift_std * shifts])


def _sensor_offset_basis(gp: GP, data: Observations) -> Array:
    if gp.offset_std is None:
        return jnp.zeros((len(data.x), 0))
    if data.sensor is not None:
        return gp.offset_std * jax.nn.one_hot(data.sensor, data.sensor_count, dtype=float)
    if gp.sensor_positions is None:
        raise ValueError("`offset_std` needs a label for each row: give `sensor` to `observe`.")
    return gp.offset_std * (data.x[:, None, :-1] == gp.sensor_positions[None]).all(-1)


def offset_covariance(gp: GP, data: Observations) -> Array | float:
    """Return the covariance that sensor offsets add, shape (n, n), or 0.0 if there are none."""
    basis = offset_basis(gp, data)
    if basis.size and isinstance(form := gp.kernel.representation, Windows):
        window = form.index(data.x[:, -1])  # each window has its own offsets
        return basis @ basis.T * (window[:, None] == window[None])
    return basis @ basis.T if basis.size else 0.0


def vague_sources(gp: GP, data: Observations) -> tuple[bool, ...]:
    """Return whether each source strength has a vague prior. Raise if these outnumber the rows."""
    vague, rows = gp.sources.vague(data.x.shape[1]), len(data.x)
    if sum(vague) > rows:
        raise ValueError(
            f"{sum(vague)} sources with a vague prior need at least as many readings; got {rows}. "
            "Add readings, or give the strengths a prior with `prior_std`."
        )
    return vague


def prior_mean_and_source_basis(
    gp: GP, functionals: Functionals, like: Array, width: int = 0
) -> tuple[Array, Array]:
    """Return the functionals' prior mean (n,) and the design matrix of standardised strengths.

    The matrix is padded with zero columns up to `width`, for weights that are not part of the
    field.
    """
    mean, root = gp.sources.prior(functionals.x.shape[1])
    if not jnp.iscomplexobj(like) and (jnp.iscomplexobj(mean) or jnp.iscomplexobj(root)):
        raise ValueError("A complex prior on the source strengths needs complex readings `y`.")
    solutions = real_like(
        jax.vmap(lambda functional: functional.read(gp.sources.solutions))(functionals), like
    )
    known = solutions @ mean
    if gp.level is not None:
        known += gp.level if functionals.weight is None else gp.level * functionals.weight
    if (trend := gp.trend) is not None:
        known += jax.vmap(lambda functional: functional.read(trend))(functionals)
    return known, jnp.pad(solutions @ root, [(0, 0), (0, max(width - len(mean), 0))])


def without_offsets(gp: GP) -> GP:
    """Return a GP of the same pytree structure whose sensor offsets are zero."""
    return changed(gp, offset_std=None if gp.offset_std is None else 0 * gp.offset_std)


def changed(gp: GP, **fields: Any) -> GP:
    """Return a copy of the GP with other values for some of its fields."""
    other = copy.copy(gp)
    assign(other, **fields)
    return other


def between(kernel: Kernel, first: Functionals, second: Functionals) -> Array:
    """Return the prior covariance of two single functionals, conjugating the second."""
    formula = kernel.along if first.of_vectors else kernel
    value = first.read(lambda *one: second.conj().read(lambda *other: formula(*one, *other)))
    if value.ndim:
        raise ValueError("This kernel is for a vector field: make the data with `observe_vectors`.")
    return value


def real_like(values: Array, like: Array) -> Array:
    """Return the real part of `values` if `like` is real, and otherwise `values` unchanged."""
    return values if jnp.iscomplexobj(like) else values.real
