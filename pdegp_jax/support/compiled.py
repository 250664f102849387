"""`jax.jit` for the package's own programs, which are kept on disk and not for ever in memory."""

import functools
import gc
import threading
from collections import OrderedDict
from collections.abc import Callable
from pathlib import Path
from typing import Any, Generic, TypeVar

import jax

from pdegp_jax.support.cache import jit_from_cache
from pdegp_jax.support.checks import is_eager, is_traced

_Result = TypeVar("_Result")

# Linux allows a process some 65,000 memory maps, and XLA takes a thousand for a large program. The
# programs that have gone unused longest are dropped while more than this share is taken.
_MAX_MEMORY_MAP_SHARE = 0.5
_ALWAYS_KEPT_PROGRAMS = 32  # the latest ones, which are about what one fit uses
_MAX_KEPT_PROGRAMS = 1000  # bounds their memory, also where maps have no limit
# XLA then compiles in half the time, and the code runs two to four times slower.
_WITHOUT_OPTIMISATION = {"xla_backend_optimization_level": 0}
# JAX 0.10 still has XLA's earlier code generator for CPUs. It compiles in 40% less time, and its
# code runs about as fast.
_USUAL_OPTIONS = {"xla_cpu_use_fusion_emitters": False} if jax.__version_info__ < (0, 11) else {}

_programs = OrderedDict[Any, "_Program"]()  # by signature, the one used last at the end
_programs_lock = threading.Lock()


class Compiled(Generic[_Result]):
    """A function that is compiled for each structure and shape of its positional arguments.

    Keyword arguments are static. Under a JAX transformation this is plain `jax.jit`.
    """

    def __init__(self, function: Callable[..., _Result], optimise: bool = True) -> None:
        functools.update_wrapper(self, function)
        self._function = function
        self._options = _USUAL_OPTIONS | ({} if optimise else _WITHOUT_OPTIMISATION)
        self._traceable = functools.cache(
            lambda **static: jax.jit(functools.partial(function, **static))
        )

    def __call__(self, *arguments: Any, **static: Any) -> _Result:
        leaves, structure = jax.tree.flatten(arguments)
        # Only the outermost `jit` can take options for the compiler.
        if is_traced(leaves) or (self._options and not is_eager()):
            return self._traceable(**static)(*arguments)
        return self._program(leaves, structure, static).run(*leaves)

    def bound(self, first: Any, *examples: Any) -> "Bound":
        """Compile now, and fix the first argument. Later ones must be like the `examples`."""
        leaves, structure = jax.tree.flatten((first, *examples))
        program = self._program(leaves, structure, {})
        return Bound(program.run, jax.tree.leaves(first), program.compile(leaves))

    def _program(self, leaves: list[Any], structure: Any, static: dict[str, Any]) -> "_Program":
        function = self._function
        name = function.__module__, function.__qualname__
        signature = name, structure, tuple(map(_type_of, leaves)), tuple(static.items())
        with _programs_lock:
            if (program := _programs.get(signature)) is None:
                _make_room()
                program = _programs[signature] = _Program()
            _programs.move_to_end(signature)

        def of_leaves(*leaves: Any) -> Any:
            return function(*jax.tree.unflatten(structure, leaves), **static)

        with program.lock:
            if not hasattr(program, "run"):
                of_leaves.__name__ = function.__name__
                program.run = jit_from_cache(
                    of_leaves, leaves, signature, compiler_options=self._options or None
                )
        return program


def compiled(function: Callable[..., _Result]) -> Compiled[_Result]:
    """Decorate a function of pytrees, which is then compiled as by `jax.jit`."""
    return Compiled(function)


def compiled_quickly(function: Callable[..., _Result]) -> Compiled[_Result]:
    """Decorate a function that runs so briefly that optimising its code would not pay."""
    return Compiled(function, optimise=False)


class Bound:
    """A compiled program with its first argument fixed, which is quick to call many times."""

    def __init__(self, run: Callable[..., Any], leaves: list[Any], memory_bytes: int) -> None:
        self._run = functools.partial(run, *leaves)
        self.memory_bytes = memory_bytes  # the working memory of one call

    def __call__(self, *arguments: Any) -> Any:
        return self._run(*jax.tree.leaves(arguments))


class _Program:
    """The code for one signature. A thread that needs it waits while another one makes it."""

    run: Any  # takes the leaves of the arguments

    def __init__(self) -> None:
        self.lock, self._memory_bytes = threading.Lock(), -1

    def compile(self, leaves: list[Any]) -> int:
        """Compile the code if that is not yet done, and return the working memory of a call."""
        with self.lock:
            if self._memory_bytes < 0:
                analysis = self.run.lower(*leaves).compile().memory_analysis()
                self._memory_bytes = getattr(analysis, "temp_size_in_bytes", 0)
        return self._memory_bytes


def _type_of(leaf: Any) -> Any:
    if hasattr(leaf, "dtype"):
        return leaf.shape, leaf.dtype, getattr(leaf, "weak_type", False)
    return type(leaf)


def _make_room() -> None:
    """Drop the programs that have gone unused longest, until a new one is sure to fit."""
    while len(_programs) > _ALWAYS_KEPT_PROGRAMS and (
        len(_programs) >= _MAX_KEPT_PROGRAMS or _share_of_maps_in_use() > _MAX_MEMORY_MAP_SHARE
    ):
        for _ in range((len(_programs) - _ALWAYS_KEPT_PROGRAMS + 1) // 2):
            _programs.popitem(last=False)
        gc.collect()


def _share_of_maps_in_use() -> float:
    """Return the share of its allowed memory maps that the process has, or 0 without a limit."""
    try:
        limit = int(Path("/proc/sys/vm/max_map_count").read_text())
        return Path("/proc/self/maps").read_bytes().count(b"\n") / limit
    except (OSError, ValueError):
        return 0.0
