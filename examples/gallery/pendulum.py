"""A pendulum's Hamiltonian flow from 25 noisy vectors, followed for 1,000 periods."""

import jax
import matplotlib.pyplot as plt
import numpy as np

import pdegp_jax as pg

# At 25 states (q, p), the rates of change (p, -sin q), with errors of 0.02.
rng = np.random.default_rng(0)
states = rng.uniform(-2, 2, (25, 2))
rates = np.c_[states[:, 1], -np.sin(states[:, 0])] + rng.normal(0, 0.02, (25, 2))
data = pg.observe_vectors(states, rates)


def orbit(gp: pg.GP, start: np.ndarray, step: float, count: int) -> np.ndarray:
    """By the implicit midpoint rule, which is symplectic."""
    learnt = pg.condition(gp, data)

    def advance(state: jax.Array, _: None) -> tuple[jax.Array, jax.Array]:
        def improve(_: int, middle: jax.Array) -> jax.Array:
            return state + step / 2 * pg.predict(learnt, middle[None]).mean[0]

        state = 2 * jax.lax.fori_loop(0, 14, improve, state) - state
        return state, state

    return np.asarray(jax.lax.scan(advance, start, length=count)[1])


# Released at 1.5 rad, its period is 7.3. In a plane, no divergence means a Hamiltonian.
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.3), layout="constrained")
errors = {}
for label, divergence in (("Hamiltonian", 0), ("unconstrained", None)):
    fit = pg.fit_map(pg.models.flow(data, divergence=divergence, smoothness=4.5), data)
    q, p = orbit(fit.model.build(fit.params), np.array([1.5, 0.0]), 7.3 / 40, 40_000).T
    errors[label] = np.abs((p**2 / 2 + 1 - np.cos(q)) / (1 - np.cos(1.5)) - 1)
    right.loglog(np.arange(1, 1001), errors[label].reshape(1000, 40).max(1), label=label)
    if divergence == 0:
        pg.plots.field(fit, left).plot(q, p, color="crimson", lw=1)
first, last = errors["Hamiltonian"][:400].max(), errors["Hamiltonian"][-400:].max()
print(f"{first:.1%} at first, {last:.1%} at last")  # 2.6% at first, 2.6% at last

left.set(xlabel="q", ylabel="p", title="The learnt flow, and 1,000 periods")
right.set(xlabel="period", ylabel="relative error of the true energy")
right.legend()
figure.savefig("pendulum.png")
