"""Settings and fixtures for the tests and for the examples in docstrings."""

import gc
import os
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from threadpoolctl import threadpool_limits

import pdegp_jax as pg

jax.config.update("jax_numpy_rank_promotion", "raise")
gc.set_threshold(100_000)  # tracing makes millions of objects, and collections would walk them all

_QUICK_SECONDS, _MOST_MAPS = 30, 35_000


def pytest_addoption(parser: pytest.Parser) -> None:
    parser.addoption("--quick-compile", action="store_true", help="Have XLA optimise less.")


def pytest_configure(config: pytest.Config) -> None:
    """Compiling takes two thirds of the time, so processes and later runs share what it makes."""
    if cache := getattr(config, "cache", None):
        jax.config.update("jax_compilation_cache_dir", str(cache.mkdir("compiled")))
        jax.config.update("jax_persistent_cache_min_compile_time_secs", 0.0)
    if config.getoption("--quick-compile"):
        flags = "--xla_backend_optimization_level=1 --xla_llvm_disable_expensive_passes=true"
        if jax.__version_info__ < (0, 11):  # later versions refuse this flag
            flags += " --xla_cpu_use_fusion_emitters=false"
        os.environ.setdefault("XLA_FLAGS", flags)
    _take_own_cores()


def pytest_terminal_summary(terminalreporter: pytest.TerminalReporter) -> None:
    """Name the tests that make the quick loop slow. It fails nothing, since machines differ."""
    if terminalreporter.config.getoption("--quick-compile"):
        for report in terminalreporter.getreports("passed"):
            if report.duration > _QUICK_SECONDS and "slow" not in report.keywords:
                advice = "share its compiled code, or mark it slow"
                terminalreporter.write_line(f"{report.duration:.0f} s: {report.nodeid}: {advice}")


def _take_own_cores() -> None:
    """So that XLA's threads in one test process do not compete with another's."""
    if (worker := os.environ.get("PYTEST_XDIST_WORKER")) and hasattr(os, "sched_setaffinity"):
        cores = sorted(os.sched_getaffinity(0))
        own = cores[int(worker.removeprefix("gw")) :: int(os.environ["PYTEST_XDIST_WORKER_COUNT"])]
        os.sched_setaffinity(0, own or cores)


@pytest.fixture(autouse=True, scope="session")
def _shared_setup(doctest_namespace: dict[str, object]) -> None:
    doctest_namespace.update(dist=dist, jax=jax, np=np, pg=pg)
    threadpool_limits(1)  # each core has its own test process


@pytest.fixture(autouse=True)
def _room_to_compile() -> None:
    """Each compiled kernel takes memory maps, of which Linux gives a process 65,530."""
    maps = Path("/proc/self/maps")
    if maps.exists() and maps.read_bytes().count(b"\n") > _MOST_MAPS:
        jax.clear_caches()
        gc.collect()


@pytest.fixture(scope="session")
def measured() -> Path:
    """The folder of other people's measurements, which the project may not redistribute."""
    folder = Path(__file__).parent.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the measured data sets are not in ../shared/data")
    return folder
