import jax
import jax.numpy as jnp
import numpy as np
import pytest

import pdegp_jax as pg
from pdegp_jax.solvers.inverse import invert
from tests import reference

rng = np.random.default_rng(0)
X, GRID = rng.uniform(-1, 1, (20, 2)), rng.uniform(-1, 1, (7, 2))
Y = rng.normal(size=20) + 1j * rng.normal(size=20)
THETA = np.array([4.0, 0.8, 0.3, 0.25, 2.0])  # wavenumber, amplitude, noise, source x, prior std


def build(theta, proper=True):
    positions = jnp.array([[theta[3], 0.1], [-0.4, 0.3]])
    prior = {"prior_mean": 0.5, "prior_std": theta[4]} if proper else {}
    sources = pg.sources.monopoles(pg.greens.helmholtz(theta[0]), positions, **prior)
    return pg.GP(pg.kernels.helmholtz(theta[0], amplitude=theta[1]), theta[2], sources)


def numpy_log_likelihood(theta, y, proper):
    k_y = theta[1] ** 2 * reference.helmholtz_gram(theta[0], X, X) + theta[2] ** 2 * np.eye(len(X))
    h = reference.helmholtz_green(theta[0], X, np.array([[theta[3], 0.1], [-0.4, 0.3]]))
    h = h if np.iscomplexobj(y) else h.real
    prior = (np.full(2, 0.5), theta[4] ** 2 * np.eye(2)) if proper else None
    return reference.regression(y, k_y, k_y, k_y, h, h, prior).log_likelihood


def differences(function, theta, step):
    steps = step * np.eye(len(theta))
    return np.array([function(theta + s) - function(theta - s) for s in steps]) / (2 * step)


@pytest.mark.parametrize(("y", "proper"), [(Y.real, False), (Y, True)])
@pytest.mark.slow
@pytest.mark.versions
def test_derivatives_match_differences_of_numpy(y, proper):
    def ours(theta):
        return pg.log_marginal_likelihood(build(theta, proper), pg.observe(X, y))

    def slope(theta):
        return differences(lambda t: numpy_log_likelihood(t, y, proper), theta, 1e-5)

    np.testing.assert_allclose(jax.jit(jax.grad(ours))(THETA), slope(THETA), rtol=1e-6, atol=1e-7)
    along = jax.jit(lambda t: jax.jvp(ours, (t,), (jnp.ones(5),))[1])(THETA)
    np.testing.assert_allclose(along, slope(THETA).sum(), rtol=1e-6)
    hessian = jax.jit(jax.hessian(ours))(THETA)
    np.testing.assert_allclose(hessian, differences(slope, THETA, 1e-4), rtol=1e-4, atol=1e-3)


def test_gradient_with_respect_to_readings():
    gp = pg.GP(pg.kernels.helmholtz(4.0), noise=0.3)
    slope = jax.grad(lambda y: pg.log_marginal_likelihood(gp, pg.observe(X, y)))(Y.real)
    k_y = reference.helmholtz_gram(4.0, X, X) + 0.09 * np.eye(len(X))
    np.testing.assert_allclose(slope, -np.linalg.solve(k_y, Y.real), rtol=1e-9)


@pytest.mark.parametrize(
    ("matrix", "columns"), [(np.real, np.real), (np.real, np.asarray), (np.asarray, np.asarray)]
)
def test_inverse_by_uneven_blocks_is_that_of_numpy(matrix, columns):
    rng = np.random.default_rng(0)
    root, whitened = (rng.normal(size=(401, width, 2)) @ [1, 1j] for width in (500, 2))
    cov = matrix(root @ root.conj().T)
    cholesky = np.linalg.cholesky(cov)
    inverse, solved = jax.jit(invert)(cholesky, columns(whitened))
    np.testing.assert_allclose(inverse, np.linalg.inv(cov), atol=1e-14)
    np.testing.assert_allclose(cholesky.conj().T @ solved, columns(whitened), atol=1e-12)


def test_vmap_equals_a_loop():
    @jax.jit
    def everything(theta):
        gp, data = build(theta), pg.observe(X, Y)
        result = pg.condition(gp, data)
        return pg.log_marginal_likelihood(gp, data), pg.predict(result, GRID), pg.strengths(result)

    thetas = THETA * np.array([[1.0], [1.1], [0.7]])
    batched = jax.vmap(everything)(thetas)
    for i, theta in enumerate(thetas):
        for one, many in zip(*map(jax.tree.leaves, (everything(theta), batched)), strict=True):
            np.testing.assert_allclose(many[i], one, rtol=1e-9, atol=1e-14)


def test_new_values_do_not_retrace():
    traces = []

    @jax.jit
    def run(gp, data):
        traces.append(1)
        return pg.log_marginal_likelihood(gp, data)

    values = {float(run(build(THETA * f), pg.observe(X * f, Y))) for f in (1.0, 1.2, 0.9)}
    assert (len(traces), len(values)) == (1, 3)


def test_failure_under_jit_is_minus_infinity_and_a_status():
    @jax.jit
    def run(theta):
        gp, data = build(theta), pg.observe(X, Y)
        return pg.log_marginal_likelihood(gp, data), pg.condition(gp, data)

    assert run(THETA)[1].status == 0
    for negative in (0, 2):
        value, result = run(np.where(np.arange(5) == negative, -1.0, THETA))
        assert value == -np.inf
        assert result.status != 0
        with pytest.raises(ValueError, match="not finite"):
            pg.predict(result, GRID)
