"""Module paths without a file, from which released programs may import public names."""

import sys
from types import ModuleType
from typing import Any


def alias_module(path: str, *members: Any) -> ModuleType:
    """Make `from path import member` work."""
    if path not in sys.modules:
        parent, _, name = path.rpartition(".")
        sys.modules[path] = ModuleType(path)
        setattr(alias_module(parent), name, sys.modules[path])
    vars(sys.modules[path]).update({member.__name__: member for member in members})
    return sys.modules[path]
