"""A gravity survey on uneven ground, gridded at one height."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pdegp_jax as pg

# A stand-in for the survey's file: 900 stations above 40 buried masses, read to 0.3 mGal.
rng = np.random.default_rng(0)
stations = rng.uniform([0, 0, 0.8], [60, 40, 1.6], (900, 3))
paths = stations[:, None] - rng.uniform([0, 0, -8], [60, 40, -2], (1, 40, 3))
anomaly = paths[..., 2] / np.linalg.norm(paths, axis=-1) ** 3 @ rng.normal(0, 300, 40)
survey = pd.DataFrame(stations, columns=["easting (km)", "northing (km)", "z (km)"])
survey.assign(u_bouguer=anomaly + rng.normal(0, 0.3, 900)).to_csv("gravity.csv", index=False)

# Fit 600 stations, and try the fit on the others.
table = pg.read_table("gravity.csv", columns={"u": "u_bouguer"}).sample(frac=1, random_state=0)
x, u = table[["x", "y", "z"]].to_numpy(), table["u"].to_numpy()
data = pg.observe(x[:600], u[:600])
fit = pg.fit_map(pg.models.laplace(data, kernel="halfspace"), data)
error = np.sqrt(np.mean((pg.predict(fit, x[600:]).mean - u[600:]) ** 2))
print(f"{error:.1f} mGal")  # 0.7 mGal

# The field is harmonic, so it continues upward: here to the highest station's level.
east, north, up = np.linspace(x.min(0), x.max(0), 100).T
grid = pg.predict_grid(fit, x=east, y=north, z=up[-1])
figure, axes = plt.subplots(1, 2, figsize=(10, 2.9), layout="constrained")
for ax, name, title in zip(axes, ("mean", "sd"), ("Anomaly", "Its sd"), strict=True):
    figure.colorbar(ax.pcolormesh(east / 1e3, north / 1e3, grid[name]), label="mGal")
    ax.set(title=title, xlabel="easting (km)", ylabel="northing (km)", aspect="equal")
figure.savefig("gravity.png")
