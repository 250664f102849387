"""Process-wide settings for the command line: threads, signals, output and JAX's cache."""

import atexit
import contextlib
import gc
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from typing import Any, TextIO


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
        atexit.register(gc.freeze)  # and collecting them at the exit would take half a second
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
    """Keep compiled code, unless the user has set up JAX's cache or there is no place for it."""
    import jax

    from pdegp_jax.support.cache import enable_cache

    if not jax.config.values["jax_compilation_cache_dir"]:
        with contextlib.suppress(OSError, RuntimeError):  # the second, if there is no home folder
            enable_cache()
