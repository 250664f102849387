"""The diffusivity and heat capacity of a soil, from a heat-pulse probe."""

import jax
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import exp1

import pdegp_jax as pg

# A stand-in for the probe's file: 45 W/m for 8 s, with D = 0.5 mm²/s and C = 2.5 MJ/(m³ K).
rng = np.random.default_rng(0)
t = np.arange(-5, 120, 0.5)
on, off = (exp1(0.006**2 / (4 * 5e-7 * np.maximum(t - start, 1e-3))) for start in (0, 8))
celsius = 20 + 45 / (4 * np.pi * 5e-7 * 2.5e6) * (on - off) + rng.normal(0, 0.005, len(t))
pd.DataFrame({"t": t, "u": celsius}).round(4).to_csv("pulse.csv", index=False)

# The sensor is 6 mm from the needle, give or take 0.1 mm, and it responds at once.
table = pg.read_table("pulse.csv", positions=[0.006])
data = pg.observe(table[["x", "t"]], table["u"])
model = pg.models.heat_pulse(data, (0, 8), power=45, tolerances={"position": 1e-4, "delay": 0})
posterior = pg.sample(jax.random.key(0), model, data)
found = pg.summary(posterior)[["mean", "sd"]]
print("{:.2f} ± {:.2f} mm²/s".format(*1e6 * found.loc["diffusivity"]))  # 0.50 ± 0.02 mm²/s
print("{:.1f} ± {:.1f} MJ/(m³ K)".format(*1e-6 * found.loc["heat_capacity"]))  # 2.5 ± 0.1 MJ/(m³ K)

figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), width_ratios=[2, 1], layout="constrained")
pg.plots.field(posterior, axes[0])
pg.plots.marginal(posterior, axes[1])
figure.savefig("pulse.png")
