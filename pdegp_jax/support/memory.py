"""The memory limit of this process, and clear errors when a task needs more."""

import ctypes
import os
import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

_CGROUPS, _SELF = Path("/sys/fs/cgroup"), Path("/proc/self")


class Limit(NamedTuple):
    """A memory limit and where it comes from."""

    size: float  # in bytes
    source: str  # the words before the size in a message, such as "this machine has"


def require_memory(what: str, size: float, remedy: str) -> None:
    """Raise `ValueError`, naming `what` and the `remedy`, if `size` bytes exceed the limit."""
    if size > (limit := memory_limit()).size:
        raise ValueError(
            f"{what} needs about {size / 1e9:.3g} GB of memory, and {limit.source} "
            f"{limit.size / 1e9:.3g} GB. {remedy}"
        )


def memory_limit() -> Limit:
    """Return the lowest of the physical memory, the container's limit and the `ulimit`s."""
    return min(Limit(_installed(), "this machine has"), *_cgroup_limits(), *_ulimit_limits())


@contextmanager
def explaining_exhaustion() -> Iterator[None]:
    """Turn an out-of-memory error within the block into a `ValueError` with advice.

    This catches what no estimate foresees, such as the memory that other arrays hold.
    """
    try:
        yield
    except (MemoryError, RuntimeError) as error:
        if isinstance(error, RuntimeError) and not re.search(
            "RESOURCE_EXHAUSTED|Out of memory|bad_alloc", str(error)
        ):
            raise
        raise ValueError(
            f"The memory ran out ({str(error)[:100] or 'no detail'}). Use fewer readings or "
            "points, or allow the process more."
        ) from error


def _installed() -> float:
    """Return the physical memory in bytes, or infinity if it is unknown."""
    with suppress(AttributeError, ValueError, OSError):
        if (size := os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")) > 0:
            return size
    if sys.platform == "win32":
        # MEMORYSTATUSEX: its own size, then the physical memory, then six more numbers.
        status = (ctypes.c_uint64 * 8)(64)
        if ctypes.windll.kernel32.GlobalMemoryStatusEx(status):
            return status[1]
    return _proc_entry_bytes(_SELF.parent / "meminfo", "MemTotal") or float("inf")


def _cgroup_limits() -> list[Limit]:
    """Return the memory limits of this process's control group and of all its ancestors.

    A batch job's group lies below the root, and any group above it may set a limit.
    """
    groups, limits = [PurePosixPath("/")], []
    with suppress(OSError):
        found = re.findall(r"^\d+:(?:memory)?:(/.*)$", (_SELF / "cgroup").read_text(), re.M)
        groups += [above for own in map(PurePosixPath, found) for above in (own, *own.parents)]
    for group in {group.relative_to("/") for group in groups}:
        for path in (group / "memory.max", "memory" / group / "memory.limit_in_bytes"):
            with suppress(ValueError, OSError):
                limits.append(Limit(int((_CGROUPS / path).read_text()), "this container allows"))
    return limits


def _ulimit_limits() -> list[Limit]:
    """Return what is left of each `ulimit` on memory.

    These limits count address space, of which JAX's threads have already taken gigabytes.
    """
    limits = [Limit(float("inf"), "nothing else allows")]
    with suppress(ImportError):
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left = max(size - _proc_entry_bytes(_SELF / "status", used), 0)
                limits.append(Limit(left, f"the `ulimit` of {size / 1e9:.3g} GB leaves"))
    return limits


def _proc_entry_bytes(path: Path, name: str) -> int:
    """Return the size on the line `name: ... kB` of a /proc file in bytes, or 0 if it is absent."""
    with suppress(OSError):
        if found := re.search(rf"^{name}:\s*(\d+) kB", path.read_text(), re.M):
            return 1024 * int(found[1])
    return 0
