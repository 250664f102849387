"""Follow docs/extending.md in a copy of the project."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
STEP = re.compile(r"`(\S+\.py)`:\n\n```(py|diff)\n(.*?)^```", re.DOTALL | re.MULTILINE)
STEPS = STEP.findall((ROOT / "docs" / "extending.md").read_text(encoding="utf-8"))


def side(diff, marks):
    return "".join(line[1:] for line in diff.splitlines(keepends=True) if line[0] in marks)


@pytest.fixture
def extended(tmp_path):
    for name in ("pdegp_jax", "tests", "examples"):
        shutil.copytree(ROOT / name, tmp_path / name, ignore=shutil.ignore_patterns("*.nc"))
    for name in ("conftest.py", "pyproject.toml"):
        shutil.copy(ROOT / name, tmp_path)
    for name, kind, text in STEPS:
        path = tmp_path / name
        if kind == "diff":
            before = path.read_text(encoding="utf-8")
            assert before.count(side(text, " -")) == 1
            text = before.replace(side(text, " -"), side(text, " +"))
        path.parent.mkdir(exist_ok=True)
        path.write_text(text, encoding="utf-8")

    def run(tool, *arguments):
        own = {name: value for name, value in os.environ.items() if not name.startswith("PYTEST")}
        done = subprocess.run(
            [Path(sys.executable).parent / tool, *arguments],
            cwd=tmp_path,
            env=own | {"PYTHONPATH": str(tmp_path)},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    return run


def test_it_takes_one_folder_and_three_lines(extended):
    assert len({Path(name).parent for name, kind, _ in STEPS if kind == "py"}) == 1
    assert [side(text, "+").count("\n") for _, kind, text in STEPS if kind == "diff"] == [1, 1, 1]
    extended("ruff", "check", ".")
    extended("ruff", "format", "--check", ".")
    extended("lint-imports")
    assert "screening" in extended("pdegp", "fit", "screened", "--help")


@pytest.mark.slow
def test_the_new_equation_keeps_the_contract(extended):
    extended("mypy")
    files = "equations/test_model_contract.py", "archive/test_schema.py", "test_layout.py"
    chosen = "screened or has_a_case or layout"
    assert "10 passed" in extended("pytest", *(f"tests/{file}" for file in files), "-k", chosen)
