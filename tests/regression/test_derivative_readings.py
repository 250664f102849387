import jax
import numpy as np
import pytest

import pdegp_jax as pg
from tests import reference


def harmonic(x):
    """The paper's solution, corrected, and its gradient."""
    a, b = x.T
    u = 0.5 * np.exp(b) * np.cos(a) + np.exp(2 * a) * np.cos(2 * b)
    slopes = (
        -0.5 * np.exp(b) * np.sin(a) + 2 * np.exp(2 * a) * np.cos(2 * b),
        0.5 * np.exp(b) * np.cos(a) - 2 * np.exp(2 * a) * np.sin(2 * b),
    )
    return u, np.column_stack(slopes)


@pytest.mark.slow
def test_complex_robin_rows_match_differences_of_numpy():
    rng = np.random.default_rng(0)
    x, position = rng.uniform(-1, 1, (14, 2)), np.array([[1.3, 0.2]])
    weight, direction = rng.normal(size=14) + 1j * rng.normal(size=14), rng.normal(size=(14, 2))
    y, step = rng.normal(size=10) + 1j * rng.normal(size=10), 1e-4
    stencil = np.vstack([x, x + step * direction, x - step * direction])
    rows = np.hstack([np.diag(weight), np.eye(14) / (2 * step), -np.eye(14) / (2 * step)])
    cov = rows @ reference.helmholtz_gram(3.0, stencil, stencil) @ rows.conj().T
    h = rows @ reference.helmholtz_green(3.0, stencil, position)
    expected = reference.regression(
        y, cov[:10, :10] + 0.25 * np.eye(10), cov[:10, 10:], cov[10:, 10:], h[:10], h[10:]
    )

    gp = pg.GP(
        pg.kernels.helmholtz(3.0), 0.5, pg.sources.monopoles(pg.greens.helmholtz(3.0), position)
    )
    data = pg.observe(x[:10], y, weight=weight[:10], direction=direction[:10])
    field = pg.predict(pg.condition(gp, data), x[10:], weight=weight[10:], direction=direction[10:])
    np.testing.assert_allclose(
        pg.log_marginal_likelihood(gp, data), expected.log_likelihood, rtol=1e-5
    )
    np.testing.assert_allclose(field.mean, expected.mean, rtol=1e-4)
    np.testing.assert_allclose(field.std**2, np.diag(expected.cov).real, rtol=1e-4)


def test_values_and_gradients_together_give_the_harmonic_field_and_its_slope():
    rng = np.random.default_rng(0)
    x, grid = rng.uniform(-1, 1, (14, 2)), rng.uniform(-0.7, 0.7, (20, 2))
    u, slope = harmonic(x)
    data = pg.concatenate(
        [pg.observe(x[:2], u[:2]), pg.observe_gradient(x[2:], slope[2:], sigma=1e-5)]
    )
    result = pg.condition(pg.GP(pg.kernels.laplace_dipole(3.0, amplitude=20.0), 1e-5), data)
    np.testing.assert_allclose(pg.predict(result, grid).mean, harmonic(grid)[0], atol=1e-3)
    along_y = pg.predict(result, grid, direction=[0, 1]).mean
    np.testing.assert_allclose(along_y, harmonic(grid)[1][:, 1], atol=1e-3)
    np.testing.assert_allclose(
        pg.source_density(result, grid, pg.operators.laplace()), 0, atol=1e-7
    )


def test_source_density_of_a_generic_kernel_matches_differences():
    x = np.random.default_rng(0).uniform(-1, 1, (8, 2))
    result = pg.condition(
        pg.GP(pg.kernels.squared_exponential(1.0), 0.1), pg.observe(x, harmonic(x)[0])
    )
    stencil = 0.3 + 1e-3 * np.array([[0, 0], [1, 0], [-1, 0], [0, 1], [0, -1]])
    expected = np.array([-4, 1, 1, 1, 1]) @ pg.predict(result, stencil).mean / 1e-6
    assert abs(expected) > 0.1
    np.testing.assert_allclose(
        pg.source_density(result, stencil[:1], pg.operators.laplace()), expected, rtol=1e-5
    )


def test_offsets_enter_the_readings_and_not_the_field():
    rng = np.random.default_rng(0)
    x, grid, y = rng.uniform(size=(9, 1)), rng.uniform(size=(3, 1)), rng.normal(size=9)
    parts = [
        pg.observe(x[:4], y[:4], sensor=list("abab")),
        pg.observe(x[4:7], y[4:7], sensor=list("cbb")),
    ]
    data = pg.concatenate([*parts, pg.observe(x[7:], y[7:])])
    labels = np.array(list("ababcbb--"))
    shared = 0.49 * (np.equal.outer(labels, labels) & (labels != "-"))
    k_y, *others = (reference.helmholtz_gram(3.0, *p) for p in ((x, x), (x, grid), (grid, grid)))
    expected = reference.regression(y, k_y + shared + 0.01 * np.eye(9), *others)
    gp = pg.GP(pg.kernels.helmholtz(3.0), 0.1, offset_std=0.7)
    np.testing.assert_allclose(pg.log_marginal_likelihood(gp, data), expected.log_likelihood)
    np.testing.assert_allclose(
        pg.predict(pg.condition(gp, data), grid, full_cov=True).cov, expected.cov
    )
    with pytest.raises(ValueError, match="give `sensor`"):
        pg.condition(gp, pg.observe(x, y))


def test_concatenate_fills_in_what_a_part_lacks():
    first = pg.observe([0.0, 1.0], np.ones((2, 2)), mask=np.eye(2, dtype=bool), sigma=0.5)
    second = pg.observe([2.0], np.ones((2, 1)), direction=3.0)
    data = jax.device_get(pg.concatenate([first, second]))
    assert data.mask.tolist() == [[True, False, False], [False, True, False]]
    assert (data.sigma.tolist(), data.direction.ravel().tolist()) == ([0.5, 0.5, 0], [0, 0, 3])
    with pytest.raises(ValueError, match="same dimension"):
        pg.concatenate([first, pg.observe([[0.0, 1.0]], [1.0])])
