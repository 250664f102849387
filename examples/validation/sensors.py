"""Intervals on simulated instruments whose errors the model is not told.

Give the names of some studies to run only those, and a number for fewer cases than 100.
"""

import logging
import sys
from collections.abc import Callable

import jax
import numpy as np
import pandas as pd

import pdegp_jax as pg
from examples.simulations import instruments
from examples.simulations.instruments import DIFFUSIVITY, SPEED, Measurement
from pdegp_jax.pipeline.infer import Outcome, infer

FREQUENCIES = {"one frequency": np.array([700.0]), "six frequencies": np.linspace(300, 900, 6)}
PERIODS = (5, 10, 20, 40, 70)
FAULTS = ("stuck", "dead", "reversed", "swapped")
Row = dict[str, object]


def observed(case: Measurement) -> object:
    return pg.observe(case.x, case.y, direction=case.direction)


def compared(
    case: Measurement, model: Callable, measure: Callable[[object], dict[str, tuple]]
) -> Row:
    """`measure` gives, for each quantity, the share of it inside its interval and the width."""
    data, settings = observed(case), {"ideal": False, "inferred": True, "given": case.tolerances}
    found = {
        name: measure(pg.fit_map(model(data, tolerances=tolerances), data))
        for name, tolerances in settings.items()
    }
    row: Row = {}
    for quantity in found["ideal"]:
        row |= {f"{quantity} held, {name}": own[quantity][0] for name, own in found.items()}
        row[f"{quantity} width ratio"] = (
            found["inferred"][quantity][1] / found["given"][quantity][1]
        )
    return row


def parameter(fit: object, name: str, truth: float) -> tuple[bool, float]:
    low, high = pg.summary(fit).loc[name, ["low", "high"]]
    return low <= truth <= high, high - low


def field(estimate: object, truth: np.ndarray) -> tuple[float, float]:
    low, high = (np.array([np.real(end), np.imag(end)]) for end in estimate.interval())
    parts = np.array([truth.real, truth.imag])[: 1 + np.iscomplexobj(truth)]
    inside = (low[: len(parts)] <= parts) & (parts <= high[: len(parts)])
    return inside.mean(), np.mean(high - low)


def rods(seed: int) -> Row:
    case = instruments.rod(seed)
    points = np.random.default_rng(seed).uniform(case.x.min(0), case.x.max(0), (50, 2))

    def measure(fit: object) -> dict[str, tuple]:
        temperature = field(pg.predict(fit, points), case.field(points))
        return {"D": parameter(fit, "diffusivity", DIFFUSIVITY), "field": temperature}

    return {"group": instruments.DRIVES[seed % 3], **compared(case, pg.models.heat, measure)}


def microphones(seed: int, group: str) -> Row:
    case = instruments.microphones(seed, frequency := FREQUENCIES[group])
    points = np.random.default_rng(seed).uniform(case.x.min(0), case.x.max(0), (50, 2))

    def measure(fit: object) -> dict[str, tuple]:
        pressure = field(pg.predict(fit, points), case.field(points))
        return {"wavenumber": parameter(fit, "speed", SPEED), "field": pressure}

    def model(data: object, **options: object) -> object:
        return pg.models.acoustic(data, frequency, **options)

    return compared(case, model, measure)


def magnetometer(seed: int) -> Row:
    case = instruments.magnetometer(seed)
    points = np.random.default_rng(seed).uniform(-0.57, 0.57, (20, 3))

    def measure(fit: object) -> dict[str, tuple]:
        vectors = pg.predict(fit, points.repeat(3, 0), direction=np.tile(np.eye(3), (20, 1)))
        return {"field": field(vectors, case.field(points).ravel())}

    return compared(case, pg.models.laplace, measure)


def command_line(x: np.ndarray, y: np.ndarray, **options: object) -> Outcome:
    """What `pdegp fit heat --map` finds, without its reading and writing of files."""
    data = pg.observe(x, y)
    return infer(pg.models.heat(data, **options), data, refit=True)


def periods(seed: int) -> Row:
    runs = [command_line(*instruments.laboratory_rod(seed, p), offsets=True) for p in PERIODS]
    row: Row = {}
    as_ideal = [run.review.ideal or run.result for run in runs]
    for name, fits in (("ideal", as_ideal), ("default", [run.result for run in runs])):
        low, high = np.array([pg.summary(f).loc["diffusivity", ["low", "high"]] for f in fits]).T
        row[f"share a point, {name}"] = low.max() <= high.min()
    held = np.mean((low <= DIFFUSIVITY) & (high >= DIFFUSIVITY))
    row["misfit warned"] = np.mean(
        [any(w.code == "misfit" for w in r.result.warnings) for r in runs]
    )
    for period, ratio in zip(PERIODS, high / low, strict=True):
        row[f"high/low at {period} s"] = ratio
        row[f"the least possible at {period} s"] = instruments.least_high_over_low(period)
    narrow = high / low < 1.7
    return row | {"D held": held, "under 1.7": narrow.mean(), "all under 1.7": narrow.all()}


def wild(seed: int) -> Row:
    """Half are a failing thermometer's codes, and half are off by 0.1 to 3 signals."""
    case, rng = instruments.rod(seed), np.random.default_rng(seed)
    rows = rng.choice(len(case.y), len(case.y) // 100, replace=False)
    off = case.y[rows] + rng.choice([-1, 1], len(rows)) * 10 ** rng.uniform(-1, 0.5, len(rows))
    y = case.y.copy()
    y[rows] = np.where(rng.uniform(size=len(rows)) < 0.5, rng.choice([85, -127, 0], len(rows)), off)
    clean, spoilt = observed(case), pg.observe(case.x, y)
    before = pg.fit_map(pg.models.heat(clean, tolerances=True), clean)
    after = pg.fit_map(pg.models.heat(spoilt, tolerances=True, outliers=True), spoilt)
    move = abs(float(after.params["diffusivity"] / before.params["diffusivity"]) - 1)
    listed = np.isin(after.outliers.row, rows)
    return {
        "moved under 2%": move < 0.02,
        "move": move,
        "share listed": listed.sum() / len(rows),
        "wrongly listed": (~listed).sum(),
        "misfit warned": any(warning.code == "misfit" for warning in after.warnings),
    }


def faulty(seed: int) -> Row:
    case, rng = instruments.rod(seed, least_sensors=7), np.random.default_rng(seed)
    fault, y = FAULTS[seed % 4], case.y.reshape(len(np.unique(case.x[:, 1])), -1).copy()
    one, other = rng.choice(y.shape[1], 2, replace=False)
    if fault == "swapped":
        y[:, [one, other]] = y[:, [other, one]]
    elif fault == "reversed":
        y[:, one] = 2 * instruments.ROOM_TEMPERATURE - y[:, one]
    else:
        y[:, one] = y[0, one] if fault == "stuck" else rng.normal(0, 0.01, len(y))
    data = pg.observe(case.x, y.ravel())
    suspects = pg.check_sensors(pg.fit_map(pg.models.heat(data), data)).query("suspect")
    named = set(suspects.index) == ({one, other} if fault == "swapped" else {one})
    kind = named and all(found.startswith(fault) for found in suspects.fault)
    return {"group": fault, "named, and no other": named, "with its fault": kind}


def ideal(seed: int) -> Row:
    check, ideal = command_line(*instruments.rod(seed, ideal=True)[:2]).review
    group = instruments.DRIVES[seed % 3]
    return {"group": group, "accused": bool(check.faults), "refit": ideal is not None}


STUDIES: dict[str, Callable[[int], Row]] = {
    "rods": rods,
    "microphones": lambda seed: microphones(seed, "one frequency"),
    "broadband": lambda seed: microphones(seed, "six frequencies"),
    "magnetometer": magnetometer,
    "periods": periods,
    "wild": wild,
    "faulty": faulty,
    "ideal": ideal,
}


def main(words: list[str]) -> None:
    logging.disable(logging.WARNING)
    count = next((int(word) for word in words if word.isdecimal()), 100)
    for name in [word for word in words if not word.isdecimal()] or STUDIES:
        table = pd.DataFrame([STUDIES[name](seed) for seed in range(count)])
        numbers = table.drop(columns="group", errors="ignore").astype(float)
        summary = numbers.agg(["mean", "median", "max"])
        if "group" in table:
            summary = pd.concat([summary, numbers.groupby(table["group"]).mean()])
        print(f"\n{name}, {count} cases\n{summary.T.round(3).to_string()}", flush=True)
        jax.clear_caches()


if __name__ == "__main__":
    main(sys.argv[1:])
