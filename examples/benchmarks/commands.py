"""Whole commands, from the start to the written report.

Give the folder of the measurements, and optionally the groups to run. With `--beside`, another
installation takes turns with this one, and the last column is its time over ours.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import pandas as pd

from examples.simulations import instruments

# Each group shares one cache of compiled code, which is empty at its start.
GROUPS = {
    "help": ["--help"],
    "demo": ["demo", "demo"],
    "ice": ["fit heat glacier_ice.csv --offsets --map", "fit heat shorter.csv --offsets --map"],
    "nuts": ["fit heat glacier_ice.csv --offsets"],
    "eighth": ["fit heat logger_331.csv --offsets --map"],
    "logger": ["fit heat logger_2650.csv --offsets --map"],
    "tenfold": ["fit heat logger_26500.csv --offsets --map"],
    "streambed": ["fit heat streambed.csv --offsets --window 3d --map"],
    "vortex": ["fit flow vortex_piv.csv --map"],
    "room": ["fit helmholtz room_line_array.csv --speed 300:400 --map"],
}


def input_file(name: str, data: Path, folder: Path) -> Path:
    """A measurement, the first 200 days of the ice, or a simulated logger with so many times."""
    if name == "shorter.csv":
        pd.read_csv(data / "glacier_ice.csv")[:1200].to_csv(folder / name, index=False)
    elif name.startswith("logger_"):
        x, u = instruments.logger(0, int(Path(name).stem.removeprefix("logger_")))
        pd.DataFrame({"x": x[:, 0], "t": x[:, 1], "u": u}).to_csv(folder / name, index=False)
    else:
        return data / name
    return folder / name


def timed(python: str, lines: list[str], data: Path) -> list[float]:
    """The seconds that each line takes, in one new folder for the results and the cache."""
    found = []
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"XDG_CACHE_HOME": folder, "PYTHONPATH": ""}
        for line in lines:
            words = [
                str(input_file(word, data, Path(folder))) if word.endswith(".csv") else word
                for word in line.split()
            ]
            command, start = [python, "-m", "pdegp_jax.cli", *words], time.perf_counter()
            subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
            found.append(time.perf_counter() - start)
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("groups", nargs="*", default=list(GROUPS))
    parser.add_argument("--beside", help="The Python of another installation.")
    options = parser.parse_args()
    data = options.data.resolve()
    for group in options.groups:
        if not (data.is_dir() or group in ("help", "demo", "eighth", "logger", "tenfold")):
            continue
        ours = timed(sys.executable, GROUPS[group], data)
        theirs = timed(options.beside, GROUPS[group], data) if options.beside else []
        for i, (line, took) in enumerate(zip(GROUPS[group], ours, strict=True)):
            beside = f" {theirs[i]:.3g} s | {theirs[i] / took:.2f} |" if theirs else ""
            print(f"| {line} | {took:.3g} s |{beside}", flush=True)


if __name__ == "__main__":
    main()
