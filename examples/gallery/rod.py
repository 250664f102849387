"""The diffusivity of a rod that is heated at one end, from a logger's file."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pdegp_jax as pg

# A stand-in for the logger's file: a thermal wave with a period of 40 s, at D = 70 mm²/s.
rng = np.random.default_rng(0)
positions = [0.0, 0.015, 0.03, 0.045, 0.06]
x, t = np.meshgrid(positions, np.arange(0, 120, 3))
lag = x * np.sqrt(np.pi / (40 * 70e-6))
celsius = 25 + 2 * np.exp(-lag) * np.cos(2 * np.pi * t / 40 - lag) + rng.normal(0, 0.01, x.shape)
clock = pd.date_range("2026-03-02 14:00", periods=len(t), freq="3s", name="Timestamp")
pd.DataFrame(celsius, clock, ["T1", "T2", "T3", "T4", "T5"]).round(3).to_csv("rod.csv")

# The file has a column per thermistor, and does not know where they are.
table = pg.read_table("rod.csv", positions=positions)
data = pg.observe(table[["x", "t"]], table["u"])
posterior = pg.sample(jax.random.key(0), pg.models.heat(data), data)
diffusivity = 1e6 * posterior.draws["diffusivity"]
print(f"{diffusivity.mean():.4g} ± {diffusivity.std():.2g} mm²/s")  # 70.3 ± 0.28 mm²/s
print(posterior.warnings)  # []

figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), width_ratios=[2, 1], layout="constrained")
pg.plots.field(posterior, axes[0])
pg.plots.marginal(posterior, axes[1])
figure.savefig("rod.png")
