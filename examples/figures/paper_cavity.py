"""Figure 3 of Albert (2019), on a finite-element cavity, with the posterior that it lacks."""

import logging

import jax
import numpy as np
import numpyro.distributions as dist

import pdegp_jax as pg
from examples.figures.panels import panels, save, show_map
from examples.simulations import cavity_fem
from pdegp_jax.equations.helmholtz import cavity

FIELD, GRID, NOISE = cavity_fem.solve(), cavity.grid(), cavity.noise()
COUNTS, LAYOUTS = (12, 16, 24, 32, 48), 10


def problem(sensors: int, layout: int, kernel: str = "isotropic") -> tuple[pg.Model, object]:
    rng = np.random.default_rng([sensors, layout])
    x = rng.uniform(0, cavity.SIZE, (sensors, 2))
    data = pg.observe(x, FIELD(x) + NOISE * rng.normal(size=sensors))
    return pg.models.helmholtz(data, dist.Uniform(3, 20), cavity.POSITIONS, kernel), data


def main() -> None:
    u = FIELD(GRID)
    figure, axes = panels(2, 3)
    for kernel, style in (("isotropic", "o-"), ("squared_exponential", "s--")):
        fits = {n: [pg.fit_map(*problem(n, i, kernel)) for i in range(LAYOUTS)] for n in COUNTS}
        errors = [
            np.median([np.sqrt(np.mean((pg.predict(fit, GRID).mean - u) ** 2)) for fit in fits[n]])
            / np.abs(u).max()
            for n in COUNTS
        ]
        print(
            kernel,
            "error of the field:",
            *(f"{n}: {e:.1%}" for n, e in zip(COUNTS, errors, strict=True)),
        )
        label = kernel.replace("_", " ").replace("isotropic", "Helmholtz")
        axes[2].loglog(COUNTS, errors, style, label=label)
        # With a uniform prior, the scan is the likelihood in k.
        pg.plots.scan(fits[32][0], axes[4]).lines[-1].set(
            ls=style[1:], label=label, color=axes[2].lines[-1].get_color()
        )
        if kernel == "isotropic":
            found = np.array([fit.params["wavenumber"] for fit in fits[32]])
            print(f"error of k, 32 sensors: {np.median(abs(found / cavity.WAVENUMBER - 1)):.2%}")
    axes[2].set(title="Median error of the field", xlabel="sensors", ylabel="rms / peak")
    axes[2].set_xticks(COUNTS, COUNTS)
    axes[2].set_xticks([], minor=True)
    axes[2].legend(loc="lower left")
    axes[4].set(title="Likelihood scan, 32 sensors", ylim=(-100, 2))

    posteriors = {n: pg.sample(jax.random.key(0), *problem(n, 0), progress=False) for n in COUNTS}
    sensors = np.asarray(posteriors[32].data.x)
    show_map(axes[0], "Finite elements", GRID, u, sensors)
    show_map(
        axes[1],
        "Absolute error, 32 sensors",
        GRID,
        np.abs(pg.predict(posteriors[32], GRID).mean - u),
        sensors,
    )
    strengths = [pg.strengths(posterior) for posterior in posteriors.values()]
    mean, (low, high) = (
        np.array([s.mean for s in strengths]),
        np.stack([s.interval() for s in strengths], 1),
    )
    for i, true in enumerate(cavity.STRENGTHS):
        axes[3].errorbar(
            np.array(COUNTS) + i - 0.5,
            mean[:, i],
            [(mean - low)[:, i], (high - mean)[:, i]],
            fmt="o",
        )
        axes[3].axhline(true, color="black", ls=":")
    axes[3].set(title="Strengths with 95% intervals", xlabel="sensors", xticks=COUNTS)
    pg.plots.marginal(posteriors[32], axes[5]).set_title("NUTS posterior, 32 sensors")
    for ax in axes[4:]:
        ax.axvline(cavity.WAVENUMBER, ymax=0.88, color="black", ls=":")
    save(figure, "cavity")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
