"""Warnings are strings with a stable code, and a remedy that fits the model."""

import ast
import copy
import json
import pickle
import re
from pathlib import Path

import numpy as np
import pytest

import pdegp_jax as pg
from pdegp_jax.support.diagnostic import UNKNOWN_CODE, Diagnostic
from tests.catalogue import CASES, fitted

ROOT = Path(__file__).parents[2]


def test_a_warning_is_a_string_that_keeps_its_code():
    warning = Diagnostic("misfit", "It is wrong.", "Mend it.")
    assert json.dumps([warning]) == '["It is wrong. Mend it."]'
    for same in (copy.deepcopy(warning), pickle.loads(pickle.dumps(warning))):
        assert (same, same.code, same.remedy) == ("It is wrong. Mend it.", "misfit", "Mend it.")


def test_the_manual_lists_every_code_and_no_other():
    codes = {
        node.args[0].value
        for path in (ROOT / "pdegp_jax").rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Call)
        and getattr(node.func, "id", "") == "Diagnostic"
        and isinstance(node.args[0], ast.Constant)
    }
    page = (ROOT / "docs" / "warnings.md").read_text("utf-8")
    assert set(re.findall(r"^\| `(\w+)` \|", page, re.MULTILINE)) == codes | {UNKNOWN_CODE}


@pytest.mark.parametrize(
    ("name", "option", "words"),
    [
        ("heat", {"loss": None}, "`loss=None`"),
        ("heat", {"loss": 0.5}, "`loss=None`"),
        ("heat", {"velocity": None}, "`velocity=None`"),
        ("heat", {"velocity": None, "window": 0.5}, "`window`"),
        ("heat", {"layers": [0.5]}, "`layers`"),
        ("helmholtz", {"level": True}, "`level=True`"),
        ("helmholtz", {"sources": pg.sources.unknown(1, [0, 0], [1, 1])}, "`pg.sources.unknown`"),
        ("laplace", {"sources": [[2.0, 2.0]]}, "`sources`"),
        ("maxwell", {"sources": [[2.0, 2.0, 2.0]]}, "`sources`"),
        ("pde", {"equation": "u_tt = c**2 * u_xx + f", "forcing": True}, "`forcing`"),
    ],
)
def test_the_remedy_of_a_misfit_leaves_out_an_option_that_was_given(name, option, words):
    plain, given = (CASES[name].problem(**own) for own in ({}, option))
    assert words in plain[0].describe(plain[1]).misfit_remedy
    assert words not in given[0].describe(given[1]).misfit_remedy


@pytest.mark.slow
def test_two_sensors_are_not_told_to_give_the_bounds_that_they_have():
    case = CASES["heat"]
    data = pg.observe(case.x[case.x[:, 0] < 0.3], case.y[case.x[:, 0] < 0.3])
    params = {
        "diffusivity": 1.0,
        "loss": 0.0,
        "amplitude": np.ones(2),
        "timescale": 0.3,
        "noise": 1,
    }
    usual, given = (
        pg.models.heat(data, bounds=b).build.check(params, data)[0] for b in (None, (0, 1))
    )
    assert (usual.code, "`bounds`" in usual.remedy) == ("two_sensors", True)
    assert (given.code, given.remedy) == ("two_sensors", "Add a third sensor.")


@pytest.mark.slow
def test_codes_are_saved(tmp_path):
    pg.save(fitted("heat_pulse"), tmp_path / "fit.nc")
    (warning,), (loaded,) = fitted("heat_pulse").warnings, pg.load(tmp_path / "fit.nc").warnings
    assert (loaded, loaded.code, loaded.remedy) == (warning, "exact_distance", warning.remedy)


def test_a_warning_from_an_earlier_format_has_no_known_code():
    warnings = pg.load(ROOT / "tests" / "io" / "format_3" / "pulse.nc").warnings
    assert warnings
    assert {(warning.code, warning.remedy) for warning in warnings} == {("unknown", "")}
