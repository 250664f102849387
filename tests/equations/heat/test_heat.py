import functools

import jax
import numpy as np
import pytest
from scipy import stats

import pdegp_jax as pg
from examples.simulations import rods
from examples.validation.diffusivity import estimates
from tests import problems

X = rods.layout()
simulated = functools.cache(rods.simulate)


def record(drive="square wave", loss=0.0, x=X, noise=0.01):
    return simulated(drive, loss)(x) + noise * np.random.default_rng(0).normal(size=len(x))


def fit(x, y, **options):
    data = pg.observe(x, y)
    return pg.fit_map(pg.models.heat(data, **options), data)


def exact_covariance(x, diffusivity, loss, ends, timescale, initial, level):
    """The driven process on [0, 1], by a fine quadrature over frequencies and many modes."""
    place, t = x.T[:, :, None]
    angular, order = np.arange(0.125, 4000, 0.25), np.pi * np.arange(1, 20_000)
    spectrum = 0.25 / np.pi * 2**1.5 * timescale / (1 + (angular * timescale) ** 4)
    q, q0 = np.sqrt((1j * angular + loss) / diffusivity), np.sqrt(loss / diffusivity)
    parts = [
        np.full_like(t, level),
        initial
        * 8**0.5
        / order
        * np.sin(order * place)
        * np.exp(-(diffusivity * order**2 + loss) * t),
    ]
    for size, along in zip(ends, (1 - place, place), strict=True):
        waves = (
            size * np.sqrt(spectrum) * np.exp(1j * angular * t) * np.sinh(q * along) / np.sinh(q)
        )
        parts += [waves.real, waves.imag, level * np.sinh(q0 * along) / np.sinh(q0)]
    return np.hstack(parts) @ np.hstack(parts).T


@pytest.mark.parametrize("diffusivity", [0.3, 1.0, 3.0])
def test_state_space_likelihood_is_that_of_the_exact_process(diffusivity):
    x = rods.layout(np.linspace(0, 1, 5), np.linspace(0, 0.5, 20))
    y = record("irregular", 2.0, x)
    model = pg.models.heat(pg.observe(x, y), loss=2.0)
    params = {"diffusivity": diffusivity, "loss": 2.0, "amplitude": np.array([1.0, 0.1])}
    params |= {"noise": 0.01, "timescale": 0.08, "initial": 0.3}
    found = jax.jit(lambda m, p: pg.log_marginal_likelihood(m.build(p), pg.observe(x, y)))(
        model, params
    )
    cov = exact_covariance(x, diffusivity, 2.0, [1.0, 0.1], 0.08, 0.3, 10 * y.std())
    exact = stats.multivariate_normal(
        np.full(len(y), y.mean()), cov + 1e-4 * np.eye(len(y))
    ).logpdf(y)
    assert abs(found - exact) < 0.01 + 1e-4 * abs(exact)


def test_the_slope_stays_finite_when_every_mode_dies_between_two_rows():
    x = np.random.default_rng(0).uniform(size=(70, 2))
    data = pg.observe(x, np.sin(5 * x[:, 1]))
    model = pg.models.heat(data, degree=2)
    params = {"loss": 0.0, "amplitude": np.ones(2), "noise": 0.1, "timescale": 0.2, "initial": 1.0}

    def likelihood(diffusivity):
        return pg.log_marginal_likelihood(model.build(params | {"diffusivity": diffusivity}), data)

    (low, _), (_, slope), (high, _) = map(
        jax.jit(jax.value_and_grad(likelihood)), (99.9, 100.0, 100.1)
    )
    np.testing.assert_allclose(slope, (high - low) / 0.2, rtol=1e-3)


def test_driven_kernel_is_the_same_process():
    x = rods.layout(np.linspace(0, 1, 4), np.linspace(0.01, 0.5, 6))
    kernel = pg.kernels.heat_driven(1.0, 0.0, 1.0, 0.5, 0.05, loss=2.0)
    ambient = pg.kernels.constant()
    np.testing.assert_allclose(
        pg.gram(kernel + ambient, x), exact_covariance(x, 1.0, 2.0, [1, 1], 0.05, 1, 1), atol=1e-4
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("drive", "loss"), [*((drive, 0.0) for drive in rods.DRIVES), ("square wave", 3.0)]
)
def test_diffusivity_of_simulated_rods_at_any_scale(drive, loss):
    estimate, low, high = estimates(drive, loss, 4).T
    assert np.median(np.abs(estimate - 1)) < 0.03
    assert np.all((high - low < 0.12) & (np.abs(estimate - 1) < high - low))


def test_field_between_sensors_with_epoch_times_in_any_order():
    order, epoch = np.random.default_rng(1).permutation(len(X)), np.array([0, 1.7e9])
    result = fit((X * [1, 1000] + epoch)[order], record()[order])
    assert result.warnings == []
    grid = rods.layout(np.linspace(0.35, 0.85, 6), rods.TIMES[2:] - 0.005)
    field = pg.predict(result, grid * [1, 1000] + epoch)
    errors = field.mean - simulated("square wave", 0.0)(grid)
    assert np.sqrt(np.mean(errors**2)) < 0.007
    assert np.mean(np.abs(errors) < 2 * field.std) > 0.85
    with pytest.raises(ValueError, match=r"point 0.*wider `bounds`"):
        pg.predict(result, grid + np.array([1, 1.7e9]))


@pytest.mark.slow
def test_offsets_are_removed_from_the_field():
    offsets = np.resize([0.05, -0.06, 0.08, -0.07, 0.0], len(X))
    result = fit(X, record() + offsets, offsets=True)
    assert abs(result.params["diffusivity"] - 1) < 0.05
    assert np.abs(pg.predict(result, X).mean - record(noise=0)).mean() < 0.02


def test_a_steady_state_does_not_determine_the_diffusivity():
    result = fit(X, 20 + 5 * X[:, 0] + 0.05 * np.random.default_rng(0).normal(size=len(X)))
    assert any("do not determine `diffusivity`" in warning for warning in result.warnings)


def test_neglected_losses_are_a_misfit():
    assert any("Misfit" in warning for warning in fit(X, record(loss=20.0, noise=0.005)).warnings)


@pytest.mark.slow
def test_two_sensors_rest_on_the_far_end():
    x = rods.layout(np.array([0.1, 0.3]), np.linspace(0.005, 0.5, 100))
    result = fit(x, record(x=x))
    assert any("assumption about the far end" in warning for warning in result.warnings)
    assert abs(result.params["diffusivity"] - 1) < 0.25


@pytest.mark.slow
def test_too_few_modes_are_reported():
    assert any("Raise `degree`" in w for w in fit(X, record(noise=1e-3), degree=2).warnings)


def test_natural_kernel_and_an_instantaneous_source_in_2d():
    rng = np.random.default_rng(0)
    x = rng.uniform([-1, -1, 0.1], [1, 1, 1], (80, 3))
    y = 3 * np.exp(-((x[:, :2] - 0.2) ** 2).sum(1) / (0.8 * x[:, 2])) / (0.8 * np.pi * x[:, 2])
    result = fit(x, y + 0.01 * rng.normal(size=80), sources=[[0.2, 0.2, 0.0]], start=0.0)
    np.testing.assert_allclose(
        [result.params["diffusivity"], pg.strengths(result).mean[0]], [0.2, 3], rtol=0.03
    )


@pytest.mark.slow
def test_measured_ice(measured):
    table = problems.shared_table(measured, "glacier_ice.csv")
    result = fit(problems.columns(table, "x", "t"), table["u"])
    assert 1.15e-6 < result.params["diffusivity"] < 1.35e-6
    assert np.sqrt(np.mean((pg.predict(result, result.data.x).mean - table["u"]) ** 2)) < 0.1
