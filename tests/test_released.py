"""Released names and arguments stay. In released.txt, * marks an argument by keyword only."""

import functools
import inspect
from importlib import import_module
from pathlib import Path

import pytest
import typer.main

import pdegp_jax as pg
from pdegp_jax.cli.app import app

RELEASED = [
    line.split() for line in (Path(__file__).parent / "released.txt").read_text().splitlines()
]
FLAGS = dict(
    line.split(": ")
    for line in (Path(__file__).parent / "released_flags.txt").read_text().splitlines()
)


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line[0])
def test_a_released_call_still_works(line):
    name, *released = line
    function = functools.reduce(getattr, name.split("."), pg)
    now = [
        {p.KEYWORD_ONLY: "*", p.VAR_KEYWORD: "**"}.get(p.kind, "")
        + p.name
        + f"={p.default!r}".replace(" ", "") * (p.default is not p.empty)
        for p in inspect.signature(function).parameters.values()
    ]
    positional = [argument for argument in released if not argument.startswith("*")]
    assert now[: len(positional)] == positional
    assert set(released) <= set(now)
    assert all("=" in argument for argument in set(now) - set(released))


@pytest.mark.parametrize("words", FLAGS)
def test_a_released_command_keeps_its_flags(words):
    command = functools.reduce(
        lambda group, word: group.commands[word], words.split(), typer.main.get_command(app)
    )
    now = {flag for p in command.params for flag in (*p.opts, *p.secondary_opts)}
    assert set(FLAGS[words].split()) <= now


@pytest.mark.parametrize("name", ["greens", "kernels", "models", "operators", "sources", "special"])
def test_public_modules_can_be_imported_from(name):
    released = {line[0].split(".")[1] for line in RELEASED if line[0].startswith(f"{name}.")}
    assert released <= set(import_module(f"pdegp_jax.{name}").__all__)


DEFINED_IN = {
    "api": "draw fit_map fit_map_batch predict sample source_density strengths",
    "archive.netcdf": "load save",
    "derived": "curl divergence forcing magnetic_field",
    "diagnostics.arviz_bridge": "to_arviz",
    "diagnostics.faults": "check_sensors",
    "diagnostics.plots": "field leave_one_out marginal residuals scan sources uncertainty",
    "diagnostics.report": "report",
    "diagnostics.summary": "summary",
    "fields.joining": "concatenate",
    "fields.kernel": "gram",
    "fields.observe": "observe observe_gradient observe_vectors",
    "grids": "predict_grid",
    "inference.model": "Model numpyro_model",
    "io.saved": "load save",
    "io.tables": "read_table",
    "observations": "concatenate observe observe_gradient",
    "planning": "suggest_sensors",
    "readers.audio.files": "read_audio write_audio",
    "readers.tables": "read_table",
    "regression.batch": "reconstruct_batch",
    "regression.conditioning": "condition log_marginal_likelihood",
    "regression.gp": "GP",
    "reporting.page": "report",
}


@pytest.mark.parametrize("path", DEFINED_IN)
def test_names_can_be_imported_from_where_a_release_defined_them(path):
    public = pg.plots if path.endswith("plots") else pg
    for name in DEFINED_IN[path].split():
        found = {}
        exec(f"from pdegp_jax.{path} import {name}; import pdegp_jax.{path} as module", found)
        assert found[name] is getattr(found["module"], name) is getattr(public, name)
