"""The folder in which traced and compiled code is kept from one run to the next."""

import contextlib
import functools
import hashlib
import io
import math
import os
import pickle
import re
import shutil
import tempfile
import warnings
from collections.abc import Callable
from importlib.metadata import version
from os import PathLike
from pathlib import Path
from types import FunctionType
from typing import Any

import jax

from pdegp_jax.support.memory import memory_limit

_MAX_CACHE_BYTES = 2**30  # one GiB, so that the cache cannot fill the user's disk
# With less room than this on its disk, the cache is only read, and leaves the room to the results.
_MIN_ROOM_FOR_CACHE_BYTES = 2**28
_DAMAGED_ENTRY_WARNING = re.compile(
    r"Error (reading|writing) persistent compilation cache entry for '([\w<>-]+)'"
)
# The packages whose versions are part of a trace's name. Other code could change unnoticed.
_VERSIONED_PACKAGES = ("jax", "jaxlib", "numpy", "numpyro", "optax", "scipy")
_TRACES = "pdegp-traces"  # the subfolder of traced programs, whose presence turns their keeping on
_WRITING_OPTION = "jax_persistent_cache_min_compile_time_secs"  # infinite if nothing is written


def enable_cache(folder: str | PathLike[str] | None = None) -> None:
    """Keep compiled code on disk, so that the next Python process starts its fits sooner.

    Call it once, before the first fit. The default folder is that of the command line:
    `~/.cache/pdegp_jax`, or `pdegp_jax` under `XDG_CACHE_HOME`. It is safe to delete, and is kept
    below 1 GB. Its content is run as code, so choose a folder that only you can write to. This
    sets JAX's `jax_compilation_cache_dir`, and raises `OSError` if the folder cannot be made.
    """
    from jax.experimental.compilation_cache import compilation_cache

    if folder is None:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pdegp_jax"
    (folder := Path(folder).expanduser().absolute()).mkdir(parents=True, exist_ok=True, mode=0o700)
    (folder / _TRACES).mkdir(exist_ok=True, mode=0o700)
    compilation_cache.reset_cache()  # or JAX would keep the folder that its first program found
    jax.config.update("jax_compilation_cache_dir", str(folder))
    has_room = shutil.disk_usage(folder).free >= _MIN_ROOM_FOR_CACHE_BYTES
    _allow_new_entries(has_room and os.access(folder, os.W_OK))
    _drop_oldest(folder)
    _drop_damaged(folder)


def jit_from_cache(
    function: Callable[..., Any], leaves: list[Any], signature: Any, **options: Any
) -> Any:
    """Return `jax.jit(function, **options)` for arguments like `leaves`, traced once for all runs.

    JAX's own cache keeps machine code, but must trace a function to look that up, which takes a
    quarter as long as compiling. `signature` must hold all that the trace depends on. If it names
    any code of the user's, or the cache is off, no trace is kept.
    """
    if (path := _trace_file(signature)) is None:
        return jax.jit(function, **options)
    if content := _read(path):
        structure, program = pickle.loads(content)
    else:
        try:
            structure, program = _exported(function, leaves)
        except Exception:  # JAX cannot save every program, and a real error will come again
            return jax.jit(function, **options)
        with contextlib.suppress(OSError, pickle.PicklingError, AttributeError):
            _write(path, _pickled((structure, program)))
    exported = jax.export.deserialize(program)

    @functools.wraps(function)
    def restored(*leaves: Any) -> Any:
        return jax.tree.unflatten(structure, exported.call(*leaves))

    # Its results are bound to the device. Unless all arguments are, the next step compiles twice.
    with jax.ensure_compile_time_eval():
        on_device = jax.device_put(0).sharding
    return jax.jit(restored, in_shardings=on_device, **options)


def _exported(function: Callable[..., Any], leaves: list[Any]) -> tuple[Any, Any]:
    """Trace a function, and return the structure of its result and the program of its leaves."""
    structures = []

    def flat(*leaves: Any) -> list[Any]:
        found, structure = jax.tree.flatten(function(*leaves))
        structures.append(structure)
        return found

    # JAX does not promise to read a pivoted QR in later versions, but these will not see the file.
    unchecked = [jax.export.DisabledSafetyCheck.custom_call(f"lapack_{t}geqp3_ffi") for t in "dz"]
    exported = jax.export.export(jax.jit(flat), disabled_checks=unchecked)(*leaves)
    return structures[0], exported.serialize()


def _trace_file(signature: Any) -> Path | None:
    """Return the file for the trace with this signature, or None if it is not to be kept."""
    folder = jax.config.values["jax_compilation_cache_dir"]
    if not (folder and Path(folder, _TRACES).is_dir() and jax.device_count() == 1):
        return None
    # Tracing refuses what would not fit in memory, so a trace holds for one limit.
    setting = (
        _code_versions(),
        jax.default_backend(),
        jax.config.values["jax_enable_x64"],
        memory_limit().size,
    )
    try:
        name = hashlib.sha256(_pickled((signature, setting))).hexdigest()
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    return Path(folder, _TRACES, f"{name}-cache")


class _OwnCodePickler(pickle.Pickler):
    """A pickler that refuses the classes and functions of packages whose version is not known."""

    def reducer_override(self, value: Any) -> Any:
        owner = value if isinstance(value, type | FunctionType) else type(value)
        package = (owner.__module__ or "").partition(".")[0]
        if package not in ("builtins", "collections", "copyreg", "pdegp_jax", *_VERSIONED_PACKAGES):
            raise pickle.PicklingError(f"{owner} could change unnoticed")
        return NotImplemented


def _pickled(value: Any) -> bytes:
    pickler = _OwnCodePickler(buffer := io.BytesIO())
    pickler.fast = True  # equal values then give equal bytes, whichever objects they share
    pickler.dump(value)
    return buffer.getvalue()


@functools.cache
def source_digest() -> str:
    """Return a hash of this package's source, which changes more often than its version does."""
    paths = sorted(Path(__file__).parents[1].rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()


@functools.cache
def _code_versions() -> tuple[str, ...]:
    return source_digest(), *map(version, _VERSIONED_PACKAGES)


def _read(path: Path) -> bytes:
    """Return an entry's content, or no bytes if it is absent or damaged."""
    try:
        whole = path.read_bytes()
    except OSError:
        return b""
    checksum, content = whole[:32], whole[32:]
    return content if hashlib.sha256(content).digest() == checksum else b""


def _write(path: Path, content: bytes) -> None:
    """Write an entry after its checksum, so that other runs see all of it or nothing."""
    if jax.config.values[_WRITING_OPTION] == math.inf:
        return
    with tempfile.TemporaryDirectory(dir=path.parent) as scratch:
        (unfinished := Path(scratch, path.name)).write_bytes(
            hashlib.sha256(content).digest() + content
        )
        unfinished.replace(path)


def _allow_new_entries(is_allowed: bool) -> None:
    """Have all that is compiled added to the cache, or nothing."""
    jax.config.update(_WRITING_OPTION, 0.0 if is_allowed else math.inf)


def _drop_oldest(folder: Path) -> None:
    """Delete the oldest cache entries, as far as the cache exceeds its size limit."""
    with contextlib.suppress(OSError):  # another run may be doing the same
        paths = [*folder.glob("*-cache"), *folder.glob(f"{_TRACES}/*-cache")]
        entries, total = [(path.stat(), path) for path in paths], 0
        for facts, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            if (total := total + facts.st_size) > _MAX_CACHE_BYTES:
                path.unlink()


def _drop_damaged(folder: Path) -> None:
    """Install a warning handler that deletes damaged cache entries.

    JAX warns of an entry that a killed run or a full disk left unfinished, but would never write it
    again. After one failure to write, no more entries are tried.
    """
    show = warnings.showwarning

    def repair(message: Warning | str, *details: Any, **more: Any) -> None:
        if not (found := _DAMAGED_ENTRY_WARNING.match(str(message))):
            return show(message, *details, **more)
        if found[1] == "writing":
            _allow_new_entries(False)
        for path in folder.glob(f"{found[2]}-*-cache"):
            with contextlib.suppress(OSError):
                path.unlink()
        return None

    warnings.filterwarnings("always", _DAMAGED_ENTRY_WARNING.pattern)
    warnings.showwarning = repair
