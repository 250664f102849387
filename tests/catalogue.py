"""A small problem for each model and each solver.

`test_pinned.py` holds their results to those of the last release, and `test_matrix.py` runs every
verb on them. The fields are closed forms.
"""

import dataclasses
import functools
from typing import NamedTuple

import jax
import numpy as np
import numpyro.distributions as dist
from scipy.special import erfc, y0

import pdegp_jax as pg
from examples.simulations import surveys


class Case(NamedTuple):
    make: object  # the model, from the data and further options
    x: np.ndarray
    y: np.ndarray
    observe: object = pg.observe
    timed: bool = False

    def problem(self, **options):
        data = self.observe(self.x, self.y)
        return self.make(data, **options), data

    @property
    def points(self):
        """Five points between the readings."""
        first, second = np.random.default_rng(1).choice(self.x, (2, 5))
        return 0.3 * first + 0.7 * second


def noisy(values, noise=0.005):
    values, rng = np.asarray(values), np.random.default_rng(2)
    errors = rng.normal(size=values.shape)
    return values + noise * (
        errors + 1j * rng.normal(size=values.shape) if np.iscomplexobj(values) else errors
    )


def scattered(count, dimension):
    return np.random.default_rng(0).uniform(0, 1, (count, dimension))


def logged(times):
    """Rows (x, t) of five sensors."""
    return np.stack(np.meshgrid(np.linspace(0, 1, 5), times), -1).reshape(-1, 2)


def standing_wave(x):
    return np.cos(6 * x[:, 0]) * np.sin(8 * x[:, 1])


def helmholtz(count=40, **fixed):
    x, make = scattered(count, 2), functools.partial(pg.models.helmholtz, **fixed)
    return Case(make, x, noisy(standing_wave(x)))


def with_a_source(sources):
    x = scattered(40, 2)
    y = 0.3 * standing_wave(x) - y0(10 * np.linalg.norm(x - [0.45, 0.55], axis=1)) / 4
    make = functools.partial(pg.models.helmholtz, wavenumber=dist.Uniform(9, 11), sources=sources)
    return Case(make, x, noisy(y))


def misplaced():
    case = helmholtz(tolerances=True, outliers=True)
    y = noisy(standing_wave(noisy(case.x, 0.003)))
    y[17] = 85
    return case._replace(y=y)


def acoustic(frequency, **fixed):
    x = np.linspace(0, 1, 12)[:, None] ** 1.2
    phase = 2 * np.pi * np.outer(frequency, x) / 343
    speed = dist.Uniform(300, 400)
    make = functools.partial(pg.models.acoustic, frequency=frequency, speed=speed, **fixed)
    return Case(make, x, noisy(np.exp(-1j * phase) + 0.4 * np.exp(1j * phase), 0.02))


def laplace():
    x = scattered(40, 2)
    return Case(pg.models.laplace, x, noisy(np.exp(2 * x[:, 0] - 2) * np.cos(2 * x[:, 1])))


def survey():
    """Small masses just below the ground and large ones far down, which need two depths."""
    rng, side = np.random.default_rng(0), 12e3
    depths, sizes = np.repeat([-700.0, -12e3], [60, 15]), np.repeat([0.2, 40.0], [60, 15])
    places = np.c_[rng.uniform(0, side, (75, 2)), depths]
    masses, x = (
        surveys.Masses(places, sizes * rng.normal(size=75)),
        surveys.scattered(rng, 200, side),
    )
    make = functools.partial(pg.models.laplace, kernel="halfspace", solver="nearby")
    return Case(make, x, surveys.read(rng, masses, x))


def heat(times, **fixed):
    x = logged(times)
    y = np.exp(-2 * x[:, 0]) * np.cos(8 * x[:, 1] - 2 * x[:, 0])
    return Case(functools.partial(pg.models.heat, **fixed), x, noisy(y), timed=True)


def heat_pulse():
    t = np.linspace(0.01, 2, 100)
    make = functools.partial(pg.models.heat_pulse, pulse=(0, 2), heater="point")
    return Case(make, np.c_[np.ones(100), t], noisy(erfc(1 / np.sqrt(4 * t)), 0.002), timed=True)


def flow():
    x, y = (points := scattered(40, 2)).T
    v = np.c_[np.sin(x) * np.cos(y) + x**2 / 4, -np.cos(x) * np.sin(y)]
    return Case(pg.models.flow, points, noisy(v), pg.observe_vectors)


def maxwell():
    x, y, z = (points := scattered(40, 3)).T
    field = np.c_[np.cos(3 * y) * np.sin(4 * z), np.cos(5 * x), np.sin(4 * x - 3 * y)]
    return Case(pg.models.maxwell, points, noisy(field), pg.observe_vectors)


def pde():
    x, t = (points := logged(np.linspace(0, 1, 40))).T
    y = np.sin(2 * x + 1) * np.cos(4 * t) + np.sin(3 * x - 6 * t) / 2
    text, speed = "u_tt = c**2 * u_xx", dist.LogUniform(0.3, 9)
    return Case(
        functools.partial(pg.models.pde, equation=text, c=speed), points, noisy(y), timed=True
    )


def forced():
    """Poisson's equation, whose source is a bump that nobody measured."""
    x = scattered(40, 2)
    y = np.exp(-((x - [0.4, 0.6]) ** 2).sum(1) / 0.08) + x[:, 0] * x[:, 1]
    make = functools.partial(pg.models.pde, equation="u_xx + u_yy = f", forcing=True)
    return Case(make, x, noisy(y))


def small_basis():
    """A model that a fit must enlarge."""

    def make(data):
        model = pg.models.pde(data, "u_tt = c**2 * u_xx", c=2)
        return model.changed(build=dataclasses.replace(model.build, counts=(2, 3)))

    return pde()._replace(make=make)


def _own_gp(params):
    return pg.GP(pg.kernels.squared_exponential(params["length"]), params["noise"])


def own():
    priors = {"length": dist.LogUniform(0.03, 3), "noise": dist.LogUniform(1e-3, 1)}
    return helmholtz()._replace(make=lambda data: pg.Model(priors, _own_gp))


CASES = {
    "helmholtz": helmholtz(),
    "plane_waves": helmholtz(300, wavenumber=dist.Uniform(8, 12)),
    "known_source": with_a_source([[0.45, 0.55]]),
    "counted_sources": with_a_source(pg.sources.unknown(None, [0, 0], [1, 1])),
    "tolerances": misplaced(),
    "acoustic": acoustic(np.array([200.0, 450.0, 700.0])),
    "bands": acoustic(np.linspace(100, 800, 140), bands=2, noise=1e-3),
    "laplace": laplace(),
    "survey": survey(),
    "heat": heat(np.linspace(0, 1, 40)),
    "long_record": heat(np.linspace(0, 5, 200)),
    "windows": heat(np.linspace(0, 1, 40), velocity=None, window=0.5, degree=4),
    "heat_pulse": heat_pulse(),
    "flow": flow(),
    "maxwell": maxwell(),
    "pde": pde(),
    "own": own(),
    "forced": forced(),
    "small_basis": small_basis(),
}


@functools.cache
def fitted(name):
    return pg.fit_map(*CASES[name].problem())


@functools.cache
def sampled(name):
    options = {"chains": 2, "draws": 100, "warmup": 100, "progress": False}
    return pg.sample(jax.random.key(0), *CASES[name].problem(), **options)


def figures(result, case):
    """Plain lists of the estimates and of the field, each with its standard deviations."""
    table, field = pg.summary(result), pg.predict(result, case.points, max_draws=20)
    mean, std = (np.ravel(moment)[:: -(-moment.size // 15)] for moment in (field.mean, field.std))
    return {
        "parameters": table.index.tolist(),
        "mean": [*table["mean"], *mean.real.tolist()],
        "sd": [*table["sd"], *std.tolist()],
        "warnings": len(result.warnings),
    }
