"""The linear source model: particular solutions h(x) with unknown strengths b, u = u₀ + h·b."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.scipy.linalg import block_diag
from jax.tree_util import Partial
from jax.typing import ArrayLike

from pdegp_jax.support import checks
from pdegp_jax.support.pytrees import as_closure, pytree

Green = Callable[[Array, Array], Array]


@pytree
class _Group:
    """Sources created by one call. Their strengths are `mean + root @ w`, w standard normal."""

    solutions: Callable[[Array], Array]
    mean: Array  # one number for all strengths, or one for each
    root: Array | None  # standard deviations shaped like `mean`, a matrix, or None if vague

    def count(self, dimension: int) -> int:
        return jax.eval_shape(lambda h, x: h(x), self.solutions, jnp.zeros(dimension)).shape[0]

    def prior(self, count: int) -> tuple[Array, Array]:
        root = jnp.ones(()) if self.root is None else self.root
        if root.ndim < 2:
            root = jnp.diag(checks.one_or_each("prior_std", root, (count,), "strength"))
        elif root.shape != (count, count):
            raise ValueError(f"`prior_cov` must have shape {(count, count)}; got {root.shape}.")
        return checks.one_or_each("prior_mean", self.mean, (count,), "strength"), root


@pytree
class Sources:
    """Particular solutions with a prior on their strengths. Combine several with `+`."""

    _groups: tuple[_Group, ...] = ()

    def __add__(self, other: "Sources") -> "Sources":
        if not isinstance(other, Sources):
            return NotImplemented
        return Sources(self._groups + other._groups)

    def solutions(self, x: Array, along: Array | None = None) -> Array:
        """Return the value of each solution at one point, shape (m,).

        For a vector field, the values are the components along the vector `along`.
        """
        found = [group.solutions(x) for group in self._groups]
        if any(values.shape[1:] != (() if along is None else x.shape) for values in found):
            wanted = "one value" if along is None else f"a vector of shape {x.shape}"
            raise ValueError(
                f"For these readings, the sources must give {wanted} per solution; got shape "
                f"{found[0].shape}."
            )
        return jnp.concatenate([jnp.zeros(0), *(v if along is None else v @ along for v in found)])

    def prior(self, dimension: int) -> tuple[Array, Array]:
        """Return the strengths' prior mean (m,) and a square root of their covariance (m, m).

        A group with the vague prior contributes an identity block to the root.
        """
        priors = [group.prior(group.count(dimension)) for group in self._groups]
        means, roots = zip((jnp.zeros(0), jnp.zeros((0, 0))), *priors, strict=True)
        return jnp.concatenate(means), block_diag(*roots)

    def vague(self, dimension: int) -> tuple[bool, ...]:
        """Return whether each strength has the vague prior."""
        return tuple(g.root is None for g in self._groups for _ in range(g.count(dimension)))


@dataclasses.dataclass(frozen=True, eq=False)
class Unknown:
    """Point sources that a ready-made model is to find. Made by `unknown`."""

    count: int | None
    low: np.ndarray
    high: np.ndarray


def monopoles(
    green: Green,
    positions: ArrayLike,
    *,
    prior_mean: ArrayLike | None = None,
    prior_std: ArrayLike | None = None,
    prior_cov: ArrayLike | None = None,
) -> Sources:
    """Point sources with solutions `green(x, position)`, such as those of `pg.greens`.

    `positions` has shape (m, d), or (m,) in 1D.

    By default their strengths have the vague prior of Albert (2019), section 2.2. `prior_std`
    (one number, or one per source) or `prior_cov` (m, m) gives the proper prior N(b₀, B)
    instead, with b₀ = `prior_mean`, zero by default. Use a proper prior whenever `green` or the
    positions depend on something that is inferred.

    Examples:
        >>> green = lambda x, position: np.sum((x - position) ** 2) ** -0.5
        >>> sources = pg.sources.monopoles(green, [[0, 0, -1], [2, 0, -1]], prior_std=10.0)
    """
    positions = checks.points("positions", positions)
    solutions = Partial(_monopoles, as_closure("green", green, "green(x, position)"), positions)
    return _make_sources(solutions, len(positions), prior_mean, prior_std, prior_cov)


def dipoles(
    green: Green,
    positions: ArrayLike,
    directions: ArrayLike | None = None,
    *,
    prior_mean: ArrayLike | None = None,
    prior_std: ArrayLike | None = None,
    prior_cov: ArrayLike | None = None,
) -> Sources:
    """Point dipoles, whose solutions are derivatives of `green(x, position)` by the position.

    With `directions`, shape (m, d) or (d,) for all and used as given, each dipole has one
    strength. Without, it has d: the components of its moment, in consecutive entries. The
    priors are as in `monopoles`.

    Examples:
        >>> green = lambda x, position: np.sum((x - position) ** 2) ** -0.5
        >>> sources = pg.sources.dipoles(green, [[0.0, 0.0, -1.0]])
    """
    positions = checks.points("positions", positions)
    count, dimension = positions.shape
    if directions is None:
        positions, directions = (
            positions.repeat(dimension, axis=0),
            np.tile(np.eye(dimension), (count, 1)),
        )
    directions = checks.vectors("directions", directions, positions.shape, "dipole")
    solutions = Partial(
        _dipoles, as_closure("green", green, "green(x, position)"), positions, directions
    )
    return _make_sources(solutions, len(positions), prior_mean, prior_std, prior_cov)


def basis(
    fn: Callable[[Array], ArrayLike],
    *,
    prior_mean: ArrayLike | None = None,
    prior_std: ArrayLike | None = None,
    prior_cov: ArrayLike | None = None,
) -> Sources:
    """Sources from any particular solutions: `fn(x)` gives their m values at one point.

    For a vector field, `fn` gives their vectors, shape (m, d). The priors are as in `monopoles`.

    Examples:
        >>> uniform_density = pg.sources.basis(lambda x: x @ x / 4)  # Δu = 1 in 2D
    """
    solutions = Partial(_basis, as_closure("fn", fn, "fn(x) of one point"))
    return _make_sources(solutions, None, prior_mean, prior_std, prior_cov)


def vector_sources(green: Green, positions: Array, prior_std: Array | None) -> Sources:
    """Return point sources of a vector field, with d strengths each.

    Row i of `green(x, position)` is the vector field of a source's i-th strength.
    """
    std = None if prior_std is None else jnp.broadcast_to(prior_std, len(positions))
    std = None if std is None else std.repeat(positions.shape[1])
    return _make_sources(
        Partial(_vector_sources, green, positions), positions.size, None, std, None
    )


def unknown(count: int | None, low: ArrayLike, high: ArrayLike) -> Unknown:
    """Point sources somewhere in the box from `low` to `high`, for a ready-made model.

    It adds the parameter `source_positions`, shape (count, d). With `count=None`, `fit_map` and
    `sample` choose the number by its evidence, zero included.

    Examples:
        >>> sources = pg.sources.unknown(2, low=[0, 0], high=[1, 0.75])
    """
    low, high = np.asarray(checks.finite("low", low)), np.asarray(checks.finite("high", high))
    if low.shape != high.shape or low.shape not in ((2,), (3,)):
        raise ValueError(
            f"`low` and `high` must be two corners of a box in 2D or 3D; got shapes {low.shape} "
            f"and {high.shape}."
        )
    if not np.all(low < high):
        raise ValueError(f"`low` must be below `high` in each coordinate; got {low} and {high}.")
    return Unknown(None if count is None else checks.count("count", count, least=0), low, high)


def _monopoles(green: Green, positions: Array, x: Array) -> Array:
    checks.same_dimension("positions", positions.shape[1], len(x))
    return jax.vmap(lambda position: jnp.reshape(green(x, position), ()))(positions)


def _vector_sources(green: Green, positions: Array, x: Array) -> Array:
    return jax.vmap(green, (None, 0))(x, positions).reshape(-1, len(x))


def _dipoles(green: Green, positions: Array, directions: Array, x: Array) -> Array:
    return jax.jvp(lambda moved: _monopoles(green, moved, x), (positions,), (directions,))[1]


def _basis(fn: Callable[[Array], ArrayLike], x: Array) -> Array:
    values = jnp.atleast_1d(jnp.asarray(fn(x))) * 1.0
    if values.ndim > 1 and values.shape[1:] != x.shape:
        raise ValueError(f"`fn` must return one value per solution; got shape {values.shape}.")
    return values


def _make_sources(
    solutions: Partial,
    count: int | None,
    mean: ArrayLike | None,
    std: ArrayLike | None,
    cov: ArrayLike | None,
) -> Sources:
    if std is not None and cov is not None:
        raise ValueError("Give `prior_std` or `prior_cov`, not both.")
    if mean is not None and std is None and cov is None:
        raise ValueError("`prior_mean` has no effect on a vague prior: add `prior_std`.")
    mean = checks.finite("prior_mean", 0.0 if mean is None else mean, allow_complex=True)
    root = None if cov is None else _covariance_root(cov)
    if std is not None:
        root = checks.non_negative("prior_std", std)
        if root.ndim > 1:
            raise ValueError(f"`prior_std` must be a number or a vector; got shape {root.shape}.")
    group = _Group(solutions, mean, root)
    if count is not None:
        group.prior(count)  # checks the shapes now
    return Sources((group,))


def _covariance_root(cov: ArrayLike) -> Array:
    cov = checks.finite("prior_cov", cov, allow_complex=True)
    if cov.ndim != 2 or cov.shape[0] != cov.shape[1]:
        raise ValueError(f"`prior_cov` must be a square matrix; got shape {cov.shape}.")
    if checks.is_traced(cov):
        return jnp.linalg.cholesky(cov)
    if np.abs(cov - cov.conj().T).max() > 1e-10 * np.abs(cov).max():
        raise ValueError("`prior_cov` must be symmetric (Hermitian, if complex).")
    try:
        return jnp.asarray(np.linalg.cholesky(cov))
    except np.linalg.LinAlgError:
        raise ValueError(
            "`prior_cov` must be positive definite. For a known strength use `prior_std=0`."
        ) from None
