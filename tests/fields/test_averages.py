"""Averages of long time series, against closed forms."""

import numpy as np
import pytest

import pdegp_jax as pg
from pdegp_jax.fields.averages import averaged
from pdegp_jax.inference.sensors.layout import sensor_layout

PLACES, COUNT = np.array([0.0, 0.1, 0.2, 0.3]), 4000


def readings(period, noise, jitter=0.4, lag=0.0, **options):
    """A sine with a phase for each sensor, about a level of 300, at steps of about 1."""
    rng = np.random.default_rng(0)
    times = 1.7e9 + np.cumsum(1 + jitter * rng.uniform(-1, 1, COUNT))
    x = np.stack(np.meshgrid(PLACES, times), -1).reshape(-1, 2)
    x[:, 1] += lag * x[:, 0]
    return pg.observe(x, wave(x, period) + rng.normal(0, noise, len(x)), **options)


def wave(x, period):
    return 300 + np.sin(2 * np.pi * (x[:, 1] - 1.7e9) / period + 10 * x[:, 0])


def averages_of(data):
    return averaged(data, sensor_layout(data, True).time_series_rows(np.asarray(data.x)[:, 1]))


def errors(found, period):
    """The mean of a sine over a cell is its value in the middle, times a sinc."""
    exact = 300 + (wave(found.data.x, period) - 300) * np.sinc(found.width / period)
    return (found.data.y - exact)[~found.data.mask]


@pytest.mark.parametrize("options", [{}, {"jitter": 0.0}, {"lag": 3.0}])
def test_they_are_the_signals_means_on_an_even_grid_whatever_the_jitter(options):
    found = averages_of(readings(200, 0.0, **options))
    assert found.readings_per_row > 10
    np.testing.assert_allclose(np.diff(np.unique(found.data.x[:, 1])), found.width, 1e-6)
    inner = errors(found, 200)[8:-8]  # plain means of the readings would be off by 0.01
    assert np.sqrt(np.mean(inner**2)) < 1e-4


def test_their_noise_is_white_and_falls_with_the_root_of_the_count():
    found = averages_of(readings(200, 0.05))
    scores = errors(found, 200).reshape(-1, 4) / (0.05 / found.readings_per_row**0.5)
    assert scores.std() == pytest.approx(1, abs=0.06)
    assert abs(np.mean(scores[1:] * scores[:-1])) < 0.08
    assert found.noise == pytest.approx(0.05, rel=0.03)


@pytest.mark.parametrize("period", [20, 40, 80])
def test_a_period_keeps_at_least_six_averages(period):
    assert 6 <= period / averages_of(readings(period, 0.001)).width <= 24


def test_a_drift_does_not_hide_a_small_fast_wave():
    data = readings(40, 0.001)
    drifting = pg.observe(data.x, data.y + 0.1 * (data.x[:, 1] - 1.7e9))
    assert averages_of(drifting).width < 40 / 6


def test_a_gap_gets_no_averages_and_spoils_none_beside_it():
    data = readings(200, 0.001)
    t, place = np.asarray(data.x[:, 1]) - 1.7e9, np.asarray(data.x[:, 0])
    mask = ((t > 1000) & (t < 1500)) | ((place == 0.1) & (t > 3000))
    found = averages_of(pg.observe(data.x, data.y, mask=mask))
    t, place = (found.data.x[~found.data.mask] - [0, 1.7e9]).T[::-1]
    assert not np.any((t > 1001) & (t < 1499))
    assert t[place == 0.1].max() < 3001
    assert np.abs(errors(found, 200)).max() < 0.003


def test_the_interpolated_curve_undoes_the_averaging():
    data = readings(200, 0.0)
    found, rows = averages_of(data), np.asarray(data.x)[2::4][50:-50]
    np.testing.assert_allclose(
        found.interpolated(found.data.y, 2, rows[:, 1]), wave(rows, 200), atol=1e-3
    )


@pytest.mark.parametrize(
    "options",
    [
        {"period": 5},
        {"weight": 2.0},
        {"sigma": np.tile([0.01] * 4 + [1.0] * 4, COUNT // 2)},
        {"mask": (np.arange(4 * COUNT) % 8 == 1)},  # one sensor at half the rate
    ],
)
def test_what_averages_would_misrepresent_is_left_alone(options):
    assert averages_of(readings(**{"period": 200, "noise": 0.001} | options)) is None
