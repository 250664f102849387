"""Five loudspeakers of unequal strength, seen by a planar array in a reverberant room."""

import numpy as np
from scipy.spatial.distance import cdist

import pdegp_jax as pg
from examples.figures.panels import panels, save

WAVENUMBER = 2 * np.pi * 1800 / 344
# Sorted by x, as a fit returns them. The third and fourth are three wavelengths apart.
POSITIONS = np.array(
    [[-1.6, -0.5, 4.6], [-0.7, 1.4, 5.2], [0.4, 1.1, 3.6], [0.97, 1.1, 3.7], [1.8, -1.5, 4.1]]
)
STRENGTHS = np.array([1, 0.5j, 0.3, -0.6, 0.25 - 0.2j])


def readings(rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Reverberation is 15 dB below the direct sound, and noise 40 dB."""
    x = np.column_stack([rng.uniform(-0.85, 0.85, (128, 2)), np.zeros(128)])
    r = cdist(x, POSITIONS)
    direct = -np.exp(-1j * WAVENUMBER * r) / (4 * np.pi * r) @ STRENGTHS
    directions = rng.normal(size=(3, 300))
    phases = WAVENUMBER * x @ (directions / np.linalg.norm(directions, axis=0)) + rng.uniform(
        0, 2 * np.pi, 300
    )
    noise = rng.normal(size=(128, 2)) @ [1, 1j] / np.sqrt(2)
    return x, direct + direct.std() * (
        0.178 * np.exp(1j * phases).sum(1) / np.sqrt(300) + 0.01 * noise
    )


def main() -> None:
    data = pg.observe(*readings(np.random.default_rng(0)))
    sources = pg.sources.unknown(None, low=[-2.5, -2.5, 3], high=[2.5, 2.5, 6])
    fit = pg.fit_map(pg.models.helmholtz(data, WAVENUMBER, sources), data)
    print("log evidence:", {count: round(value, 1) for count, value in fit.evidence.items()})
    print(
        "distance to the nearest source found (m):",
        cdist(POSITIONS, fit.params["source_positions"]).min(1).round(3),
    )
    figure, axes = panels(1, 2, 3.8)
    for ax, pair in zip(axes, ((0, 1), (0, 2)), strict=True):
        ax.plot(*POSITIONS[:, pair].T, "o", ms=14, mfc="none", color="black", label="truth")
        pg.plots.sources(fit, ax, axes=pair)
    axes[1].get_legend().remove()
    save(figure, "sources")


if __name__ == "__main__":
    main()
