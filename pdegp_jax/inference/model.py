"""A model is priors plus a function from parameter values to a GP."""

from collections.abc import Callable, Mapping
from typing import Any, ClassVar

import jax
import numpy as np
import numpyro
from jax import Array
from numpyro.distributions import Distribution

from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.placement import Placement
from pdegp_jax.regression.conditioning import log_marginal_likelihood
from pdegp_jax.regression.fields import Prior
from pdegp_jax.support import checks
from pdegp_jax.support.pytrees import as_closure, assign, pytree, static

Params = dict[str, Any]

_PRIOR_DRAWS = 8192


class Recipe:
    """The `build` of a ready-made model: a pytree of plain numbers that can guide the search."""

    title: ClassVar[str]
    scanned: ClassVar[str]  # the parameter of the global search
    units: ClassVar[dict[str, str]] = {}  # of the physical parameters, for data in SI units
    per_field: ClassVar[tuple[str, ...]] = ()  # entry i of these affects field i alone
    restarted: ClassVar[tuple[str, ...]] = ()  # arrays with several peaks, tried at random
    timed: ClassVar[bool] = False  # whether the last coordinate is time
    # Remedies, for an undetermined parameter and for a misfit.
    to_determine: ClassVar[str] = "Add readings, or give its value."
    to_fit: ClassVar[str] = "Check the equation, the units and the positions, and look for sources."

    placement: Placement

    def __call__(self, params: Params) -> Prior:
        raise NotImplementedError

    def phase(self, scanned: np.ndarray, data: Observations) -> np.ndarray:
        """A monotone function of `scanned`, over a unit of which the likelihood is smooth."""
        return np.zeros_like(scanned)

    def frequencies(self) -> np.ndarray | None:
        """Those of the fields along the first axis of the readings, if they differ."""
        return None

    def for_field(self, field: int) -> "Recipe":
        """The recipe for one of the `per_field` fields alone."""
        return self

    def wavelength(self, params: Params) -> float | None:
        """The shortest one, which sets the resolution of the search for sources."""
        return None

    def derived(self, params: Params) -> Params:
        """Further quantities to report, from parameters with any leading axes."""
        return {}

    def require_fits(self, data: Observations) -> None:
        """Raise if the model was made for data that differ in a way that matters."""

    def caveats(self, params: Params, data: Observations) -> list[str]:
        """Warnings that only this equation can give, for the best parameters found."""
        return []


class _Custom(Recipe):
    """What is assumed of a user's own `build`."""

    title = "Custom model"
    scanned = ""
    placement = Placement()


@pytree
class Model:
    """What `fit_map`, `sample` and `numpyro_model` need to know.

    Args:
        priors: For each parameter a NumPyro distribution, which is inferred, or a known number.
        build: A pure function from a dictionary of all parameter values to a `GP`.

    >>> model = pg.Model(
    ...     priors={"k": dist.Uniform(3, 20)},
    ...     build=lambda p: pg.GP(pg.kernels.helmholtz(p["k"]), noise=0.01),
    ... )
    """

    _names: tuple[str, ...] = static()
    _priors: tuple[Any, ...]
    build: Callable[[Params], Prior]

    def __init__(self, priors: Mapping[str, Any], build: Callable[[Params], Prior]) -> None:
        if not isinstance(priors, Mapping) or not all(isinstance(name, str) for name in priors):
            raise ValueError("`priors` must map names to NumPyro distributions or numbers.")
        assign(
            self,
            _names=tuple(priors),
            _priors=tuple(checked_prior(name, prior) for name, prior in priors.items()),
            build=as_closure("build", build, "build(params) that returns a GP"),
        )

    @property
    def priors(self) -> dict[str, Any]:
        return dict(zip(self._names, self._priors, strict=True))

    @property
    def _inferred(self) -> dict[str, Distribution]:
        return {name: prior for name, prior in self.priors.items() if is_inferred(prior)}

    @property
    def _ready_made(self) -> bool:
        return isinstance(self.build, Recipe)

    @property
    def _recipe(self) -> Recipe:
        return self.build if isinstance(self.build, Recipe) else _Custom()

    def _with_known(self, inferred: Params) -> Params:
        return self.priors | inferred


def numpyro_model(model: Model) -> Callable[[Observations], None]:
    """A plain NumPyro model of `(data)`, to embed in a larger one or to run with any sampler.

    Each inferred parameter is a sample site of its name; the likelihood is the factor "readings".
    Plain NUTS stays in the mode where it starts, so start it from `fit_map`.

    >>> data = pg.observe([0.0, 0.3, 0.7], [1.0, 0.6, -0.5])
    >>> run = pg.numpyro_model(pg.models.helmholtz(data))
    """
    require_model(model)
    if model._recipe.placement.counting:
        raise ValueError(
            "A NumPyro model needs a fixed number of sources: give `count`, or use the model that "
            "a fit has chosen, `fit.model`."
        )

    def run(data: Observations) -> None:
        inferred = {name: numpyro.sample(name, prior) for name, prior in model._inferred.items()}
        numpyro.factor("readings", log_likelihood(model, inferred, data))

    return run


@jax.jit
def log_likelihood(model: Model, inferred: Params, data: Observations) -> Array:
    return log_marginal_likelihood(model.build(model._with_known(inferred)), data)


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ValueError(
            f"`model` must be a `Model`, such as `pg.models.helmholtz(data)`; "
            f"got {type(model).__name__}."
        )


def is_inferred(prior: Any) -> bool:
    return isinstance(prior, Distribution)


def checked_prior(name: str, prior: Any) -> Any:
    if not is_inferred(prior):
        if isinstance(prior, tuple):
            raise ValueError(
                f"`{name}` is a tuple. For a range give `numpyro.distributions.Uniform(low, "
                "high)`; for known values give a number or an array."
            )
        return checks.finite(name, prior, allow_complex=True)
    if prior.is_discrete:
        raise ValueError(f"The prior of `{name}` must be continuous; got {type(prior).__name__}.")
    if not checks.is_traced(prior):
        low, high = bounds(prior)
        if not np.all(low < high):
            raise ValueError(f"The prior of `{name}` runs from {low} to {high}: put LOW first.")
    return prior


def bounds(prior: Distribution) -> tuple[np.ndarray, np.ndarray]:
    support = prior.support
    while hasattr(support, "base_constraint"):
        support = support.base_constraint
    low, high = getattr(support, "lower_bound", -np.inf), getattr(support, "upper_bound", np.inf)
    return np.asarray(low, dtype=float), np.asarray(high, dtype=float)


def prior_draws(prior: Distribution) -> np.ndarray:
    """A fixed sample, so that whatever is derived from it is reproducible."""
    return np.asarray(_sample(in_double_precision(prior)))


def in_double_precision(tree: Any) -> Any:
    """Whole numbers and float32 in a prior would otherwise compile anew and lose digits."""

    def of_leaf(leaf: Any) -> np.ndarray:
        array = np.asarray(leaf)
        return array.astype(float) if array.dtype.kind == "f" or type(leaf) is int else array

    return jax.tree.map(of_leaf, tree)


@jax.jit
def _sample(prior: Distribution) -> Array:
    return jax.vmap(prior.sample)(jax.random.split(jax.random.key(0), _PRIOR_DRAWS))
