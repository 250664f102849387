"""A model is priors plus a function from parameter values to a GP."""

import copy
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import jax
import numpyro
from jax import Array
from numpyro.distributions import Distribution

from pdegp_jax.fields.observations import Observations
from pdegp_jax.fields.quantities import Quantity, usual_quantities
from pdegp_jax.fields.representations import Neighbours
from pdegp_jax.inference.capabilities import (
    Accompanied,
    FieldAxis,
    Nearby,
    Piecewise,
    Restarted,
    Scanned,
    Spans,
    Swept,
    WithSources,
)
from pdegp_jax.inference.equation import Equation, Params
from pdegp_jax.inference.point_sources import POSITIONS, PointSources
from pdegp_jax.inference.priors import InOrder, checked_prior, is_inferred
from pdegp_jax.inference.sensors.allowance import Adjustment, Allowance
from pdegp_jax.regression.conditioning import log_marginal_likelihood
from pdegp_jax.regression.fields import Prior
from pdegp_jax.support.pytrees import as_closure, assign, pytree, static


@dataclass(frozen=True)
class _Custom(Equation):
    """What is assumed of a user's own `build`."""

    title = "Custom model"

    build: Callable[[Params], Prior]

    def __call__(self, params: Params) -> Prior:
        return self.build(params)


@pytree
class Model:
    """What `fit_map`, `sample` and `numpyro_model` need to know.

    Args:
        priors: For each parameter a NumPyro distribution, which is inferred, or a known number.
        build: A pure function from a dictionary of all parameter values to a `GP`.

    Examples:
        >>> model = pg.Model(
        ...     priors={"length": dist.Uniform(0.1, 2)},
        ...     build=lambda p: pg.GP(pg.kernels.squared_exponential(p["length"]), noise=0.01),
        ... )
    """

    _names: tuple[str, ...] = static()
    _priors: tuple[Any, ...]
    build: Callable[[Params], Prior]
    sensors: Allowance | None  # None for ideal ones

    def __init__(self, priors: Mapping[str, Any], build: Callable[[Params], Prior]) -> None:
        if not isinstance(priors, Mapping) or not all(isinstance(name, str) for name in priors):
            raise ValueError("`priors` must map names to NumPyro distributions or numbers.")
        assign(
            self,
            _names=tuple(priors),
            _priors=InOrder.wrap(tuple(checked_prior(*entry) for entry in priors.items())),
            build=as_closure("build", build, "build(params) that returns a GP"),
            sensors=None,
        )

    @property
    def priors(self) -> dict[str, Any]:
        return dict(zip(self._names, InOrder.unwrap(self._priors), strict=True))

    @property
    def inferred(self) -> dict[str, Distribution]:
        return {name: prior for name, prior in self.priors.items() if is_inferred(prior)}

    @property
    def physical(self) -> list[str]:
        """The inferred parameters that describe the medium or the sources."""
        return [name for name in self.inferred if name in (*self.equation.units, POSITIONS)]

    @property
    def adjustment(self) -> Adjustment | None:
        return None if self.sensors is None else self.sensors.adjustment

    @property
    def ready_made(self) -> bool:
        return isinstance(self.build, Equation)

    @property
    def equation(self) -> Equation:
        return self.build if isinstance(self.build, Equation) else _Custom(self.build)

    # What the equation's optional pieces say, or what holds without them.

    @property
    def scanned(self) -> str | None:
        return self.build.scanned if isinstance(self.build, Scanned) else None

    @property
    def sought(self) -> tuple[str, ...]:
        """The parameters that the data must determine."""
        if isinstance(self.build, Scanned):
            names = self.build.scanned, *self.build.also_sought
            return tuple(name for name in names if name in self.inferred)
        return tuple(self.physical if self.ready_made else self.inferred)

    @property
    def restarted(self) -> dict[str, str]:
        return self.build.restarted if isinstance(self.build, Restarted) else {}

    @property
    def point_sources(self) -> PointSources:
        return self.build.point_sources if isinstance(self.build, WithSources) else PointSources()

    @property
    def per_field(self) -> tuple[str, ...]:
        return self.build.per_field if isinstance(self.build, Swept) else ()

    @property
    def field_axis(self) -> FieldAxis | None:
        return self.build.field_axis() if isinstance(self.build, Swept) else None

    @property
    def neighbours(self) -> Neighbours | None:
        return self.build.neighbours if isinstance(self.build, Nearby) else None

    def with_neighbours(self, plan: Neighbours) -> "Model":
        return self.changed(build=replace(self.build, neighbours=plan))  # type: ignore[type-var]

    def spans(self, data: Observations) -> list[Spans]:
        return self.build.spans(data) if isinstance(self.build, Piecewise) else []

    def coordinate_names(self, data: Observations) -> list[str]:
        return self.equation.coordinate_names(data.x.shape[1])

    def quantities(self, data: Observations) -> list[Quantity]:
        if isinstance(self.build, Accompanied):
            return self.build.quantities(data)
        return usual_quantities(data, self.coordinate_names(data))

    def with_known(self, inferred: Params) -> Params:
        return self.priors | inferred

    def pose(self, inferred: Params, data: Observations) -> tuple[Prior, Observations]:
        """The GP, and the readings that it describes."""
        params = self.with_known(inferred)
        adjusted = data if self.adjustment is None else self.adjustment.apply(params, data)
        return self.build(params), adjusted

    def changed(self, **parts: Any) -> "Model":
        """A copy with other `priors`, `build` or `sensors`."""
        changed = copy.copy(self)
        if (priors := parts.pop("priors", None)) is not None:
            parts |= {"_names": tuple(priors), "_priors": InOrder.wrap(tuple(priors.values()))}
        assign(changed, **parts)
        return changed


def numpyro_model(model: Model) -> Callable[[Observations], None]:
    """A plain NumPyro model of `(data)`, to embed in a larger one or to run with any sampler.

    Each inferred parameter is a sample site of its name; the likelihood is the factor "readings".
    Plain NUTS stays in the mode where it starts, so start it from `fit_map`.

    Examples:
        >>> build = lambda p: pg.GP(pg.kernels.squared_exponential(p["length"]), noise=0.01)
        >>> run = pg.numpyro_model(pg.Model({"length": dist.Uniform(0.1, 2)}, build))
    """
    require_model(model)
    if model.point_sources.counting:
        raise ValueError(
            "A NumPyro model needs a fixed number of sources: give `count`, or use the model that "
            "a fit has chosen, `fit.model`."
        )
    if model.sensors is not None:
        raise ValueError(
            "`tolerances` and `outliers` take several passes over the data, which one NumPyro "
            "model cannot make. Use `sample`, or leave them out."
        )

    def run(data: Observations) -> None:
        inferred = {name: numpyro.sample(name, prior) for name, prior in model.inferred.items()}
        numpyro.factor("readings", log_likelihood(model, inferred, data))

    return run


@jax.jit
def log_likelihood(model: Model, inferred: Params, data: Observations) -> Array:
    factor = model.equation.log_factor(model.with_known(inferred))
    return log_marginal_likelihood(*model.pose(inferred, data)) + factor


def require_model(model: object) -> None:
    if not isinstance(model, Model):
        raise ValueError(
            f"`model` must be a `Model`, such as one from `pg.models`; got {type(model).__name__}."
        )
