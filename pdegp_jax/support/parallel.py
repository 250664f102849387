"""A thread pool for compiled calls. JAX releases the interpreter lock, so threads are enough."""

import os
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager
from typing import Any

import scipy.linalg  # noqa: F401  (loads the LAPACK that JAX calls, so that it can be limited)
from threadpoolctl import ThreadpoolController

from pdegp_jax.support.memory import explaining_exhaustion, memory_limit

ParallelMap = Callable[[Callable[[Any], Any], Sequence[Any]], list[Any]]

# The cap on threads, however many cores there are, since each running call needs its own memory.
_MAX_POOL_THREADS = 8
# The fraction of the memory limit that concurrent calls may fill. The rest is for all other arrays.
_THREAD_POOL_MEMORY_SHARE = 0.7
_BLAS = ThreadpoolController().select(user_api="blas")


def workers() -> int:
    """Return the number of threads to use: one per available core, up to a cap."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MAX_POOL_THREADS)


def one_blas_thread() -> AbstractContextManager:
    """Limit BLAS to one thread at once, and return a context manager that restores it on exit."""
    return _BLAS.limit(limits=1)


@contextmanager
def parallel_map(bytes_per_call: int = 0) -> Iterator[ParallelMap]:
    """Yield a threaded `map`, with BLAS limited to one thread so that the two do not compete.

    Fewer threads are used if their calls, at `bytes_per_call` each, would not fit in memory.
    """
    calls_that_fit = _THREAD_POOL_MEMORY_SHARE * memory_limit().size / max(bytes_per_call, 1)
    # Under OpenMP and MKL, a limit holds only for the thread that sets it.
    pool = ThreadPoolExecutor(
        max(1, int(min(workers(), calls_that_fit))), initializer=one_blas_thread
    )
    with one_blas_thread(), explaining_exhaustion():
        try:
            yield lambda function, items: list(pool.map(function, items))
        finally:
            pool.shutdown(cancel_futures=True)
