"""The flow of water through a streambed, from a string of thermometers."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pdegp_jax as pg

# A stand-in for the logger's file: a day's and a week's wave, with D = 0.9 mm²/s and v = 2 µm/s.
rng = np.random.default_rng(0)
depths = [0.0, 0.1, 0.2, 0.3, 0.4]
x, t = np.meshgrid(depths, np.arange(0, 7 * 86400, 1800))
celsius = 12 + rng.normal(0, 0.02, x.shape) + rng.normal(0, 0.05, (1, 5))
for size, angular in ((2, 2 * np.pi / 86400), (1, 2 * np.pi / (7 * 86400))):
    growth = (2e-6 - np.sqrt(2e-6**2 + 4j * angular * 9e-7)) / (2 * 9e-7)
    celsius += size * np.exp(growth * x + 1j * angular * t).real
clock = pd.date_range("2026-06-01", periods=len(t), freq="30min", name="Time")
pd.DataFrame(celsius, clock, ["River", "T1", "T2", "T3", "T4"]).round(3).to_csv("streambed.csv")

# The positions are depths, so a positive flux is downward. The probe's sensors sit within 2 mm.
table = pg.read_table("streambed.csv", positions=depths)
data = pg.observe(table[["x", "t"]], table["u"])
model = pg.models.heat(data, velocity=None, capacity_ratio=0.75, tolerances={"position": 0.002})
fit = pg.fit_map(model, data)
found, form = pg.summary(fit)[["mean", "low", "high"]], "{:.2f} ({:.2f} to {:.2f})"
print(form.format(*1e6 * found.loc["diffusivity"]), "mm²/s")  # 0.90 (0.87 to 0.93) mm²/s
print(form.format(*found.loc["darcy_flux_per_day"]), "m/day")  # 0.13 (0.12 to 0.14) m/day

figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), width_ratios=[2, 1], layout="constrained")
pg.plots.field(fit, axes[0])
pg.plots.marginal(fit, axes[1], name="velocity")
figure.savefig("streambed.png")
