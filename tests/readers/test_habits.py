"""Known tables, written with random mixes of the habits of real files."""

import numpy as np
import pytest

from examples.simulations import files


@pytest.mark.parametrize("kind", files.KINDS)
@pytest.mark.parametrize("first", [0, 50])
def test_a_known_table_in_any_mix_of_habits(read, kind, first):
    for seed in range(first, first + 50):
        content, options, truth, habits, names = kind(seed)
        table = read(content, **options)[list(names)]
        np.testing.assert_allclose(table, truth, 1e-6, 1e-12, err_msg=f"{seed}: {habits}")
