"""Public functions that predict the field and the sources from any kind of result."""

from jax import Array
from jax.typing import ArrayLike

from pdegp_jax.fields.derivatives import Operator
from pdegp_jax.fields.query_points import functionals_for, points_for
from pdegp_jax.inference import prediction
from pdegp_jax.inference.mixture import Mixture
from pdegp_jax.inference.prediction import AnyResult, as_result
from pdegp_jax.regression.estimate import Estimate, reshaped, shaped
from pdegp_jax.support import checks
from pdegp_jax.support.pytrees import as_closure


def predict(
    result: AnyResult,
    x: ArrayLike,
    *,
    direction: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    full_cov: bool = False,
    max_draws: int = 500,
) -> Estimate | Mixture:
    """Predict the field at the points `x`, without measurement noise.

    Args:
        result: A result of `condition`, `fit_map`, `fit_map_batch` or `sample`.
        x: Points, shape (m, d), or (m,) in 1D, with degrees and dates if the readings had them. For
            a stacked meshgrid, shape (..., d), its axes take the place of m in the answer.
        direction: With `weight`, predicts `weight·u + direction·∇u` as in `observe`. For a vector
            field, its component along this direction.
        full_cov: Whether to also compute the (m, m) covariance.
        max_draws: A posterior, or a fit with `parameter_uncertainty`, is averaged over at most
            this many evenly spaced draws.

    Returns:
        An estimate with `.mean` and `.std` of shape (..., m), `.interval(level)`, and `.cov` if
        asked for. Whole vectors have shape (..., m, d), and their covariance has m·d rows.
    """
    wrapped = as_result(result)
    functionals, shape = functionals_for(wrapped.data, x, direction, weight)
    return shaped(prediction.predict(wrapped, functionals, full_cov, max_draws), shape)


def predict_mean(
    result: AnyResult,
    x: ArrayLike,
    *,
    direction: ArrayLike | None = None,
    weight: ArrayLike | None = None,
    max_draws: int = 500,
) -> Array:
    """Return the `.mean` of `predict` alone, which with the Vecchia solver is far quicker.

    The arguments and the shape are those of `predict`.
    """
    wrapped = as_result(result)
    functionals, shape = functionals_for(wrapped.data, x, direction, weight)
    mean = prediction.predict_mean(wrapped, functionals, max_draws)
    return reshaped(mean, shape)


def strengths(result: AnyResult, *, max_draws: int = 500) -> Estimate | Mixture:
    """Estimate the strengths of the sources, in the order in which the sources were given.

    The estimate has `.mean`, `.std`, `.cov` and `.interval(level)`.

    Examples:
        >>> green, x = pg.greens.helmholtz(3.0), np.linspace(-1, 1, 9)
        >>> data = pg.observe(x, 2 * np.sin(3 * abs(x - 0.1)) / 6 + np.cos(3 * x))
        >>> gp = pg.GP(pg.kernels.helmholtz(3.0), 1e-4, pg.sources.monopoles(green, [0.1]))
        >>> print(f"{pg.strengths(pg.condition(gp, data)).mean[0]:.3f}")
        2.000
    """
    return prediction.strengths(as_result(result), max_draws)


def draw(
    key: Array,
    result: AnyResult,
    x: ArrayLike,
    count: int = 1,
    *,
    direction: ArrayLike | None = None,
    weight: ArrayLike | None = None,
) -> Array:
    """Draw joint samples of the field at the points `x`, shape (count, ..., m).

    Whole vectors have shape (count, ..., m, d). Each sample solves the equation. The cost grows
    with the cube of the number of points.
    """
    checks.random_key(key)
    count = checks.count("count", count)
    wrapped = as_result(result)
    functionals, shape = functionals_for(wrapped.data, x, direction, weight)
    samples = prediction.draw(key, wrapped, functionals, count)
    return reshaped(samples, shape)


def source_density(
    result: AnyResult, x: ArrayLike, operator: Operator, *, max_draws: int = 100
) -> Array:
    """Return the source density L ū that the mean field implies at the points `x`, shape (..., m).

    It is zero to rounding if the kernel solves the equation of `operator`, one of `pg.operators`,
    and otherwise shows the spurious sources (Albert 2019, figure 2).

    Examples:
        >>> gp = pg.GP(pg.kernels.squared_exponential(1.0))
        >>> result = pg.condition(gp, pg.observe([0.0], [1.0]))
        >>> print(f"{pg.source_density(result, [0.0], pg.operators.laplace())[0]:.6f}")
        -1.000000
    """
    wrapped = as_result(result)
    points, shape = points_for(wrapped.data, x)
    if wrapped.data.of_vectors:
        raise ValueError(
            "`source_density` does not take a vector field, whose sources are its `pg.divergence` "
            "and `pg.curl`."
        )
    operator = as_closure(
        "operator", operator, "operator(field, x), such as pg.operators.laplace()"
    )
    found = prediction.source_density(wrapped, points, operator, max_draws)
    return reshaped(found, shape)
