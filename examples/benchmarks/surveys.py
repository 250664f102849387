"""Large surveys beside Harmonica's equivalent sources, and the two solvers against each other.

Give the folder of the measurements, and optionally the parts to run: small, medium, large.
"""

import sys
import tempfile
import time
from pathlib import Path

import jax
import numpy as np

import pdegp_jax as pg
from examples.benchmarks.timing import in_new_process, peak_gigabytes
from examples.simulations import surveys
from examples.validation.vectors import rms

LAYOUTS, SIZES = ("scattered", "flight_lines"), {"medium": 50_000, "large": 500_000}
# Of seven settings, the one that erred least on the scattered stations.
HARMONICA = {"depth": 3000, "damping": 100.0, "window_size": 20e3, "random_state": 0}


def simulated(layout: str, count: int) -> tuple[np.ndarray, ...]:
    """Stations, readings, new points, and the field there."""
    rng = np.random.default_rng(0)
    masses, new = surveys.buried(rng), surveys.scattered(rng, 2000)
    x = getattr(surveys, layout)(rng, count)
    return x, surveys.read(rng, masses, x), new, masses.field(new)


def ours(x: np.ndarray, y: np.ndarray, new: np.ndarray, truth: np.ndarray) -> list[float]:
    """The fit's time includes compiling, and saving with the weights. The loaded fit predicts."""
    start, data = time.perf_counter(), pg.observe(x, y)
    fit = pg.fit_map(pg.models.laplace(data, kernel="halfspace", solver="vecchia"), data)
    with tempfile.TemporaryDirectory() as folder:
        pg.save(fit, path := Path(folder, "survey.nc"))
        times, fit = [time.perf_counter() - start], pg.load(path)
    pg.predict_mean(fit, new[:1])  # compiles, as does the peer's first call
    for predict in (pg.predict_mean, pg.predict):
        start, field = time.perf_counter(), jax.block_until_ready(predict(fit, new))
        times.append(time.perf_counter() - start)
    low, high = field.interval(0.95)
    return [*times, rms(field.mean - truth), np.mean((low < truth) & (truth < high))]


def harmonica(x: np.ndarray, y: np.ndarray, new: np.ndarray, truth: np.ndarray) -> list[float]:
    from harmonica import EquivalentSourcesGB

    EquivalentSourcesGB(**HARMONICA).fit(tuple(x[::100].T), y[::100]).predict(
        tuple(new.T)
    )  # compiles
    start, sources = time.perf_counter(), EquivalentSourcesGB(**HARMONICA).fit(tuple(x.T), y)
    fitted, mean = time.perf_counter(), sources.predict(tuple(new.T))
    return [fitted - start, time.perf_counter() - fitted, np.nan, rms(mean - truth), np.nan]


def timed(method: str, layout: str, count: int) -> None:
    fit, mean, predict, error, held, memory = in_new_process(
        __spec__.name, "--one", method, layout, count
    )
    print(
        f"| {count:,}, {layout} | {method} | {fit:.0f} s | {mean:.2f} s "
        f"| {predict:.0f} s | {memory:.1f} GB "
        f"| {error:.4f} | {'' if np.isnan(held) else f'{held:.1%}'} |",
        flush=True,
    )


def compare(name: str, x: np.ndarray, y: np.ndarray, new: np.ndarray) -> None:
    """Each solver finds its own parameters."""
    data, points = pg.observe(x, y), np.stack([new, new + np.array([0, 0, 5000])])
    fields = []
    for solver in ("dense", "vecchia"):
        fit = pg.fit_map(pg.models.laplace(data, kernel="halfspace", solver=solver), data)
        fields.append(pg.predict(fit, points))
    shifts, ratios = (
        (fields[1].mean - fields[0].mean) / fields[0].std,
        fields[1].std / fields[0].std,
    )
    each = (
        f"{rms(s):.3f} | {r.min():.3f} to {r.max():.3f}"
        for s, r in zip(shifts, ratios, strict=True)
    )
    print(f"| {name} | {' | '.join(each)} |", flush=True)


def main(folder: Path, parts: list[str]) -> None:
    for count in (SIZES[part] for part in parts if part in SIZES):
        for layout in LAYOUTS:
            for method in ("ours", "harmonica")[: 1 + (count == SIZES["medium"])]:
                timed(method, layout, count)
    if "small" in parts:
        for layout in LAYOUTS:
            compare(f"3,000, {layout}", *simulated(layout, 3000)[:3])
        if (path := folder / "bushveld_gravity.csv").is_file():
            table = pg.read_table(path, columns={"u": "u_bouguer"})
            x = table[["x", "y", "z"]].to_numpy()
            new = np.random.default_rng(0).uniform(x.min(0), x.max(0), (2000, 3))
            compare("Bushveld", x, table["u"].to_numpy(), new)


if __name__ == "__main__":
    if sys.argv[1] == "--one":
        method = {"ours": ours, "harmonica": harmonica}[sys.argv[2]]
        print(*method(*simulated(sys.argv[3], int(sys.argv[4]))), peak_gigabytes())
    else:
        main(Path(sys.argv[1]), sys.argv[2:] or ["small", *SIZES])
