"""Figures 1 and 2 of Albert (2019): Laplace's equation from eight boundary points."""

import logging
from collections.abc import Callable

import numpy as np
import numpyro.distributions as dist

import pdegp_jax as pg
from examples.figures.panels import panels, save, show_map

NOISE, SCALE, NOISE_DRAWS = 0.1, 2.0, 100
SENSORS = np.array([(x, y) for x in (-1.0, 0.0, 1.0) for y in (-1.0, 0.0, 1.0) if x or y])
GRID = np.stack(np.meshgrid(*[np.linspace(-1, 1, 81)] * 2), axis=-1).reshape(-1, 2)


def truth(x: np.ndarray) -> np.ndarray:
    return 0.5 * np.exp(x[:, 1]) * np.cos(x[:, 0]) + np.exp(2 * x[:, 0]) * np.cos(2 * x[:, 1])


def model(kernel: Callable) -> pg.Model:
    """The paper states no amplitude, so it is inferred."""
    return pg.Model(
        {"amplitude": dist.LogUniform(0.1, 1000.0)},
        lambda p: pg.GP(kernel(SCALE, amplitude=p["amplitude"]), NOISE),
    )


def main() -> None:
    noise = NOISE * np.random.default_rng(0).normal(size=(NOISE_DRAWS, len(SENSORS)))
    data, u = pg.observe(SENSORS, truth(SENSORS) + noise), truth(GRID)
    kernels = {
        "dipole": pg.kernels.laplace_dipole,
        "squared exponential": pg.kernels.squared_exponential,
    }
    results = {name: pg.fit_map(model(kernel), data) for name, kernel in kernels.items()}
    fields = {name: pg.predict(result, GRID) for name, result in results.items()}
    densities = {n: pg.source_density(r, GRID, pg.operators.laplace()) for n, r in results.items()}
    for name, field in fields.items():
        errors = np.abs(field.mean - u[None]) / np.abs(u).max()
        print(
            f"{name}: error {np.median(np.sqrt((errors**2).mean(1))):.1%} of the peak (rms), "
            f"{np.median(errors.max(1)):.1%} at most; |Δū| {np.abs(densities[name]).max():.1e}; "
            f"the 95% band holds {np.mean(np.abs(field.mean - u[None]) < 1.96 * field.std):.0%}"
        )

    ours, generic = fields.values()
    figure, axes = panels(2, 2, 3.5)
    show_map(axes[0], "Truth", GRID, u, SENSORS)
    show_map(axes[1], "Mean, dipole kernel", GRID, ours.mean[0], SENSORS, np.abs(u).max())
    show_map(axes[2], "Absolute error", GRID, np.abs(ours.mean[0] - u), SENSORS)
    show_map(axes[3], "Half width of the 95% band", GRID, 1.96 * ours.std[0], SENSORS)
    save(figure, "laplace")

    figure, axes = panels(2, 2, 3.5)
    show_map(axes[0], "Mean, squared exponential", GRID, generic.mean[0], SENSORS, np.abs(u).max())
    show_map(
        axes[1], "Difference from the dipole kernel", GRID, (generic.mean - ours.mean)[0], SENSORS
    )
    show_map(axes[2], "Half width of the 95% band", GRID, 1.96 * generic.std[0], SENSORS)
    show_map(
        axes[3], "Spurious source density Δū", GRID, densities["squared exponential"][0], SENSORS
    )
    save(figure, "laplace_generic")


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    main()
