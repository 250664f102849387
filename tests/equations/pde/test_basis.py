"""The basis against NumPy: roots, exactness, and the regression on f."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from numpy.polynomial import chebyshev, polynomial
from scipy.stats import multivariate_normal

import pdegp_jax as pg
from pdegp_jax.equations.pde import lattice, sizing
from pdegp_jax.equations.pde.field import particular_solution
from pdegp_jax.equations.pde.forcing import condition_weights
from pdegp_jax.equations.pde.modes import Spectrum, degrees, modes_of, roots_repeat
from pdegp_jax.equations.pde.roots import roots_of

OPERATORS = {
    "damped wave": {(0, 2): 1, (0, 1): 0.4, (2, 0): -0.7},
    "beam with rotary inertia": {(0, 2): 1, (4, 0): 0.03, (2, 2): -0.01},
    "third order": {(0, 1): 1, (1, 0): 0.5, (3, 0): 0.02},
    "biharmonic": {(4, 0): 1, (2, 2): 2, (0, 4): 1},
    "fourfold": {(4, 0): 1, (3, 1): 2, (2, 2): 1.5, (1, 3): 0.5, (0, 4): 1 / 16},
    "critically damped": {(2,): 1, (1,): 4, (0,): 4},
    "vanishing lead": {(1, 0, 1): 1, (0, 1, 1): 1, (2, 0, 0): -0.5, (0, 0, 0): 1},
    "3D wave": {(0, 0, 0, 2): 1, (2, 0, 0, 0): -1, (0, 2, 0, 0): -0.5, (0, 0, 2, 0): -2},
}


def terms_at_the_center(operator, field, radius=0.25, count=17):
    """Each term of P field at one point, from a Chebyshev interpolant around it."""
    dimensions, nodes = len(next(iter(operator))), chebyshev.chebpts1(count)
    grid = np.stack(np.meshgrid(*[nodes] * dimensions, indexing="ij"), -1)
    values = np.asarray(field(0.3 + radius * grid.reshape(-1, dimensions)))
    to_series, terms = np.linalg.inv(chebyshev.chebvander(nodes, count - 1)), []
    for orders, coefficient in operator.items():
        term = values.reshape(*grid.shape[:-1], -1)
        for order in orders:
            row = chebyshev.chebval(0, chebyshev.chebder(to_series, order, 1 / radius))
            term = np.tensordot(row, term, 1)
        terms.append(coefficient * term)
    return np.array(terms)


@pytest.mark.parametrize(
    "name",
    [pytest.param(n, marks=[pytest.mark.slow] * (n != "damped wave")) for n in OPERATORS],
)
def test_every_feature_solves_the_equation(name):
    orders, coefficients = list(OPERATORS[name]), np.array([*OPERATORS[name].values()], float)
    dimensions, repeats = len(orders[0]), roots_repeat(orders, coefficients)
    spectrum = Spectrum(
        np.ones(np.count_nonzero(degrees(orders))), np.full(dimensions, 0.3), 0.1, 0.1
    )

    @jax.jit
    def features(points):
        found = modes_of(orders, coefficients, (2,) * dimensions, repeats, spectrum)
        return jnp.hstack([jax.vmap(modes)(points) for modes in found])

    terms = terms_at_the_center(OPERATORS[name], features, count=13 if dimensions > 3 else 17)
    assert repeats == (name in ("biharmonic", "fourfold", "critically damped"))
    assert np.abs(terms.sum(0)).max() < 1e-7 * np.abs(terms).max()
    if name == "critically damped":  # which needs t exp(-2t) too
        t = np.linspace(-1, 1, 9)[:, None]
        assert np.linalg.matrix_rank(features(t), 1e-3) == 2


def test_roots_and_their_slopes():
    true = np.array([[1e-6, 2j, -3, 1e5], [1 + 1j, 1 + 1j, -2, -2], [0, 0, 0, 0.5]])

    def of_scale(scale):  # the roots are the true ones times this
        own = np.array([polynomial.polyfromroots(row) for row in true])
        return roots_of(own * (scale ** np.arange(4, -1, -1))[None], True).values

    values, slopes = jax.jit(lambda: jax.jvp(of_scale, (1.0,), (1.0,)))()
    np.testing.assert_allclose(np.sort(np.round(values, 12)), np.sort(true), rtol=1e-12, atol=1e-12)
    np.testing.assert_allclose(slopes, values, rtol=1e-10, atol=1e-12)


@pytest.mark.parametrize(
    "operator",
    [
        {(0, 1): 2, (2, 0): -3},
        {(0, 0): 0.5, (0, 1): 1, (2, 0): -3},
        {(1, 1): 2, (4, 0): 1, (2, 1): 5},
    ],
)
def test_a_uniform_source(operator):
    response = particular_solution(list(operator), np.array([*operator.values()], float), 0.7)
    terms = terms_at_the_center(operator, jax.jit(jax.vmap(response)))
    np.testing.assert_allclose(terms.sum(), 0.7, rtol=1e-7)


@pytest.mark.parametrize(("rows", "is_complex"), [(4, False), (9, False), (4, True)])
def test_weights_given_readings_of_f(rows, is_complex):
    rng = np.random.default_rng(0)
    design, parts = rng.normal(size=(rows, 6)), rng.normal(size=(1 + is_complex, rows))
    y, sigma = [1, 1j][: len(parts)] @ parts, rng.uniform(0.1, 0.5, rows)
    weights = jax.jit(condition_weights)(design, pg.observe(np.zeros(rows), y, sigma=sigma), 0.2)
    cov = design @ design.T + np.diag(sigma**2 + 0.2**2)
    root = weights.times_root(np.eye(6))
    np.testing.assert_allclose(weights.mean, design.T @ np.linalg.solve(cov, y))
    np.testing.assert_allclose(root @ root.T, np.eye(6) - design.T @ np.linalg.solve(cov, design))
    expected = multivariate_normal(cov=cov / len(parts)).logpdf(parts).sum()
    np.testing.assert_allclose(weights.log_density, expected)


@pytest.mark.parametrize("counts", [(30,), (0, 9), (12, 0, 20), (7, 7, 9)])
def test_node_count(counts):
    assert len(lattice.lattice(counts).cells) == pytest.approx(lattice.node_count(counts), rel=0.03)


@pytest.mark.parametrize(
    ("dimensions", "stated"), [(2, (320, 210, 16)), (3, (9, 7, 4)), (4, (2.5, 2, 2.5))]
)
def test_the_limits_that_the_manual_states(dimensions, stated):
    axes, lengths = np.eye(dimensions, dtype=int), np.full(dimensions, 1e-3)
    free = [sizing.free_counts([*order * axes[:-1], 2 * axes[-1]], lengths) for order in (2, 4)]
    found = [sizing.wavelengths(c).mean() for c in (*free, sizing.forced_counts(lengths))]
    np.testing.assert_allclose(found, stated, rtol=0.2)


def test_too_many_wavelengths_are_refused():
    orders, lengths = [(2, 0), (0, 2)], np.array([0.1, 1e-4])
    with pytest.raises(ValueError, match=r"about 4775 wavelengths along t, .* holds \d+\."):
        sizing.require_enough_wavelengths(
            orders, sizing.free_counts(orders, lengths), lengths, "xt"
        )
