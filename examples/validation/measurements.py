"""The gallery's scripts on public measurements, which the project may not redistribute.

Each script runs as it is, except that it reads the measured file in place of its own. That
gives the figures on the gallery's pages. `references.py` judges the command line on these files.
"""

import contextlib
import runpy
import sys
import tempfile
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import pdegp_jax as pg
from examples.figures.gallery import SCRIPTS

MEASURED: dict[str, tuple[str, dict[str, Any]]] = {
    "gravity": ("bushveld_gravity.csv", {"columns": {"u": "u_bouguer"}}),
    "instrument": ("glacier_ice.csv", {}),
    "listening": ("line_array.wav", {}),
    "loudspeaker": ("planar_array_one_source.csv", {}),
    "placing": ("bushveld_gravity.csv", {"columns": {"u": "u_bouguer"}}),
    "pulse": ("heat_pulse.csv", {"positions": [0.006]}),
    "rod": ("glacier_ice.csv", {}),
    "room": ("room_line_array.csv", {}),
    "streambed": ("streambed.csv", {}),
    "tracer": ("tracer_saturated.csv", {}),
    "vortex": ("vortex_piv.csv", {}),
}


def _instead(read: Callable, path: Path, _: str, **options: Any) -> Any:
    return read(path, **options)


if __name__ == "__main__":
    folder = Path(sys.argv[1]).resolve()
    for script in (script for script in SCRIPTS if script.stem in MEASURED):
        name, options = MEASURED[script.stem]
        if not (folder / name).is_file():
            print(f"{script.stem}: skipped, since there is no {folder / name}")
            continue
        print(f"{script.stem}, on {name}:", flush=True)
        if name.endswith(".wav"):
            reader, read = "read_audio", partial(_instead, pg.read_audio, folder / name)
        else:
            reader, read = (
                "read_table",
                mock.Mock(return_value=pg.read_table(folder / name, **options)),
            )
        with (
            tempfile.TemporaryDirectory() as scratch,
            contextlib.chdir(scratch),
            mock.patch.object(pg, reader, read),
        ):
            runpy.run_path(str(script))
