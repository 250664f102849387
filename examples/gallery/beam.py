"""Young's modulus of a strip of steel, from accelerometers and the equation of a beam."""

import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd

import pdegp_jax as pg

# A stand-in for the file: three modes of a strip with E = 200 GPa, 3 mm thick and clamped at x = 0.
rng = np.random.default_rng(0)
places, t = np.array([0.06, 0.13, 0.22, 0.28, 0.37, 0.43, 0.5]), np.arange(60) / 1000
kl = np.array([1.87510, 4.69409, 7.85476])  # wavenumber · length
kx, ratio = np.outer(places / 0.5, kl), (np.cosh(kl) + np.cos(kl)) / (np.sinh(kl) + np.sin(kl))
shapes = np.cosh(kx) - np.cos(kx) - ratio * (np.sinh(kx) - np.sin(kx))
omega = 0.003 * np.sqrt(200e9 / 12 / 7850) * (kl / 0.5) ** 2
records = np.sin(np.outer(t, omega)) * [3, -2, 1] @ shapes.T + rng.normal(0, 0.08, (60, 7))
pd.DataFrame(records).add_prefix("a").assign(t=t).round(3).to_csv("beam.csv", index=False)

table = pg.read_table("beam.csv", positions=places)
data = pg.observe(table[["x", "t"]], table["u"])
equation = "rho * u_tt = -E * h**2 / 12 * u_xxxx"
model = pg.models.pde(data, equation, rho=7850, h=0.003, E=dist.LogUniform(2e10, 6e11))
fit = pg.fit_map(model, data)
print("{:.0f} ± {:.0f} GPa".format(*1e-9 * pg.summary(fit).loc["E", ["mean", "sd"]]))  # 202 ± 4 GPa

figure, axes = plt.subplots(1, 2, figsize=(10, 3.4), layout="constrained")
pg.plots.field(fit, axes[0])
x = np.linspace(0.02, 0.5, 100)
for row in (5, 20, 45):
    shape = pg.predict(fit, np.c_[x, np.full(100, t[row])])
    axes[1].fill_between(x, *shape.interval(0.95), alpha=0.7, label=f"{row} ms")
    axes[1].plot(places, records[row], "k.")
axes[1].set(xlabel="x (m)", ylabel="acceleration (m/s²)")
axes[1].legend(frameon=False)
figure.savefig("beam.png")
