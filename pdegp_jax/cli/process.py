"""Process-wide settings for the command line: threads, signals, output and JAX's cache."""

import contextlib
import gc
import logging
import math
import os
import re
import shutil
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TextIO

_MAX_COMPILATION_CACHE_BYTES = 2**30  # one GiB, so that the cache cannot fill the user's disk
# With less room than this on its disk, the cache is only read, and leaves the room to the results.
_MIN_ROOM_FOR_CACHE_BYTES = 2**28
_DAMAGED_ENTRY_WARNING = re.compile(
    r"Error (reading|writing) persistent compilation cache entry for '([\w<>-]+)'"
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
    # Matplotlib works without its cache of fonts, but logs several lines if it cannot write one.
    logging.getLogger("matplotlib").addHandler(logging.NullHandler())
    _enable_compilation_cache()


@contextlib.contextmanager
def tolerating_lost_output() -> Iterator[None]:
    """Let the block go on if it cannot print, as to a log on a full disk or into a closed pipe."""
    with (
        contextlib.redirect_stdout(_LossyStream(sys.stdout)),
        contextlib.redirect_stderr(_LossyStream(sys.stderr)),
    ):
        yield


class _LossyStream:
    """A text stream that drops what the stream within it fails to write."""

    def __init__(self, stream: TextIO) -> None:
        self.stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self.stream, name)

    def write(self, text: str) -> int:
        with contextlib.suppress(OSError):
            self.stream.write(text)
        return len(text)

    def flush(self) -> None:
        with contextlib.suppress(OSError):
            self.stream.flush()


def _enable_compilation_cache() -> None:
    """Turn on JAX's persistent cache, unless the user has set it up or there is no place for it."""
    import jax

    if jax.config.values["jax_compilation_cache_dir"]:
        return
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pdegp_jax"
        folder.mkdir(parents=True, exist_ok=True, mode=0o700)
        has_room = shutil.disk_usage(folder).free >= _MIN_ROOM_FOR_CACHE_BYTES
    except (OSError, RuntimeError):
        return
    if os.access(folder, os.W_OK):
        jax.config.update("jax_compilation_cache_dir", str(folder))
        _allow_new_entries(has_room)
        _drop_oldest(folder)
        _drop_damaged(folder)


def _allow_new_entries(is_allowed: bool) -> None:
    """Have JAX add all that it compiles to the cache, or nothing."""
    import jax

    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0 if is_allowed else math.inf)


def _drop_oldest(folder: Path) -> None:
    """Delete the oldest cache entries, as far as the cache exceeds its size limit."""
    with contextlib.suppress(OSError):  # another run may be doing the same
        entries, total = [(path.stat(), path) for path in folder.glob("*-cache")], 0
        for facts, path in sorted(entries, key=lambda entry: -entry[0].st_mtime):
            if (total := total + facts.st_size) > _MAX_COMPILATION_CACHE_BYTES:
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
