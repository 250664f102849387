"""A batch of fits, whose fields can end with models of different sizes."""

import numpy as np
import pytest
import xarray as xr

import pdegp_jax as pg
from examples.simulations import surveys
from pdegp_jax.inference import batch
from tests.catalogue import CASES, fitted, noisy

pytestmark = pytest.mark.slow


def test_fits_from_another_process_keep_the_basis_that_they_grew(monkeypatch):
    (model, _), case = CASES["small_basis"].problem(), CASES["small_basis"]
    fit = fitted("small_basis")
    assert fit.model.build.counts > model.build.counts
    # The message makes the same way as between processes, but comes straight back.
    monkeypatch.setattr(batch, "process_allgather", lambda message: message[None])
    (gathered,) = batch._gather_across_processes({0: fit}, [(model, fit.data)]).values()
    assert gathered.model.build.counts == fit.model.build.counts
    np.testing.assert_allclose(*(pg.predict(f, case.points).mean for f in (gathered, fit)))


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_fields_with_different_depths_keep_all_their_parameters(order, tmp_path):
    (model, _), case, rng = CASES["survey"].problem(), CASES["survey"], np.random.default_rng(0)
    deep = surveys.Masses(np.array([[3e3, 4e3, -9e3], [9e3, 7e3, -9e3]]), np.array([40.0, -30.0]))
    y = np.array([case.y, surveys.read(rng, deep, case.x)])[order]
    fits = pg.fit_map_batch(model, pg.observe(case.x, y))
    two, one = np.argsort(order)
    assert np.isnan(fits.params["scale_2"]).tolist() == [i == one for i in range(2)]
    assert fits.params["scale_2"][two] == fits[two].params["scale_2"]
    (warning,) = (w for w in fits.warnings if w.code == "smaller_model")
    assert (warning.startswith(f"Field {one}"), "`scale_2`" in warning) == (True, True)
    assert pg.summary(fits).loc[two].equals(pg.summary(fits[two]))
    pg.save(fits, tmp_path / "fits.nc")
    loaded = pg.load(tmp_path / "fits.nc").params
    for name, values in fits.params.items():
        np.testing.assert_array_equal(loaded[name], values)
    with xr.open_dataset(tmp_path / "fits.nc", group="posterior", engine="h5netcdf") as saved:
        np.testing.assert_array_equal(saved["noise"][0, 0], fits.params["noise"])


def test_max_draws_and_the_mixture_reach_each_fit():
    (model, _), case = CASES["tolerances"].problem(), CASES["tolerances"]
    fits = pg.fit_map_batch(model, pg.observe(case.x, [case.y, noisy(case.y)]))
    few, usual = (pg.predict(fits, case.points, max_draws=count) for count in (2, 500))
    alone = pg.predict(fits[1], case.points, max_draws=2)
    assert not np.allclose(few.std, usual.std, rtol=1e-3)
    np.testing.assert_allclose(few.std[1], alone.std)
    np.testing.assert_allclose(np.array(few.interval(0.9))[:, 1], alone.interval(0.9))


def test_a_batch_of_frequencies_has_them_along_its_grid():
    fits = pg.fit_map_batch(*CASES["acoustic"].problem())
    grid = pg.predict_grid(fits, x=[0.2, 0.5])
    assert (grid["mean"].dims, grid["frequency"].values.tolist()) == (
        ("frequency", "x"),
        [200, 450, 700],
    )
