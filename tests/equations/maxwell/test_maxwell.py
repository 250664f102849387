import jax
import numpy as np
import pandas as pd
import pytest

import pdegp_jax as pg
from examples.simulations import vectors
from examples.validation import vectors as study
from examples.validation.vectors import rms
from tests import problems

pytestmark = pytest.mark.slow
X, NEW = np.random.default_rng(0).uniform(0, 1, (2, 40, 3))
K = vectors.DIPOLE_WAVENUMBER


def observed(field):
    return pg.observe_vectors(X, vectors.noisy(np.random.default_rng(1), field, 0.02))


@pytest.mark.parametrize(
    ("field", "wavenumber"),
    [(vectors.cavity, vectors.CAVITY_WAVENUMBER), (lambda x: vectors.dipoles(x)[0], K)],
)
def test_40_vectors_give_the_wavenumber_and_beat_scalar_fits(field, wavenumber):
    trials = np.array([study.waves(field, wavenumber, 0.02, seed) for seed in range(2)])
    assert np.all(trials[:, 0] < 0.01)
    assert np.all(trials[:, 2] < trials[:, 3])


def test_dipoles_have_their_moments_and_their_magnetic_field():
    data = observed(vectors.dipoles(X)[0])
    fit = pg.fit_map(pg.models.maxwell(data, sources=vectors.POSITIONS), data)
    moments = pg.strengths(fit)
    np.testing.assert_allclose(moments.mean, vectors.MOMENTS.ravel(), atol=3e-4)
    true, found = vectors.dipoles(NEW)[1], pg.magnetic_field(fit, NEW)
    assert rms(found.mean - true) < 0.02 * rms(true)

    def mean(point):
        return pg.predict(fit, point[None]).mean[0]

    slopes = jax.jit(jax.vmap(jax.jacfwd(mean)))(X[:5])
    assert np.abs(np.trace(slopes, 0, 1, 2)).max() < 1e-12 * np.abs(slopes).max()
    with pytest.raises(ValueError, match=r"not finite at point 1.*on a source"):
        pg.predict(fit, [X[0], vectors.POSITIONS[0]])


def test_a_standing_wave_has_its_magnetic_field_a_quarter_period_later():
    """E = (cos kz, 0, 0) cos ωt has H = (0, sin kz, 0) sin ωt / η."""
    data = observed(np.outer(np.cos(5 * X[:, 2]), [1, 0, 0]))
    posterior = problems.sample(pg.models.maxwell(data, impedance=200.0), data, chains=2)
    found, true = (
        pg.magnetic_field(posterior, NEW),
        np.outer(np.sin(5 * NEW[:, 2]), [0, 1, 0]) / 200,
    )
    low, high = found.interval(0.95)
    assert rms(found.mean - true) < 0.1 * rms(true)
    assert np.mean((low < true) & (true < high)) > 0.85
    assert pg.draw(jax.random.key(0), posterior, NEW, 2).shape == (2, 40, 3)


def test_the_command_line_finds_a_dipole_under_a_scan_of_two_components(pdegp):
    x = np.c_[X[:, :2], np.zeros(len(X))]
    position = np.array([[0.4, 0.6, -0.5]])
    electric = vectors.noisy(np.random.default_rng(2), vectors.dipoles(x, position)[0], 0.01)
    columns = {"x (mm)": 1e3 * x[:, 0], "y (mm)": 1e3 * x[:, 1]}
    for name, values in zip(("Ex", "Ey"), 1e3 * electric.T, strict=False):
        columns |= {
            f"{name}_mag (mV/m)": abs(values),
            f"{name}_phase (deg)": np.angle(values, True),
        }
    pd.DataFrame(columns).to_csv("scan.csv", index=False)
    status, text = pdegp(
        f"fit maxwell scan.csv --wavenumber {K} --find-sources 1 --search 0:1,0:1,-1:-0.1 --map"
    )
    assert (status, "strength[0, z]" in text) == (0, True), text
    np.testing.assert_allclose(
        pg.load("run/posterior.nc").params["source_positions"], position, atol=0.01
    )
    field = pd.read_csv("run/field.csv")
    places = field[["x", "y", "z"]].to_numpy()
    for name, true in zip("EH", vectors.dipoles(places, position), strict=True):
        found = [field[f"{name}{a}_mean_re"] + 1j * field[f"{name}{a}_mean_im"] for a in "xyz"]
        assert rms(np.transpose(found) - true) < 0.03 * rms(true)
