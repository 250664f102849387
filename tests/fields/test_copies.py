"""Copied readings are merged, and independent repeats are not."""

import numpy as np
import pytest

import pdegp_jax as pg
from pdegp_jax.equations.common.defaults import typical_value
from pdegp_jax.fields.copies import merged_copies, without_copies
from pdegp_jax.fields.observations import present, select
from pdegp_jax.inference.notes import copy_notes
from pdegp_jax.inference.problem import prepare_problem
from tests.catalogue import CASES

RNG = np.random.default_rng(0)
X, Y = RNG.uniform(0, 1e4, (50, 2)), RNG.normal(0, 30, 50)


def merged_rows(x, y, in_space=True, **options):
    data = pg.observe(x, y, **options)
    merged = without_copies(data, in_space)
    newly_masked = present(data) & ~present(merged)
    np.testing.assert_array_equal(merged_copies(merged, in_space), newly_masked)
    return np.flatnonzero(newly_masked).tolist()


def as_text(values):
    return np.char.mod("%.6g", values).astype(float)


@pytest.mark.parametrize("rewritten", [np.copy, np.float32, as_text, lambda v: v / 0.3048 * 0.3048])
def test_a_copy_is_found_however_it_was_stored(rewritten):
    assert merged_rows(np.r_[X, rewritten(X[:2])], np.r_[Y, rewritten(Y[:2])]) == [50, 51]


@pytest.mark.parametrize(("level", "noise"), [(0, 1), (0, 1e-4), (978_000, 0.01)])
def test_independent_repeats_all_count(level, noise):
    errors = np.random.default_rng(1).normal(0, noise, 200)
    assert merged_rows(np.tile(X, (4, 1)), level + np.tile(Y, 4) + errors) == []


def test_rounded_repeats_are_merged_only_if_they_agree_more_often_than_by_chance():
    x, errors = np.tile(X, (4, 1)), np.random.default_rng(1).normal(size=200)
    steady, noisy = (np.round(np.tile(Y, 4) + noise * errors) for noise in (0.05, 1))
    assert len(merged_rows(x, steady)) == 200 - len(np.unique(np.c_[x, steady], axis=0))
    assert len(np.unique(np.c_[x, noisy], axis=0)) < 170
    assert merged_rows(x, noisy) == []


def test_equal_values_are_no_copies_at_other_places_or_times_or_of_other_kinds():
    assert merged_rows(X, np.ones(50)) == []
    assert merged_rows([[0, 1e9], [0, 1e9 + 1], [1e-3, 1e9]], np.ones(3), in_space=False) == []
    assert merged_rows(X[[0, 0, 0]], np.ones(3), direction=[[1, 0], [0, 1], [1, 0]]) == [2]


def test_the_most_precise_copy_that_is_present_stays():
    x, y = X[[0, 0, 0, 1]], Y[[0, 0, 0, 1]]
    assert merged_rows(x, y, sigma=[3, 1, 2, 1]) == [0, 2]
    assert merged_rows(x, y, mask=np.arange(4) == 0) == [2]


def test_each_field_has_its_own_copies():
    y = np.array([[1 + 1j, 1 + 1j, 2], [1 + 1j, 1 - 1j, 2]])
    assert merged_rows(X[[0, 0, 1]], y) == [1]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["plane_waves", "bands", "heat", "heat_pulse", "survey"])
def test_copies_leave_each_solvers_likelihood_as_it_was(name):
    model, data = CASES[name].problem()
    copied = select(data, np.r_[np.arange(len(data.x)), 3, 4])
    plain, merged = (prepare_problem(model, each) for each in (data, copied))
    params = {name: typical_value(prior) for name, prior in plain.priors.items()}
    np.testing.assert_allclose(merged.log_likelihood(params), plain.log_likelihood(params), 1e-3)
    count = 2 * data.y.size // len(data.x)
    assert copy_notes(merged.model, merged.data)[0].startswith(f"{count} of ")


@pytest.mark.slow
def test_a_logger_that_was_read_twice_keeps_its_noise_and_says_what_was_merged(tmp_path):
    rows = np.arange(200) % 100
    data = pg.observe(CASES["heat"].x[rows], CASES["heat"].y[rows])
    fit = pg.fit_map(pg.models.heat(data), data)
    np.testing.assert_allclose(fit.params["noise"], 0.005, rtol=0.25)
    pg.save(fit, tmp_path / "fit.nc")
    (note,) = pg.load(tmp_path / "fit.nc").notes
    assert (note.code, note) == ("merged_copies", fit.notes[0])
    assert "100 of 200 readings repeat" in note
