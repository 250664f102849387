"""Timing, and the rows of the table."""

import resource
import subprocess
import sys
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from threadpoolctl import threadpool_limits

_TURN_SECONDS = 0.4


def seconds(*functions: Callable[[], Any], rounds: int = 5) -> np.ndarray:
    """For each function, the median time of a call, with the BLAS threads that suit it best.

    The functions take turns, so that a drift in the machine's speed leaves their ratios alone.
    """
    for function in functions:
        jax.block_until_ready(function())
    times = [
        [[_turn(function, threads) for function in functions] for threads in (1, None)]
        for _ in range(rounds)
    ]
    return np.median(times, axis=0).min(axis=0)


def _turn(function: Callable[[], Any], threads: int | None) -> float:
    times: list[float] = []
    with threadpool_limits(threads):
        while sum(times) < _TURN_SECONDS:
            start = time.perf_counter()
            jax.block_until_ready(function())
            times.append(time.perf_counter() - start)
    return float(np.median(times))


def in_new_process(module: str, *arguments: object) -> list[float]:
    """The numbers that `python -m module arguments` prints last."""
    command = [sys.executable, "-m", module, *map(str, arguments)]
    output = subprocess.run(command, capture_output=True, text=True, check=True).stdout
    return [float(word) for word in output.splitlines()[-1].split()]


def peak_gigabytes() -> float:
    """Of this process, on Linux, where a child would otherwise inherit its parent's peak."""
    try:
        with open("/proc/self/status") as status:  # noqa: PTH123
            return (
                next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) * 1024e-9
            )
    except OSError:
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1e-9


def row(work: str, ours: float, against: str, theirs: float) -> None:
    print(
        f"| {work} | {ours * 1e3:.3g} ms | {against} | {theirs * 1e3:.4g} ms "
        f"| {theirs / ours:.3g} |",
        flush=True,
    )
