import json
from pathlib import Path

import numpy as np
import pytest

import pdegp_jax as pg

FORMAT_1 = Path(__file__).parent / "format_1"
RUNS = Path(__file__).parent / "format_1_runs"  # by `pdegp fit`, with the other kinds of model


@pytest.mark.parametrize("name", ["helmholtz", "acoustic", "laplace", "heat"])
def test_format_1_predicts_what_it_did_when_it_was_written(name):
    """These files stay as they are for good; a later format needs a migration."""
    expected = json.loads((FORMAT_1 / "expected.json").read_text())[name]
    field = pg.predict(pg.load(FORMAT_1 / f"{name}.nc"), expected["x"])
    np.testing.assert_allclose(field.mean.real, expected["mean"], rtol=1e-7)
    np.testing.assert_allclose(field.std, expected["std"], rtol=1e-6)


@pytest.mark.parametrize("path", sorted(RUNS.glob("*.nc")), ids=lambda path: path.stem)
def test_runs_of_format_1_predict_their_field_csv(path):
    expected = json.loads((RUNS / "expected.json").read_text())[path.stem]
    field = pg.predict(pg.load(path), expected["x"])
    np.testing.assert_allclose(field.mean.real, expected["mean"], rtol=1e-7)
    np.testing.assert_allclose(field.std, expected["std"], rtol=1e-6)
