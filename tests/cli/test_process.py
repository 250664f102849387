"""What only a process of its own can show."""

import os
import subprocess
import sys
import time

import numpy as np
import pytest

import pdegp_jax as pg


def python(code, **environment):
    found = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment
    )
    assert found.returncode == 0, found.stderr
    return found


@pytest.mark.parametrize("line", ["--help", "fit heat --help", "fit heat a.csv --ofsets"])
def test_help_and_mistakes_need_no_heavy_import(line):
    code = f"""
import sys
from pdegp_jax.cli import main
sys.argv[1:] = {line.split()}
try:
    main()
except SystemExit:
    print("loaded:", *{{"jax", "numpy", "rich"}} & set(sys.modules))
"""
    assert python(code).stdout.splitlines()[-1] == "loaded:"


@pytest.mark.parametrize("first", ["pdegp_jax, jax", "jax, pdegp_jax"])
def test_importing_turns_on_double_precision_in_either_order(first):
    assert python(f"import {first}; print(jax.numpy.zeros(1).dtype)").stdout == "float64\n"


@pytest.mark.slow
@pytest.mark.versions
def test_the_cache_serves_any_hash_seed_and_mends_itself(tmp_path):
    code = """
from pdegp_jax.cli import process
process.prepare()
import jax, numpyro.distributions as dist, pdegp_jax as pg
priors = {"a": dist.LogUniform(1.0, 2.0), "b": dist.TruncatedNormal(0.0, 1.0, low=-1.0, high=2.0)}
total = jax.jit(lambda model: sum(prior.log_prob(1.5) for prior in model.priors.values()))
print(total(pg.Model(priors, abs)))
"""

    def entries(seed):
        found = python(code, XDG_CACHE_HOME=str(tmp_path), PYTHONHASHSEED=seed)
        assert "Warning" not in found.stderr
        return {path: path.stat().st_size for path in tmp_path.glob("*/*lambda*-cache")}

    ((path, size),) = entries("1").items()
    assert entries("2") == entries("3") == {path: size}
    path.write_bytes(path.read_bytes()[: size // 2])
    assert entries("4")[path] > 0.9 * size


@pytest.mark.slow
def test_the_cache_on_a_full_disk_is_silent_and_keeps_no_broken_entry(tmp_path):
    pytest.importorskip("resource")
    code = """
from pdegp_jax.cli import process
process.prepare()
import jax, resource
resource.setrlimit(resource.RLIMIT_FSIZE, (100, 100))
print(jax.jit(lambda a: a + 1)(1), jax.jit(lambda a: a * 3)(1))
"""
    found = python(code, XDG_CACHE_HOME=str(tmp_path))
    assert (found.stdout, found.stderr, list(tmp_path.rglob("*-cache"))) == ("2 3\n", "", [])


@pytest.mark.slow
@pytest.mark.versions
def test_arviz_needs_no_home_that_can_be_written(tmp_path):
    (tmp_path / "file").touch()
    code = """
import os
from pdegp_jax.diagnostics.arviz_versions import imported_arviz
before = dict(os.environ)
print(callable(imported_arviz().plot_trace), os.environ["HOME"] == before["HOME"])
"""
    home = str(tmp_path / "file" / "home")  # not even root can make a folder in a file
    assert python(code, HOME=home, XDG_CACHE_HOME=home).stdout == "True True\n"


@pytest.mark.slow
@pytest.mark.versions
def test_a_killed_run_leaves_its_draws(tmp_path):
    x = np.linspace(0, 1, 20) ** 1.1
    u = np.sin(7 * x) + np.random.default_rng(0).normal(0, 0.01, 20)
    np.savetxt(tmp_path / "wave.csv", np.c_[x, u], delimiter=",", header="x,u", comments="")
    line = (
        "-m pdegp_jax.cli fit helmholtz wave.csv --wavenumber 1:30 --ideal-sensors --draws 500000"
    )
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    command, kept = [sys.executable, *line.split()], tmp_path / "run" / "incomplete.nc"
    with subprocess.Popen(command, cwd=tmp_path, env=environment) as process:
        while process.poll() is None and not kept.exists():
            time.sleep(0.1)
        process.kill()
    partial = pg.load(kept)
    assert partial.warnings[0].startswith("Incomplete")
    assert pg.summary(partial)["mean"]["wavenumber"] == pytest.approx(7, abs=0.05)
