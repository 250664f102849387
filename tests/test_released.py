"""Released names and arguments stay. In released.txt, * marks an argument by keyword only."""

import functools
import inspect
from importlib import import_module
from pathlib import Path

import pytest

import pdegp_jax as pg

RELEASED = [
    line.split() for line in (Path(__file__).parent / "released.txt").read_text().splitlines()
]
RETUNED = {"*warmup=500": "*warmup=250"}  # defaults that change neither a shape nor a meaning


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line[0])
def test_a_released_call_still_works(line):
    name, *released = (RETUNED.get(word, word) for word in line)
    function = functools.reduce(getattr, name.split("."), pg)
    now = [
        "*" * (p.kind is p.KEYWORD_ONLY)
        + p.name
        + f"={p.default!r}".replace(" ", "") * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]
    positional = [argument for argument in released if not argument.startswith("*")]
    assert now[: len(positional)] == positional
    assert set(released) <= set(now)
    assert all("=" in argument for argument in set(now) - set(released))


@pytest.mark.parametrize("name", ["greens", "kernels", "models", "operators", "sources", "special"])
def test_public_modules_can_be_imported_from(name):
    released = {line[0].split(".")[1] for line in RELEASED if line[0].startswith(f"{name}.")}
    assert released <= set(import_module(f"pdegp_jax.{name}").__all__)


DEFINED_IN = {
    "api": "draw fit_map fit_map_batch predict sample source_density strengths",
    "diagnostics.arviz_bridge": "to_arviz",
    "diagnostics.plots": "field leave_one_out marginal residuals scan sources uncertainty",
    "diagnostics.report": "report",
    "inference.model": "Model numpyro_model",
    "io.saved": "load save",
    "io.tables": "read_table",
    "observations": "concatenate observe observe_gradient",
    "regression.batch": "reconstruct_batch",
    "regression.conditioning": "condition log_marginal_likelihood",
    "regression.gp": "GP",
}


@pytest.mark.parametrize("path", DEFINED_IN)
def test_names_can_be_imported_from_where_a_release_defined_them(path):
    public = pg.plots if path.endswith("plots") else pg
    for name in DEFINED_IN[path].split():
        found = {}
        exec(f"from pdegp_jax.{path} import {name}; import pdegp_jax.{path} as module", found)
        assert found[name] is getattr(found["module"], name) is getattr(public, name)
