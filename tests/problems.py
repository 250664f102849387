"""Problems that several test files share, in shapes that compile once per process."""

import functools

import jax
import numpy as np
import numpyro.distributions as dist

import pdegp_jax as pg
from pdegp_jax.equations.helmholtz import cavity

NOISE = 0.0036  # 1% of the cavity's peak


def cavity_data(seed=0, sensors=48):
    return pg.observe(*cavity.readings(np.random.default_rng(seed), sensors, NOISE))


def cavity_model(data, low=3, high=20):
    return pg.models.helmholtz(data, dist.Uniform(low, high), cavity.POSITIONS)


def sample(model, data, seed=0, **options):
    return pg.sample(jax.random.key(seed), model, data, progress=False, **options)


@functools.cache
def cavity_posterior():
    return sample(cavity_model(cavity_data()), cavity_data())


def shared_table(folder, name):
    return np.genfromtxt(folder / name, delimiter=",", names=True)


def columns(table, *names):
    return np.column_stack([table[name] for name in names])
