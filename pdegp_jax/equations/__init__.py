"""The equations, one per folder. The command line and the archive find them through `NAMES`."""

from importlib import import_module
from typing import Any

NAMES = ("helmholtz", "laplace", "heat", "flow", "maxwell", "pde")


def gather(module: str, attribute: str) -> dict[str, Any]:
    """Return `attribute` of the given module in each equation's folder, by equation name."""
    return {
        name: getattr(import_module(f"{__name__}.{name}.{module}"), attribute) for name in NAMES
    }
