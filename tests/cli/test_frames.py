import numpy as np
import pandas as pd
import pytest

from examples.simulations import vectors
from examples.validation.vectors import rms

TICKS = np.arange(-13, 14) / 13
GRID = np.stack(np.meshgrid(TICKS, TICKS), -1).reshape(-1, 2)
INVALID = (np.linalg.norm(GRID - [0.3, 0.1], axis=1) < 0.15) | (GRID[:, 0] == 1)


def write_frame(name, strength, noise=0.01, places=GRID):
    v = strength * vectors.vortex(GRID)[0] + np.random.default_rng(0).normal(0, noise, GRID.shape)
    rows = np.c_[1e3 * places, np.where(INVALID[:, None], 0, v), np.where(INVALID, -1, 1)]
    header = 'TITLE="a" VARIABLES="X mm", "Y mm", "U m/s", "V m/s", "CHC" ZONE I=27, J=27, F=POINT'
    np.savetxt(name, rows, "%.6f", ", ", header=header, comments="")


def errors(table, strength):
    velocity, vorticity = vectors.vortex(table[["x", "y"]].to_numpy())
    found = table[["vx_mean", "vy_mean", "curl_mean"]].to_numpy()
    return rms(found[:, :2] / strength - velocity), rms(found[:, 2] / strength - vorticity)


@pytest.mark.slow
@pytest.mark.versions
def test_a_frame_is_fitted_and_further_ones_are_filled(pdegp):
    write_frame("first.vec", 1.0)
    status, text = pdegp("fit flow first.vec --map")
    assert (status, f"{INVALID.sum()} of 729 vectors are flagged" in text) == (0, True), text
    field = pd.read_csv("run/field.csv")
    at_places = pd.DataFrame(GRID[INVALID].round(6), columns=["x", "y"])
    gaps = field.round({"x": 6, "y": 6}).merge(at_places)
    assert len(gaps) == INVALID.sum()
    assert np.less(errors(gaps, 1.0), [0.03, 0.7]).all()

    write_frame("=2.vec", -0.8)
    write_frame("rough.vec", 1.0, noise=0.05)
    status, text = pdegp("fill run =2.vec rough.vec")
    assert (status, text.count("Warning"), "errors of rough.vec" in text) == (0, 1, True), text
    frames = dict(list(pd.read_csv("frames.csv").groupby("file")))
    assert {name: len(rows) for name, rows in frames.items()} == {"./=2.vec": 729, "rough.vec": 729}
    assert np.less(errors(frames["./=2.vec"], -0.8), [0.02, 0.5]).all()

    write_frame("moved.vec", 1.0, places=GRID + 0.02)
    status, text = pdegp("fill run rough.vec moved.vec")
    assert (status, "one grid" in text, len(pd.read_csv("frames.csv"))) == (2, True, 2 * 729)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("fit laplace a.csv --vector a,b", "--gradient"),
        ("fit flow a.csv --gradient a,b", "--vector"),
    ],
)
def test_a_gradient_is_not_taken_for_a_vector(pdegp, line, message):
    status, text = pdegp(line)
    assert (status, f"columns as {message}" in text) == (2, True), text
