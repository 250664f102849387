"""Where a loudspeaker stands, from a planar array of microphones."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pdegp_jax as pg

# A stand-in for the array's file: a source at (-1.6, -0.5, 4.6) m, and echoes 15 dB below it.
rng = np.random.default_rng(0)
x, k = rng.uniform([-0.85, -0.85, 0], [0.85, 0.85, 0], (128, 3)), 2 * np.pi * 1800 / 344
r, echoes = np.linalg.norm(x - [[-1.6, -0.5, 4.6]], axis=1), rng.normal(size=(3, 300))
phases = k * x @ (echoes / np.linalg.norm(echoes, axis=0)) + rng.uniform(0, 2 * np.pi, (1, 300))
p = np.exp(-1j * k * r) / r + 0.002 * np.exp(1j * phases).sum(1) + rng.normal(0, 0.003, 128)
array = pd.DataFrame(x, columns=["x", "y", "z"]).assign(frequency=1800, re=p.real, im=p.imag)
array.to_csv("loudspeaker.csv", index=False)

# A plane cannot tell its two sides apart, so the box to search lies in front of it.
table = pg.read_table("loudspeaker.csv")
data = pg.observe(table[["x", "y", "z"]], table["u"])
source = pg.sources.unknown(1, low=[-2.5, -2.5, 3], high=[2.5, 2.5, 6])
model = pg.models.helmholtz(data, 2 * np.pi * table["frequency"][0] / 344, source)
posterior = pg.sample(jax.random.key(0), model, data)
position = posterior.draws["source_positions"].reshape(-1, 3)
print(position.mean(axis=0).round(1).tolist())  # [-1.6, -0.5, 4.6]
print(position.std(axis=0).round(2).tolist())  # [0.02, 0.01, 0.05]

figure, axes = plt.subplots(1, 2, figsize=(10, 3.8), layout="constrained")
pg.plots.field(posterior, axes[0])
pg.plots.sources(posterior, axes[1], axes=(0, 2))
figure.savefig("loudspeaker.png")
