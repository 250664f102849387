"""A typed equation: how the cost of the likelihood grows with the readings."""

from collections.abc import Callable
from functools import partial

import numpy as np

import pdegp_jax as pg
from examples.benchmarks.frames import gradient
from examples.benchmarks.timing import row, seconds
from examples.simulations import closed_forms

SHAPE = {"field_scale": 1.0, "roughness": 0.2, "skin": 0.2, "noise": 0.02}


def with_records(solution: closed_forms.Solution, sensors: int) -> list[Callable]:
    """Fixed sensors that give 1,600 and 16,000 readings, with one basis."""
    rng, records = np.random.default_rng(0), []
    places, dimensions = solution.points(rng, sensors)[:, :-1], len(solution.extent)
    for times in (1600 // sensors, 16000 // sensors):
        t = np.linspace(0, solution.extent[-1], times)
        x = np.c_[np.tile(places, (times, 1)), np.repeat(t, sensors)]
        records.append(pg.observe(x, solution.field(*x.T) + rng.normal(0, 0.02, len(x))))
    build = pg.models.pde(records[0], solution.equation, **solution.coefficients).build
    along_each = {"amplitude": np.ones(dimensions), "stretch": np.zeros(dimensions)}
    params = solution.coefficients | SHAPE | along_each
    return [partial(gradient, params, build, data) for data in records]


if __name__ == "__main__":
    for family, sensors in ((closed_forms.cantilever, 8), (closed_forms.membrane, 16)):
        few, many = seconds(*with_records(family(np.random.default_rng(0)), sensors), rounds=2)
        work = f"{family.__name__}, likelihood and gradient, 1,600 readings"
        row(work, few, "ten times as many", many)
