"""What a velocity adds to a whole MAP fit of 6 sensors × 60 days × 10 minutes, with offsets."""

import logging
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import pdegp_jax as pg
from examples.benchmarks.timing import in_new_process, row
from examples.simulations import columns

LENGTH, DIFFUSIVITY, VELOCITY = 0.5, 8e-7, 1e-6


def write_record(path: Path, velocity: float) -> None:
    rng, unit = np.random.default_rng(0), LENGTH**2 / DIFFUSIVITY
    sensors, peclet = np.linspace(0, 1, 6), velocity * LENGTH / DIFFUSIVITY
    record = columns.simulate(rng, peclet, days=60, day=86400 / unit, sensors=sensors, per_day=144)
    offsets = np.resize(rng.normal(0, 0.05, 6), len(record.y))
    times = 600.0 * np.round(record.x[:, 1] * unit / 600)
    np.save(path, np.c_[LENGTH * record.x[:, 0], times, 12 + record.y + offsets])


def fit_twice(path: str, moving: bool) -> list[float]:
    """The seconds with compiling, and without."""
    rows, times = np.load(path), []
    for _ in range(2):
        start, data = time.perf_counter(), pg.observe(rows[:, :2], rows[:, 2])
        pg.fit_map(pg.models.heat(data, offsets=True, velocity=None if moving else 0.0), data)
        times.append(time.perf_counter() - start)
    return times


def main() -> None:
    found = []
    with tempfile.TemporaryDirectory() as folder:
        for velocity in (0.0, VELOCITY):  # each model gets a record that it describes
            write_record(path := Path(folder) / "record.npy", velocity)
            found.append(in_new_process("examples.benchmarks.velocity", path, velocity))
    for kind, still, moving in zip(("first", "second"), *found, strict=True):
        row(f"Heat, 51,840 readings, {kind} fit, at rest", still, "with a velocity", moving)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    print(*fit_twice(sys.argv[1], bool(float(sys.argv[2])))) if len(sys.argv) > 1 else main()
