"""A rod heated by a square wave, under the paper's kernels and under the driven one."""

import logging

import numpy as np

import pdegp_jax as pg
from examples.figures.panels import panels, save
from examples.simulations import rods

DIFFUSIVITY, LENGTH, NOISE = 1e-4, 0.2, 0.01  # about an aluminium rod
UNITS = np.array([LENGTH, LENGTH**2 / DIFFUSIVITY])


def main() -> None:
    x, fine = rods.layout(), rods.layout(times=np.linspace(rods.TIMES[0], rods.DURATION, 300))
    u = rods.simulate("square wave")(x)
    data = pg.observe(x * UNITS, u + NOISE * u.max() * np.random.default_rng(0).normal(size=len(u)))
    figure, axes = panels(1, 3)
    for ax, kernel in zip(axes, ("natural", "exterior", "driven"), strict=True):
        fit = pg.fit_map(pg.models.heat(data, kernel=kernel), data)
        ratio, misfit = (
            fit.params["diffusivity"] / DIFFUSIVITY,
            any(w.code == "misfit" for w in fit.warnings),
        )
        print(
            f"{kernel}: D is {ratio:.3g} times the truth, "
            f"noise {fit.params['noise']:.3f}, misfit {misfit}"
        )
        ax.plot(fine[::5, 1] * UNITS[1], pg.predict(fit, fine * UNITS).mean.reshape(-1, 5))
        ax.set_prop_cycle(None)
        ax.plot(rods.TIMES * UNITS[1], data.y.reshape(-1, 5), ".", ms=4)
        ax.set(title=f"{kernel}: D / truth = {ratio:.3g}", xlabel="time (s)", ylim=(-0.1, 1))
    axes[0].set_ylabel("temperature at five sensors")
    save(figure, "rod")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
