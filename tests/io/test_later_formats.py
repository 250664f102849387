import dataclasses
import json
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import pdegp_jax as pg
from pdegp_jax.inference.results import MAX_ITERATIVE_DRAWS

FORMAT_2, FORMAT_3, FORMAT_4, FORMAT_5, FORMAT_6 = (
    Path(__file__).parent / f"format_{n}" for n in range(2, 7)
)


@pytest.mark.parametrize(
    ("folder", "name", "wild"),
    [
        (FORMAT_2, "shared_errors", []),
        (FORMAT_2, "level_and_outlier", [5]),
        (FORMAT_2, "composed_priors", []),
        (FORMAT_3, "pulse", []),
        (FORMAT_3, "dipole", []),
        pytest.param(FORMAT_3, "flow_with_neighbours", [], marks=pytest.mark.slow),
        pytest.param(FORMAT_3, "layers_and_windows", [], marks=pytest.mark.slow),
        pytest.param(FORMAT_3, "typed_with_source", [], marks=pytest.mark.slow),
        pytest.param(FORMAT_4, "exterior_in_bands", [], marks=pytest.mark.slow),
        pytest.param(FORMAT_5, "survey_in_degrees", [], marks=pytest.mark.slow),
        pytest.param(FORMAT_6, "refitted", [], marks=pytest.mark.slow),
    ],
)
def test_a_sample_predicts_what_it_did_when_it_was_written(folder, name, wild):
    """These files stay as they are for good; a later format needs a migration."""
    expected = json.loads((folder / "expected.json").read_text())[name]
    posterior = pg.load(folder / f"{name}.nc")
    field = pg.predict(posterior, expected["x"])
    is_iterative = posterior.model.equation.solver is not None  # so exact only to a tolerance
    np.testing.assert_allclose(field.mean.real, expected["mean"], 1e-3 if is_iterative else 1e-7)
    if is_iterative:  # whose spread may come closer to the exact one
        dense = dataclasses.replace(posterior, model=posterior.model.with_solver(None))
        exact = pg.predict(dense, expected["x"], max_draws=MAX_ITERATIVE_DRAWS).std
        assert np.all(
            abs(field.std - exact) < abs(np.array(expected["std"]) - exact) + 1e-3 * exact
        )
    else:
        np.testing.assert_allclose(field.std, expected["std"], 1e-6)
    assert posterior.outliers.row.tolist() == wild


def test_a_batch_keeps_its_fits_and_their_codes():
    expected = json.loads((FORMAT_6 / "expected.json").read_text())["batch"]
    fits = pg.load(FORMAT_6 / "batch.nc")
    field = pg.predict(fits, expected["x"])
    np.testing.assert_allclose([field.mean, field.std], [expected["mean"], expected["std"]], 1e-6)
    assert [warning.code for warning in fits.warnings] == ["exact_distance"] * 2


def test_a_refit_keeps_its_notes():
    notes = pg.load(FORMAT_6 / "refitted.nc").notes
    assert [note.code for note in notes] == ["refit", "ideal_sensors"]


def test_a_mixture_and_a_transform_keep_their_densities():
    priors = pg.load(FORMAT_2 / "composed_priors.nc").model.priors
    mixed = [np.exp(priors["wavenumber"].log_prob(k)) for k in (5.0, 7.0, 11.0)]
    np.testing.assert_allclose(mixed, [1 / 8, 1 / 8 + 1 / 12, 1 / 12])
    expected = stats.lognorm(1, scale=np.exp(-3)).logpdf(0.1)
    np.testing.assert_allclose(priors["noise"].log_prob(0.1), expected)
