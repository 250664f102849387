"""Waves from a few directions: the kernels against quadrature, and fits of closed forms."""

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.integrate import lebedev_rule

import pdegp_jax as pg
from examples.simulations import arrays
from pdegp_jax.equations.common.lobes import Spectrum
from pdegp_jax.equations.helmholtz import kernels as helmholtz
from pdegp_jax.equations.maxwell import kernels as maxwell

PLAIN = {"wavenumber": 9.0, "amplitude": 1.5, "noise": 0.1}


def directions_and_powers(spectrum):
    """A quadrature rule over the directions, whose weights are the spectrum's power."""
    if spectrum.vectors.shape[1] == 3:
        directions, weights = lebedev_rule(131)
    else:
        angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
        directions, weights = np.array([np.cos(angles), np.sin(angles)]), np.ones(400)
    lobes = np.exp(np.asarray(spectrum.vectors) @ directions) * weights
    powers = np.asarray(spectrum.shares) @ (lobes / lobes.sum(1, keepdims=True))
    return directions.T, powers + float(spectrum.diffuse) * weights / weights.sum()


def two_lobes(dimension):
    vectors = np.array([[1.0, -2.0, 0.5], [-40.0, 10.0, 70.0]])[:, :dimension]
    return Spectrum(jnp.asarray(0.2), jnp.array([0.5, 0.3]), jnp.asarray(vectors))


@pytest.mark.parametrize("dimension", [2, 3])
def test_the_scalar_kernel_is_a_mean_of_plane_waves(dimension):
    spectrum, x = two_lobes(dimension), np.random.default_rng(0).normal(size=(5, dimension))
    directions, powers = directions_and_powers(spectrum)
    kernel = helmholtz.with_lobes(jnp.asarray(7.0), spectrum, 2.0)
    expected = 4 * np.exp(7j * (x - x[0]) @ directions.T) @ powers
    np.testing.assert_allclose(jax.vmap(kernel, (0, None))(x, x[0]), expected, atol=1e-10)


def test_the_vector_kernel_is_a_mean_of_transverse_waves():
    spectrum, x = two_lobes(3), np.random.default_rng(0).normal(size=(5, 3))
    directions, powers = directions_and_powers(spectrum)
    across = np.eye(3) - directions[:, :, None] * directions[:, None]
    expected = 1.5 * np.tensordot(np.exp(7j * (x - x[0]) @ directions.T) * powers, across, 1)
    kernel = maxwell.with_lobes(jnp.asarray(7.0), spectrum, 1.0)
    np.testing.assert_allclose(jax.vmap(kernel, (0, None))(x, x[0]), expected, atol=1e-9)


def test_parameters_without_lobes_build_the_isotropic_kernel():
    x = np.random.default_rng(0).uniform(size=(20, 3))
    gp = pg.models.helmholtz(pg.observe(x, np.exp(9j * x[:, 0]))).build(PLAIN)
    expected = 1.5**2 * np.sinc(9 * np.linalg.norm(x[0] - x[1]) / np.pi)
    np.testing.assert_allclose(gp.kernel(x[0], x[1]), expected)


def test_a_plane_of_sensors_leaves_both_of_its_sides_equally_likely():
    x = np.random.default_rng(0).uniform(size=(20, 3)) * [1, 1, 0]
    model = pg.models.helmholtz(pg.observe(x, np.exp(9j * x[:, 0])), dist.Uniform(8, 10))
    lobe = {"direct_to_diffuse": 20.0, "lobe_trace_1": np.array([0.5, 0.2]), "lobe_spread_1": 0.1}
    kernel = model.build(PLAIN | lobe).kernel
    above, below = (kernel(x[1] + np.array([0, 0, height]), x[0]) for height in (0.1, -0.1))
    np.testing.assert_allclose(above, below, atol=1e-12)
    np.testing.assert_allclose(kernel.shortcut.kernel(x[1], x[0]), kernel(x[1], x[0]), atol=1e-12)


@pytest.mark.parametrize("lobes", [-1, 13, 1.5])
def test_a_wrong_number_of_lobes_is_refused(lobes):
    with pytest.raises((ValueError, TypeError), match="`lobes`"):
        pg.models.helmholtz(pg.observe(np.eye(3), [1.0, 2.0, 3.0]), lobes=lobes)


def fitted(layout, field, **options):
    x, u = arrays.readings(np.random.default_rng(0), layout, field, unseen=100)
    data = pg.observe(x[:40], u[:, :40])
    fit = pg.fit_map(pg.models.acoustic(data, arrays.FREQUENCIES, **options), data)
    return fit, x[40:], u[:, 40:]


def holds_the_speed(result):
    low, high = pg.summary(result).loc["speed", ["low", "high"]]
    return low < arrays.SPEED < high


@pytest.mark.slow
def test_diffuse_sound_gets_no_lobes_and_no_warning():
    fit = fitted("volume", "all sides")[0]
    assert (set(fit.params), fit.warnings) == ({"speed", "amplitude", "noise"}, [])
    assert holds_the_speed(fit)


@pytest.mark.slow
@pytest.mark.versions
def test_sound_from_one_side_of_a_plane(tmp_path):
    fit, x, truth = fitted("plane", "one side")
    assert holds_the_speed(fit)
    assert [warning.code for warning in fit.warnings] == ["flat_array"]
    field = pg.predict(fit, x)
    low, high = np.real(field.interval(0.95))
    assert np.mean((low < truth.real) & (truth.real < high)) > 0.88
    pg.save(fit, tmp_path / "fit.nc")
    loaded = pg.load(tmp_path / "fit.nc")
    assert pg.summary(loaded).equals(pg.summary(fit))
    np.testing.assert_allclose(pg.predict(loaded, x).mean, field.mean, rtol=1e-9)


@pytest.mark.slow
def test_a_posterior_finds_the_direction_of_one_wave():
    rng, towards = np.random.default_rng(0), np.array([0.6, -0.8])
    x = rng.uniform(size=(14, 2))
    data = pg.observe(x, np.exp(9j * x @ towards) + 0.05 * arrays.complex_normal(rng, 14))
    model = pg.models.helmholtz(data, dist.Uniform(5, 15), lobes=1)
    options = {"chains": 2, "draws": 150, "warmup": 150, "progress": False}
    draws = pg.sample(jax.random.key(0), model, data, **options).draws
    np.testing.assert_allclose(draws["lobe_direction_1"].mean((0, 1)), towards, atol=0.03)
    assert abs(draws["wavenumber"].mean() - 9) < 3 * draws["wavenumber"].std() < 0.5
