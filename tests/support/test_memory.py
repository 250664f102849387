import os
import re
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import pdegp_jax as pg
from pdegp_jax.support import memory

SURVEY = """
import resource, numpy as np
resource.setrlimit(resource.RLIMIT_AS, (12 * 10**9, 12 * 10**9))
import pdegp_jax as pg
x = np.random.default_rng(0).uniform(0, 1e4, (18_200, 3)) * [1, 1, 0.01]
data = pg.observe(x, np.sin(x[:, 0] / 1e3))
pg.fit_map(pg.models.laplace(data, solver="dense"), data)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces this limit")
def test_a_survey_too_large_for_its_ulimit_is_refused():
    errors = subprocess.run([sys.executable, "-c", SURVEY], capture_output=True, text=True).stderr
    assert re.search(
        r"\nValueError: .*about 18200 readings needs about .*`ulimit` of 12 GB", errors
    )


@pytest.mark.parametrize(
    ("line", "file"),
    [("0::/jobs/7/step", "jobs/7/memory.max"), ("4:memory:/a", "memory/a/memory.limit_in_bytes")],
)
def test_the_limit_of_a_group_above_this_process(tmp_path, monkeypatch, line, file):
    (tmp_path / file).parent.mkdir(parents=True)
    (tmp_path / file).write_text("1000000\n")
    (tmp_path / "memory.max").write_text("max\n")
    (tmp_path / "cgroup").write_text(f"5:cpu:/other\n{line}\n")
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "_SELF", tmp_path)
    assert memory.memory_limit() == (1e6, "this container allows")


def test_without_sysconf(monkeypatch):
    installed = memory._installed()
    monkeypatch.delattr(os, "sysconf", raising=False)
    assert memory._installed() == (pytest.approx(installed) if sys.platform != "darwin" else np.inf)


def test_a_gradient_that_needs_more_than_its_likelihood_is_refused(monkeypatch):
    def build(params):
        def kernel(x, x2):
            waves = params["length"] * np.arange(1, 200) * (x - x2).sum()
            return (jnp.cos(waves) * jnp.exp(-(waves**2))).cumsum().mean()

        return pg.GP(kernel, noise=1.0)

    monkeypatch.setattr(memory, "_installed", lambda: 100 * 64**2)
    data = pg.observe(np.arange(64.0), np.zeros(64))
    with pytest.raises(ValueError, match="gradient for 64 readings needs about"):
        pg.fit_map(pg.Model({"length": dist.Uniform(1, 2)}, build), data)


def test_exhaustion_is_explained():
    with pytest.raises(ValueError, match="memory ran out"), memory.explaining_exhaustion():
        jnp.zeros(2**45).block_until_ready()
