"""The one log density that the search, NUTS and `numpyro_model` all work on."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpyro.distributions import Distribution

from pdegp_jax.fields.copies import without_copies
from pdegp_jax.fields.gp import GP, changed
from pdegp_jax.fields.observations import (
    Observations,
    require_observations,
    with_readings,
)
from pdegp_jax.fields.padding import padded
from pdegp_jax.inference.equation import Params
from pdegp_jax.inference.model import Model, require_model
from pdegp_jax.regression.conditioning import log_likelihood
from pdegp_jax.regression.per_field import any_gp, require_arguments
from pdegp_jax.solvers.base import Solver
from pdegp_jax.solvers.choice import announce_fallback, dense_is_costly
from pdegp_jax.solvers.dense import Dense
from pdegp_jax.support.checks import is_traced
from pdegp_jax.support.diagnostic import Diagnostic
from pdegp_jax.support.pytrees import pytree, static


@pytree
class Experiment:
    """One set of readings, with the model of its equation and its sensors."""

    model: Model
    data: Observations
    solver: Solver | None  # for the likelihood, in place of the GP's own
    # Pairs of a parameter's name in the model and in the problem. Any other keeps its name, and so
    # is shared with the experiments that have one of that name.
    renamed: tuple[tuple[str, str], ...] = static(default=())

    @classmethod
    def of(cls, model: Model, data: Observations, **renamed: str) -> "Experiment":
        """Make the experiment for a model that is prepared for these readings."""
        solver = model.equation.solver
        return cls(model, data, solver and solver.subsampled(), tuple(renamed.items()))

    @property
    def names(self) -> dict[str, str]:
        """The problem's name for each parameter that the model infers."""
        renamed = dict(self.renamed)
        return {name: renamed.get(name, name) for name in self.model.inferred}

    def log_likelihood(self, params: Params) -> Array:
        """Return the log likelihood of the readings, for values of the problem's parameters."""
        own = {name: params[in_problem] for name, in_problem in self.names.items()}
        gp, data = self.model.gp_and_data(own, self.data)
        if self.solver is not None and isinstance(gp, GP):
            gp = changed(gp, solver=self.solver)
        return log_likelihood(gp, data) + self.model.equation.log_factor(self.model.with_known(own))

    def streamlined(self) -> "Experiment":
        """Return a copy with the solver's shortcuts, stripped so that it shares compiled code."""
        model, data, solver = self.model.with_solver(None), self.data, self.solver
        if is_traced(with_readings(data, y=None)):
            return Experiment(model, data, solver, self.renamed)
        rows = (solver or Dense()).padded_rows(len(data.x))
        if model.sensors is not None:
            sensors, data = model.sensors.applied_to(data, rows)
            model = model.changed(sensors=sensors)
        if solver is not None:  # shortcuts need a noise that no parameter changes from row to row
            solver = solver.with_shortcuts(data if model.sensors is None else None)
        return Experiment(model, padded(data, rows), solver, self.renamed)


@pytree
class Problem:
    """Independent experiments, and the priors of all their parameters.

    The first experiment leads: the search follows its equation's hints, and it is the one whose
    model grows and whose sensors are calibrated.
    """

    experiments: tuple[Experiment, ...]

    @classmethod
    def of(cls, model: Model, data: Observations) -> "Problem":
        """Make the problem of one experiment, whose model is prepared for these readings."""
        return cls((Experiment.of(model, data),))

    @property
    def model(self) -> Model:
        """The leading experiment's model."""
        return self.experiments[0].model

    @property
    def data(self) -> Observations:
        """The leading experiment's readings."""
        return self.experiments[0].data

    @property
    def priors(self) -> dict[str, Distribution]:
        """The prior of each inferred parameter. A shared one has that of its first experiment."""
        priors: dict[str, Distribution] = {}
        for experiment in self.experiments:
            names = experiment.names
            for name, prior in experiment.model.inferred.items():
                priors.setdefault(names[name], prior)
        return priors

    @jax.jit
    def log_likelihood(self, params: Params) -> Array:
        """Return the log likelihood of all experiments, or -inf on failure."""
        return sum((one.log_likelihood(params) for one in self.experiments), jnp.zeros(()))

    def log_density(self, params: Params) -> Array:
        """Return the log posterior density of the inferred parameters, up to a constant."""
        of_priors = (prior.log_prob(params[name]).sum() for name, prior in self.priors.items())
        return sum(of_priors, self.log_likelihood(params))

    def changed(self, **parts: Any) -> "Problem":
        """Return a copy whose leading experiment has another `model`, `data` or `solver`."""
        return Problem((dataclasses.replace(self.experiments[0], **parts), *self.experiments[1:]))

    def streamlined(self) -> "Problem":
        """Return a copy that is quick to evaluate many times, but lacks what a result needs."""
        return Problem(tuple(experiment.streamlined() for experiment in self.experiments))


def prepare_problem(model: Model, data: Observations) -> Problem:
    """Make the problem for a user's model and readings.

    This masks copies among the readings, takes any excerpt, and plans the solver. Traced readings
    cannot be looked at, and are taken to be like the model's own and free of copies.
    """
    require_model(model)
    require_observations(data)
    if not is_traced(data):
        data = without_copies(data, is_in_space(model))
    if is_traced(model.build):
        return Problem.of(model, data)
    if (sweep := model.equation.sweep()) and sweep.excerpt:
        equation, data = sweep.excerpt(data)
        model = model.changed(build=equation)
    if (solver := model.equation.solver) is not None and not is_traced((data.x, data.mask)):
        model = model.with_solver(solver.prepare(data))
    if dense_is_costly(data):
        _announce_solver(model, data)
    return Problem.of(model, data)


def is_in_space(model: Model) -> bool:
    """Return whether all coordinates are known to be lengths, and so can be compared."""
    return model.ready_made and not model.equation.timed


def subset_notes(model: Model) -> list[Diagnostic]:
    """Return a note for each way in which a prepared model's likelihood uses only a subset."""
    solver, whole, axis = model.equation.solver, model.whole_sweep, model.field_axis
    shares = []
    if solver is not None and (rows := solver.subsample_size()):
        shares.append(f"{rows[0]:,} of {rows[1]:,} readings, in blocks from all over the region")
    if whole is not None and axis is not None and len(axis.values) < len(whole[1].y):
        shares.append(f"{len(axis.values)} of {len(whole[1].y):,} bins")
    ending = "Their intervals are those of that subset. Predictions use all the readings."
    return [Diagnostic("subset", f"The estimates are from {share}. {ending}") for share in shares]


def _announce_solver(model: Model, data: Observations) -> None:
    """Warn if the GP falls back on a costly solver. Tracing shows that, so nothing is computed."""

    def announce(inferred: Params) -> None:
        gp = model.build(model.with_known(inferred))
        require_arguments(gp, data)
        announce_fallback(any_gp(gp), data)

    shapes = {name: prior.shape() for name, prior in model.inferred.items()}
    jax.eval_shape(announce, {n: jax.ShapeDtypeStruct(shape, float) for n, shape in shapes.items()})
