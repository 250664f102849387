import numpy as np
import numpyro.distributions as dist
import pytest

import pdegp_jax as pg
from examples.simulations import instruments
from examples.simulations.instruments import DIFFUSIVITY, GAP, SPEED

FREQUENCY = np.linspace(300, 900, 6)
FAULTS = {
    "stuck": ({2: "stuck"}, lambda y: np.copyto(y[:, 2], y[0, 2])),
    "dead": ({0: "dead"}, lambda y: np.copyto(y[:, 0], 1e-3 * np.sin(np.arange(len(y)) ** 2))),
    "reversed": ({6: "reversed"}, lambda y: np.copyto(y[:, 6], -y[:, 6])),
    "swapped": (
        {3: "swapped with T4", 4: "swapped with T3"},
        lambda y: np.copyto(y[:, 3:5], y[:, [4, 3]]),
    ),
    "none": ({}, lambda y: None),
}


def assert_names(table, expected):
    assert table.query("suspect").fault.to_dict() == {f"T{i}": f for i, f in expected.items()}


@pytest.mark.slow
@pytest.mark.parametrize("fault", FAULTS)
def test_in_a_rod(fault):
    rng, (expected, spoil) = np.random.default_rng(0), FAULTS[fault]
    errors = np.array([[1e-4], [0.005], [0.01]]) * rng.normal(size=(3, 7))
    field, noise = instruments.driven(rng, "weather", 15.0, 0.08), rng.normal(0, 0.003, 420)
    x, y = instruments.record(field, GAP * np.arange(7), 0.75 * np.arange(60), errors, noise)
    spoil(y.reshape(60, 7))
    data = pg.observe(x, y, sensor=[f"T{i}" for i in range(7)] * 60)
    table = pg.check_sensors(pg.fit_map(pg.models.heat(data, offsets=True), data))
    assert list(table) == ["x", "misfit", "diffusivity", "suspect", "fault"]
    assert_names(table, expected)
    np.testing.assert_allclose(table.x, GAP * np.arange(7), atol=1e-15)
    without = table.diffusivity[table.suspect | (not expected)]
    np.testing.assert_allclose(without, DIFFUSIVITY, rtol=0.06)


@pytest.mark.parametrize("fault", FAULTS)
@pytest.mark.slow
def test_among_many_microphones(fault):
    case, (expected, spoil) = instruments.microphones(0, FREQUENCY, ideal=True), FAULTS[fault]
    spoil(case.y)
    data = pg.observe(case.x, case.y, sensor=[f"T{i}" for i in range(40)])
    fit = pg.fit_map(pg.models.acoustic(data, FREQUENCY, dist.Uniform(300, 400)), data)
    table = pg.check_sensors(fit)
    assert_names(table, expected)
    np.testing.assert_allclose(table.speed[table.suspect | (not expected)], SPEED, rtol=0.002)


def test_the_estimate_without_a_sensor_is_that_of_a_fit_without_it():
    x = np.linspace(0, 1, 20) ** 1.1
    y = np.sin(7 * x) + np.random.default_rng(0).normal(0, 0.01, 20)

    def fitted(mask):
        data = pg.observe(x, y, mask=mask)
        return pg.fit_map(pg.models.helmholtz(data, dist.Uniform(1, 30)), data)

    whole = fitted(np.zeros(20, bool))
    refitted = [fitted(np.arange(20) == i).params["wavenumber"] for i in (0, 7, 19)]
    found = pg.check_sensors(whole).wavenumber[[0, 7, 19]]
    moves = np.array([found, refitted]) - whole.params["wavenumber"]
    np.testing.assert_allclose(*moves, atol=0.35 * np.abs(moves[1]).max())
