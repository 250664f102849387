"""The likelihood with its gradient, against tinygp, GPJax and bare LAPACK."""

import warnings
from collections.abc import Callable
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import tinygp
from scipy.linalg import lapack

import pdegp_jax as pg
from examples.benchmarks.timing import row, seconds

THETA = jnp.array([9.16, 1.0, 0.1])  # wavenumber, amplitude, noise


def isotropic(k: jax.Array, x: jax.Array, x2: jax.Array) -> jax.Array:
    """The kernel as a peer's user writes it. In 2D it borrows our J₀, since JAX has no fast one."""
    square = jnp.sum((x - x2) ** 2)
    r = jnp.sqrt(jnp.where(square > 0, square, 1))
    return jnp.where(
        square > 0, jnp.sin(k * r) / (k * r) if len(x) == 3 else pg.special.j0(k * r), 1
    )


class TinyKernel(tinygp.kernels.Kernel):
    k: jax.Array

    def evaluate(self, x: jax.Array, x2: jax.Array) -> jax.Array:
        return isotropic(self.k, x, x2)


def with_tinygp(theta: jax.Array, x: jax.Array, y: jax.Array) -> jax.Array:
    return tinygp.GaussianProcess(
        theta[1] ** 2 * TinyKernel(theta[0]), x, diag=theta[2] ** 2
    ).log_probability(y)


def with_gpjax(theta: jax.Array, x: jax.Array, y: jax.Array) -> jax.Array:
    import gpjax

    class Kernel(gpjax.kernels.AbstractKernel):
        def __call__(self, x: jax.Array, x2: jax.Array) -> jax.Array:
            return theta[1] ** 2 * isotropic(theta[0], x, x2)

    prior = gpjax.gps.FieldPrior(
        kernel=Kernel(), mean_function=gpjax.mean_functions.Zero(), jitter=0.0
    )
    posterior = prior * gpjax.likelihoods.Gaussian(obs_stddev=theta[2])
    return gpjax.objectives.conjugate_mll(posterior, gpjax.Dataset(x, y[:, None]))


def dense(theta: jax.Array, x: jax.Array, y: jax.Array) -> jax.Array:
    gp = pg.GP(pg.kernels.helmholtz(theta[0], amplitude=theta[1]), theta[2])
    return pg.log_marginal_likelihood(gp, pg.observe(x, y))


def ready_made(x: jax.Array, y: jax.Array) -> Callable[..., jax.Array]:
    model = pg.models.helmholtz(pg.observe(x, y), dist.Uniform(8, 10))
    return lambda theta, x, y: pg.log_marginal_likelihood(
        model.build(dict(zip(model.priors, theta, strict=True))), pg.observe(x, y)
    )


def readings(count: int, dimension: int, seed: int = 0) -> tuple[jax.Array, jax.Array]:
    rng = np.random.default_rng(seed)
    x, directions = rng.uniform(-1, 1, (count, dimension)), rng.normal(size=(30, dimension))
    y = 0.1 * rng.normal(size=count)
    for direction in directions / np.linalg.norm(directions, axis=1, keepdims=True):
        y += np.cos(9.16 * x @ direction + rng.uniform(0, 2 * np.pi)) / np.sqrt(15)
    return jnp.asarray(x), jnp.asarray(y)


def gradient(likelihood: Callable, x: jax.Array, y: jax.Array) -> Callable:
    return partial(jax.jit(jax.value_and_grad(likelihood)), THETA, x, y)


def bare_lapack(x: jax.Array) -> Callable:
    cov = np.asfortranarray(pg.gram(pg.kernels.helmholtz(9.16), x) + 0.01 * np.eye(len(x)))
    return lambda: lapack.dpotri(lapack.dpotrf(cov)[0])


def compare(
    work: str, ours: Callable, peers: dict[str, Callable], floor: dict[str, Callable], rounds: int
) -> None:
    for peer in peers.values():
        np.testing.assert_allclose(np.hstack(ours()), np.hstack(peer()), rtol=1e-7)
    others = peers | floor
    own, *times = seconds(ours, *others.values(), rounds=rounds)
    for name, time in zip(others, times, strict=True):
        row(work, own, name, time)


def main() -> None:
    warnings.simplefilter("ignore")
    for count in (100, 512):
        x, y = readings(count, 3)
        peers = {"tinygp": gradient(with_tinygp, x, y), "GPJax": gradient(with_gpjax, x, y)}
        work = f"Likelihood and gradient, dense, n = {count}"
        compare(work, gradient(dense, x, y), peers, {"potrf + potri": bare_lapack(x)}, rounds=7)
    x, y = readings(4096, 2)
    ours, peers = gradient(ready_made(x, y), x, y), {"tinygp": gradient(with_tinygp, x, y)}
    compare("The same, 2D, n = 4,096", ours, peers, {}, rounds=3)


if __name__ == "__main__":
    main()
