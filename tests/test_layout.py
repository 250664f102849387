"""The rules of the layout that import-linter and ruff cannot state."""

import ast
import re
from pathlib import Path

import pdegp_jax as pg
from pdegp_jax import equations
from pdegp_jax.archive.schema import RECORDS
from pdegp_jax.inference.equation import Equation

PACKAGE = Path(pg.__file__).parent
PUBLIC_FACE = {"greens.py", "kernels.py", "models.py", "operators.py"}
PUBLIC_FACE |= {f"api/{name}.py" for name in ("derived", "inference", "prediction")}


def test_no_generic_file_names_an_equation_or_its_parameters():
    words = {*equations.NAMES, "anisotropy", "concentration", "timescale"}
    for record in RECORDS:
        if issubclass(record.cls, Equation):
            units = record.cls.units  # a property, if the user names them
            words |= {record.name, *(units if isinstance(units, dict) else ())}
    own = [PACKAGE / "equations" / name for name in (*equations.NAMES, "__init__.py")]
    own.append(PACKAGE / "readers" / "formats")  # instruments name their own columns
    generic = [
        path
        for path in (*PACKAGE.rglob("*.py"), *PACKAGE.rglob("*.html"))
        if not any(map(path.is_relative_to, own))
        and str(path.relative_to(PACKAGE)) not in PUBLIC_FACE
    ]
    # NumPyro's distributions have a concentration of their own.
    pattern = re.compile(rf"(?<!prior\.)(?!(?-i:PDE))\b({'|'.join(words)})\b", re.IGNORECASE)
    assert len(generic) > 50
    assert {p: found for p in generic if (found := pattern.findall(p.read_text("utf-8")))} == {}


def test_no_package_imports_an_underscore_name_of_another():
    found = []
    for path in PACKAGE.rglob("*.py"):
        package = ".".join(path.parent.relative_to(PACKAGE.parent).parts)
        for node in ast.walk(ast.parse(path.read_text("utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pdegp_jax"):
                names = [f"{node.module}.{alias.name}" for alias in node.names]
                found += [
                    (path, n)
                    for n in names
                    if re.search(r"\._(?!_)", n.removeprefix(f"{package}."))
                ]
    assert found == []
