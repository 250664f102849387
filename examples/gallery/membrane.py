"""The speed of waves on a drumhead, and its whole motion, from a few places."""

import matplotlib.pyplot as plt
import numpy as np
import numpyro.distributions as dist
import pandas as pd
from scipy.special import jn_zeros, jv

import pdegp_jax as pg


def drum(x: np.ndarray, y: np.ndarray, t: np.ndarray | float) -> np.ndarray:
    """Four modes of a membrane with a radius of 0.3 m and c = 100 m/s, in millimetres."""
    r, angle, u = np.hypot(x, y), np.arctan2(y, x), 0 * x
    for n, m, size in [(0, 1, 1.0), (1, 1, 1.2), (2, 1, 1.0), (0, 2, -0.7)]:
        k = jn_zeros(n, m)[-1] / 0.3
        u += size * jv(n, k * r) * np.cos(n * angle) * np.sin(100 * k * t)
    return u


# A stand-in for the file: 16 places, each read 20 times in 10 ms.
rng = np.random.default_rng(0)
places = rng.uniform(-0.2, 0.2, (16, 2))
(x, y), t = np.tile(places.T, 20), np.repeat(np.arange(20) * 5e-4, 16)
u = drum(x, y, t) + rng.normal(0, 0.01, len(t))
pd.DataFrame({"x": x, "y": y, "t": t, "u": u}).round(4).to_csv("membrane.csv", index=False)

table = pg.read_table("membrane.csv")
data = pg.observe(table[["x", "y", "t"]], table["u"])
model = pg.models.pde(data, "u_tt = c**2 * (u_xx + u_yy)", c=dist.LogUniform(20, 600))
fit = pg.fit_map(model, data)
print("{:.0f} ± {:.1f} m/s".format(*pg.summary(fit).loc["c", ["mean", "sd"]]))  # 100 ± 0.4 m/s

x, y = np.meshgrid(*[np.linspace(-0.2, 0.2, 50)] * 2)
field = pg.predict(fit, np.c_[x.ravel(), y.ravel(), np.full(x.size, 0.0042)])
panels = {"True, at 4.2 ms": drum(x, y, 0.0042), "Reconstructed": field.mean, "Its sd": field.std}
figure, axes = plt.subplots(1, 3, figsize=(10, 3), sharey=True, layout="constrained")
for ax, (title, values) in zip(axes, panels.items(), strict=True):
    style = {"vmin": 0} if values is field.std else {"cmap": "RdBu_r", "vmin": -1.5, "vmax": 1.5}
    figure.colorbar(ax.pcolormesh(x, y, values.reshape(x.shape), **style), label="mm")
    ax.plot(*places.T, "ko", ms=4, mec="w")
    ax.set(title=title, aspect=1)
figure.savefig("membrane.png")
