"""Each model and each solver gives what it gave in the release fdc5fe7.

`pinned.json` holds `catalogue.figures` of that release. A change that corrects a result changes its
entry, and says why in its commit.
"""

import json
from pathlib import Path

import numpy as np
import pytest

from tests.catalogue import CASES, figures, fitted, sampled

PINNED = json.loads((Path(__file__).parent / "pinned.json").read_text())
# The readings hardly bound this parameter, and its spread is not reproducible to 1%: the release
# itself gives 0.1486 on one machine and 0.1547 on another.
UNSTEADY = {"roughness": 0.1}


def test_every_case_is_pinned():
    assert list(PINNED) == list(CASES)


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("name", PINNED)
def test_a_fit_is_as_it_was(name):
    found, pinned = figures(fitted(name), CASES[name]), PINNED[name]["fit"]
    assert (found["parameters"], found["warnings"]) == (pinned["parameters"], pinned["warnings"])
    assert np.max(np.abs(np.subtract(found["mean"], pinned["mean"])) / pinned["sd"]) < 0.01
    tolerances = np.full(len(pinned["sd"]), 0.01)
    tolerances[: len(pinned["parameters"])] = [
        UNSTEADY.get(parameter, 0.01) for parameter in pinned["parameters"]
    ]
    np.testing.assert_array_less(np.abs(np.divide(found["sd"], pinned["sd"]) - 1), tolerances)


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in PINNED if "posterior" in PINNED[name]])
def test_a_posterior_is_as_it_was(name):
    """Rounding sends chains on other paths, so two runs of 200 draws agree only within chance.

    The parameters of the field's prior have such heavy tails that so few draws do not fix their
    moments. The fits above hold those, and this holds the physics, the noise and the field.
    """
    found, pinned = figures(sampled(name), CASES[name]), PINNED[name]["posterior"]
    assert found["parameters"] == pinned["parameters"]
    compared = np.ones(len(pinned["mean"]), bool)
    names = {"noise", *sampled(name).model.physical}
    compared[: len(pinned["parameters"])] = [n.split("[")[0] in names for n in pinned["parameters"]]
    shifts = np.subtract(found["mean"], pinned["mean"]) / pinned["sd"]
    ratios = np.divide(found["sd"], pinned["sd"])[compared]
    assert np.abs(shifts[compared]).max() < 0.6
    assert 0.85 < np.median(ratios) < 1.18
    assert 0.5 < ratios.min() <= ratios.max() < 2
