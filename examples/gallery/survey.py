"""An airborne survey in longitude and latitude, continued to a grid at one height."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pdegp_jax as pg

# A stand-in for the survey's file: 30 flight lines over 150 buried masses, read to 0.2 mGal.
rng, metres = np.random.default_rng(0), np.array([100_600, 110_800, 1])  # in a degree, here
masses = rng.uniform([27, -25.5, -6000], [27.5, -25.2, -500], (150, 3))
sizes = rng.normal(0, 30, 150) * masses[:, 2] ** 2 + rng.normal(0, 3e7, 150)


def anomaly(points: np.ndarray) -> np.ndarray:
    paths = (points[..., None, :] - masses) * metres
    return paths[..., 2] / np.linalg.norm(paths, axis=-1) ** 3 @ sizes


east, north = np.meshgrid(np.linspace(27, 27.5, 300), np.linspace(-25.5, -25.2, 30))
flown = np.stack([east, north, 700 + 300 * np.sin(20 * east + 30 * north)], -1).reshape(-1, 3)
survey = pd.DataFrame(flown, columns=["longitude", "latitude", "height"])
survey.assign(u=anomaly(flown) + rng.normal(0, 0.2, 9000)).to_csv("survey.csv", index=False)

# The model chooses its solver and the depths of the sources.
table = pg.read_table("survey.csv")
data = pg.observe(table[["x", "y", "z"]], table["u"], geographic=True)
fit = pg.fit_map(pg.models.laplace(data), data)
print(f"noise {fit.params['noise']:.2f} mGal")  # noise 0.20 mGal

ticks = {"x": np.linspace(27, 27.5, 126), "y": np.linspace(-25.5, -25.2, 76)}
grid = pg.predict_grid(fit, **ticks, z=1200.0, unit="mGal")
grid.to_netcdf("grid.nc")

errors = grid["mean"] - anomaly(np.stack(np.meshgrid(*ticks.values(), 1200), -1)[:, :, 0])
print(f"error {np.sqrt((errors**2).mean()):.2f} mGal")  # error 0.08 mGal
print(f"usual sd {grid['sd'].median():.1f} mGal")  # usual sd 0.3 mGal

figure, axes = plt.subplots(1, 2, figsize=(10, 2.9), layout="constrained")
for ax, name in zip(axes, ("mean", "sd"), strict=True):
    grid[name].plot(ax=ax, robust=True, cbar_kwargs={"label": "mGal"})
    ax.set(title=f"Anomaly at 1,200 m: {name}", xlabel="longitude", ylabel="latitude")
figure.savefig("survey.png")
