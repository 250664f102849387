"""The velocity and dispersion in a column, from breakthrough curves without the inlet's history."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from scipy.special import erfc

import pdegp_jax as pg

# A stand-in for the file: a step of salt at v = 0.4 mm/s with D = 0.2 mm²/s, which each probe
# records only while it passes.
rng = np.random.default_rng(0)
x = np.repeat([0.11, 0.17, 0.23], 40)
t = x / 4e-4 + np.tile(np.arange(-100, 100, 5), 3)
salt = erfc((x - 4e-4 * t) / np.sqrt(4 * 2e-7 * t)) / 2 + rng.normal(0, 0.004, len(t))
pd.DataFrame({"x": x, "t": t, "u": salt}).round(4).to_csv("tracer.csv", index=False)

table = pg.read_table("tracer.csv")
data = pg.observe(table[["x", "t"]], table["u"])
fit = pg.fit_map(pg.models.heat(data, velocity=None, tolerances=True), data)
found, form = pg.summary(fit)[["mean", "low", "high"]], "{:.2f} ({:.2f} to {:.2f})"
print(form.format(*1e3 * found.loc["velocity"]), "mm/s")  # 0.40 (0.37 to 0.43) mm/s
print(form.format(*1e6 * found.loc["diffusivity"]), "mm²/s")  # 0.20 (0.17 to 0.23) mm²/s

figure, ax = plt.subplots(figsize=(10, 3.4), layout="constrained")
for place, probe in table.groupby("x"):
    curve = pg.predict(fit, probe[["x", "t"]])
    ax.plot(probe["t"], probe["u"], "k.", ms=4)
    ax.plot(probe["t"], curve.mean, label=f"{100 * place:.0f} cm")
ax.set(xlabel="time (s)", ylabel="relative concentration")
ax.legend(frameon=False)
figure.savefig("tracer.png")
