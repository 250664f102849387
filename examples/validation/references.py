"""Every measurement that has a reference value, through the command line's defaults.

Prints the manual's table: whether each 95% interval held its reference, missed it with a warning,
or missed it in silence. A measurement gets only the options that state how it was made. To add one,
add it to `MEASUREMENTS`.

    python -m examples.validation.references FOLDER [NAME ...] [--out RUNS] [--map]

RUNS keeps each row's results, log and outcome. A row whose outcome is there is not fitted again, so
take a new folder once the package has changed.
"""

import argparse
import functools
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import pdegp_jax as pg
from pdegp_jax.support.files import replacing

Interval = tuple[float, float]


class Reference(NamedTuple):
    """A value, or a range of values, that is known from elsewhere."""

    name: str  # a parameter in summary.json, unless there is a `derive`
    value: float | Interval  # in SI units
    source: str
    unit: str
    size: float = 1.0  # of that unit, in SI units
    derive: Callable[[Any], Interval] | None = None  # finds our interval from the saved result


class Measurement(NamedTuple):
    """A file, the command that fits it, and its references."""

    name: str  # for the study's command line and its files
    title: str  # for the table, with the people who measured it
    command: str  # what follows `pdegp fit`: the equation, the file and the options
    references: Sequence[Reference]
    record: tuple[str, str] | None = None  # a column and its value, if the file has several records


def _mean_interval(result: Any, x: np.ndarray, direction: np.ndarray) -> np.ndarray:
    """Bound the mean of components over the last axis but one, as if all erred the same way."""
    field = pg.predict(
        result, x.reshape(-1, x.shape[-1]), direction=direction.reshape(-1, x.shape[-1])
    )
    return np.reshape(field.interval(0.95), (2, *x.shape[:-1])).mean(-1)


def _vertical_gradient(result: Any) -> Interval:
    """∂Bz/∂z across the middle of the probe's sphere."""
    step, up_and_down = 0.02, np.array([[0, 0, 1.0], [0, 0, -1.0]])
    x = np.mean(result.data.x, axis=0) + step * up_and_down
    return tuple(_mean_interval(result, x, up_and_down) / step)


@functools.cache
def _swirl(result: Any) -> tuple[np.ndarray, np.ndarray]:
    """Radii about the vortex's centre, and the interval of the mean clockwise speed at each."""
    radii, turn = np.arange(8e-3, 32e-3, 2e-4), np.exp(2j * np.pi * np.arange(12) / 12)
    places = -7.4e-3 - 5.2e-3j + radii[:, None] * turn
    x, direction = (np.stack([z.real, z.imag], -1) for z in (places, -1j * turn + 0 * places))
    return radii, _mean_interval(result, x, direction)


def _peak_swirl(result: Any) -> Interval:
    return tuple(_swirl(result)[1].max(axis=1))


def _core_radius(result: Any) -> Interval:
    """The radii at which the swirl may have its peak."""
    radii, (low, high) = _swirl(result)
    return tuple(radii[high >= low.max()][[0, -1]])


def _speed(value: float, source: str) -> list[Reference]:
    return [Reference("speed", value, source, "m/s")]


def _diffusivity(value: float | Interval, source: str) -> Reference:
    return Reference("diffusivity", value, source, "mm²/s", 1e-6)


def _tracer(velocity: float, diffusivity: float) -> list[Reference]:
    source = "same data, with the inlet known"
    return [
        Reference("velocity", velocity, source, "mm/s", 1e-3),
        _diffusivity(diffusivity, source),
    ]


def _aquifer(transmissivity: float, storativity: float, program: str) -> list[Reference]:
    """A pumped well is a line heater, with T for the conductivity and S for the heat capacity."""
    return [
        Reference("conductivity", transmissivity, f"T; same data, {program}", "m²/s"),
        Reference("heat_capacity", storativity, f"S; same data, {program}", ""),
    ]


def _ground(conductivity: float) -> list[Reference]:
    return [Reference("conductivity", conductivity, "same data, pyTRT", "W/(m K)")]


_ROOM_AIR = _speed(343, "air at 20 °C")
_COPPER = [_diffusivity((1.02e-4, 1.17e-4), "from the author's fit to the handbook's")]
_OFFICE_MICROPHONES = ",".join(f"0:{0.03 * i:.2f}:0" for i in range(32))
# The pumps and the boreholes' heaters are still on when their records end.
_WELL = "--column x=r --column u=drawdown --pulse 0:1e6"
_BOREHOLE = "--sensors T_fluid --pulse 0:1e6"

MEASUREMENTS = (
    Measurement("room", "Room, 8 frequencies (E. Zea)", "helmholtz room_line_array.csv", _ROOM_AIR),
    Measurement(
        "broadband",
        "The same, 256 frequencies, with `--bands 8`",
        "helmholtz room_line_array_broadband.csv --bands 8",
        _ROOM_AIR,
    ),
    Measurement(
        "office",
        "Office, 32 impulse responses (M. Pezzoli and colleagues)",
        f"helmholtz line_array.wav --positions {_OFFICE_MICROPHONES} --band 100:1500",
        _ROOM_AIR,
    ),
    Measurement(
        "sphere",
        "Sound on a rigid sphere (B. Bernschütz)",
        "helmholtz rigid_sphere.csv",
        _speed(347, "air at 25.4 °C"),
    ),
    Measurement(
        "duct",
        "Empty duct (T. Jüterbock)",
        "helmholtz tube.csv --column re=p_real --column im=p_imag",
        _speed(346.6, "same data, two waves"),
        ("record", "empty"),
    ),
    Measurement(
        "loudspeaker",
        "Loudspeaker before a plane array (G. Chardon and U. Boureau)",
        "helmholtz planar_array_one_source.csv --speed 344 --find-sources 1 "
        "--search=-2.5:2.5,-2.5:2.5,3:6",
        [
            Reference(f"source_positions[0, {axis}]", value, "same data, the authors", "m")
            for axis, value in enumerate([-1.606, -0.470, 4.599])
        ],
    ),
    Measurement(
        "magnet",
        "Gradient magnet (M. Boberg, T. Knopp and M. Möddel)",
        "laplace magnet_gradient_field.csv --gradient Bx,By,Bz",
        [
            Reference(
                "∂Bz/∂z",
                (1.95, 2.05),
                "nominally 2; we allow 2.5%",
                "T/m",
                derive=_vertical_gradient,
            )
        ],
    ),
    Measurement(
        "vortex",
        "Wing-tip vortex (J. Ely)",
        "flow vortex_piv.csv",
        [
            Reference("core radius", 17.4e-3, "the author", "mm", 1e-3, _core_radius),
            Reference("peak swirl", (3.05, 3.15), "the author's 3.1", "m/s", derive=_peak_swirl),
        ],
    ),
    Measurement(
        "ice",
        "Greenland ice (PROMICE, GEUS)",
        "heat glacier_ice.csv",
        [_diffusivity(1.25e-6, "ice at -16 °C")],
    ),
    Measurement(
        "soil",
        "Desert soil (NOAA NCEI)",
        "heat desert_soil.csv",
        [_diffusivity((0.26e-6, 0.30e-6), "same data, amplitude and phase")],
    ),
    Measurement(
        "streambed",
        "Streambed (N. Flipo, A. Rivière, A. Baudin and colleagues)",
        "heat streambed.csv --capacity-ratio 1.15",
        [
            _diffusivity(9.5e-7, "same data, the authors"),
            Reference("darcy_flux", (3.5e-8, 1.4e-7), "same data, the authors", "µm/s", 1e-6),
        ],
    ),
    Measurement(
        "saturated",
        "Tracer, saturated sand (S. Shiozawa)",
        "heat tracer_saturated.csv --velocity",
        _tracer(4.17e-4, 2.2e-7),
    ),
    Measurement(
        "unsaturated",
        "Tracer, unsaturated sand (S. Shiozawa)",
        "heat tracer_unsaturated.csv --velocity",
        _tracer(4.22e-5, 6.5e-8),
    ),
    *(
        Measurement(
            f"copper_{period}",
            f"Bare copper rod, period {period} s (Infinite-Improbability)",
            "heat angstrom_cu.csv --column t=t --column u=T --loss",
            _COPPER,
            ("period", period),
        )
        for period in ("1000", "500")
    ),
    Measurement(
        "needle",
        "Heat pulse in agar (N. J. Kinar, J. W. Pomeroy and B. Si)",
        "heat heat_pulse.csv --positions 0.006 --pulse 0:8",
        [_diffusivity(1.41e-7, "agar gel")],
    ),
    Measurement(
        "flash",
        "Laser flash on molybdenum (the Misura project)",
        "heat laser_flash.csv --positions 0.003152 --pulse 0:0.0005 --heater plane",
        [_diffusivity((43e-6, 46e-6), "same data, the instrument")],
    ),
    Measurement(
        "korendijk",
        "Pumping test, Oude Korendijk (Kruseman and de Ridder)",
        f"heat pump_oude_korendijk.csv {_WELL} --power {788 / 86400:.6g}",
        _aquifer(5.35e-3, 1.8e-4, "AQTESOLV"),
    ),
    Measurement(
        "dalem",
        "Pumping test in a leaky aquifer, Dalem (Kruseman and de Ridder)",
        f"heat pump_dalem.csv {_WELL} --power {761 / 86400:.6g}",
        _aquifer(1.94e-2, 1.8e-3, "TTim"),
    ),
    # The position is the borehole's radius, and the power is the record's mean over its length.
    *(
        Measurement(
            site.lower(),
            f"Thermal response test, {site} (W. Peere)",
            f"heat trt_{site.lower()}.csv {_BOREHOLE} --positions {radius} --power {power:.4g}",
            _ground(conductivity),
        )
        for site, radius, power, conductivity in (
            ("Linz", 0.0665, 7191 / 150, 2.214),
            ("Dinsl", 0.11, 4982 / 99.3, 2.306),
            ("Ravensburg", 0.10, 9626 / 193.5, 2.268),
        )
    ),
)


class Outcome(NamedTuple):
    """What one run of `pdegp fit` gave, as it is kept in the output folder."""

    command: list[str]  # the measurement's command and record, and the further flags
    status: int
    seconds: float
    codes: list[str]  # of the warnings
    intervals: dict[str, Interval]  # by the quantity's name


def launch(arguments: list[str], log: Path) -> int:
    """Run `pdegp` in a process of its own, which returns its memory, and give the exit status."""
    with log.open("wb") as file:
        command = [sys.executable, "-m", "pdegp_jax.cli", *arguments]
        return subprocess.run(command, stdout=file, stderr=file, check=False).returncode


def arguments_of(measurement: Measurement, folder: Path, run: Path) -> list[str]:
    """Return the arguments of `pdegp`. One record of several is first copied to beside `run`."""
    equation, name, *options = measurement.command.split()
    file = folder / name
    if measurement.record is not None:
        (column, value), table = measurement.record, pd.read_csv(file, dtype=str)
        file = run.with_suffix(".csv")
        table[table[column] == value].drop(columns=column).to_csv(file, index=False)
    return ["fit", equation, str(file), *options, "--out", str(run)]


def outcome_of(measurement: Measurement, folder: Path, runs: Path, flags: Sequence[str]) -> Outcome:
    """Fit a measurement, unless `runs` holds the outcome of the same command already."""
    run, command = (
        runs / measurement.name,
        [measurement.command, *(measurement.record or ()), *flags],
    )
    kept, log = run.with_suffix(".json"), run.with_suffix(".log")
    if kept.is_file() and (old := Outcome(**json.loads(kept.read_bytes()))).command == command:
        return old
    kept.unlink(missing_ok=True)
    start = time.monotonic()
    status = launch([*arguments_of(measurement, folder, run), *flags], log)
    outcome = Outcome(command, status, round(time.monotonic() - start), [], {})
    print(f"{measurement.name}: status {status} after {outcome.seconds} s", file=sys.stderr)
    if status:  # it is not kept, so that the next study tries again
        print(log.read_text("utf-8", "replace").strip()[-500:], file=sys.stderr)
        return outcome
    summary = json.loads((run / "summary.json").read_bytes())
    intervals = {name: (row["low"], row["high"]) for name, row in summary["parameters"].items()}
    if derived := [reference for reference in measurement.references if reference.derive]:
        result = pg.load(run / "posterior.nc")
        intervals |= {reference.name: reference.derive(result) for reference in derived}
    outcome = outcome._replace(codes=summary["warning_codes"], intervals=intervals)
    with replacing(kept) as unfinished:
        unfinished.write_text(json.dumps(outcome._asdict(), indent=1), "utf-8")
    return outcome


def verdict(reference: Reference, outcome: Outcome) -> str:
    """Judge an interval. It holds a range of reference values if it has any of them."""
    if outcome.status:
        return "Refused" if outcome.status == 2 else "**Failed**"
    codes = ", ".join(f"`{code}`" for code in dict.fromkeys(outcome.codes))
    low, high = outcome.intervals[reference.name]
    if low <= np.max(reference.value) and np.min(reference.value) <= high:
        return f"Held, with {codes}" if codes else "Held"
    return f"Warned: {codes}" if codes else "**Wrong in silence**"


def _interval_text(interval: Interval, reference: Reference) -> str:
    """Format an interval with three digits, or with enough to show which side the reference is."""
    ends = np.divide(interval, reference.size)
    values = np.unique([*ends, *np.ravel(reference.value) / reference.size])
    digits = next((n for n in range(3, 7) if len({f"{v:.{n}g}" for v in values}) == len(values)), 7)
    return " to ".join(f"{float(f'{end:.{digits}g}'):.7g}" for end in ends)


def table_lines(
    measurements: Sequence[Measurement], folder: Path, runs: Path, flags: Sequence[str] = ()
) -> Iterator[str]:
    """Yield the lines of the Markdown table, each as soon as its fit is done."""
    runs.mkdir(parents=True, exist_ok=True)
    yield "| Measurement | Quantity | Reference | Our 95% interval | Verdict |"
    yield "|---|---|---|---|---|"
    for measurement in measurements:
        if not (file := folder / measurement.command.split()[1]).is_file():
            print(f"{measurement.name}: skipped, since there is no {file}", file=sys.stderr)
            continue
        outcome = outcome_of(measurement, folder, runs, flags)
        for number, reference in enumerate(measurement.references):
            known = " to ".join(f"{v / reference.size:g}" for v in np.ravel(reference.value))
            interval = outcome.intervals.get(reference.name)
            cells = (
                "" if number else measurement.title,
                (reference.name if reference.derive else f"`{reference.name}`")
                + f" ({reference.unit})" * bool(reference.unit),
                f"{known} ({reference.source})",
                "" if interval is None else _interval_text(interval, reference),
                verdict(reference, outcome),
            )
            yield f"| {' | '.join(cells)} |"


def main() -> None:
    names = [measurement.name for measurement in MEASUREMENTS]
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", type=Path, help="the folder with the measurements")
    parser.add_argument("names", nargs="*", help=f"some of {', '.join(names)}; by default all")
    parser.add_argument("--out", type=Path, help="keep the runs here, and resume from them")
    parser.add_argument("--map", action="store_true", help="fit by MAP instead of sampling")
    given = parser.parse_intermixed_args()
    if unknown := [name for name in given.names if name not in names]:
        parser.error(f"no measurement is called {unknown[0]}; choose from {', '.join(names)}")
    chosen = [one for one in MEASUREMENTS if one.name in (given.names or names)]
    with tempfile.TemporaryDirectory() as scratch:
        runs, flags = given.out or Path(scratch), ["--map"] * given.map
        for line in table_lines(chosen, given.folder, runs, flags):
            print(line, flush=True)


if __name__ == "__main__":
    main()
