"""Whole commands, from the start to the written report. Give the folder of the measurements."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

MEASURED = (
    "helmholtz room_line_array.csv --speed 300:400",
    "heat glacier_ice.csv --offsets --ideal-sensors",
    "heat glacier_ice.csv --offsets",
    "flow piv_raw.vec --map",
)


def timed(words: list[str], folder: str) -> float:
    """The folder takes the results and the compiled code."""
    command, start = [sys.executable, "-m", "pdegp_jax.cli", *words], time.perf_counter()
    environment = os.environ | {"XDG_CACHE_HOME": folder}
    subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
    return time.perf_counter() - start


def main(data: Path) -> None:
    with tempfile.TemporaryDirectory() as folder:
        print(f"| --help | {sorted(timed(['--help'], folder) for _ in range(5))[2]:.2f} s |")
        print(f"| demo | {timed(['demo'], folder):.0f} s |")
        print(f"| The same again | {timed(['demo'], folder):.0f} s |", flush=True)
    for line in MEASURED:
        equation, name, *options = line.split()
        if (file := data.resolve() / name).exists():
            with tempfile.TemporaryDirectory() as folder:
                took = timed(["fit", equation, str(file), *options], folder)
            print(f"| fit {line} | {took:.0f} s |", flush=True)


if __name__ == "__main__":
    main(Path(*sys.argv[1:]))
