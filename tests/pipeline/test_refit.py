"""`refit=True` is the command line's fit, and a faulty sensor is found by its number."""

import json
import pickle

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest

import pdegp_jax as pg
from pdegp_jax.inference.sensors.layout import without_sensors

X, FREQUENCY = np.linspace(0, 1, 12) ** 1.2, np.linspace(200, 700, 6)
SPEED = dist.Uniform(300, 400)


def troubled():
    """Microphones with errors of 3% in their gains, of which number 5 is wired the wrong way."""
    rng, phase = np.random.default_rng(0), 2 * np.pi * np.outer(FREQUENCY, X) / 343
    y = (np.exp(-1j * phase) + 0.4 * np.exp(1j * phase)) * rng.normal(1, 0.03, (1, 12))
    y[:, 5] *= -1
    return y + rng.normal(0, 0.002, (6, 12, 2)) @ [1, 1j]


@pytest.mark.slow
@pytest.mark.parametrize("flags", ["--map", "--chains 2 --warmup 60 --draws 40"])
def test_python_gives_what_the_command_line_does(flags, pdegp, tmp_path):
    y = np.round(troubled(), 9)
    f, x = (v.ravel() for v in np.meshgrid(FREQUENCY, X, indexing="ij"))
    pd.DataFrame({"x": x, "frequency": f, "re": y.real.ravel(), "im": y.imag.ravel()}).to_csv(
        "a.csv", index=False
    )
    status, text = pdegp(f"fit helmholtz a.csv --speed 300:400 {flags}")
    assert status == 0, text
    summary = json.loads((tmp_path / "run" / "summary.json").read_text())

    table = pg.read_table("a.csv")
    data = pg.observe(table["x"][:12], table["u"].to_numpy().reshape(6, 12))
    model = pg.models.acoustic(data, FREQUENCY, SPEED)
    if flags == "--map":
        result = pg.fit_map(model, data, refit=True)
    else:
        options = {"chains": 2, "warmup": 60, "draws": 40, "progress": False}
        result = pg.sample(jax.random.key(0), model, data, refit=True, **options)
    found = pg.summary(result)
    expected = pd.DataFrame(summary["parameters"]).T[["mean", "sd"]].astype(float)
    pd.testing.assert_frame_equal(found[["mean", "sd"]], expected, check_names=False, rtol=1e-6)
    assert found.low["speed"] < 343 < found.high["speed"]
    assert (result.warnings, result.notes[0]) == (summary["warnings"], summary["refit"])
    assert [warning.code for warning in result.warnings] == summary["warning_codes"]
    assert "faulty sensor and with tolerances, because sensor 5 is reversed" in result.notes[0]
    assert result.data.sensor_labels == (0, 1, 2, 3, 4, 6, 7, 8, 9, 10, 11)

    for loaded in (pg.load("run/posterior.nc"), pg.load("run/posterior.nc", model=model)):
        assert [(n.code, n) for n in loaded.notes] == [(n.code, n) for n in result.notes]
        np.testing.assert_allclose(
            *(pg.predict(r, [0.5], max_draws=4).std for r in (loaded, result)), 1e-5
        )
    assert pickle.loads(pickle.dumps(result)).notes[0].code == "refit"


def test_a_sensor_is_dropped_by_its_number_and_not_by_its_place():
    """Two sensors share a place, one drifts, and one row has no sensor."""
    x = np.c_[[0, 0, 1, 1.1, 2, 2], [0, 0, 0, 1, 0, 1]]
    labelled = pg.observe(x, np.arange(6.0), sensor=["a", "b", "c", "c", "d", "d"])
    data = pg.concatenate([labelled, pg.observe([[3, 0]], [6.0])])
    rest = without_sensors(data, True, [1, 2])
    assert (rest.y.tolist(), rest.sensor.tolist()) == ([0, 4, 5, 6], [0, 1, 1, -1])
    assert rest.sensor_labels == ("a", "d")


def test_a_station_in_degrees_is_dropped_though_its_place_is_rounded():
    x = np.c_[27.123456789 + 1e-7 * np.arange(4), np.full(4, -25.3), np.zeros(4)]
    rest = without_sensors(pg.observe(x, np.arange(8.0).reshape(2, 4), geographic=True), False, [2])
    assert (rest.y.tolist(), rest.sensor_labels) == ([[0, 1, 3], [4, 5, 7]], (0, 1, 3))


def test_refit_must_be_true_or_false():
    data = pg.observe(X, np.sin(7 * X))
    with pytest.raises(ValueError, match="`refit` must be one of"):
        pg.fit_map(pg.models.helmholtz(data), data, refit="no")
