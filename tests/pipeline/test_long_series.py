"""Long time series, which are fitted on their averages, against the truth and all readings."""

import dataclasses
import functools

import jax
import numpy as np
import pytest

import pdegp_jax as pg
from examples.simulations import instruments
from examples.validation.long_records import exact
from pdegp_jax.inference.long_series import at_exact_peak
from pdegp_jax.pipeline.attempt import attempt

pytestmark = pytest.mark.slow
TIMES, NOISE, SPIKES = 570, 0.003, [1000, 3001]


@functools.cache
def ideal():
    data = pg.observe(*instruments.logger(0, TIMES, "periodic", True, NOISE))
    return pg.fit_map(pg.models.heat(data, offsets=True), data), data


def holds_the_truth(result):
    row = pg.summary(result).loc["diffusivity"]
    return abs(row["mean"] - instruments.DIFFUSIVITY) < 3 * row["sd"]


@pytest.mark.versions
def test_the_estimate_and_its_spread_are_those_of_the_exact_likelihood():
    fit, data = ideal()
    row, (value, sd) = pg.summary(fit).loc["diffusivity"], exact(fit)
    assert abs(row["mean"] - value) < sd / 4
    assert 0.9 < row["sd"] / sd < 1.3
    assert holds_the_truth(fit)
    assert ([note.code for note in fit.notes], fit.warnings) == (["averaged"], [])
    np.testing.assert_array_equal(fit.data.y, data.y)
    noise = pg.summary(fit).loc["noise"]
    assert noise["mean"] == pytest.approx(NOISE, rel=0.04)
    assert noise["sd"] == pytest.approx(NOISE / np.sqrt(2 * data.y.size), rel=0.2)


def test_it_predicts_from_all_readings_also_when_saved(tmp_path):
    fit, data = ideal()
    points, gp = np.asarray(data.x)[500:520] + np.array([0, 0.01]), fit.model.build(fit.params)
    pg.save(fit, tmp_path / "fit.nc")
    loaded, expected = pg.load(tmp_path / "fit.nc"), pg.predict(pg.condition(gp, data), points)
    np.testing.assert_allclose(pg.predict(loaded, points).std, expected.std, 1e-6)
    assert loaded.notes == fit.notes
    assert not pg.check_sensors(loaded).suspect.any()


def test_the_sampler_agrees_with_the_fit():
    fit, data = ideal()
    model = pg.models.heat(data, offsets=True)
    posterior = pg.sample(jax.random.key(0), model, data, draws=60, warmup=60, progress=False)
    ours, theirs = (pg.summary(own).loc[["diffusivity", "noise"]] for own in (posterior, fit))
    assert np.all(abs(ours["mean"] - theirs["mean"]) < theirs["sd"] / 2)
    np.testing.assert_allclose(ours["sd"], theirs["sd"], 0.25)
    assert posterior.data.y.shape == data.y.shape


def test_a_refit_finds_the_sensors_errors_and_single_outliers():
    x, y = instruments.logger(1, TIMES, "periodic", False, NOISE)
    y[SPIKES] += [5.0, 0.3]
    data = pg.observe(x, y)
    fit = pg.fit_map(pg.models.heat(data, offsets=True), data, refit=True)
    assert holds_the_truth(fit)
    assert fit.outliers.row.tolist() == SPIKES
    assert "position_std" in fit.params
    assert fit.params["noise"] == pytest.approx(NOISE, rel=0.1)
    assert [note.code for note in fit.notes] == ["refit", "ideal_sensors", "averaged"]


def test_fast_changes_that_contradict_the_averages_are_warned_of():
    _, data = ideal()
    searched = attempt(pg.models.heat(data, offsets=True), data).searched
    hum = 0.05 * np.sin(
        2 * np.pi * data.x[:, 1] / searched.whole.averages.width + 300 * data.x[:, 0]
    )
    with_hum = searched.whole._replace(data=dataclasses.replace(data, y=data.y + hum))
    warnings = at_exact_peak(with_hum, searched.target, searched.modes).warnings
    assert [warning.code for warning in warnings] == ["fast_misfit"]
