"""A folder per equation. The command line and the archive find them through this list alone."""

from importlib import import_module
from typing import Any

NAMES = ("helmholtz", "laplace", "heat", "flow", "maxwell", "pde")


def gather(module: str, attribute: str) -> dict[str, Any]:
    """What the module of this name defines in each equation's folder."""
    return {
        name: getattr(import_module(f"{__name__}.{name}.{module}"), attribute) for name in NAMES
    }
