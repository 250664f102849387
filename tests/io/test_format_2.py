import json
from pathlib import Path

import numpy as np
import pytest

import pdegp_jax as pg

FORMAT_2 = Path(__file__).parent / "format_2"


@pytest.mark.parametrize(("name", "wild"), [("shared_errors", []), ("level_and_outlier", [5])])
def test_format_2_predicts_what_it_did_when_it_was_written(name, wild):
    """These files stay as they are for good; a later format needs a migration."""
    expected = json.loads((FORMAT_2 / "expected.json").read_text())[name]
    posterior = pg.load(FORMAT_2 / f"{name}.nc")
    field = pg.predict(posterior, expected["x"])
    np.testing.assert_allclose(field.mean.real, expected["mean"], rtol=1e-7)
    np.testing.assert_allclose(field.std, expected["std"], rtol=1e-6)
    assert posterior.outliers.row.tolist() == wild
