"""Public functions that infer a model's parameters: MAP fits, NUTS, and the NumPyro model."""

import logging
from collections.abc import Callable
from typing import TypeVar

import numpyro
from jax import Array

from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.batch import Fits, fit_each
from pdegp_jax.inference.mcmc.chains import checked_settings
from pdegp_jax.inference.model import Model, require_model
from pdegp_jax.inference.notes import copy_notes
from pdegp_jax.inference.problem import prepare_problem, subset_notes
from pdegp_jax.inference.results import Fit, Posterior
from pdegp_jax.pipeline.infer import Sampling, infer
from pdegp_jax.support import checks

_Inferred = TypeVar("_Inferred", Fit, Fits, Posterior)

_logger = logging.getLogger("pdegp_jax")


def fit_map(
    model: Model, data: Observations, *, refit: bool = False, parameter_uncertainty: bool = False
) -> Fit:
    """Find the parameters of highest posterior density, without a starting guess.

    The physical parameter is scanned over its prior, and L-BFGS refines every peak that could
    matter. The parameters' intervals come from a Gaussian at each peak, which is checked against
    the density and corrected where it fails.

    Args:
        model: A model from `pg.models`, or a `pg.Model`.
        data: The readings.
        refit: Whether to proceed as `pdegp fit` does: start with ideal sensors, and fit again
            without outliers and faulty sensors, or with tolerances, if the readings require it.
            This needs a model from `pg.models`. `fit.model` and `fit.data` are the final ones.
        parameter_uncertainty: Whether predictions average over draws of the parameters, as those
            of `pdegp fit --map` do. Without it they use the optimum alone, unless the model has
            `tolerances`. That is quicker, but with few sensors its intervals are far too narrow.

    Returns:
        A fit, with the optimum in `.params`. Its `.warnings` give reasons for caution, and its
        `.notes` say what a refit changed, and whether a subset or averages of the readings were
        used. Both are also logged.

    Examples:
        >>> x = np.linspace(0, 1, 20)
        >>> data = pg.observe(x, np.sin(7 * x))
        >>> fit = pg.fit_map(pg.models.helmholtz(data, dist.Uniform(1, 30), noise=0.01), data)
        >>> print(f"{pg.predict(fit, [2.0]).mean[0]:.2f} {np.sin(14):.2f}")
        0.99 0.99
    """
    averages = _switch("parameter_uncertainty", parameter_uncertainty)
    return _logged(infer(model, data, _switch("refit", refit), None, averages).result)


def fit_map_batch(model: Model, data: Observations, *, parameter_uncertainty: bool = False) -> Fits:
    """Run a separate `fit_map` for each field along the first axis of `data.y`, compiling once.

    `fits[i]` is the fit of field i, `fits.params[name]` has the fields along its first axis, and
    the prediction functions, `summary` and `save` accept the whole batch. Under `jax.distributed`,
    every process makes the same call, fits its share of the fields, and gets all results.
    `parameter_uncertainty` is as for `fit_map`.
    """
    averages = _switch("parameter_uncertainty", parameter_uncertainty)

    def fit(model: Model, data: Observations) -> Fit:
        return infer(model, data, parameter_uncertainty=averages).result

    return _logged(fit_each(model, data, fit))


def sample(
    key: Array,
    model: Model,
    data: Observations,
    *,
    chains: int = 4,
    draws: int = 1000,
    warmup: int = 250,
    target_accept: float | None = None,
    progress: bool = True,
    refit: bool = False,
) -> Posterior:
    """Draw the parameters from their posterior with NumPyro's NUTS (Hoffman and Gelman 2014).

    The search of `fit_map` starts and preconditions the chains, which also jump between the modes
    that it finds. Chains run in parallel on the available cores. `draws` and `warmup` count
    iterations per chain. A `target_accept` nearer 1 takes shorter steps; by default it is 0.8, and
    the run starts again with 0.99 if more than one draw in a thousand diverges.

    `posterior.draws[name]` has shape (chain, draw, ...). `refit`, `.warnings` and `.notes` are as
    for `fit_map`.
    """
    checks.random_key(key)
    settings = checked_settings(chains, warmup, draws, target_accept, progress)
    return _logged(infer(model, data, _switch("refit", refit), Sampling(key, settings)).result)


def numpyro_model(model: Model) -> Callable[[Observations], None]:
    """Return a plain NumPyro model of `(data)`, to embed in a larger one or run with any sampler.

    Each inferred parameter is a sample site of its name, and the likelihood is the factor
    "readings". The density is the one that `sample` draws from. With very many readings or
    frequency bins it therefore uses the same subset, and logs that it does. It takes all readings
    of a long time series, for which `sample` uses averages. It cannot enlarge the model as a fit
    may, so pass `fit.model` to get the size that a fit chose. Plain NUTS stays in the mode where it
    starts, so start it from the optimum of `fit_map`.

    Examples:
        >>> build = lambda p: pg.GP(pg.kernels.squared_exponential(p["length"]), noise=0.01)
        >>> run = pg.numpyro_model(pg.Model({"length": dist.Uniform(0.1, 2)}, build))
    """
    require_model(model)
    if model.point_sources.counting:
        raise ValueError(
            "`numpyro_model` needs a fixed number of sources: give `count`, or use the model that "
            "a fit has chosen, `fit.model`."
        )
    if model.sensors is not None:
        raise ValueError(
            "`numpyro_model` does not take `tolerances` or `outliers`, which need several passes "
            "over the data. Use `sample`, or leave them out."
        )
    is_concrete, logged = not checks.is_traced(model.build), set[str]()
    if is_concrete and not model.is_fitted and model.equation.larger(model.priors):
        _logger.warning(
            "`fit_map` and `sample` may enlarge this model, and `numpyro_model` cannot. For the "
            "size that the readings call for, give it `fit.model`."
        )

    def run(data: Observations) -> None:
        problem = prepare_problem(model, data)
        # A sampler traces the model several times, and each note is wanted once.
        notes = subset_notes(problem.model) if is_concrete else []
        if not checks.is_traced((data, model.build)):
            notes += copy_notes(problem.model, problem.data)
        for note in set(notes) - logged:
            _logger.warning(note)
            logged.add(note)
        params = {name: numpyro.sample(name, prior) for name, prior in problem.priors.items()}
        numpyro.factor("readings", problem.streamlined().log_likelihood(params))

    return run


def _switch(name: str, value: bool) -> bool:
    checks.one_of(name, value, (False, True))
    return bool(value)


def _logged(result: _Inferred) -> _Inferred:
    """Log the result's notes and warnings, and return the result."""
    for text in (*result.notes, *result.warnings):
        _logger.warning(text)
    return result
