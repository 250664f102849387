"""The vector kernels against their definitions, and their constraints by differentiation."""

import itertools

import jax
import jax.numpy as jnp
import mpmath
import numpy as np
import pytest

import pdegp_jax as pg
from pdegp_jax.fields.quantities import Quantity, at_points
from pdegp_jax.regression import prediction

k = pg.kernels
LENGTH, WAVENUMBER = 0.7, 4.0
CONSTRAINED = {
    "divergence-free 2D": (k.divergence_free(LENGTH), 2, "divergence"),
    "curl-free 3D": (k.curl_free(LENGTH, smoothness=3.5), 3, "curl"),
    "curl-free 2D": (k.curl_free(LENGTH), 2, "curl"),
    "divergence-free 3D": (k.divergence_free(LENGTH), 3, "divergence"),
    "maxwell": (k.maxwell(WAVENUMBER), 3, "divergence"),
}


def mixed_derivatives(potential, offset):
    """∇∇'ᵀ of a function of the distance, in 30 digits."""
    with mpmath.workdps(30):
        axes = np.eye(len(offset), dtype=int)
        return np.array(
            [
                [
                    -float(mpmath.diff(lambda *p: potential(mpmath.norm(p)), offset, a + b))
                    for a in axes
                ]
                for b in axes
            ]
        )


@pytest.mark.parametrize(("order", "dimension"), [(2.5, 2), (3.5, 3), (4.5, 2)])
def test_kernels_are_the_derivatives_of_materns(order, dimension):
    def matern(r):
        z = mpmath.sqrt(2 * order) * r / LENGTH
        return 2 ** (1 - order) / mpmath.gamma(order) * z**order * mpmath.besselk(order, z)

    offset = [0.3, -0.5, 0.2][:dimension]
    gradient = mixed_derivatives(matern, offset) * LENGTH**2 * (order - 1) / order
    turning = (np.trace(gradient) * np.eye(dimension) - gradient) / (dimension - 1)
    for kernel, expected in ((k.curl_free, gradient), (k.divergence_free, turning)):
        found = kernel(LENGTH, amplitude=3.0, smoothness=order)(offset, np.zeros(dimension))
        np.testing.assert_allclose(found, 9 * expected, atol=1e-12)


def test_maxwells_kernel_is_the_mean_over_transverse_waves():
    heights, weights = np.polynomial.legendre.leggauss(20)
    offset, expected = np.array([0.3, -0.5, 0.2]), np.zeros((3, 3))
    for (z, weight), angle in itertools.product(zip(heights, weights, strict=True), range(40)):
        ring = np.sqrt(1 - z**2) * np.exp(2j * np.pi * angle / 40)
        d = np.array([ring.real, ring.imag, z])
        expected += (
            weight / 80 * 1.5 * (np.eye(3) - np.outer(d, d)) * np.cos(WAVENUMBER * d @ offset)
        )
    np.testing.assert_allclose(k.maxwell(WAVENUMBER)(offset, np.zeros(3)), expected, atol=1e-13)


def violation(slopes, kind):
    """Relative to the slopes, which have the shape (..., component, coordinate)."""
    broken = (
        np.trace(slopes, 0, -2, -1) if kind == "divergence" else slopes - slopes.swapaxes(-2, -1)
    )
    return np.abs(broken).max() / np.abs(slopes).max()


def conditioned(kernel, dimension):
    """On random vectors, with points on a reading, a hair's breadth from one, and elsewhere."""
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, (8, dimension))
    x[1] = x[0]
    result = pg.condition(pg.GP(kernel, 0.1), pg.observe_vectors(x, rng.normal(size=x.shape)))
    return result, np.vstack([x[1:3], x[3] + 1e-12, x[3], rng.uniform(-1, 1, (2, dimension))])


@pytest.mark.parametrize(
    "name", [pytest.param(n, marks=[pytest.mark.slow] * (i > 0)) for i, n in enumerate(CONSTRAINED)]
)
def test_means_and_draws_keep_the_constraint(name):
    kernel, dimension, kind = CONSTRAINED[name]
    result, points = conditioned(kernel, dimension)
    slopes = jax.jit(jax.vmap(jax.jacrev(lambda p: pg.predict(result, p[None]).mean[0])))(points)
    assert violation(np.asarray(slopes), kind) < 1e-12

    entries = np.eye(dimension**2).reshape(-1, dimension, dimension)
    rows = at_points([Quantity("", "", 0 * entries[:, 0], entries)], points)
    draws = prediction.draw(jax.random.key(0), result, rows, 20)
    draws = np.reshape(draws, (20, *slopes.shape))
    assert violation(draws, kind) < 1e-8
    assert np.std(draws - slopes[None]) > 0.01


@pytest.mark.slow
def test_maxwells_mean_solves_the_wave_equation():
    result, points = conditioned(k.maxwell(WAVENUMBER), 3)

    def mean(point):
        return pg.predict(result, point[None]).mean[0]

    curvature = jax.jit(jax.vmap(jax.jacfwd(jax.jacfwd(mean))))(points)
    expected = -(WAVENUMBER**2) * pg.predict(result, points).mean
    np.testing.assert_allclose(jnp.trace(curvature, 0, -2, -1), expected, atol=1e-11)


def test_the_prior_vorticity_has_the_variance_of_its_spectrum():
    """Far from the only reading. For ν = 5/2, ⟨κ⁴⟩/⟨κ²⟩ = 20/ℓ² in 2D, and ⟨v²⟩ is 2."""
    gp = pg.GP(k.divergence_free(LENGTH), 0.1)
    result = pg.condition(gp, pg.observe_vectors([[1e3, 0.0]], [[1.0, 0.0]]))
    np.testing.assert_allclose(pg.curl(result, [[0.0, 0.0]]).std ** 2, 40 / LENGTH**2, rtol=1e-12)
    assert pg.divergence(result, [[0.0, 0.0]]).std[0] < 1e-7


def test_own_matrices_and_scalar_kernels_serve_vectors():
    rng = np.random.default_rng(1)
    x, new = rng.uniform(size=(2, 5, 2))
    v, mixing = rng.normal(size=(3, 5, 2)) + 1j, np.array([[2.0, 1.0], [1.0, 1.0]])
    mask = np.zeros(v.shape, bool)
    mask[:, 2, 1] = True
    smooth = k.squared_exponential(0.5)
    kernel = k.constant() + (lambda a, b: smooth(a, b) * mixing)
    data = pg.observe_vectors(x, v, mask=mask, sigma=np.arange(5) / 10)
    field = pg.predict(pg.condition(pg.GP(kernel, 0.1), data), new, full_cov=True)

    def cov(a, b):
        near = np.exp(-2 * ((a[:, None] - b) ** 2).sum(-1))
        return np.kron(near, mixing) + np.kron(np.ones_like(near), np.eye(2))

    kept = ~mask[0].ravel()
    noisy = cov(x, x) + np.diag(0.01 + np.arange(5).repeat(2) ** 2 / 100)
    gain = np.linalg.solve(noisy[kept][:, kept], cov(x, new)[kept])
    np.testing.assert_allclose(field.mean, (v.reshape(3, -1)[:, kept] @ gain).reshape(3, 5, 2))
    np.testing.assert_allclose(
        field.cov[0], cov(new, new) - cov(new, x)[:, kept] @ gain, atol=1e-12
    )
    np.testing.assert_allclose(pg.gram(kernel, x, new), cov(x, new))


SQUARE = np.array([[0.0, 0], [1, 0], [0, 1], [1, 1]])
VECTORS, VALUES = pg.observe_vectors(SQUARE, SQUARE), pg.observe(SQUARE, np.arange(4.0))
GP = pg.GP(k.curl_free(1.0), 0.1)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pg.observe_vectors(SQUARE, np.ones((4, 3))), "third coordinate"),
        (lambda: pg.observe_vectors([0.0, 1.0], [[1.0], [2.0]]), r"\(n, 2\) or \(n, 3\)"),
        (
            lambda: pg.observe_vectors(SQUARE, np.where(SQUARE, 1, np.nan)),
            r"mask.*v\[0, 0\] is nan",
        ),
        (lambda: pg.observe_vectors(SQUARE, np.ones(4), direction=[0, 0]), "longer than zero"),
        (lambda: pg.observe_vectors(SQUARE, np.ones(4), direction=[1, 1j]), "complex readings"),
        (lambda: pg.concatenate([VECTORS, VALUES]), "cannot be joined"),
        (lambda: pg.condition(GP, VALUES), "observe_vectors"),
        (lambda: pg.models.flow(VALUES), "observe_vectors"),
        (lambda: pg.models.laplace(VECTORS), "observe_gradient"),
        (lambda: pg.models.maxwell(VECTORS), "three coordinates"),
        (lambda: pg.models.flow(VECTORS, divergence=0, curl=0), "models.laplace"),
        (lambda: pg.models.flow(VECTORS, curl=-1), "not negative"),
        (lambda: pg.models.flow(VECTORS, smoothness=1.5), "2.5, 3.5, 4.5"),
        (lambda: pg.models.flow(pg.observe_vectors(SQUARE[:1], SQUARE[:1])), "one point"),
        (lambda: pg.models.flow(pg.observe_vectors(*np.ones((2, 200_001, 2)))), "at most 400,000"),
        (lambda: pg.curl(pg.condition(pg.GP(k.constant(), 1.0), VALUES), SQUARE), "vector field"),
        (lambda: pg.magnetic_field(pg.condition(GP, VECTORS), SQUARE), "models.maxwell"),
        (lambda: pg.predict(pg.condition(GP, VECTORS), SQUARE, weight=1), "no `weight`"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(ValueError, match=message):
        call()
