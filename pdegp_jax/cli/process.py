"""Process-wide settings for the command line: threads, signals, logging and JAX's cache."""

import contextlib
import gc
import logging
import os
import re
import signal
import sys
import threading
import warnings
from pathlib import Path
from typing import Any

_MAX_COMPILATION_CACHE_BYTES = 2**30  # one GiB, so that the cache cannot fill the user's disk
_DAMAGED_ENTRY_WARNING = re.compile(
    r"Error reading persistent compilation cache entry for '([\w<>-]+)'"
)


def prepare() -> None:
    """Configure the process for a command. Call this before NumPy or JAX is imported."""
    # If NumPy is loaded, we are inside a user's program, and too late to set its threads anyway.
    if "numpy" not in sys.modules and threading.current_thread() is threading.main_thread():
        # Each chain has a thread, so BLAS gets just one. Only the environment reaches every BLAS
        # library, including the calls from XLA's threads.
        for name in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS"):
            os.environ.setdefault(name, "1")
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # as for Ctrl-C
        gc.set_threshold(200_000)  # importing and tracing make millions of objects that stay
    logging.getLogger("pdegp_jax").addHandler(logging.NullHandler())  # results print the warnings
    _enable_compilation_cache()


def _enable_compilation_cache() -> None:
    """Turn on JAX's persistent cache, unless the user has set it up or there is no place for it."""
    import jax

    if jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pdegp_jax"
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
    except (OSError, RuntimeError):
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
        _drop_oldest(folder)
        _drop_damaged(folder)


def _drop_oldest(folder: Path) -> None:
    """Delete the oldest cache entries, as far as the cache exceeds its size limit."""
    with contextlib.suppress(OSError):  # another run may be doing the same
        entries, total = [(path.stat(), path) for path in folder.glob("*-cache")], 0
        for facts, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            if (total := total + facts.st_size) > _MAX_COMPILATION_CACHE_BYTES:
                path.unlink()


def _drop_damaged(folder: Path) -> None:
    """Install a warning handler that deletes damaged cache entries.

    JAX warns of an entry that a killed run left unfinished, but would never write it again.
    """
    show = warnings.showwarning

    def repair(message: Warning | str, *details: Any, **more: Any) -> None:
        if not (found := _DAMAGED_ENTRY_WARNING.match(str(message))):
            return show(message, *details, **more)
        for path in folder.glob(f"{found[1]}-*-cache"):
            with contextlib.suppress(OSError):
                path.unlink()
        return None

    warnings.filterwarnings("always", _DAMAGED_ENTRY_WARNING.pattern)
    warnings.showwarning = repair
