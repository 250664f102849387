import base64

import numpy as np
import pytest

from pdegp_jax.reporting import mcmc_plots

rng = np.random.default_rng(0)
DRAWS = {"a": rng.normal(size=(2, 100))}
STATS = {"energy": rng.normal(size=(2, 100)), "diverging": np.zeros((2, 100), bool)}


@pytest.mark.slow
def test_another_process_paints(monkeypatch):
    monkeypatch.delattr(mcmc_plots, "paint_here")
    with mcmc_plots.painting_aside() as paint:
        pictures = paint(DRAWS, STATS)()
    starts = {kind: base64.b64decode(text)[:4] for kind, text in pictures.items()}
    assert starts == dict.fromkeys(["trace", "rank", "energy"], b"\x89PNG")


@pytest.mark.parametrize("program", ["false", "no-such-program"])
def test_without_it_the_work_is_done_here(monkeypatch, program):
    monkeypatch.setattr("sys.executable", program)
    monkeypatch.setattr(mcmc_plots, "paint_here", lambda draws, _: lambda: list(draws))
    with mcmc_plots.painting_aside() as paint:
        assert paint(DRAWS, STATS)() == ["a"]
