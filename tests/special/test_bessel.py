import jax
import jax.numpy as jnp
import mpmath as mp
import numpy as np
import pytest

import pdegp_jax as pg
from pdegp_jax.special.bessel import normalised_j
from pdegp_jax.special.trigonometric import sincos

FUNCTIONS = {
    "j0": (mp.besselj, 0),
    "j1": (mp.besselj, 1),
    "y0": (mp.bessely, 0),
    "y1": (mp.bessely, 1),
}
AROUND_THE_SPLIT = [np.nextafter(8, 0), 8.0, np.nextafter(8, 9)]


@pytest.fixture(autouse=True)
def thirty_digits():
    with mp.workdps(30):
        yield


def worst_error(values, expected):
    expected = np.array(expected, dtype=float)
    return np.max(np.abs(values - expected) / np.maximum(1, np.abs(expected)))


@pytest.mark.parametrize("name", FUNCTIONS)
def test_values_match_mpmath(name):
    exact, order = FUNCTIONS[name]
    x = np.concatenate([np.geomspace(1e-8, 1e4, 500), np.linspace(0.1, 30, 300), AROUND_THE_SPLIT])
    assert worst_error(getattr(pg.special, name)(x), [exact(order, v) for v in x]) < 1e-13


@pytest.mark.parametrize("name", FUNCTIONS)
def test_derivatives_match_mpmath(name):
    exact, order = FUNCTIONS[name]
    x = [1e-8, 1e-3, 0.5, 2.0, 2.99, 3.01, 4.5, 6.1, *AROUND_THE_SPLIT, 20.0, 1e4]
    x = np.array([0.0, -3.3, *x] if name.startswith("j") else x)
    function = getattr(pg.special, name)
    for n in range(1, 5):
        function = jax.grad(function)
        expected = [exact(order, v, derivative=n) for v in x]
        assert worst_error(jax.jit(jax.vmap(function))(x), expected) < 1e-12


def test_values_at_zero():
    assert pg.special.j0(0) == pytest.approx(1, abs=1e-15)
    assert pg.special.j1(0) == 0
    assert pg.special.y0(0) == pg.special.y1(0) == -np.inf


@pytest.mark.parametrize("order", np.arange(-0.5, 7, 0.5).tolist())
def test_every_order_of_the_radial_family_matches_mpmath(order):
    square = np.concatenate([[0], np.geomspace(1e-16, 1e4, 60), np.linspace(0.1, 12, 200) ** 2])
    expected = [mp.hyp0f1(order + 1, -mp.mpf(s) / 4) for s in square]
    assert worst_error(normalised_j(order, jnp.asarray(square)), expected) < 1e-13


def test_sine_and_cosine_match_numpy():
    x = np.concatenate([np.linspace(-20, 20, 2001), np.geomspace(1e-300, 4e8, 2000)])
    np.testing.assert_allclose(sincos(x), (np.sin(x), np.cos(x)), rtol=0, atol=1e-15)
    assert np.all(np.abs(np.array(sincos(np.array([1e17, -1e300])))) < 1.0001)


def test_single_precision_is_upcast_and_complex_refused():
    assert pg.special.j0(np.float32(2)).dtype == np.float64
    with pytest.raises(ValueError, match="real argument"):
        pg.special.j0(1j)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_no_callback_to_the_host(name):
    assert "callback" not in str(jax.make_jaxpr(jax.grad(getattr(pg.special, name)))(1.0))
