import sys

import pytest

from pdegp_jax import cli
from pdegp_jax.cli import process


@pytest.fixture
def pdegp(tmp_path, monkeypatch, capsys):
    """Run a command line in a scratch folder; returns the exit status and all that it printed."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(process, "_enable_compilation_cache", lambda: None)

    def run(line):
        monkeypatch.setattr(sys, "argv", ["pdegp", *line.split()])
        with pytest.raises(SystemExit) as stop:
            cli.main()
        return stop.value.code, "".join(capsys.readouterr())

    return run
