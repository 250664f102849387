import base64

import numpy as np
import pytest

from pdegp_jax.reporting import mcmc_plots

rng = np.random.default_rng(0)
DRAWS = {"a": rng.normal(size=(2, 100))}
STATS = {"energy": rng.normal(size=(2, 100)), "diverging": np.zeros((2, 100), bool)}


@pytest.mark.slow
def test_another_process_plots(monkeypatch):
    monkeypatch.delattr(mcmc_plots, "plot_in_process")
    with mcmc_plots.background_plotter() as plot:
        pictures = plot(DRAWS, STATS)()
    starts = {kind: base64.b64decode(text)[:4] for kind, text in pictures.items()}
    assert starts == dict.fromkeys(["trace", "rank", "energy"], b"\x89PNG")


@pytest.mark.parametrize("program", ["false", "no-such-program"])
def test_without_it_the_work_is_done_here(monkeypatch, program):
    monkeypatch.setattr("sys.executable", program)
    monkeypatch.setattr(mcmc_plots, "plot_in_process", lambda draws, _: lambda: list(draws))
    with mcmc_plots.background_plotter() as plot:
        assert plot(DRAWS, STATS)() == ["a"]
