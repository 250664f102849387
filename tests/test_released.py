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


@pytest.mark.parametrize("line", RELEASED, ids=lambda line: line[0])
def test_a_released_call_still_works(line):
    name, *released = line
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
