"""The sharing of compiled code: between sizes, between runs, and its limit in one process."""

import os
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import numpyro.distributions as dist
import pytest

import pdegp_jax as pg
from examples.simulations import instruments
from pdegp_jax.support import compiled
from tests.compiling import compilations


@compiled.compiled_quickly
def power(values, *, exponent):
    return {name: jnp.cumsum(jnp.sin(own)) ** exponent for name, own in values.items()}


def test_a_compiled_function_works_at_once_and_under_transformations():
    def total(x):
        return power({"a": x}, exponent=2)["a"][-1] + power({"a": np.ones(1)}, exponent=1)["a"][0]

    x = np.array([0.3, 0.4])
    for function in (total, jax.jit(total)):
        assert function(x) == pytest.approx(np.sin(x).sum() ** 2 + np.sin(1))
    np.testing.assert_allclose(jax.grad(total)(x), 2 * np.sin(x).sum() * np.cos(x))


MANY_PROGRAMS = """
import numpy as np
from pdegp_jax.support import compiled
from tests.support.test_compiled import power

def use(sizes):
    for size in sizes:
        power({"a": np.ones(size)}, exponent=1)
    return compiled._share_of_maps_in_use()

compiled._ALWAYS_KEPT_PROGRAMS = 2
start, compiled._MAX_MEMORY_MAP_SHARE = use([40]), (limit := use(range(41, 49)))
print((use(range(49, 81)) - start) / (limit - start))
"""


def printed(code, *arguments, **environment):
    command, root = [sys.executable, "-c", code, *arguments], Path(__file__).parents[2]
    options = {"cwd": root, "env": os.environ | environment, "capture_output": True, "text": True}
    found = subprocess.run(command, **options)
    assert found.returncode == 0, found.stderr
    return [float(word) for word in found.stdout.split()]


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux limits memory maps")
def test_old_programs_give_back_their_memory_maps():
    assert printed(MANY_PROGRAMS)[0] < 2  # if none were dropped, it would be 5


def waves(count):
    x = np.random.default_rng(0).random((40, 2))[:count]
    data = pg.observe(x, np.sin(7 * x[:, 0]) + np.cos(100 * x[:, 1]) / 20, sensor=100 * x[:, 0])
    return pg.models.helmholtz(data, dist.Uniform(3, count / 2), lobes=0), data


def rod(count):
    data = pg.observe(*instruments.logger(0, count, ideal=True))
    return pg.models.heat(data, offsets=True), data


@pytest.mark.slow
@pytest.mark.versions
@pytest.mark.parametrize("make", [waves, rod])
def test_one_more_sensor_or_time_compiles_nothing(make):
    def run(count):
        model, data = make(count)
        fit = pg.fit_map(model, data, refit=True)
        return pg.predict(fit, np.asarray(data.x)[3:]).interval(), pg.summary(fit)

    run(37)
    with compilations() as names:
        run(38)
    assert names == []


RUN = """
import sys
import numpy as np, pdegp_jax as pg
from pdegp_jax.support import cache
from tests.catalogue import CASES, fitted

pg.enable_cache(sys.argv[1])
traced, export = [], cache._exported
cache._exported = lambda function, leaves: traced.append(function) or export(function, leaves)
means = [pg.predict(fitted(name), CASES[name].points).mean.sum() for name in sys.argv[2:]]

def kernel(x, x2):
    return SCALE * pg.kernels.squared_exponential(1.0)(x, x2)

own = pg.predict(pg.condition(pg.GP(kernel, 1.0), pg.observe([0.0], [1.0])), [0.0]).mean[0]
print(len(traced), own, *means)
"""


@pytest.mark.slow
@pytest.mark.versions
def test_a_later_run_traces_nothing_again_except_the_users_own_code(tmp_path):
    def run(folder, scale, seed):
        code = f"SCALE = {scale}\n{RUN}"
        count, own, *means = printed(code, str(folder), "flow", "heat", PYTHONHASHSEED=seed)
        assert own == pytest.approx(scale / (scale + 1))
        return count, means

    count, means = run(tmp_path, 1, "1")
    assert count > 10
    assert run(tmp_path, 3, "2") == (0, means)
    damaged = max(tmp_path.glob("*/*-cache"), key=lambda path: path.stat().st_size)
    damaged.write_bytes(damaged.read_bytes()[:1000])
    assert run(tmp_path, 3, "3") == (1, means)
