"""The parts of "Writing code" in docs/contributing.md that a program can check."""

import ast
import collections
import re
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parent.parent / "pdegp_jax"
FILES = sorted(PACKAGE.rglob("*.py"))
each_folder = pytest.mark.parametrize(
    "folder", sorted({p.parent for p in FILES}), ids=lambda p: str(p.relative_to(PACKAGE.parent))
)
# Words that make a docstring continue its function's name, or lean on the code around it.
LEANING = re.compile(
    r"(It|Its|They|Their|That|Those|These|The same|Also|And|Or|But|So|Of|With|Without|For|From|In"
    r"|At|As|To|On|By|Only|Else|Otherwise|Unchecked)\b"
)
DOCUMENTED = ast.Module | ast.ClassDef | ast.FunctionDef


def trees(files):
    return [(path, ast.parse(path.read_text("utf-8"))) for path in files]


def constants(tree):
    """The assignments of numbers, or of tuples and tables of numbers, to upper-case names."""
    for node in tree.body:
        if isinstance(node, ast.Assign):
            names = [n.id for n in ast.walk(node.targets[0]) if isinstance(n, ast.Name)]
            values = node.value.values if isinstance(node.value, ast.Dict) else [node.value]
            parts = [part for value in values for part in ast.walk(value)]
            kinds = {type(part.value) for part in parts if isinstance(part, ast.Constant)}
            is_plain = kinds and kinds <= {int, float} and ast.Call not in map(type, parts)
            if is_plain and all(name.isupper() for name in names):
                yield node, names


@each_folder
def test_a_docstring_stands_alone(folder):
    found = [
        f"{path.name}: {text.splitlines()[0]}"
        for path, tree in trees(folder.glob("*.py"))
        for node in ast.walk(tree)
        if isinstance(node, DOCUMENTED) and LEANING.match(text := ast.get_docstring(node) or "")
    ]
    assert found == []


@each_folder
def test_a_constant_has_its_reason_beside_it(folder):
    found = []
    for path, tree in trees(folder.glob("*.py")):
        lines = path.read_text("utf-8").splitlines()
        for node, names in constants(tree):
            if not (lines[node.lineno - 2].startswith("#") or "  # " in lines[node.end_lineno - 1]):
                found.append(f"{path.name}: {', '.join(names)}")
    assert found == []


def test_no_two_constants_share_a_name():
    places = collections.defaultdict(list)
    for path, tree in trees(FILES):
        for _, names in constants(tree):
            for name in names:
                places[name.lstrip("_")].append(str(path.relative_to(PACKAGE)))
    assert {name: paths for name, paths in places.items() if len(paths) > 1} == {}
