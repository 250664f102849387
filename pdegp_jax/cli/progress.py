"""Lines on what a command is doing, printed whenever it has been silent for some seconds."""

import logging
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from pdegp_jax.support.progress import PROGRESS_LOGGER

_SILENT_SECONDS = 3.0  # the least time between two lines, so that quick steps print nothing
_REPEAT_SECONDS = 20.0  # after which a step that goes on is named again, as a sign of life
_POLL_SECONDS = 0.25  # between two looks at the clock; short beside the silence


class ProgressLines(logging.Handler):
    """A log handler that keeps the latest announcement, and gives it as a line when one is due."""

    def __init__(self, started: float) -> None:
        super().__init__()
        self._started = self._printed_at = started
        self._latest, self._printed = ("", ""), ""

    def emit(self, record: logging.LogRecord) -> None:
        self._latest = getattr(record, "activity", ""), record.getMessage()

    def line_at(self, now: float) -> str:
        """Return the line to print at this time, or "" if none is due."""
        activity, text = self._latest
        wait = _REPEAT_SECONDS if activity == self._printed else _SILENT_SECONDS
        if not activity or now < self._printed_at + wait:
            return ""
        self._printed, self._printed_at = activity, now
        return f"[{now - self._started:4.0f} s] {text.replace('`', '')}\n"


@contextmanager
def showing_progress() -> Iterator[None]:
    """Print to stderr what the block is doing, in whole lines that also suit a log file."""
    lines, finished = ProgressLines(time.monotonic()), threading.Event()

    def watch() -> None:
        while not finished.wait(_POLL_SECONDS):
            if line := lines.line_at(time.monotonic()):
                with suppress(OSError, ValueError):  # a closed pipe or stream stops no fit
                    print(line, end="", file=sys.stderr, flush=True)

    level, watcher = PROGRESS_LOGGER.level, threading.Thread(target=watch, daemon=True)
    PROGRESS_LOGGER.setLevel(logging.DEBUG)
    PROGRESS_LOGGER.addHandler(lines)
    watcher.start()
    try:
        yield
    finally:
        finished.set()
        watcher.join()
        PROGRESS_LOGGER.removeHandler(lines)
        PROGRESS_LOGGER.setLevel(level)
