"""Where the next stations of a survey should go."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import pdegp_jax as pg

# A stand-in for the survey's file: 1,500 places that can be reached, above 40 buried masses.
rng = np.random.default_rng(0)
places = rng.uniform([0, 0, 800], [60e3, 40e3, 1600], (1500, 3))
paths = places[:, None] - rng.uniform([0, 0, -12e3], [60e3, 40e3, -5e3], (1, 40, 3))
anomaly = paths[..., 2] / np.linalg.norm(paths, axis=-1) ** 3 @ rng.normal(0, 6e8, 40)
survey = pd.DataFrame(places, columns=["x", "y", "z"])
survey.assign(u=anomaly + rng.normal(0, 0.1, 1500)).to_csv("placing.csv", index=False)

# Only 80 have been read so far. The others are the candidates.
table = pg.read_table("placing.csv").sample(frac=1, random_state=0)
x, u = table[["x", "y", "z"]].to_numpy(), table["u"].to_numpy()
data = pg.observe(x[:80], u[:80])
fit = pg.fit_map(pg.models.laplace(data, kernel="halfspace"), data)
chosen, gains = pg.suggest_sensors(fit, x[80:], 20, return_gains=True)
print(f"expected: {np.sqrt(1 - gains.sum()):.2f}")  # expected: 0.39

# Go and read them, or else 20 others.
errors = []
for rows in (np.arange(80), np.r_[:80, 80 + chosen], np.arange(100)):
    data = pg.observe(x[rows], u[rows])
    later = pg.fit_map(pg.models.laplace(data, kernel="halfspace"), data)
    errors.append(np.linalg.norm(np.delete(pg.predict(later, x).mean - u, rows)))
suggested, at_random = np.divide(errors[1:], errors[0])
print(f"found: {suggested:.2f}, at random: {at_random:.2f}")  # found: 0.50, at random: 0.67

figure, ax = plt.subplots(figsize=(8, 4.4), layout="constrained")
pg.plots.suggested(fit, x[80 + chosen], ax)
figure.savefig("placing.png")
