import json

import jax
import numpy as np
import pandas as pd
import pytest
from scipy.integrate import quad

import pdegp_jax as pg
from tests import problems

T = np.arange(-5.0, 120)
D, CAPACITY, DISTANCE, PULSE = 5e-7, 2.5e6, 0.006, (2.0, 10.0)
X = np.c_[np.full(len(T), DISTANCE), T]


def rise(dimensions, power, r=DISTANCE):
    """Instantaneous releases, summed over the time that the heater is on."""

    def released(age):
        return np.exp(-(r**2) / (4 * D * age)) / (4 * np.pi * D * age) ** (dimensions / 2)

    ages = np.maximum(T[:, None] - PULSE[::-1], 0)
    return power / CAPACITY * np.array([quad(released, *own)[0] if own[1] else 0 for own in ages])


def readings(r=DISTANCE):
    return pg.observe(X, 20 + rise(2, 45, r) + np.random.default_rng(0).normal(0, 0.003, len(T)))


@pytest.mark.parametrize(("heater", "dimensions"), [("plane", 1), ("line", 2), ("point", 3)])
def test_each_heater_is_the_sum_of_its_releases(heater, dimensions):
    model = pg.models.heat_pulse(readings(), PULSE, heater, power=3.0)
    sources = model.build({"diffusivity": D, "heat_capacity": CAPACITY, "noise": 1.0}).sources
    found = jax.jit(jax.vmap(sources.solutions))(X) @ sources.prior(2)[0]
    expected = rise(dimensions, 3.0)
    np.testing.assert_allclose(found, expected, atol=1e-8 * expected.max())


@pytest.mark.slow
def test_one_sensor_gives_diffusivity_and_heat_capacity(pdegp, tmp_path):
    pd.DataFrame({"t": T, "u": readings().y}).to_csv("probe.csv", index=False)
    status, text = pdegp("fit heat probe.csv --positions 0.006 --pulse 2:10 --power 45 --map")
    assert (status, "needles bend" in text, "strength" in text) == (0, True, False)
    found = json.loads((tmp_path / "run" / "summary.json").read_text())["parameters"]
    truth = {"diffusivity": D, "heat_capacity": CAPACITY, "conductivity": D * CAPACITY}
    for name, true in truth.items():
        assert abs(found[name]["mean"] - true) < 3 * found[name]["sd"] < 0.02 * true
    farther = pg.predict(pg.load(tmp_path / "run" / "posterior.nc"), X * [1.5, 1])
    np.testing.assert_allclose(farther.mean, 20 + rise(2, 45, 1.5 * DISTANCE), atol=0.003)


@pytest.mark.slow
def test_a_tolerance_allows_for_a_bent_needle():
    data = readings(1.04 * DISTANCE)
    tolerances = {"position": 0.03 * DISTANCE, "delay": 0}
    posterior = problems.sample(pg.models.heat_pulse(data, PULSE, tolerances=tolerances), data)
    found = pg.summary(posterior).loc["diffusivity"]
    np.testing.assert_allclose(found["mean"], D / 1.04**2, rtol=0.02)
    np.testing.assert_allclose(found.sd / found["mean"], 2 * 0.03, rtol=0.15)
    assert found.low < D < found.high
    assert not any("Misfit" in warning or "bend" in warning for warning in posterior.warnings)


@pytest.mark.parametrize(
    ("x", "options", "message"),
    [
        (X * [0, 1], {}, "lies on the heater"),
        (np.c_[X[:, 0], X], {}, "distance from the heater, time"),
        (X, {"pulse": (8, 0)}, "on and then off"),
        (X, {"pulse": (200, 208)}, "on their clock"),
        (X, {"heater": "wire"}, "`heater`"),
        (X, {"power": -1}, "`power`"),
    ],
)
def test_bad_arguments(x, options, message):
    with pytest.raises(ValueError, match=message):
        pg.models.heat_pulse(pg.observe(x, T), **{"pulse": PULSE} | options)


@pytest.mark.slow
def test_measured_agar(measured):
    table = pg.read_table(measured / "heat_pulse.csv", positions=[0.006])
    data = pg.observe(table[["x", "t"]], table["u"])
    fit = pg.fit_map(pg.models.heat_pulse(data, (0, 8)), data)
    np.testing.assert_allclose(fit.params["diffusivity"], 1.41e-7, rtol=0.05)
