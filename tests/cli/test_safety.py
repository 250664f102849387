"""No command loses a user's file or an earlier run, or lets one pass for another."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pdegp_jax as pg
from pdegp_jax.archive import netcdf
from pdegp_jax.cli import commands, run_folder
from pdegp_jax.support.files import replacing
from tests.disks import contents, room_for

SAMPLES = Path(__file__).parents[1] / "io"
FIT = "fit laplace plate.csv --map --ideal-sensors --scale 2 --amplitude 1 --noise 0.01:0.1"


@pytest.fixture
def plate(pdegp):
    x = np.random.default_rng(0).uniform(0, 1, (12, 2))
    pd.DataFrame({"x": x[:, 0], "y": x[:, 1], "u": x[:, 0]}).to_csv("plate.csv", index=False)


@pytest.fixture
def run(plate):
    """A folder like that of a finished fit, for commands that are refused before any work."""
    Path("run").mkdir()
    shutil.copy(SAMPLES / "format_1" / "laplace.nc", "run/posterior.nc")
    for name in ("summary.json", "field.csv", "report.html"):
        Path("run", name).write_text("earlier")


def assert_refused(pdegp, line, message):
    before = contents()
    status, text = pdegp(line)
    assert (status, message in text) == (2, True), text
    assert contents() == before


@pytest.mark.parametrize(
    ("file", "line"),
    [
        ("field.csv", "fit laplace field.csv --out ."),
        ("field.csv", "fit laplace field.csv --out new/.."),
        ("windows.csv", "fit laplace windows.csv --map --out ."),
        ("previous-field.csv", "fit laplace previous-field.csv --out ."),
        ("map.nc", "fit laplace map.nc --out ."),
        ("field.csv", "fit heat plate.csv --positions field.csv --out ."),
        ("field.csv", "fit pde plate.csv --equation u_xx=f --forcing field.csv --out ."),
        ("field.csv", "fit helmholtz a.wav field.csv --out ."),
        ("field.csv", "predict run field.csv"),
        ("a.csv", "predict run a.csv --out run/../a.csv"),
        ("a.csv", "predict run a.csv --out run/posterior.nc"),
        ("a.csv", "predict run/posterior.nc --spacing 1 --out run/posterior.nc"),
        ("suggested.csv", "suggest run suggested.csv"),
        ("a.csv", "suggest run plate.csv --region a.csv --out a.csv"),
        ("a.png", "suggest run a.png --out a.csv"),
        ("frames.csv", "fill run plate.csv frames.csv"),
    ],
)
def test_no_command_overwrites_what_it_reads(pdegp, run, file, line):
    shutil.copy("plate.csv", file)
    assert_refused(pdegp, line, "is an input of this command")


@pytest.mark.parametrize("link", [Path.symlink_to, Path.hardlink_to])
def test_a_link_is_the_file_that_it_leads_to(pdegp, run, link):
    link(Path("alias.csv"), "run/field.csv")
    assert_refused(pdegp, "fit laplace alias.csv", "overwritten as run")
    link(Path("field.csv"), "plate.csv")
    assert_refused(pdegp, "predict run plate.csv", "overwritten as field.csv")
    assert_refused(pdegp, "predict run field.csv --out plate.csv", "overwritten as plate.csv")


def test_a_grid_named_like_a_checkpoint_is_safe_without_sampling(pdegp):
    Path("map.nc").write_text("a grid")
    with run_folder.claimed(Path(), [Path("map.nc")], samples=False):
        pass
    assert contents() == {"map.nc": b"a grid"}


@pytest.mark.parametrize(
    "line",
    [
        "predict run plate.csv --out run/windows.csv",
        "predict run/posterior.nc plate.csv --out run/windows.csv",
        "suggest run plate.csv --out run/windows.csv",
        "fill run plate.csv --out run/windows.csv",
    ],
)
def test_the_files_of_the_run_are_kept(pdegp, run, line):
    Path("run/windows.csv").write_text("earlier")
    assert_refused(pdegp, line, "is a file of the run")


@pytest.mark.parametrize("name", ["cavity.csv", "field.csv"])
def test_the_demo_replaces_only_an_earlier_demo(pdegp, monkeypatch, name):
    monkeypatch.setattr(commands, "fit", lambda _, __, out, ___: (out / "field.csv").touch())
    assert (pdegp("demo")[0], pdegp("demo")[0]) == (0, 0)
    Path(name).write_text("x,u\n0,1\n")
    assert_refused(pdegp, "demo --out .", f"{name} is not from an earlier demo")


@pytest.mark.parametrize("name", ["v.mp3", "v.FLAC", "a.xlsx", "a.json", "a.png", "a.csv.gz"])
def test_the_suffix_of_another_format_is_refused(pdegp, run, name):
    assert_refused(pdegp, f"predict run plate.csv --out {name}", "GeoTIFF (.tif, .tiff) and WAV")
    assert_refused(pdegp, f"fill run plate.csv --out {name}", "It writes CSV")


def test_frames_are_not_written_under_the_suffix_of_a_grid(pdegp, run):
    assert_refused(pdegp, "fill run plate.csv --out a.nc", "It writes CSV")


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_not_replaced_by_a_file(pdegp, run):
    os.mkfifo("pipe")
    assert_refused(pdegp, "predict run plate.csv --out pipe", "a device or a pipe")


def test_text_goes_under_any_honest_name_but_not_over_the_fitted_file(pdegp, plate):
    assert pdegp(FIT)[0] == 0
    Path("points.csv").write_text("x,y\n0.3,0.6\n")
    for name, separator in {"a.txt": ",", "a": ",", "at_0.5": ",", "a.tsv": "\t"}.items():
        assert pdegp(f"predict run points.csv --out {name}")[0] == 0
        assert pd.read_csv(name, sep=separator)["mean"][0] == pytest.approx(0.3, abs=0.02)
    assert_refused(pdegp, "predict run points.csv --out plate.csv", "the file that was fitted")


def test_a_run_without_the_size_of_its_readings_knows_them_by_their_age(pdegp, run):
    saved, provenance = Path("run/posterior.nc"), {"file": "plate.csv"}
    netcdf.write(pg.load(saved), saved, provenance)
    assert_refused(pdegp, "predict run --spacing 1 --out plate.csv", "the file that was fitted")
    later = saved.stat().st_mtime + 60
    os.utime("plate.csv", (later, later))
    assert not run_folder.is_fitted_file(Path("plate.csv"), saved, provenance)


def test_a_full_disk_leaves_the_earlier_run_whole_and_nothing_else(pdegp, plate):
    assert pdegp(FIT)[0] == 0
    prediction = "predict run --spacing 0.02 --out a.csv"
    assert pdegp(prediction)[0] == 0
    result, report = (Path("run", name).stat().st_size for name in ("posterior.nc", "report.html"))
    assert result < report
    for size, line in ((0, FIT), (1000, FIT), (report - 1000, FIT), (1000, prediction)):
        with room_for(size):
            assert_refused(pdegp, line, "File too large")
    # With no earlier run to keep, the result is worth more than nothing.
    with room_for(report - 1000):
        assert pdegp(f"{FIT} --out new")[0] == 1
    assert ("posterior.nc" in contents("new"), "report.html" in contents("new")) == (True, False)


def test_a_full_disk_is_told_whichever_library_writes(tmp_path):
    soundfile = pytest.importorskip("soundfile")
    with (
        pytest.raises(OSError, match=r"too large: '.*/a\.wav'"),
        room_for(1000),
        replacing(tmp_path / "a.wav") as unfinished,
    ):
        soundfile.write(unfinished, np.zeros(5000), 8000, format="WAV")
    assert contents(tmp_path) == {}


def test_a_fit_outlives_its_log(pdegp, plate, monkeypatch):
    def write(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch:
        patch.setattr(sys.stdout, "write", write)
        assert pdegp(FIT)[0] == 0
    assert Path("run/report.html").exists()


def test_an_older_fit_does_not_answer_for_an_interrupted_one(pdegp, plate, monkeypatch):
    def interrupted(*_):
        raise KeyboardInterrupt

    assert pdegp(FIT)[0] == 0
    earlier = contents("run")
    assert_refused(pdegp, "fit laplace missing.csv", "Cannot read")
    with monkeypatch.context() as patch:
        patch.setattr(commands, "fit", interrupted)
        assert pdegp(FIT)[0] != 0
    assert_refused(pdegp, "fit laplace missing.csv", "Cannot read")
    for command in ("predict", "suggest", "fill"):
        assert_refused(pdegp, f"{command} run plate.csv", "from an older one")
    assert contents("run").items() > earlier.items()
    status, text = pdegp("predict run/posterior.nc plate.csv")
    assert (status, "is older than the last fit" in text) == (0, True), text
    assert (pdegp(FIT)[0], pdegp("predict run plate.csv")[0]) == (0, 0)
    assert contents("run").keys() == earlier.keys()


def test_a_busy_folder_is_refused_until_its_fit_is_killed(pdegp, run):
    code = """
import sys, pathlib
from pdegp_jax.cli import run_folder
with run_folder.claimed(pathlib.Path("run"), []):
    print(flush=True)
    sys.stdin.read()
"""
    pipes = dict.fromkeys(("stdin", "stdout"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as first:
        first.stdout.readline()
        for line in (FIT, "demo --out run"):
            assert_refused(pdegp, line, "Another fit is writing to run")
        first.kill()
    assert_refused(pdegp, "predict run plate.csv", "from an older one")
    assert pdegp(FIT)[0] == 0
    assert set(contents("run")) == {"posterior.nc", "summary.json", "field.csv", "report.html"}
