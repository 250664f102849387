"""A frame of vectors with gaps: the Vecchia solver against the dense one."""

from collections.abc import Callable
from functools import partial

import jax
import numpy as np

import pdegp_jax as pg
from examples.benchmarks.timing import row, seconds
from examples.simulations import vectors

PARAMS = {
    "curl_scale": 5.0,
    "curl_length": 0.5,
    "divergence_scale": 1.0,
    "divergence_length": 0.2,
    "noise": 0.05,
}


@jax.jit
@jax.value_and_grad
def gradient(params: dict, build: Callable, data: object) -> jax.Array:
    return pg.log_marginal_likelihood(build(params), data)


def on_a_frame(side: int, dense: bool = False) -> Callable:
    rng, ticks = np.random.default_rng(0), np.linspace(-1, 1, side)
    x = np.stack(np.meshgrid(ticks, ticks), -1).reshape(-1, 2)
    v = vectors.noisy(rng, vectors.vortex(x)[0], 0.05)
    data = pg.observe_vectors(x, v, mask=rng.uniform(size=len(x)) < 0.09)
    build = pg.models.flow(data, solver="dense" if dense else "vecchia").build
    return partial(gradient, PARAMS, build, data)


if __name__ == "__main__":
    usual, large, dense = on_a_frame(45), on_a_frame(90), on_a_frame(45, dense=True)
    np.testing.assert_allclose(usual()[0], dense()[0], rtol=0.01)
    times = seconds(usual, dense, large, rounds=2)
    row("Flow, likelihood and gradient, 2,025 vectors", times[0], "dense", times[1])
    row("The same", times[0], "8,100 vectors", times[2])
