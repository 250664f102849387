"""A separate MAP fit for each field, shared out among the processes of a distributed run."""

import dataclasses
import pickle
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
from jax.experimental.multihost_utils import process_allgather

from pdegp_jax.fields.observations import Observations, of_fields, require_observations
from pdegp_jax.inference.capabilities import Swept
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model, require_model
from pdegp_jax.inference.priors import is_inferred
from pdegp_jax.inference.results import Fit
from pdegp_jax.regression.estimate import Estimate
from pdegp_jax.support.processes import wait_for_all


@dataclasses.dataclass(frozen=True, eq=False)
class Fits(Sequence[Fit]):
    """One `Fit` per field. `params` and `warnings` gather theirs."""

    _fits: tuple[Fit, ...]

    def __len__(self) -> int:
        return len(self._fits)

    def __getitem__(self, index: Any) -> Any:
        return self._fits[index]

    @property
    def params(self) -> Params:
        """Each parameter's optimum, with the fields along the first axis."""
        per_field = self[0].model.per_field
        return {
            name: jnp.asarray(
                (np.concatenate if name in per_field else np.stack)(
                    [fit.params[name] for fit in self]
                )
            )
            for name in self[0].params
        }

    @property
    def warnings(self) -> list[str]:
        return [f"Field {i}: {warning}" for i, fit in enumerate(self) for warning in fit.warnings]


def fit_each(model: Model, data: Observations, fit: Callable[[Model, Observations], Fit]) -> Fits:
    require_model(model)
    require_observations(data)
    if data.y.ndim < 2:
        raise ValueError(f"`data.y` must have shape (fields, ..., n); got {data.y.shape}.")
    if model.point_sources.counting:
        raise ValueError("A batch needs the same number of sources in each field: give `count`.")
    if (axis := model.field_axis) is not None and len(axis.values) != len(data.y):
        raise ValueError(
            f"The model has {len(axis.values)} values of the {axis.name}, and `data.y` "
            f"{len(data.y)} rows."
        )
    problems = [_of_field(model, data, field) for field in range(len(data.y))]
    own = range(jax.process_index(), len(problems), jax.process_count())
    found: dict[int, Any] = {}
    for field in own:
        try:
            found[field] = fit(*problems[field])
        except ValueError as error:  # raised below, so that no other process waits for this one
            found[field] = f"Field {field}: {error}"
            break
        except Exception as error:
            if jax.process_count() > 1:
                _gathered({field: f"Field {field} failed in another process: {error!r}"}, problems)
            raise
    if jax.process_count() > 1:
        found = _gathered(found, problems)
    if failures := [found[field] for field in sorted(found) if isinstance(found[field], str)]:
        raise ValueError(failures[0])
    return Fits(tuple(found[field] for field in sorted(found)))


def _of_field(model: Model, data: Observations, field: int) -> tuple[Model, Observations]:
    equation = model.build
    where = slice(field, field + 1) if isinstance(equation, Swept) else field
    data = of_fields(data, where)
    if not isinstance(equation, Swept):
        return model, data
    own = {name: _entry(model.priors[name], where) for name in equation.per_field}
    return model.changed(
        priors=model.priors | own, build=equation.for_fields(slice(field, field + 1))
    ), data


def _entry(prior: Any, where: Any) -> Any:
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


def _gathered(found: dict[int, Any], problems: list[tuple[Model, Observations]]) -> dict[int, Any]:
    """The results of all processes of this run. Models hold code, so each process keeps its own."""

    def packed(entry: Any) -> Any:
        if isinstance(entry, str):
            return entry
        return dataclasses.replace(entry, model=None, data=None), entry.model.sensors

    def unpacked(entry: Any, model: Model, data: Observations) -> Any:
        if isinstance(entry, str):
            return entry
        return dataclasses.replace(entry[0], model=model.changed(sensors=entry[1]), data=data)

    wait_for_all()
    own = np.frombuffer(pickle.dumps({i: packed(fit) for i, fit in found.items()}), np.uint8)
    longest = int(process_allgather(np.array(len(own))).max())
    messages = process_allgather(np.pad(own, (0, longest - len(own))))
    merged = {
        i: entry for message in messages for i, entry in pickle.loads(message.tobytes()).items()
    }
    return {i: unpacked(entry, *problems[i]) for i, entry in merged.items()}


def stacked(fits: Fits, each: list[Any]) -> Estimate:
    join = np.concatenate if fits[0].model.per_field else np.stack
    status, bare = (
        each[0].status,
        [Estimate(one.mean, one.std, one.cov, None) for one in each],  # type: ignore[arg-type]
    )
    return dataclasses.replace(
        jax.tree.map(lambda *parts: jnp.asarray(join(parts)), *bare), status=status
    )
