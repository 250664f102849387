"""What every kernel and fundamental solution promises. A new equation adds a row to a table."""

import functools
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pdegp_jax as pg

k, ops = pg.kernels, pg.operators
seeded = settings(max_examples=15, derandomize=True, deadline=None, database=None)
inputs = given(value=st.floats(2.0, 12.0), seed=st.integers(0, 2**32))


class Case(NamedTuple):
    make: object  # from one positive hyperparameter
    operator: object
    dimension: int
    timed: bool = False


def laplace(_):
    return ops.laplace()


def heat(value, loss=0.0):
    return ops.heat(value / 20, loss)


KERNELS = {
    **{f"helmholtz {d}D": Case(k.helmholtz, ops.helmholtz, d) for d in (1, 2, 3)},
    "directional 2D": Case(
        lambda v: k.helmholtz_directional(v, [1, 2], v * v / 6), ops.helmholtz, 2
    ),
    "directional 3D": Case(lambda v: k.helmholtz_directional(v, [1, 2, -1], v), ops.helmholtz, 3),
    "dipole": Case(k.laplace_dipole, laplace, 2),
    "log": Case(lambda v: k.laplace_log(v, center=[0.1, -0.2]), laplace, 2),
    "cartesian": Case(lambda v: k.laplace_cartesian(v, angle=0.8), laplace, 2),
    "ball": Case(k.laplace_ball, laplace, 3),
    "halfspace": Case(k.laplace_halfspace, laplace, 3),
    "heat 1D": Case(lambda v: k.heat(v / 20, center=-0.1), heat, 2, True),
    "heat 3D": Case(lambda v: k.heat(v / 20, length=0.5), heat, 4, True),
    "exterior": Case(lambda v: k.heat_exterior(v / 20, -0.5, 0.7, center=-0.1), heat, 2, True),
    "driven": Case(
        lambda v: k.heat_driven(v / 20, -1, 1, 1, 0.2, 0.7), lambda v: heat(v, 0.7), 2, True
    ),
    "sum": Case(lambda v: k.laplace_dipole(v) + k.constant(amplitude=v), laplace, 2),
    "squared exponential": Case(lambda v: k.squared_exponential(v / 5), None, 2),
}
GREENS = {
    **{f"laplace {d}D": Case(lambda _: pg.greens.laplace(), laplace, d) for d in (2, 3)},
    **{f"helmholtz {d}D": Case(pg.greens.helmholtz, ops.helmholtz, d) for d in (1, 2, 3)},
    **{f"heat {d}D": Case(lambda v: pg.greens.heat(v / 20), heat, d + 1, True) for d in (1, 2, 3)},
}


def points(case, seed):
    """The origin, a point next to another, and random ones."""
    x = np.random.default_rng(seed).uniform(-1, 1, (12, case.dimension))
    x[:, -1] = np.abs(x[:, -1]) if case.timed else x[:, -1]
    x[0], x[1] = 0, x[2] + 1e-9 * (x[3] - x[2])
    return x


def residual_and_scale(case, value, field, x):
    curvature = jnp.abs(jax.jacfwd(jax.jacfwd(field))(x)).sum()
    return jnp.abs(case.operator(value)(field, x)), curvature + jnp.abs(field(x))


@functools.cache
def compiled(name):
    """Everything about a kernel on all pairs, under jit, vmap and both modes of differentiation."""
    case = KERNELS[name]

    def of_pair(value, x, x2):
        def at(x, x2=x2, value=value):
            return case.make(value)(x, x2)

        found = {
            "value": at(x),
            "slope": jax.jacfwd(at)(x),
            "mixed": jax.jacfwd(jax.jacfwd(at), 1)(x, x2),
        }
        found["by_value"] = jax.grad(lambda v: at(x, value=v).real)(value)
        if case.operator is not None:
            found["residual"], found["scale"] = residual_and_scale(case, value, at, x)
        return found

    run = jax.jit(jax.vmap(jax.vmap(of_pair, (None, None, 0)), (None, 0, None)))
    return lambda value, x, x2: jax.device_get(run(value, x, x2))


@pytest.mark.parametrize("name", KERNELS)
@seeded
@inputs
def test_kernel(name, value, seed):
    case, run = KERNELS[name], compiled(name)
    x = points(case, seed)
    found = run(value, x, x)
    gram = found["value"]
    assert all(np.isfinite(part).all() for part in found.values())
    np.testing.assert_allclose(gram, gram.conj().T, atol=1e-13 * abs(gram).max())
    assert np.linalg.eigvalsh(gram).min() > -1e-11 * abs(gram).max()
    if case.operator is not None:  # with symmetry, this holds for both arguments
        assert np.all(found["residual"] <= 1e-9 * found["scale"].max(axis=0))

    def matches(derivative, ahead, behind, step):
        difference = (ahead - behind) / (2 * step)
        np.testing.assert_allclose(derivative, difference, atol=1e-5 * (1 + abs(derivative).max()))

    matches(found["by_value"], *(run(value + s, x, x)["value"].real for s in (1e-5, -1e-5)), 1e-5)
    move = np.eye(case.dimension)[0] * 1e-6
    matches(found["slope"][..., 0], *(run(value, x + m, x)["value"] for m in (move, -move)), 1e-6)
    matches(found["mixed"][..., 0], *(run(value, x, x + m)["slope"] for m in (move, -move)), 1e-6)


@functools.cache
def compiled_green(name):
    case = GREENS[name]

    def at(value, x):
        position = jnp.full(case.dimension, -0.1)
        return residual_and_scale(case, value, lambda p: case.make(value)(p, position), x)

    return jax.jit(jax.vmap(at, (None, 0)))


@pytest.mark.parametrize("name", GREENS)
@seeded
@inputs
def test_fundamental_solution_away_from_its_source(name, value, seed):
    residual, scale = compiled_green(name)(value, points(GREENS[name], seed))
    assert np.all(residual <= 1e-9 * scale)


@pytest.mark.parametrize("dimension", [1, 2, 3])
@pytest.mark.parametrize(
    "green", [pg.greens.laplace(), pg.greens.helmholtz(3.0)], ids=["laplace", "helmholtz"]
)
def test_unit_flux(green, dimension):
    radius = 1e-6
    along = jax.jit(lambda r: jax.jacfwd(green)(r * np.eye(dimension)[0], np.zeros(dimension))[0])
    surface = {1: 2, 2: 2 * np.pi * radius, 3: 4 * np.pi * radius**2}[dimension]
    np.testing.assert_allclose(surface * along(radius), 1, atol=1e-5)


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_unit_heat(dimension):
    axis = np.linspace(-5, 5, 41)
    grid = np.stack(np.meshgrid(*[axis] * dimension, [1.5]), axis=-1).reshape(-1, dimension + 1)
    release = np.r_[np.zeros(dimension), 0.5]
    green = pg.greens.heat(0.3, loss=0.2)
    total = jax.jit(jax.vmap(green, (0, None)))(grid, release).sum() * 0.25**dimension
    np.testing.assert_allclose(total, np.exp(-0.2), rtol=1e-8)
    assert green(release - 0.1, release) == 0
