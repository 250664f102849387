import json
import re

import numpy as np
import pandas as pd
import pytest

import pdegp_jax as pg
from examples.simulations import rods
from pdegp_jax.cli import outputs
from pdegp_jax.equations.helmholtz import cavity
from tests import reference

FILES = {"summary.json", "field.csv", "posterior.nc", "report.html"}


def summary(tmp_path, folder="run"):
    assert {path.name for path in (tmp_path / folder).iterdir()} >= FILES
    return json.loads((tmp_path / folder / "summary.json").read_text())


@pytest.mark.slow
@pytest.mark.versions
def test_demo_predict_and_a_failing_report(pdegp, tmp_path, monkeypatch):
    status, text = pdegp("demo")
    assert (status, "in 2D" in text, "No warnings" in text) == (0, True, True), text
    found = summary(tmp_path, "demo")
    k = found["parameters"]["wavenumber"]
    assert (found["format"], found["warnings"], set(k)) == (
        1,
        [],
        {"mean", "sd", "low", "high", "r_hat", "ess"},
    )
    assert k["low"] < cavity.WAVENUMBER < k["high"]
    np.testing.assert_allclose([s["mean"] for s in found["sources"]], cavity.STRENGTHS, atol=0.04)
    field = pd.read_csv("demo/field.csv")[::37]
    assert (
        np.mean(abs(field["mean"] - cavity.field(field[["x", "y"]].to_numpy())) < 3 * field["sd"])
        > 0.95
    )

    (tmp_path / "points.csv").write_text("x (mm);y (mm)\n500;100\n200;600\n")
    assert pdegp("predict demo points.csv --out new.csv")[0] == 0
    np.testing.assert_allclose(
        pd.read_csv("new.csv")["mean"], cavity.field(np.array([[0.5, 0.1], [0.2, 0.6]])), atol=0.01
    )

    monkeypatch.setattr(outputs, "render", lambda *_, **__: 1 / 0)
    status, text = pdegp(
        "fit helmholtz demo/cavity.csv --wavenumber 3:20 --source 0.3,0.25 --source 0.7,0.5 "
        "--map --optimum-only --lobes 0 --out demo"
    )
    assert (status, "ZeroDivisionError" in text) == (1, True)
    fit = pg.load("demo/posterior.nc")
    assert abs(fit.params["wavenumber"] - k["mean"]) < k["sd"]
    assert (fit.parameter_uncertainty, fit.model.equation.lobes) == (False, None)
    assert [path.name for path in (tmp_path / "demo").glob("*.html")] == ["previous-report.html"]


@pytest.mark.slow
def test_frequencies_with_a_missing_reading_on_a_line_in_a_room(pdegp, tmp_path):
    rng, x = np.random.default_rng(0), np.linspace(0, 2, 50)[:, None] * [1, 0, 0]
    rows = []
    for frequency in (900.0, 400.0):
        u = reference.plane_waves(rng, 2 * np.pi * frequency / 343, x, 300) + 0.01 * rng.normal(
            size=50
        )
        rows.append(
            pd.DataFrame({"x": x[:, 0], "frequency": frequency, "re": u.real, "im": u.imag})
        )
    pd.concat(rows).replace(rows[0]["re"][7], np.nan).to_csv("room.csv", index=False)
    status, text = pdegp("fit helmholtz room.csv --speed 300:400 --dim 3 --map")
    assert (status, "in 3D" in text, "1 missing" in text) == (0, True, True), text
    found = summary(tmp_path)["parameters"]
    # So short a line only bounds the speed from above.
    assert found["speed"]["low"] < 343 < found["speed"]["high"] < 360
    assert summary(tmp_path)["warning_codes"] == ["flat_array"]
    assert found["noise[400 Hz]"]["r_hat"] is None
    assert list(pd.read_csv("run/field.csv")) == [
        "x",
        "y",
        "z",
        "frequency",
        "mean_re",
        "mean_im",
        "sd",
    ]


@pytest.mark.slow
def test_wide_heat_record_with_stamps(pdegp, tmp_path):
    u = rods.simulate("step")(rods.layout()).reshape(40, 5) + 0.01 * np.random.default_rng(
        0
    ).normal(size=(40, 5))
    stamps = pd.Timestamp("2024-05-01 23:58") + pd.to_timedelta(rods.TIMES * 400, "s").round("s")
    record = pd.DataFrame(u, pd.Index(stamps, name="time"), list("ABCDE"))
    record.loc[pd.Timestamp("2024-05-03")] = 85.0  # after the probes were pulled out
    record.assign(flag=np.arange(41) % 2).to_csv("rod.csv")
    status, text = pdegp(
        "fit heat rod.csv --positions 0.01,0.03,0.05,0.07,0.09 --sensors A,B,C,D,E --map "
        "--to 2024-05-02"
    )
    assert summary(tmp_path)["warning_codes"] == ["unused_column"]
    assert "--column invalid=" in text
    assert "Kept 40 of 41 rows" in (tmp_path / "run" / "report.html").read_text("utf-8")
    assert (status, bool(re.search(r"diffusivity \(m²/s\) +2\.\d+e-5", text))) == (0, True), text
    assert abs(summary(tmp_path)["parameters"]["diffusivity"]["mean"] / 2.5e-5 - 1) < 0.05
    (tmp_path / "points.csv").write_text(f"x,time\n0.04,{stamps[20]}\n")
    assert pdegp("predict run points.csv")[0] == 0
    assert (
        abs(pd.read_csv("field.csv")["mean"][0] - rods.simulate("step")([0.4, rods.TIMES[20]]))
        < 0.02
    )


@pytest.mark.slow
def test_laplace_from_gradients(pdegp, tmp_path):
    x = np.random.default_rng(0).uniform(-1, 1, (12, 3))
    pd.DataFrame(np.hstack([x, x * [1, 1, -2]]), columns=["x", "y", "z", "Bx", "By", "Bz"]).to_csv(
        "probe.csv"
    )
    assert pdegp("fit laplace probe.csv --gradient Bx,By,Bz --noise 0.001 --map")[0] == 0
    assert set(summary(tmp_path)["parameters"]) == {"scale", "amplitude"}
    field = pd.read_csv("run/field.csv")
    assert np.std(field["mean"] - (field["x"] ** 2 + field["y"] ** 2) / 2 + field["z"] ** 2) < 0.02
    (tmp_path / "points.csv").write_text("x,y,z\n0.1,0.2,0.3\n")
    assert pdegp("predict run points.csv")[0] == 0
    fit, point = pg.load("run/posterior.nc"), [[0.1, 0.2, 0.3]]
    assert fit.parameter_uncertainty
    np.testing.assert_allclose(pd.read_csv("field.csv")["sd"], pg.predict(fit, point).std, 1e-5)
    for table in (field, pd.read_csv("field.csv")):
        slopes = table[[f"du_d{name}_mean" for name in "xyz"]]
        np.testing.assert_allclose(slopes, table[list("xyz")] * [1, 1, -2], atol=0.02)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit helmholtz none.csv", "Cannot read none.csv"),
        ("fit helmholtz data.csv --wavenumber 20:3", "reversed"),
        ("fit helmholtz data.csv --wavenumber=-3", "--wavenumber must be positive"),
        ("fit helmholtz data.csv --noise abc", "--noise takes numbers"),
        ("fit helmholtz data.csv --speed 343", "needs a frequency column"),
        ("fit helmholtz data.csv --source 1", "needs 2 coordinate"),
        ("fit helmholtz data.csv --source 1,0", "row 1 sits on the source"),
        ("fit helmholtz data.csv --offsets", "--offsets does not apply"),
        ("fit helmholtz data.csv --find-sources 2", "--search together"),
        ("fit helmholtz data.csv --find-sources 2 --search 0:1", "needs 2 ranges"),
        ("fit helmholtz data.csv --column u=p", "no column 'p'"),
        ("fit heat data.csv", "needs times"),
        ("fit laplace data.csv --out data.csv/run", "Cannot write to the folder"),
        ("predict run data.csv", "no file"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(pdegp, tmp_path, line, message):
    (tmp_path / "data.csv").write_text("x,y,u\n0,0,1\n1,0,2\n0,1,3\n")
    status, text = pdegp(line)
    assert (status, message in text, "Traceback" in text) == (2, True, False), text
    assert [path.name for path in tmp_path.iterdir()] == ["data.csv"]


@pytest.mark.parametrize(
    ("command", "usage"),
    [("fit heat", "FILE"), ("fit helmholtz", "FILE [MORE...]"), ("fill", "RUN FILES...")],
)
def test_help_shows_only_the_arguments_that_apply(pdegp, command, usage):
    text = pdegp(f"{command} --help")[1]
    assert text.splitlines()[0] == f"Usage: pdegp {command} [OPTIONS] {usage}"
    assert "list[" not in text


def test_version(pdegp):
    assert pdegp("--version") == (0, f"pdegp {pg.__version__}\n")
