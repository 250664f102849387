import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from examples.simulations.exports import EXPORTS

FIT = "fit laplace plate.csv --map --ideal-sensors --scale 2 --amplitude 1 --noise"


def test_inspect_shows_what_was_understood(pdegp):
    Path("bed.dat").write_text(EXPORTS["TOA5, joined"][0])
    status, text = pdegp("inspect bed.dat --positions 0.02,0.05")
    assert status == 0
    for fact in (
        "a Campbell TOA5 table",
        "mV to V",
        "1 '+INF'",
        "5 readings of 2 sensors",
        "3 times over 20 min, in steps of 10 min, from 2023-12-31 23:50:00",
        "'Bed(1,2)' at 0.05",
    ):
        assert fact in text


def test_inspect_goes_as_far_as_it_can(pdegp):
    Path("a.csv").write_text("time,A\x1b[2J\n01/02/2024 10:00,1\n01/02/2024 10:05,2\n")
    status, text = pdegp("inspect a.csv")
    assert (status, "First cell" in text, "--day-first" in text, "\x1b" in text) == (
        2,
        True,
        True,
        False,
    )
    status, text = pdegp("inspect a.csv --day-first")
    assert (status, "steps of 5 min" in text, "give --positions" in text) == (0, True, True)


def test_options_for_any_table(pdegp):
    Path("a.csv").write_text("9^9^9\nx^t^u\n0^0:00^7\n1^0:30^-5\n1^1:00^ERR\n1^1:30^3\n1^2:00^4\n")
    line = "--separator ^ --header-row 2 --data-row 4 --time-format %M:%S --missing ERR,-5"
    status, text = pdegp(f"inspect a.csv {line}")
    assert (status, "steps of 30 s" in text, "u is 3 to 4" in text) == (0, True, True), text


@pytest.fixture
def plate():
    x = np.random.default_rng(0).uniform(0, 1000, (12, 2))
    columns = {"x (mm)": x[:, 0], "y (mm)": x[:, 1], "u": x[:, 0] / 1e3, "date": "01/02/2024"}
    pd.DataFrame(columns).to_csv("plate.csv", index=False)


def test_a_locked_file_leaves_the_old_run_whole_and_keeps_the_new(pdegp, plate, monkeypatch):
    status, text = pdegp(f"{FIT} 0.01:0.1")
    assert (status, "x from 'x (mm)' (mm to m)" in text, "not needed" in text) == (0, True, True)
    before, replace = {p.name: p.read_bytes() for p in Path("run").iterdir()}, Path.replace

    def locked(source, target):
        if Path("run/field.csv") in (source, Path(target)):
            raise PermissionError(13, "Permission denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    status, text = pdegp(f"{FIT} 0.5:1")
    assert (status, "field.csv could not be replaced" in text) == (1, True), text
    assert {p.name: p.read_bytes() for p in Path("run").iterdir() if p.is_file()} == before
    assert {p.name for p in Path("run/new-run").iterdir()} == set(before)
    new = json.loads(Path("run/new-run/summary.json").read_text())
    assert new["parameters"]["noise"]["mean"] >= 0.5
