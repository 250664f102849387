"""Effective draws of the wavenumber per second, with search and compilation, 100 sensors in 3D.

The peer is tinygp under NumPyro's defaults with four parallel chains and one BLAS thread. It
starts at the true wavenumber, since it cannot search. The two take turns in new processes.
"""

import sys
import time

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
from numpyro.diagnostics import effective_sample_size
from numpyro.infer import MCMC, NUTS, init_to_value
from threadpoolctl import threadpool_limits

from examples.benchmarks.timing import in_new_process

if sys.argv[1:2] == ["peer"]:
    numpyro.set_host_device_count(4)

import pdegp_jax as pg
from examples.benchmarks.likelihood import readings, with_tinygp

ROUNDS = 3
PRIORS = {
    "wavenumber": dist.Uniform(3.0, 20.0),
    "amplitude": dist.LogNormal(0.0, 1.5),
    "noise": dist.LogNormal(-2.3, 1.5),
}


def ours(key: jax.Array, x: jax.Array, y: jax.Array) -> np.ndarray:
    data = pg.observe(x, y)
    model = pg.models.helmholtz(data, **PRIORS, lobes=0)
    return pg.sample(key, model, data, progress=False).draws["wavenumber"]


def peer_model(x: jax.Array, y: jax.Array) -> None:
    theta = [numpyro.sample(name, prior) for name, prior in PRIORS.items()]
    numpyro.factor("y", with_tinygp(theta, x, y))


def peer(key: jax.Array, x: jax.Array, y: jax.Array) -> np.ndarray:
    nuts = NUTS(peer_model, init_strategy=init_to_value(values={"wavenumber": 9.16}))
    mcmc = MCMC(nuts, num_warmup=1000, num_samples=1000, num_chains=4, progress_bar=False)
    with threadpool_limits(1):
        mcmc.run(key, x, y)
        return np.asarray(mcmc.get_samples(group_by_chain=True)["wavenumber"])


def measure(who: str, turn: str) -> None:
    found = []
    for seed in (0, 1):
        x, y = readings(100, 3, seed)
        start = time.perf_counter()
        draws = {"ours": ours, "peer": peer}[who](jax.random.key(int(turn)), x, y)
        found += [
            time.perf_counter() - start,
            effective_sample_size(draws),
            np.median(draws),
            draws.std(),
        ]
    print(*found)


def main() -> None:
    turns = [
        [in_new_process("examples.benchmarks.sampling", who, turn) for who in ("ours", "peer")]
        for turn in range(ROUNDS)
    ]
    both = np.mean(turns, axis=0).reshape(2, 2, 4)
    for label, (took, ess, median, sd), theirs in zip(("first", "second"), *both, strict=True):
        assert abs(median - theirs[2]) < 0.2 * sd, "the two posteriors differ"
        print(
            f"| Effective draws of k, {label} data set | {ess:.0f} in {took:.1f} s "
            f"| tinygp + NumPyro "
            f"| {theirs[1]:.0f} in {theirs[0]:.1f} s | {ess / took * theirs[0] / theirs[1]:.3g} |",
            flush=True,
        )


if __name__ == "__main__":
    measure(*sys.argv[1:]) if len(sys.argv) > 1 else main()
