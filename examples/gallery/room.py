"""The speed of sound in a room, from a line of microphones."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd

import pdegp_jax as pg

# A stand-in for the analyser's file: 100 microphones in a room, where sound travels at 343 m/s.
rng = np.random.default_rng(0)
x, f = (v.ravel() for v in np.meshgrid(0.03 * np.arange(100), [500, 1000, 2000, 4000]))
cosines, paths = rng.uniform(-1, 1, 200), rng.uniform(3, 30, (1, 200))  # of 200 reflections
p = np.exp(-2j * np.pi * f[:, None] * (np.outer(x, cosines) + paths) / 343).mean(axis=1)
p += rng.normal(0, 0.001, (400, 2)) @ [1, 1j]
columns = {"x (mm)": 1000 * x, "f (Hz)": f, "magnitude (Pa)": abs(p), "phase (rad)": np.angle(p)}
pd.DataFrame(columns).to_csv("room.csv", index=False)

# The microphones stand on a line, but the room has three dimensions.
table = pg.read_table("room.csv", dim=3)
pressure = table.pivot(index="frequency", columns=["x", "y", "z"], values="u")
data = pg.observe(pressure.columns.tolist(), pressure)
model = pg.models.acoustic(data, pressure.index, speed=dist.Uniform(300, 400))
posterior = pg.sample(jax.random.key(0), model, data)
speed = posterior.draws["speed"]
print(f"{speed.mean():.1f} ± {speed.std():.1f} m/s")  # 342.3 ± 0.9 m/s

figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), width_ratios=[2, 1], layout="constrained")
pg.plots.field(posterior, axes[0], index=1)
pg.plots.marginal(posterior, axes[1])
figure.savefig("room.png")
