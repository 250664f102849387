"""The gallery's scripts on public measurements, which the project may not redistribute.

Each script runs as it is, except that it reads the measured file in place of its own.
"""

import contextlib
import runpy
import sys
import tempfile
from pathlib import Path
from typing import Any
from unittest import mock

import pdegp_jax as pg
from examples.figures.gallery import SCRIPTS

MEASURED: dict[str, tuple[str, dict[str, Any]]] = {
    "gravity": ("bushveld_gravity.csv", {"columns": {"u": "u_bouguer"}}),
    "instrument": ("glacier_ice.csv", {}),
    "loudspeaker": ("planar_array_one_source.csv", {}),
    "pulse": ("heat_pulse.csv", {"positions": [0.006]}),
    "rod": ("glacier_ice.csv", {}),
    "room": ("room_line_array.csv", {}),
    "streambed": ("streambed.csv", {}),
    "tracer": ("tracer_saturated.csv", {}),
    "vortex": ("vortex_piv.csv", {}),
}

if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    for script in (script for script in SCRIPTS if script.stem in MEASURED):
        name, options = MEASURED[script.stem]
        if not (folder / name).is_file():
            print(f"{script.stem}: skipped, since there is no {folder / name}")
            continue
        print(f"{script.stem}, on {name}:", flush=True)
        table = pg.read_table(folder / name, **options)
        with (
            tempfile.TemporaryDirectory() as scratch,
            contextlib.chdir(scratch),
            mock.patch.object(pg, "read_table", return_value=table),
        ):
            runpy.run_path(str(script))
