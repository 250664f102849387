"""Public functions that predict derived quantities, such as a field's divergence or curl."""

from collections.abc import Callable
from functools import partial

from jax.typing import ArrayLike

from pdegp_jax.fields import quantities
from pdegp_jax.fields.query_points import points_for
from pdegp_jax.inference import prediction
from pdegp_jax.inference.batch import Fits
from pdegp_jax.inference.mixture import Mixture
from pdegp_jax.inference.prediction import AnyResult, as_result
from pdegp_jax.inference.results import Fit, Posterior, Result
from pdegp_jax.regression.estimate import Estimate, shaped


def divergence(
    result: AnyResult, x: ArrayLike, *, full_cov: bool = False, max_draws: int = 500
) -> Estimate | Mixture:
    """Predict the divergence ∇·v of a vector field at the points `x`, shape (..., m).

    The arguments and the returned estimate are as in `predict`.

    Examples:
        >>> x = np.random.default_rng(0).uniform(-1, 1, (30, 2))
        >>> gp = pg.GP(pg.kernels.curl_free(10.0, amplitude=10.0), noise=1e-3)
        >>> result = pg.condition(gp, pg.observe_vectors(x, x))
        >>> print(f"{pg.divergence(result, [[0, 0]]).mean[0]:.1f}")
        2.0
    """
    return _predict_quantity(
        result, x, lambda one: quantities.divergence(one.data), full_cov, max_draws
    )


def curl(
    result: AnyResult, x: ArrayLike, *, full_cov: bool = False, max_draws: int = 500
) -> Estimate | Mixture:
    """Predict the curl ∇×v of a vector field at the points `x`: for a velocity, its vorticity.

    In 3D it has shape (..., m, 3). In 2D it is ∂v_y/∂x - ∂v_x/∂y, shape (..., m), which is
    positive for a turn from x towards y. The arguments are as in `predict`.

    Examples:
        >>> x = np.random.default_rng(0).uniform(-1, 1, (30, 2))
        >>> gp = pg.GP(pg.kernels.divergence_free(10.0, amplitude=10.0), noise=1e-3)
        >>> result = pg.condition(gp, pg.observe_vectors(x, x[:, ::-1] * [-1, 1]))
        >>> print(f"{pg.curl(result, [[0, 0]]).mean[0]:.1f}")
        2.0
    """
    return _predict_quantity(result, x, lambda one: quantities.curl(one.data), full_cov, max_draws)


def magnetic_field(
    result: Fit | Posterior | Fits, x: ArrayLike, *, full_cov: bool = False, max_draws: int = 500
) -> Estimate | Mixture:
    """Predict the magnetic field H = i ∇×E / kη at the points `x`, for `models.maxwell`.

    H is in A/m for E in V/m. Real readings stand for the standing wave E cos ωt, whose magnetic
    field is H sin ωt. The arguments and the returned estimate are as in `predict`.
    """
    refusal = "`magnetic_field` needs a fit or a posterior of `models.maxwell`."
    return _predict_quantity(result, x, partial(_model_quantity, "H", refusal), full_cov, max_draws)


def forcing(
    result: Fit | Posterior | Fits, x: ArrayLike, *, full_cov: bool = False, max_draws: int = 500
) -> Estimate | Mixture:
    """Predict the distributed source f at the points `x`, for `models.pde` with `forcing`.

    The arguments and the returned estimate are as in `predict`.
    """
    refusal = "`forcing` needs a fit or a posterior of `models.pde` that has a source f."
    return _predict_quantity(result, x, partial(_model_quantity, "f", refusal), full_cov, max_draws)


def _model_quantity(symbol: str, refusal: str, result: Result) -> quantities.Quantity:
    """Return the model's quantity with this symbol, or raise `ValueError(refusal)`."""
    listed = result.model.describe(result.data).quantities
    if found := [quantity for quantity in listed if quantity.symbol == symbol]:
        return found[0]
    raise ValueError(refusal)


def _predict_quantity(
    result: AnyResult,
    x: ArrayLike,
    quantity_of: Callable[[Result], quantities.Quantity],
    full_cov: bool,
    max_draws: int,
) -> Estimate | Mixture:
    wrapped = as_result(result)
    (x, shape), quantity = points_for(wrapped.data, x), quantity_of(wrapped)
    found = prediction.predict_quantities(wrapped, [quantity], x, full_cov, max_draws)
    return shaped(found, shape + x.shape[1:] * (len(quantity.weight) > 1))
