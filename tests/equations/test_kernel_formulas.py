"""Closed forms against the sums and integrals that define them."""

import jax
import numpy as np
import pytest
from scipy import integrate, special

import pdegp_jax as pg

X = np.random.default_rng(0).uniform(-1, 1, (6, 3))
PLANE = X[:, :2]
RECORD = np.array([[0.1, 0.2], [0.5, 0.7], [0.9, 0.05], [1.0, 1.0]])


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_variance_of_a_slope_is_k_squared_over_d(dimension):
    mixed = jax.jit(jax.jacfwd(jax.grad(pg.kernels.helmholtz(3.0)), 1))(*np.ones((2, dimension)))
    np.testing.assert_allclose(mixed, 9 / dimension * np.eye(dimension), atol=1e-13)


def test_polar_kernels_are_their_series():
    z = (PLANE[:, 0] + 1j * PLANE[:, 1]) / 2
    order = np.arange(1, 200)
    terms = (np.outer(z, z.conj())[..., None] ** order).real
    np.testing.assert_allclose(pg.gram(pg.kernels.laplace_dipole(2.0), PLANE), 1 + terms.sum(-1))
    np.testing.assert_allclose(pg.gram(pg.kernels.laplace_log(2.0), PLANE), 1 + terms @ (1 / order))


def test_ball_kernel_is_its_legendre_series():
    radius = np.linalg.norm(X, axis=1)
    products, order = np.outer(radius, radius), np.arange(200)[:, None, None]
    series = ((products / 4) ** order * special.eval_legendre(order, X @ X.T / products)).sum(0)
    np.testing.assert_allclose(pg.gram(pg.kernels.laplace_ball(2.0), X), series)


def test_cartesian_kernel_turns_and_moves_with_the_points():
    z = (PLANE[:, 0] - 0.3 + 1j * (PLANE[:, 1] - 0.1)) * np.exp(-0.8j)
    expected = 0.5 * np.exp(np.add.outer(z, z.conj()) ** 2 / 4).real
    kernel = pg.kernels.laplace_cartesian(2.0, 0.8, center=[0.3, 0.1])
    np.testing.assert_allclose(pg.gram(kernel, PLANE), expected)


@pytest.mark.parametrize("dimension", [2, 3])
@pytest.mark.parametrize("concentration", [0.0, 0.5, 13.0, 900.0])
def test_directional_kernel_is_a_mean_of_plane_waves(dimension, concentration):
    angles = np.linspace(0, 2 * np.pi, 400, endpoint=False)
    heights, weights = np.polynomial.legendre.leggauss(300) if dimension == 3 else ([0.0], [1.0])
    rings = [
        np.c_[
            np.outer(np.sqrt(1 - h**2), np.cos(angles)).T,
            np.sqrt(1 - h**2) * np.sin(angles),
            0 * angles + h,
        ]
        for h in heights
    ]
    directions, towards = np.vstack(rings)[:, :dimension], np.array([0.6, 0.8, 0])[:dimension]
    weights = np.repeat(weights, len(angles)) * np.exp(concentration * (directions @ towards - 1))
    waves = np.exp(15j * X[:, :dimension] @ directions.T)
    kernel = pg.kernels.helmholtz_directional(15.0, 5 * towards, concentration)
    expected = (waves * weights) @ waves.conj().T / weights.sum()
    np.testing.assert_allclose(pg.gram(kernel, X[:, :dimension]), expected, atol=1e-11)


def spread(place, row):
    return np.exp(-((row[0] - place) ** 2) / (1.2 * row[1])) / np.sqrt(1.2 * np.pi * row[1])


@pytest.mark.parametrize(
    ("kernel", "parts"),
    [
        (pg.kernels.heat(0.3), [(-9, 9)]),
        (pg.kernels.heat_exterior(0.3, 0.0, 1.2), [(-9, 0), (1.2, 9)]),
    ],
    ids=["natural", "exterior"],
)
def test_heat_kernels_integrate_the_fundamental_solution(kernel, parts):
    def product(place):
        return np.outer(*[spread(place, RECORD.T)] * 2)

    expected = sum(integrate.quad_vec(product, *part, epsabs=1e-13)[0] for part in parts)
    np.testing.assert_allclose(pg.gram(kernel, RECORD), expected, atol=1e-11)


def test_heat_kernel_spreads_a_smooth_initial_state():
    places = np.linspace(-8, 8, 801)
    response = spread(places[:, None], RECORD.T) * 0.02
    initial = np.exp(-(np.subtract.outer(places, places) ** 2) / (2 * 0.4**2))
    np.testing.assert_allclose(
        pg.gram(pg.kernels.heat(0.3, 0.4), RECORD), response.T @ initial @ response
    )


def test_dipoles_are_limits_of_two_monopoles_and_mix_with_a_basis():
    position, moment = np.array([0.2, -0.1, -2.0]), np.array([0.3, -1.0, 0.5])

    def monopole(at):
        return -1 / (4 * np.pi * np.linalg.norm(x - at, axis=1))

    x = np.random.default_rng(1).uniform(-1, 1, (30, 3))
    dipole = (monopole(position + 1e-5 * moment) - monopole(position - 1e-5 * moment)) / 2e-5
    y = dipole + 2 * monopole(np.array([0, 0, 3.0])) - 0.7 * (x**2).sum(1) / 6
    green = pg.greens.laplace()
    rest = pg.sources.monopoles(green, [[0, 0, 3]]) + pg.sources.basis(lambda p: p @ p / 6)
    for dipoles, expected in (
        (pg.sources.dipoles(green, [position]), moment),
        (pg.sources.dipoles(green, [position], moment / 4), [4]),
    ):
        gp = pg.GP(pg.kernels.constant(), 1e-6, dipoles + rest)
        found = pg.strengths(pg.condition(gp, pg.observe(x, y))).mean
        np.testing.assert_allclose(found, [*expected, 2, -0.7], rtol=1e-6)


@pytest.mark.parametrize(
    ("kernel", "inside", "outside", "remedy"),
    [
        (pg.kernels.laplace_dipole(2.0), [0, 1], [0, 2.5], "larger `scale`"),
        (pg.kernels.laplace_halfspace(1.0), [0, 0, 0], [0, 0, -1.5], "larger `depth`"),
        (pg.kernels.heat(1.0), [0, 1], [0, -0.5], "earlier `center`"),
    ],
    ids=["disc", "half-space", "heat"],
)
def test_a_point_outside_the_domain_is_named_with_its_remedy(kernel, inside, outside, remedy):
    result = pg.condition(pg.GP(kernel, 0.1), pg.observe([inside], [1.0]))
    with pytest.raises(ValueError, match=rf"point 1, x = \(.*{outside[-1]}\).*{remedy}"):
        pg.predict(result, [inside, outside])
    with pytest.raises(ValueError, match=f"row 1 .*{remedy}"):
        pg.condition(pg.GP(kernel, 0.1), pg.observe([inside, outside], [1.0, 1.0]))
    with pytest.raises(ValueError, match=remedy):
        pg.gram(kernel, [inside, outside])
