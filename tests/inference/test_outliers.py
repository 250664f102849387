import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.special import erfc

import pdegp_jax as pg
from examples.simulations import instruments
from examples.simulations.instruments import DIFFUSIVITY, GAP
from pdegp_jax.inference.sensors.layout import sensor_layout
from pdegp_jax.inference.sensors.outliers import _flag_outliers

LINE = np.linspace(0, 1, 60) ** 1.1
WAVE = np.sin(17 * LINE) + np.random.default_rng(0).normal(0, 0.01, 60)


def wave_fit(y, **options):
    data = pg.observe(LINE, y, sensor=[f"M{i:02}" for i in range(60)])
    return pg.fit_map(pg.models.helmholtz(data, dist.Uniform(1, 60), **options), data)


@pytest.mark.parametrize("codes", [(0.3, -0.2), (9.9e37, -9999.0)])
def test_wild_readings_are_listed_and_move_nothing(codes):
    y = WAVE.copy()
    y[[7, 8]] += codes
    fit, clean = wave_fit(y, outliers=True), wave_fit(WAVE, outliers=True)
    listed = {"row": [7, 8], "field": [0, 0], "sensor": ["M07", "M08"], "reading": y[7:9].tolist()}
    assert (fit.outliers.to_dict("list"), len(clean.outliers), fit.warnings) == (listed, 0, [])
    np.testing.assert_allclose(pg.summary(fit), pg.summary(clean), rtol=0.1)
    np.testing.assert_allclose(fit.params["wavenumber"], 17, atol=0.02)
    np.testing.assert_array_equal(fit.data.y, y)


def test_without_the_argument_a_warning_names_it():
    assert "`outliers=True`" in wave_fit(WAVE + 0.3 * (np.arange(60) == 7)).warnings[0]


@pytest.mark.slow
def test_a_failing_thermometer_among_700_readings():
    rng = np.random.default_rng(0)
    field = instruments.driven(rng, "periodic", 20.0, 0.08)
    places, times, noise = GAP * np.arange(7), np.arange(100.0), rng.normal(0, 0.01, 700)
    x, y = instruments.record(field, places, times, np.zeros((3, 7)), noise)
    rows = [0, 353, 360, 500]  # the very first, two in a row, and one that looks harmless
    y[rows] = 85, -127, 0, y[500] + 0.3
    data = pg.observe(x, y)
    fit = pg.fit_map(pg.models.heat(data, outliers=True), data)
    assert (fit.outliers.row.tolist(), fit.warnings) == (rows, [])
    np.testing.assert_allclose(fit.params["diffusivity"], DIFFUSIVITY, rtol=0.01)
    assert "`outliers=True`" in pg.fit_map(pg.models.heat(data), data).warnings[-2]


@pytest.mark.slow
def test_a_step_at_the_first_sensor_is_kept():
    x, t = (v.ravel() for v in np.meshgrid(GAP * np.arange(7), np.arange(100.0)))
    on, off = (erfc(x / np.sqrt(4 * DIFFUSIVITY * np.maximum(t - at, 1e-9))) for at in (20.5, 61.3))
    u = on * (t > 20.5) - off * (t > 61.3)
    data = pg.observe(np.c_[x, t], u + np.random.default_rng(0).normal(0, 0.003, 700))
    fit = pg.fit_map(pg.models.heat(data, outliers=True), data)
    assert len(fit.outliers) == 0
    np.testing.assert_allclose(fit.params["diffusivity"], DIFFUSIVITY, rtol=0.02)


@pytest.mark.parametrize(
    ("record", "error", "is_wild"),
    [
        ([0, 0, 0, -0.11, 0, 0.33, 0.74], -0.11, True),
        ([0.96, 2.46, 2.9, 3.54, 3.19, 3.26, 3.3], 0.46, True),
        ([0, 0, 0, 0.3, 1, 1, 1], -0.2, False),
        ([0, 0.2, 0.4, 0.6, 0.4, 0.2, 0], 0.15, False),
    ],
    ids=["spike before a rise", "spike after a rise", "step", "kink"],
)
def test_a_spike_beside_a_sharp_feature_is_told_from_it(record, error, is_wild):
    data = pg.observe(np.c_[np.zeros(41), np.arange(41.0)], np.pad(record, 17, "edge"))
    errors, none = error * (np.arange(41) == 20), np.zeros(41, bool)
    found = _flag_outliers(data, sensor_layout(data, True), True, none, errors, np.full(41, 0.01))
    assert np.flatnonzero(found).tolist() == [20] * is_wild


@pytest.mark.parametrize(("constant", "level"), [(101_325.0, None), (3.0, None), (0.5, True)])
def test_a_constant_under_the_waves(constant, level):
    fit = wave_fit(WAVE + constant, level=level)
    assert fit.warnings == []
    np.testing.assert_allclose(fit.params["wavenumber"], 17, atol=0.02)
    np.testing.assert_allclose(pg.predict(fit, [0.3]).mean - constant, np.sin(5.1), atol=0.01)


@pytest.mark.parametrize("y", [np.cos(LINE - 0.4), np.ones(60)], ids=["long wave", "stand-in"])
def test_what_is_not_taken_for_a_constant(y):
    assert pg.models.helmholtz(pg.observe(LINE, y)).build.level is None
