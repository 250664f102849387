"""The weight-space and state-space solvers against the dense one, which NumPy checks elsewhere."""

import copy
import dataclasses

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import pdegp_jax as pg
from examples.simulations import rods
from pdegp_jax.regression.leave_one_out import leave_one_out
from pdegp_jax.solvers.choice import solver_for
from pdegp_jax.solvers.kalman.solver import Kalman
from pdegp_jax.solvers.weight_space import WeightSpace
from tests import reference


def without_form(gp):
    dense = copy.copy(gp)
    vars(dense).update(kernel=dataclasses.replace(gp.kernel, representation=None), solver=None)
    return dense


def assert_matches_dense(solver, model, params, data, grids, direction):
    params = {name: jnp.asarray(value, float) for name, value in params.items()}
    assert isinstance(solver_for(model.build(params), data), solver)

    def run(convert):
        def likelihood(values):
            return pg.log_marginal_likelihood(convert(model.build(values)), data)

        result = jax.jit(lambda values: pg.condition(convert(model.build(values)), data))(params)
        value, slopes = jax.jit(jax.value_and_grad(likelihood))(params)
        fields = [pg.predict(result, grid, direction=direction, weight=1.0) for grid in grids]
        found = [value, np.hstack([slopes[name] * params[name] for name in params])]
        found += [part for field in fields for part in (field.mean, field.std)]
        found += [pg.predict(result, grids[-1], full_cov=True).cov]
        found += [
            np.where(
                False if data.mask is None else data.mask, 0, leave_one_out(result).log_density
            )
        ]
        return found + ([pg.strengths(result).mean] if result.source_count else [])

    for fast, dense in zip(run(lambda gp: gp), run(without_form), strict=True):
        np.testing.assert_allclose(fast, dense, atol=1e-8 * np.abs(dense).max())


@pytest.mark.slow
def test_plane_waves_in_2d_with_everything_and_far_outside():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (300, 2))
    y = np.stack([reference.plane_waves(rng, 5.0, x) for _ in range(2)]) + 0.05 * rng.normal(
        size=300
    )
    direction = 0.1 * rng.normal(size=(300, 2)) * (np.arange(300) < 3)[:, None]
    data = pg.observe(x, y, weight=1.0, direction=direction, sigma=rng.uniform(0, 0.1, 300))
    model = pg.models.helmholtz(data, dist.Uniform(3, 8), [[0.3, 0.2]])
    grids = rng.uniform(-1, 1, (9, 2)), rng.uniform(-6, 6, (9, 2))
    params = {"wavenumber": 5.1, "amplitude": 1.2, "noise": 0.05}
    assert_matches_dense(WeightSpace, model, params, data, grids, [0.1, 0.2])


@pytest.mark.slow
def test_plane_waves_in_3d_stream_over_masked_rows():
    rng = np.random.default_rng(0)
    x = rng.uniform(-0.3, 0.3, (1101, 3))
    y = reference.plane_waves(rng, 3.0, x).real + 0.05 * rng.normal(size=len(x))
    data = pg.observe(x, y, mask=rng.uniform(size=len(x)) < 0.1)
    model = pg.models.helmholtz(data, 3.0, [[0.3, 0.2, 0.1]])
    params = {"wavenumber": 3.0, "amplitude": 1.2, "noise": 0.05}
    assert_matches_dense(WeightSpace, model, params, data, [x[:5] + 0.01], None)


@pytest.mark.slow
def test_harmonic_series():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (300, 2))
    data = pg.observe(x, 5 + np.exp(x[:, 0]) * np.cos(x[:, 1]) + 0.05 * rng.normal(size=300))
    model = pg.models.laplace(data, dist.Uniform(2.5, 5), kernel="log")
    grids = np.vstack([[0, 0], x[:4] + 0.01]), np.array([[2.4, 0.3]] * 5)
    params = {"scale": 2.6, "amplitude": 1.2, "noise": 0.05}
    assert_matches_dense(WeightSpace, model, params, data, grids, [0.1, 0.2])


@pytest.mark.slow
@pytest.mark.parametrize("velocity", [0.0, -40.0])
def test_states_with_uneven_times_gaps_offsets_sources_and_derivatives(velocity):
    rng = np.random.default_rng(0)
    times = np.r_[0, np.sort(rng.uniform(0, 0.2, 20)), 0.45, 0.5]
    x = rng.permutation(rods.layout(np.array([0, 0.2, 0.7, 1]), times))
    y = np.sin(3 * x[:, 0] + 9 * x[:, 1]) + 1j * rng.normal(size=len(x))
    direction = 0.05 * rng.normal(size=x.shape) * (np.arange(len(x)) < 6)[:, None]
    data = pg.observe(x, y, weight=1.0, direction=direction, mask=rng.uniform(size=len(x)) < 0.1)
    model = pg.models.heat(
        data,
        loss=None,
        offsets=True,
        sources=[[0.4, 0.1]],
        start=-0.05,
        velocity=velocity,
        degree=4,
    )
    params = {"diffusivity": 0.8, "loss": 2.0, "amplitude": [1.0, 0.3], "noise": 0.3}
    params |= {"timescale": 0.07, "initial": 0.5, "offset_std": 0.2} | (
        {"velocity": velocity} if velocity else {}
    )
    grid = np.vstack([x[:4], rng.uniform([0, -0.05], [1, 0.7], (12, 2)), [0.5, -0.04]])
    assert_matches_dense(Kalman, model, params, data, [grid], [0.1, 0.02])


def test_a_problem_too_large_is_refused_before_allocating():
    x = np.linspace(0, 1, 400_000)
    with pytest.raises(ValueError, match=r"400000 readings needs about .* GB"):
        pg.condition(pg.GP(pg.kernels.squared_exponential(1.0), 0.1), pg.observe(x, x))
    result = pg.condition(pg.GP(pg.kernels.squared_exponential(1.0), 0.1), pg.observe(x[:2], x[:2]))
    with pytest.raises(ValueError, match="without `full_cov`"):
        pg.predict(result, x, full_cov=True)
