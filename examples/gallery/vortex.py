"""A vortex from 50 velocity vectors: its vorticity, with an error bar."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pdegp_jax as pg

# A stand-in for the file: a clockwise Lamb-Oseen vortex with a core of 16 mm, read to 0.05 m/s.
rng = np.random.default_rng(0)
grid = np.stack(np.meshgrid(*[np.linspace(-60, 60, 40)] * 2), -1).reshape(-1, 2)
squares = (grid**2).sum(1, keepdims=True)
swirl = 80 * grid[:, ::-1] * [1, -1] * -np.expm1(-squares / 16**2) / squares
rows = np.c_[grid, swirl + rng.normal(0, 0.05, grid.shape)]
pd.DataFrame(rows, columns=["x (mm)", "y (mm)", "vx", "vy"]).to_csv("vortex.csv", index=False)

# The table has a row for each component. Fit 50 vectors, and try the fit on the others.
table = pg.read_table("vortex.csv", vector=["vx", "vy"])
x, v = table[["x", "y"]].to_numpy()[::2], table["u"].to_numpy().reshape(-1, 2)
seen, unseen = np.split(rng.permutation(len(x)), [50])
data = pg.observe_vectors(x[seen], v[seen])
fit = pg.fit_map(pg.models.flow(data), data)
error = np.sqrt(np.mean((pg.predict(fit, x[unseen]).mean - v[unseen]) ** 2))
print(f"{error:.2f} m/s")  # 0.09 m/s
share = fit.params["divergence_free_share"]
print(f"{share:.0%} has no divergence")  # 100% has no divergence

vorticity = pg.curl(fit, x)
core = np.argmax(np.abs(vorticity.mean))
peak, sd = vorticity.mean[core] / 1e3, vorticity.std[core] / 1e3
print(f"{peak:.2f} ± {sd:.2f} per ms")  # -0.54 ± 0.04 per ms

figure, axes = plt.subplots(1, 3, figsize=(11, 3.1), layout="constrained")
pg.plots.field(fit, axes[0])
pg.plots.vorticity(fit, axes[1])
pg.plots.vorticity(fit, axes[2], sd=True)
figure.savefig("vortex.png")
