"""The diffusivity from thermistors that are not ideal, with an interval that holds."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pdegp_jax as pg

# A stand-in for the logger's file, at D = 70 mm²/s. Each thermistor is about 0.5 mm from where it
# should be and 1% off in its gain, and one reading is a failure code.
rng = np.random.default_rng(0)
positions, t = 0.005 * np.arange(8), np.arange(0, 60, 0.75)[:, None]
lag = (positions + rng.normal(0, 0.0005, 8)) * np.sqrt(np.pi / (20 * 70e-6))
wave = rng.normal(1, 0.01, 8) * np.exp(-lag) * np.cos(2 * np.pi * t / 20 - lag)
celsius = 25 + wave + rng.normal(0, 0.001, wave.shape)
celsius[30, 2] = 85
log = pd.DataFrame(celsius, pd.Index(t[:, 0], name="t"), [f"T{i}" for i in range(1, 9)])
log.round(4).to_csv("instrument.csv")

table = pg.read_table("instrument.csv", positions=positions, labels=True)
data = pg.observe(table[["x", "t"]], table["u"], sensor=table.get("sensor"))
ideal = pg.fit_map(pg.models.heat(data, outliers=True), data)
fit = pg.fit_map(pg.models.heat(data, tolerances=True, outliers=True), data)
ends = [1e6 * pg.summary(each).loc["diffusivity"] for each in (ideal, fit)]
print(f"ideal: {ends[0].low:.3g} to {ends[0].high:.3g} mm²/s")  # ideal: 69.3 to 70 mm²/s
print(f"real: {ends[1].low:.3g} to {ends[1].high:.3g} mm²/s")  # real: 66 to 72.5 mm²/s
print(fit.outliers[["sensor", "reading"]].values.tolist())  # [['T3', 85.0]]
sensors = pg.check_sensors(fit)
print(sensors.index[sensors.suspect].tolist())  # []

figure, axes = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained", sharex=True)
pg.plots.marginal(fit, axes[0])
axes[0].axvspan(1e-6 * ends[0].low, 1e-6 * ends[0].high, ymax=0.85, color="C1", alpha=0.6)
axes[1].plot(sensors.diffusivity, sensors.index.astype(str), "o")
axes[1].set(xlabel="diffusivity without the sensor (m²/s)")
figure.savefig("instrument.png")
