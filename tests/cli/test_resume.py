import errno
import json
from pathlib import Path

import numpy as np
import pytest

import pdegp_jax as pg
from pdegp_jax.archive import netcdf
from pdegp_jax.cli.checkpoints import Checkpoints
from pdegp_jax.diagnostics.arviz_versions import imported_arviz

LINE = "fit helmholtz wave.csv --wavenumber 1:30 --ideal-sensors --chains 2 --warmup 60 --draws 19"


@pytest.fixture
def wave(pdegp):
    x = np.linspace(0, 1, 20) ** 1.1
    u = np.sin(7 * x) + np.random.default_rng(0).normal(0, 0.01, 20)
    np.savetxt("wave.csv", np.c_[x, u], delimiter=",", header="x,u", comments="")


@pytest.fixture
def interrupted(pdegp, wave, monkeypatch):
    """Runs a line, and presses Ctrl-C once this many iterations are done."""

    def run(line, iterations):
        watch = Checkpoints.watch

        def impatient(self, run):
            watch(self, run)
            if run.done >= iterations:
                raise KeyboardInterrupt

        with monkeypatch.context() as patch:
            patch.setattr(Checkpoints, "watch", impatient)
            # One iteration at a time.
            patch.setattr("pdegp_jax.inference.mcmc.chains._NUTS_BATCH_SECONDS", 0)
            status, text = pdegp(line)
        assert (status != 0, "--resume" in text) == (True, True), text
        return text

    return run


@pytest.mark.slow
@pytest.mark.versions
def test_an_interrupted_run_keeps_its_work_and_ends_as_if_it_had_not_been(pdegp, interrupted):
    assert "during the warm-up" in interrupted(LINE, 25)
    optimum = json.loads(Path("run/map.json").read_text())["parameters"]["wavenumber"]["mean"]
    assert optimum == pg.load("run/map.nc").params["wavenumber"] == pytest.approx(7, abs=0.05)

    assert "after 8 of 19 draws" in interrupted(f"{LINE} --resume", 68)
    partial = pg.load("run/incomplete.nc")
    assert partial.warnings[0].startswith("Incomplete")
    Path("points.csv").write_text("x\n0.5\n")
    assert "has not finished" in pdegp("predict run points.csv")[1]
    assert "Warning: Incomplete" in pdegp("predict run/incomplete.nc points.csv")[1]

    assert (pdegp(f"{LINE} --resume")[0], pdegp(f"{LINE} --out whole")[0]) == (0, 0)
    resumed, whole = (
        pg.load(f"{run}/posterior.nc").draws["wavenumber"] for run in ("run", "whole")
    )
    np.testing.assert_array_equal(resumed, whole)
    np.testing.assert_array_equal(partial.draws["wavenumber"], whole[:, :8])
    names = {path.name for path in Path("run").iterdir()}
    assert names == {"posterior.nc", "summary.json", "field.csv", "report.html"}
    assert "holds no interrupted run" in pdegp(f"{LINE} --resume")[1]


@pytest.mark.slow
def test_a_full_disk_stops_no_sampling_and_loses_no_draws(pdegp, wave, monkeypatch):
    """The disk is full for all checkpoints and the result, and has room for one last try."""
    write, tried = netcdf.write, []

    def short_of_room(result, path, *arguments, **keywords):
        if "posterior.nc" not in tried:
            tried.append(path.name)
            raise OSError(errno.ENOSPC, "No space left on device", str(path))
        write(result, path, *arguments, **keywords)

    monkeypatch.setattr("pdegp_jax.cli.outputs._write_derived_files", lambda *_: None)  # slow
    assert pdegp(LINE)[0] == 0
    earlier, draws = Path("run/posterior.nc").read_bytes(), pg.load("run/posterior.nc").draws
    with monkeypatch.context() as patch:
        patch.setattr(netcdf, "write", short_of_room)
        patch.setattr("pdegp_jax.cli.checkpoints._MIN_CHECKPOINT_SECONDS", 0)
        patch.setattr("pdegp_jax.inference.mcmc.chains._NUTS_BATCH_SECONDS", 0)
        status, text = pdegp(LINE)
    assert (status, text.count("Sampling goes on"), "after 19 of 19" in text) == (2, 1, True), text
    assert tried.count("map.nc") > 1
    assert Path("run/posterior.nc").read_bytes() == earlier
    assert "from an older one" in pdegp("predict run wave.csv")[1]
    assert (pdegp(f"{LINE} --resume")[0], pdegp("predict run wave.csv")[0]) == (0, 0)
    np.testing.assert_equal(pg.load("run/posterior.nc").draws, draws)


@pytest.mark.slow
def test_only_the_same_data_and_options_go_on(pdegp, interrupted):
    interrupted(LINE, 62)
    kept = Path("run/incomplete.nc").read_bytes()
    status, text = pdegp(f"{LINE} --resume --seed 1 --noise 0.01")
    assert (status, "--noise, --seed" in text) == (2, True), text
    Path("wave.csv").write_text(Path("wave.csv").read_text() + "1.5,0.1\n")
    assert "in the data" in pdegp(f"{LINE} --resume")[1]
    assert "cannot go with --map" in pdegp(f"{LINE} --resume --map")[1]
    interrupted(LINE, 2)
    assert Path("run/previous-incomplete.nc").read_bytes() == kept


@pytest.mark.slow
def test_without_draws_a_run_stops_once_it_has_converged_also_if_resumed(pdegp, interrupted):
    line = "fit helmholtz wave.csv --wavenumber 1:30 --ideal-sensors"
    assert "after 20 of at most 1000 draws" in interrupted(line, 270)
    assert (pdegp(f"{line} --resume")[0], pdegp(f"{line} --out whole")[0]) == (0, 0)
    resumed, whole = (pg.load(f"{run}/posterior.nc") for run in ("run", "whole"))
    np.testing.assert_array_equal(resumed.draws["wavenumber"], whole.draws["wavenumber"])
    assert 100 < whole.draws["wavenumber"].shape[1] < 1000
    az, converted = imported_arviz(), pg.to_arviz(whole)
    for name in whole.draws:
        assert az.rhat(converted)[name] < 1.01
        assert az.ess(converted, method="bulk")[name] > 400
        assert az.ess(converted, method="tail", prob=(0.025, 0.975))[name] > 400
    assert not {"r_hat", "low_ess"} & {warning.code for warning in whole.warnings}


@pytest.mark.slow
def test_the_first_estimate_is_printed_and_saved_before_the_sensors_are_checked(
    pdegp, wave, monkeypatch
):
    def impatient(result):
        raise KeyboardInterrupt

    line = "fit helmholtz wave.csv --wavenumber 1:30 --map"
    with monkeypatch.context() as patch:
        patch.setattr("pdegp_jax.pipeline.refit.examine_sensors", impatient)
        status, text = pdegp(line)
    assert (status != 0, "First estimate, before any check: wavenumber = " in text) == (True, True)
    summary = json.loads(Path("run/first-estimate.json").read_text())
    assert summary["parameters"]["wavenumber"]["mean"] == pytest.approx(7, abs=0.05)
    assert summary["warning_codes"] == ["incomplete"]
    Path("points.csv").write_text("x\n0.5\n")
    assert "give run/first-estimate.nc in place of" in pdegp("predict run points.csv")[1]
    assert "nothing has been checked" in pdegp("predict run/first-estimate.nc points.csv")[1]
    assert (pdegp(line)[0], list(Path("run").glob("first-*"))) == (0, [])
