"""A model is priors plus a function from parameter values to a GP."""

import copy
import functools
import inspect
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, ParamSpec

import numpy as np
from numpyro.distributions import Distribution

from pdegp_jax.fields.observations import Observations
from pdegp_jax.inference.equation import (
    Description,
    Equation,
    FieldAxis,
    Params,
    SearchHints,
)
from pdegp_jax.inference.point_sources import POSITIONS, PointSources
from pdegp_jax.inference.priors import SortedPrior, checked_prior, is_inferred
from pdegp_jax.inference.sensors.model import Adjustment, SensorModel
from pdegp_jax.regression.per_field import FieldPrior
from pdegp_jax.regression.roughness import Roughness
from pdegp_jax.solvers.base import Solver
from pdegp_jax.support.checks import is_traced
from pdegp_jax.support.diagnostic import muted
from pdegp_jax.support.imports import moved
from pdegp_jax.support.pytrees import as_closure, assign, on_host, pytree, static

_Arguments = ParamSpec("_Arguments")
__getattr__ = moved(__name__, "pdegp_jax", "numpyro_model")  # a release defined it here


class Recipe(NamedTuple):
    """The function and the arguments that made a model, so that a refit can make it again."""

    factory: Callable[..., "Model"]
    arguments: dict[str, Any]  # all but the data

    @property
    def sensor_options(self) -> dict[str, Any]:
        """The arguments `tolerances` and `outliers`, as far as they were turned on."""
        given = {name: self.arguments.get(name) for name in ("tolerances", "outliers")}
        # An empty mapping of tolerances leaves all of them to be inferred.
        return {name: value for name, value in given.items() if value or isinstance(value, Mapping)}

    def __call__(self, data: Observations, **changes: Any) -> "Model":
        """Make the model again for these data, with some arguments changed."""
        with muted():  # any warnings were logged when the model was first made
            return self.factory(data, **self.arguments | changes)


@dataclass(frozen=True)
class _Custom(Equation):
    """A user's own `build` as an `Equation`, with the default for every other member."""

    title = "Custom model"

    build: Callable[[Params], FieldPrior]

    def __call__(self, params: Params) -> FieldPrior:
        return self.build(params)


@pytree
class Model:
    """Priors and a function that builds a GP, for `fit_map`, `sample` and `numpyro_model`.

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
    build: Callable[[Params], FieldPrior]
    sensors: SensorModel | None  # None for ideal sensors
    readings_per_row: Any  # if the rows are averages, whose noise is then smaller; else None
    recipe: Recipe | None = on_host(default=None)  # None unless straight from `pg.models`
    is_fitted: bool = on_host(default=False)  # whether a fit has chosen its size

    def __init__(self, priors: Mapping[str, Any], build: Callable[[Params], FieldPrior]) -> None:
        if not isinstance(priors, Mapping) or not all(isinstance(name, str) for name in priors):
            raise ValueError("`priors` must map names to NumPyro distributions or numbers.")
        assign(
            self,
            _names=tuple(priors),
            _priors=SortedPrior.wrap(tuple(checked_prior(*entry) for entry in priors.items())),
            build=as_closure("build", build, "build(params) that returns a GP"),
            sensors=None,
            readings_per_row=None,
        )

    @property
    def priors(self) -> dict[str, Any]:
        """The distribution or the known value of each parameter."""
        return dict(zip(self._names, SortedPrior.unwrap(self._priors), strict=True))

    @property
    def inferred(self) -> dict[str, Distribution]:
        """The priors of the parameters that are not known."""
        return {name: prior for name, prior in self.priors.items() if is_inferred(prior)}

    @property
    def physical(self) -> list[str]:
        """The inferred parameters that describe the medium or the sources."""
        return [name for name in self.inferred if name in (*self.equation.units, POSITIONS)]

    @property
    def adjustment(self) -> Adjustment | None:
        """The correction of the readings that a fit has found for the sensors, or None."""
        return None if self.sensors is None else self.sensors.adjustment

    @property
    def ready_made(self) -> bool:
        """Whether `build` is an `Equation`, as in the models of `pg.models`."""
        return isinstance(self.build, Equation)

    @property
    def equation(self) -> Equation:
        """The model's `Equation`. A user's own `build` is wrapped in one with the defaults."""
        return self.build if isinstance(self.build, Equation) else _Custom(self.build)

    @property
    def hints(self) -> SearchHints:
        """The equation's hints for the global search."""
        return self.equation.search_hints()

    @property
    def sought(self) -> tuple[str, ...]:
        """The parameters that the data must determine."""
        if (hints := self.hints).scanned is None:
            return tuple(self.physical if self.ready_made else self.inferred)
        return tuple(name for name in (hints.scanned, *hints.also_sought) if name in self.inferred)

    @property
    def point_sources(self) -> PointSources:
        return self.equation.point_sources

    @property
    def per_field(self) -> tuple[str, ...]:
        """The parameters that have an entry for each field of a sweep."""
        return sweep.per_field if (sweep := self.equation.sweep()) else ()

    @property
    def field_axis(self) -> FieldAxis | None:
        """The quantity that tells the fields apart, if they are a sweep."""
        return sweep.axis if (sweep := self.equation.sweep()) else None

    @property
    def whole_sweep(self) -> tuple[Equation, Observations] | None:
        """The equation and the readings of all fields, if the model is for an excerpt of them."""
        return sweep.whole if (sweep := self.equation.sweep()) else None

    @property
    def is_resizable(self) -> bool:
        """Whether a fit may change the equation itself: its basis, its fields or its roughness."""
        sweep, larger = self.equation.sweep(), self.equation.larger(self.priors)
        grows = larger and not larger.priors
        return bool((sweep and sweep.excerpt) or grows or self.follows_roughness)

    @property
    def follows_roughness(self) -> bool:
        """Whether a fit measures where the field is rough, and keeps that in the equation."""
        return bool(self.equation.follows_roughness)

    @property
    def roughness(self) -> Roughness | None:
        """The roughness that a fit has measured. It is lost when JAX rebuilds the model."""
        return self.equation.roughness

    def describe(self, data: Observations) -> Description:
        """Return the names, derived quantities and advice that the equation has for these data."""
        return self.equation.describe(self.priors, data)

    def with_solver(self, solver: Solver | None) -> "Model":
        """Return a copy whose equation gives its GPs this solver."""
        if solver is self.equation.solver:
            return self
        return self.changed(build=replace(self.build, solver=solver))  # type: ignore[type-var]

    def without_optional_priors(self, kept: Collection[str]) -> "Model":
        """Drop the parameters that the equation can do without, such as those an old file lacks."""
        absent = set(self.equation.optional_parameters) - set(kept)
        return self.changed(priors={n: p for n, p in self.priors.items() if n not in absent})

    def with_known(self, inferred: Params) -> Params:
        """Return the values of the inferred parameters together with those of the known ones."""
        return self.priors | inferred

    def for_rows(self, params: Params) -> Params:
        """Return the parameters that `build` takes, with the noise of one row of the data."""
        if self.readings_per_row is None:
            return params
        noise = params["noise"] if is_traced(params) else np.asarray(params["noise"])
        return params | {"noise": noise / self.readings_per_row**0.5}

    def gp_and_data(self, inferred: Params, data: Observations) -> tuple[FieldPrior, Observations]:
        """Return the GP at these parameters, and the readings with any sensor adjustment."""
        params = self.with_known(inferred)
        adjusted = data if self.adjustment is None else self.adjustment.apply(params, data)
        return self.build(self.for_rows(params)), adjusted

    def changed(self, **parts: Any) -> "Model":
        """Return a copy with other fields, such as `priors`, `build` or `sensors`, unchecked."""
        changed = copy.copy(self)
        if (priors := parts.pop("priors", None)) is not None:
            parts |= {"_names": tuple(priors), "_priors": SortedPrior.wrap(tuple(priors.values()))}
        assign(changed, **parts)
        return changed


def ready_made(factory: Callable[_Arguments, Model]) -> Callable[_Arguments, Model]:
    """Decorate a function of `pg.models`, so that its models carry the `Recipe` that made them."""
    names = list(inspect.signature(factory).parameters)

    @functools.wraps(factory)
    def make(*positional: _Arguments.args, **named: _Arguments.kwargs) -> Model:
        model = factory(*positional, **named)
        arguments = dict(zip(names, positional, strict=False)) | named
        del arguments["data"]
        return model.changed(recipe=Recipe(make, arguments))

    return make


def require_model(model: object) -> None:
    """Raise `ValueError` unless the argument is a `Model`."""
    if not isinstance(model, Model):
        raise ValueError(
            f"`model` must be a `Model`, such as one from `pg.models`; got {type(model).__name__}."
        )
