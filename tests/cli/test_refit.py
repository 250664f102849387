"""The command line allows for what the readings call for."""

import json

import numpy as np
import pandas as pd
import pytest

import pdegp_jax as pg
from examples.simulations import instruments
from examples.simulations.instruments import DIFFUSIVITY

POSITIONS = ",".join(f"{0.003 + 0.005 * i:.3f}" for i in range(8))
NAMES = ["T0", "T1", "T2", "<b>T3", "T4", "T5", "T6", "T7"]


def found(tmp_path):
    return json.loads((tmp_path / "run" / "summary.json").read_text())


@pytest.mark.slow
def test_a_rod_with_every_trouble_at_once(pdegp, tmp_path):
    x, y = instruments.laboratory_rod(0, period=10)
    log = pd.DataFrame(y.reshape(-1, 8), pd.Index(np.unique(x[:, 1]), name="t"), NAMES)
    log["<b>T3"], log.iloc[30, 5] = 21.0, 85.0
    log.to_csv("rod.csv")
    status, text = pdegp(f"fit heat rod.csv --positions {POSITIONS} --offsets --map")
    summary, said = found(tmp_path), " ".join(text.split())
    assert (status, summary["warnings"], summary["format"]) == (0, [], 1), text
    assert summary["refit"] == (
        "The fit was repeated without the faulty sensor, without the outliers and with "
        "tolerances, because sensor <b>T3 is stuck, the sensors disagree by more than their noise "
        "and 1 reading is an outlier."
    )
    assert summary["refit"] in said
    assert "Ideal sensors would give diffusivity" in said
    assert "85 from sensor T5" in said
    estimate = summary["parameters"]["diffusivity"]
    assert 0.7 * DIFFUSIVITY < estimate["low"] < DIFFUSIVITY < estimate["high"] < 1.4 * DIFFUSIVITY
    assert [s["sensor"] for s in summary["sensors"] if s["suspect"]] == ["<b>T3"]
    assert summary["outliers"] == [{"sensor": "T5", "point": [0.028, 15.0], "reading": 85.0}]
    np.testing.assert_allclose(sum(summary["error_budget"]["diffusivity"].values()), 1)
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert ("Error budget" in page, "&lt;b&gt;T3" in page, "<b>" in page) == (True, True, False)
    assert pg.load("run/posterior.nc").outliers.sensor.tolist() == ["T5"]

    status, text = pdegp(
        f"fit heat rod.csv --positions {POSITIONS} --offsets --map --ideal-sensors"
    )
    as_ideal = found(tmp_path)
    assert (status, "--outliers" in text, "refit" in as_ideal) == (0, True, False)
    figures = (as_ideal["parameters"], summary["ideal_sensors"])
    np.testing.assert_allclose(*(each["diffusivity"]["mean"] for each in figures), rtol=0.01)


@pytest.mark.slow
def test_stated_tolerances_and_labels_from_a_column(pdegp, tmp_path):
    x, rng = np.linspace(0, 1, 60) ** 1.1, np.random.default_rng(0)
    u = np.sin(17 * (x + rng.normal(0, 0.001, 60))) + rng.normal(0, 0.001, 60)
    pd.DataFrame({"Mic": [f"M{i:02}" for i in range(60)], "x": x, "u": u}).to_csv("line.csv")
    status, text = pdegp(
        "fit helmholtz line.csv --wavenumber 1:60 --tolerance position=0.001,gain=0 --map"
    )
    summary = found(tmp_path)
    assert (status, "repeated" in text, "Ideal sensors would" in text) == (0, False, True), text
    assert set(summary["parameters"]) == {"wavenumber", "amplitude", "noise", "leftover_std"}
    assert summary["error_budget"]["wavenumber"]["position"] > 0.5
    assert summary["sensors"][3]["sensor"] == "M03"


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--tolerance 0.001", "KIND=SD"),
        ("--tolerance place=1", "position, gain"),
        ("--tolerance gain=1%", "takes numbers"),
        ("--outliers --ideal-sensors", "cannot go with"),
    ],
)
def test_bad_flags(pdegp, flags, message):
    status, text = pdegp(f"fit laplace data.csv {flags}")
    assert (status, message in text) == (2, True), text
