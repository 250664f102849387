"""Lazy imports, optional dependencies and aliases for moved modules.

JAX and SciPy take seconds to import, and `pdegp --help` needs neither.
"""

import sys
from collections.abc import Callable
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any


def once_imported(name: str, action: Callable[[Any], None]) -> None:
    """Call `action` with this top-level module now, or else as soon as anyone has imported it."""
    if name in sys.modules:
        action(sys.modules[name])
    else:
        sys.meta_path.insert(0, _ImportHook(name, action))


def from_extra(name: str, extra: str, users: str) -> Any:
    """Import an optional dependency, or raise `ValueError` with the command to install `extra`.

    `users` is the message's plural subject, such as "Longitude and latitude".
    """
    try:
        return import_module(name)
    except (ImportError, OSError) as error:
        raise ValueError(
            f"{users} need {name} ({error}). Run: pip install 'pdegp-jax[{extra}]'"
        ) from None


def moved(path: str, source: str, names: str) -> Callable[[str], Any]:
    """Return a `__getattr__` for the module `path`, which finds these names in `source`."""

    def member(name: str) -> Any:
        if name not in names.split():
            raise AttributeError(f"module {path!r} has no attribute {name!r}")
        return getattr(import_module(source), name)

    return member


def alias_module(path: str, source: str, names: str) -> None:
    """Make `from path import name` work, where no such file exists any more."""
    vars(_import_or_create(path)).update(
        __getattr__=moved(path, source, names), __all__=names.split()
    )


def _import_or_create(path: str) -> ModuleType:
    try:
        return import_module(path)
    except ModuleNotFoundError:
        parent, _, name = path.rpartition(".")
        sys.modules[path] = ModuleType(path)
        setattr(_import_or_create(parent), name, sys.modules[path])
        return sys.modules[path]


class _ImportHook:
    """A `sys.meta_path` finder that runs `action` once, after the module has been imported."""

    def __init__(self, name: str, action: Callable[[Any], None]) -> None:
        self.name, self.action = name, action

    def find_spec(self, name: str, path: Any, target: Any = None) -> ModuleSpec | None:
        if name != self.name:
            return None
        later = sys.meta_path[sys.meta_path.index(self) + 1 :]
        spec: Any = next(filter(None, (one.find_spec(name, path, target) for one in later)), None)
        if spec is not None:
            run = spec.loader.exec_module

            def run_and_act(module: ModuleType) -> None:
                run(module)
                sys.meta_path.remove(self)
                self.action(module)

            spec.loader.exec_module = run_and_act
        return spec
