"""How much memory this process may use, and clear errors when a task needs more."""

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
    size: float  # in bytes
    source: str


def fits_in_memory(what: str, size: float, remedy: str) -> None:
    if size > (limit := memory_limit()).size:
        raise ValueError(
            f"{what} needs about {size / 1e9:.3g} GB of memory, and {limit.source} "
            f"{limit.size / 1e9:.3g} GB. {remedy}"
        )


def memory_limit() -> Limit:
    """The tightest of those that are known."""
    return min(Limit(_installed(), "this machine has"), *_cgroup_limits(), *_ulimit_limits())


@contextmanager
def explaining_exhaustion() -> Iterator[None]:
    """For what no estimate foresees, such as the memory that other arrays hold."""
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
    """A batch job's control group lies below the root, and each above it may set a limit."""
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
    """These count address space, of which JAX's threads have taken gigabytes already."""
    limits = [Limit(float("inf"), "nothing else allows")]
    with suppress(ImportError):
        import resource

        for kind, used in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
            if (size := resource.getrlimit(kind)[0]) != resource.RLIM_INFINITY:
                left = max(size - _proc_entry_bytes(_SELF / "status", used), 0)
                limits.append(Limit(left, f"the `ulimit` of {size / 1e9:.3g} GB leaves"))
    return limits


def _proc_entry_bytes(path: Path, name: str) -> int:
    with suppress(OSError):
        if found := re.search(rf"^{name}:\s*(\d+) kB", path.read_text(), re.M):
            return 1024 * int(found[1])
    return 0
