"""A separate MAP fit for each field, shared out among the processes of a distributed run."""

import dataclasses
import pickle
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import jax
import numpy as np
import numpyro.distributions as dist
from jax import Array
from jax.experimental.multihost_utils import process_allgather

from pdegp_jax.fields.observations import Observations, require_observations, select_fields
from pdegp_jax.inference.equation import FieldAxis, Params
from pdegp_jax.inference.model import Model, require_model
from pdegp_jax.inference.priors import is_inferred
from pdegp_jax.inference.results import Fit, Parts, Result
from pdegp_jax.inference.search.modes import with_chosen_size
from pdegp_jax.regression.estimate import joined_arrays
from pdegp_jax.solvers.base import Solver
from pdegp_jax.support.diagnostic import Diagnostic, listing
from pdegp_jax.support.processes import wait_for_all


@dataclasses.dataclass(frozen=True, eq=False)
class Fits(Result, Sequence[Fit]):
    """A sequence of one `Fit` per field. `params`, `warnings` and `notes` gather those of all."""

    _fits: tuple[Fit, ...]

    def __len__(self) -> int:
        return len(self._fits)

    def __getitem__(self, index: Any) -> Any:
        return self._fits[index]

    @property
    def params(self) -> Params:
        """The optimum of each parameter, with the fields along the first axis.

        Fields can have models of different sizes. A field whose model lacks a parameter has NaN for
        it, and `warnings` says so.
        """

        def gathered(name: str, like: Any) -> Array:
            values = [fit.params.get(name, np.full(np.shape(like), np.nan)) for fit in self]
            return joined_arrays(values, name not in self.model.per_field)

        return {name: gathered(name, like) for name, like in self._every_parameter.items()}

    @property
    def warnings(self) -> list[Diagnostic]:
        """The warnings of all fits, each under the number of its field."""
        return self._by_field(lambda fit: fit.warnings + self._missing_parameter_warnings(fit))

    @property
    def notes(self) -> list[Diagnostic]:
        """The notes of all fits, each under the number of its field."""
        return self._by_field(lambda fit: fit.notes)

    @property
    def model(self) -> Model:  # type: ignore[override]
        """The first field's model, which names the coordinates and quantities of all."""
        return self[0].model

    @property
    def data(self) -> Observations:  # type: ignore[override]
        return self[0].data

    @property
    def solver(self) -> Solver | None:
        return self[0].solver

    @property
    def field_axis(self) -> FieldAxis | None:
        if (axis := self[0].field_axis) is None:
            return None
        each = [own.values for fit in self if (own := fit.field_axis)]
        return axis._replace(values=np.concatenate(each))

    def parts(self) -> Parts:
        return Parts(iter(self), len(self), stacked=not self.model.per_field)

    @cached_property
    def _every_parameter(self) -> Params:
        """One example value for each parameter that any of the fits has."""
        return {name: value for fit in self for name, value in fit.params.items()}

    def _missing_parameter_warnings(self, fit: Fit) -> list[Diagnostic]:
        names = [f"`{name}`" for name in self._every_parameter if name not in fit.params]
        finding = (
            f"Its model is smaller than another field's, so `params` has NaN for {listing(names)}."
        )
        remedy = "To compare the fields' parameters, fix the model's size in advance."
        return [Diagnostic("smaller_model", finding, remedy)] if names else []

    def _by_field(self, of_fit: Callable[[Fit], list[Diagnostic]]) -> list[Diagnostic]:
        return [
            Diagnostic(own.code, f"Field {field}: {own.finding}", own.remedy)
            for field, fit in enumerate(self)
            for own in of_fit(fit)
        ]


def fit_each(model: Model, data: Observations, fit: Callable[[Model, Observations], Fit]) -> Fits:
    """Call `fit` on each field along the first axis of `data.y`, and collect the results.

    In a distributed run, the processes take the fields in turn, and each returns all the fits.
    """
    require_model(model)
    require_observations(data)
    if data.y.ndim < 2:
        raise ValueError(f"`data.y` must have shape (fields, ..., n); got {data.y.shape}.")
    if model.point_sources.counting:
        raise ValueError(
            "`fit_map_batch` needs the same number of sources in each field: give `count`."
        )
    require_field_count(model, len(data.y))
    problems = [_model_and_data_of_field(model, data, field) for field in range(len(data.y))]
    own_fields = range(jax.process_index(), len(problems), jax.process_count())
    found: dict[int, Any] = {}
    for field in own_fields:
        try:
            found[field] = fit(*problems[field])
        except ValueError as error:  # raised below, so that no other process waits for this one
            found[field] = f"Field {field}: {error}"
            break
        except Exception as error:
            if jax.process_count() > 1:
                _gather_across_processes(
                    {field: f"Field {field} failed in another process: {error!r}"}, problems
                )
            raise
    if jax.process_count() > 1:
        found = _gather_across_processes(found, problems)
    if failures := [found[field] for field in sorted(found) if isinstance(found[field], str)]:
        raise ValueError(failures[0])
    return Fits(tuple(found[field] for field in sorted(found)))


def require_field_count(model: Model, count: int) -> None:
    """Raise `ValueError` if the model is a sweep whose number of fields is not `count`."""
    if (axis := model.field_axis) is not None and len(axis.values) != count:
        raise ValueError(
            f"The model has {len(axis.values)} values of the {axis.name}, and `data.y` "
            f"{count} rows."
        )


def model_of_field(model: Model, field: int) -> Model:
    """Return the model for one field of a batch. It differs only if the fields are a sweep."""
    if (sweep := model.equation.sweep()) is None:
        return model
    where = slice(field, field + 1)
    own = {name: _prior_of_field(model.priors[name], where) for name in sweep.per_field}
    return model.changed(priors=model.priors | own, build=sweep.select(where), recipe=None)


def _model_and_data_of_field(
    model: Model, data: Observations, field: int
) -> tuple[Model, Observations]:
    where = field if model.field_axis is None else slice(field, field + 1)
    return model_of_field(model, field), select_fields(data, where)


def _prior_of_field(prior: Any, where: Any) -> Any:
    """Return the part of a per-field prior, or of a known array, that the slice `where` selects."""
    if not is_inferred(prior):
        return prior[where]
    if isinstance(prior, dist.ExpandedDistribution):
        return prior.base_dist.expand((1,))
    (fields,) = prior.shape()
    # A distribution's shape is part of its structure, so it is made again from its arguments.
    arguments = {
        name: np.broadcast_to(getattr(prior, name), (fields,))[where]
        for name in prior.arg_constraints
    }
    try:
        return type(prior)(**arguments)
    except TypeError:
        raise ValueError(
            f"A batch cannot split a {type(prior).__name__} prior: give one for all fields."
        ) from None


def _gather_across_processes(
    found: dict[int, Any], problems: list[tuple[Model, Observations]]
) -> dict[int, Any]:
    """Exchange the fits, or the error messages, among all processes of this run.

    A model can hold code, so each process keeps its own and is sent only what the fit has changed.
    """

    def packed(entry: Any) -> Any:
        if isinstance(entry, str):
            return entry
        equation = entry.model.build if entry.model.is_resizable else None
        return dataclasses.replace(entry, model=None), equation, entry.model.sensors

    def unpacked(entry: Any, model: Model) -> Any:
        if isinstance(entry, str):
            return entry
        fit, equation, sensors = entry
        model = with_chosen_size(
            model if equation is None else model.changed(build=equation), fit.search
        )
        solver = model.equation.solver
        model = model.with_solver(solver and solver.prepare(fit.data))
        return dataclasses.replace(fit, model=model.changed(sensors=sensors))

    wait_for_all()
    own = np.frombuffer(pickle.dumps({i: packed(fit) for i, fit in found.items()}), np.uint8)
    longest = int(process_allgather(np.array(len(own))).max())
    messages = process_allgather(np.pad(own, (0, longest - len(own))))
    merged = {
        i: entry for message in messages for i, entry in pickle.loads(message.tobytes()).items()
    }
    return {i: unpacked(entry, problems[i][0]) for i, entry in merged.items()}
