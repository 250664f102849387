"""A full disk for tests, and a way to see that a folder has not changed."""

from contextlib import contextmanager
from pathlib import Path

import pytest


@contextmanager
def room_for(size):
    """Let the system fail every write that would make a file larger than `size` bytes."""
    resource = pytest.importorskip("resource")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (int(size), limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def contents(folder="."):
    """The bytes of each file below `folder`, hidden or not, and None for each folder."""
    return {
        path.relative_to(folder).as_posix(): path.read_bytes() if path.is_file() else None
        for path in Path(folder).rglob("*")
    }
