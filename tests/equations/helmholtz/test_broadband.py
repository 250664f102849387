"""Many bins, the exterior kernel, and the way from a sound file to another."""

import functools
import json
from pathlib import Path

import jax
import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
import soundfile
from scipy import special
from scipy.spatial.distance import cdist

import pdegp_jax as pg
from examples.validation import sound
from examples.validation.sound import decibels
from pdegp_jax.equations.helmholtz.exterior import Shell
from pdegp_jax.inference import results

MEASURED = Path(__file__).parents[4] / "shared" / "data"
RNG = np.random.default_rng(0)
X, POINTS = RNG.uniform(0, 0.4, (20, 3)), RNG.uniform(0.1, 0.3, (4, 3))
FREQUENCY, SPEEDS = np.arange(100, 1101, 2.0), dist.Uniform(300, 400)
DIRECTIONS, ARRIVALS = RNG.normal(size=(60, 3)), RNG.uniform(0.01, 0.3, 60)


def diffuse(x, frequency=FREQUENCY):
    """Sixty plane waves from a loudspeaker whose level swings by 40 dB."""
    delays = ARRIVALS + x @ (DIRECTIONS.T / np.linalg.norm(DIRECTIONS, axis=1)) / 343
    level = 10 ** np.sin(frequency / 20)
    return level[:, None] * np.exp(-2j * np.pi * frequency[:, None, None] * delays).sum(2)


def noisy(u):
    return u + 0.02 * np.random.default_rng(1).normal(size=(*u.shape, 2)) @ [1, 1j]


def problem(u=None, **options):
    data = pg.observe(X, noisy(diffuse(X)) if u is None else u)
    # Lobes would take ten times as long. The tests of the command line have them.
    return pg.models.acoustic(data, FREQUENCY, SPEEDS, bands=4, lobes=0, **options), data


@functools.cache
def fitted():
    return pg.fit_map(*problem())


def ideal_error():
    """Of kriging with the true speed, level and noise, and half a decibel for estimating those."""
    kernels = np.sinc(2 * FREQUENCY[:, None, None] / 343 * cdist(np.vstack([X, POINTS]), X))
    ratios = 2 * 0.02**2 / (60 * 100 ** np.sin(FREQUENCY / 20))
    inner = kernels[:, :20] + ratios[:, None, None] * np.eye(20)
    found = kernels[:, 20:] @ np.linalg.solve(inner, noisy(diffuse(X))[..., None])
    return decibels(found[..., 0], diffuse(POINTS)) + 0.5


def assert_predicts(result, within=None):
    field, true = pg.predict(result, POINTS), diffuse(POINTS)
    assert decibels(field.mean, true) < (within or ideal_error())
    low, high = field.interval(0.95)
    assert 0.88 < np.mean((low.real < true.real) & (true.real < high.real)) < 0.99


def test_the_exterior_kernel_against_scipy():
    center, k, n = np.array([1.0, -2, 0.5]), 9.0, np.arange(13)
    params = {"radius": 0.3, "decay": 1.5, "amplitude": 2.0, "ring_offset": 0.0}
    offsets = np.array([[0.5, 0.2, -0.1], [-1, 0.7, 0.4], [0, 0, 1.2], [0.1, 0, 0]])
    found = jax.jit(
        lambda: pg.gram(Shell(12, False, center, 1.2).kernel(k, params), center + offsets)
    )()

    def hankel(r):
        return special.spherical_jn(n, k * r) - 1j * special.spherical_yn(n, k * r)

    r = np.linalg.norm(offsets[:3], axis=1, keepdims=True)
    radial, cosines = hankel(r) / hankel(0.3), np.clip(offsets[:3] @ offsets[:3].T / r / r.T, -1, 1)
    angular = special.eval_legendre(n, cosines[..., None]) * (2 * n + 1) / (n + 1) ** 1.5
    expected = np.einsum("in,jn,ijn->ij", radial, radial.conj(), angular)
    np.testing.assert_allclose(found[:3, :3], 4 * expected / expected[2, 2], rtol=1e-10)
    assert np.isnan(found[3]).all()
    kernel, on_it = (
        Shell(12, True, center, 1.2).kernel(k, params | {"ring_offset": 0.1}),
        center + 1.2 * offsets[:3] / r,
    )
    np.testing.assert_allclose(
        pg.gram(kernel.among_sensors, on_it), pg.gram(kernel, on_it), atol=1e-12
    )
    # With any offset, the mean power over the sphere stays the squared amplitude.
    z, weights = np.polynomial.legendre.leggauss(13)
    meridian = center + 1.2 * np.c_[np.sqrt(1 - z**2), 0 * z, z]
    np.testing.assert_allclose(np.diag(pg.gram(kernel, meridian)) @ weights / 2, 4)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"bands": 0}, "`bands`"),
        ({"bands": 33}, "at most 32"),
        ({"bands": 4, "amplitude": 1.0}, "leave that out"),
        ({"kernel": "exterior"}, "around the sources"),
    ],
)
def test_bad_arguments(options, cause):
    data = pg.observe(np.outer(np.arange(5), [1, 0, 0]), np.ones((2, 5)) * [1, 2, -1, 0, 1j])
    with pytest.raises(ValueError, match=cause):
        pg.models.acoustic(data, [100, 200], 343, **options)


@pytest.mark.slow
@pytest.mark.versions
def test_an_excerpt_is_fitted_and_all_is_predicted(monkeypatch, tmp_path):
    fit = fitted()
    assert (fit.warnings, len(fit.data.y)) == ([], 128)
    speed = pg.summary(fit).loc["speed"]
    assert abs(speed["mean"] - 343) < 3 * speed.sd < 10
    assert_predicts(fit)
    whole = pg.predict(fit, POINTS)
    pg.save(fit, tmp_path / "fit.nc")
    monkeypatch.setattr(results, "_COV_ENTRIES_PER_PART", 167 * 20**2)
    for model in (None, problem()[0]):
        in_parts = pg.predict(pg.load(tmp_path / "fit.nc", model=model), POINTS)
        np.testing.assert_allclose(in_parts.mean, whole.mean, rtol=1e-8)
        np.testing.assert_allclose(in_parts.std, whole.std, rtol=1e-8)
    samples = pg.draw(jax.random.key(0), fit, POINTS, 4)
    assert np.mean(abs((samples - whole.mean[None]) / whole.std[None]) ** 2) == pytest.approx(
        1, 0.1
    )


@pytest.mark.slow
def test_the_sensors_errors_are_taken_from_every_bin():
    rng = np.random.default_rng(2)
    gains, shifts = 1 + 0.05 * rng.normal(size=20), 0.003 * rng.normal(size=(20, 3))
    u = noisy(diffuse(X + shifts) * gains)
    u[np.argmax(abs(u).sum(1)) + 1, 3] = 1e3
    allowing = pg.fit_map(*problem(u, tolerances=True, outliers=True))
    ideal = pg.predict(pg.fit_map(*problem(noisy(diffuse(X + shifts) * gains))), POINTS).mean
    assert_predicts(allowing, within=decibels(ideal, diffuse(POINTS)))


@pytest.mark.slow
def test_nuts():
    posterior = pg.sample(jax.random.key(0), *problem(), chains=2, draws=500, progress=False)
    assert abs(posterior.draws["speed"].mean() - 343) < 3 * posterior.draws["speed"].std() < 10
    assert_predicts(posterior)


@pytest.mark.slow
def test_running_sound_through_the_command_line(pdegp, tmp_path):
    frequency = np.fft.rfftfreq(9000, 1 / 4000)
    source = np.fft.rfft(np.random.default_rng(3).normal(size=9000))[:, None]
    source *= ((frequency > 120) & (frequency < 680))[:, None]
    heard, true = (np.fft.irfft(source * diffuse(x, frequency), axis=0) / 400 for x in (X, POINTS))
    for name, signals in (("a.wav", heard[:, :12]), ("b.wav", heard[:, 12:])):
        soundfile.write(name, signals, 4000)
    for name, x in (("mics.csv", X), ("points.csv", [*POINTS, [3, 3, 3]])):
        pd.DataFrame(x, columns=[*"xyz"]).to_csv(name)
    assert "in frames of 2,000" in pdegp("inspect a.wav --positions 0,1 --channels 0,5")[1]
    flags = "--positions mics.csv --band 100:700 --speed 300:400 --bands 4 --map --ideal-sensors"
    status, text = pdegp(f"fit helmholtz a.wav b.wav {flags}")
    assert (status, "can be trusted" in text) == (0, True), text
    assert "Error against frequency" in (tmp_path / "run" / "report.html").read_text("utf-8")
    assert json.loads((tmp_path / "run" / "summary.json").read_text())["trusted_band"][1] > 600
    status, text = pdegp("predict run points.csv --out virtual.wav")
    assert (status, "at point(s) 4," in text) == (0, True), text
    virtual, rate = soundfile.read("virtual.wav")
    assert (rate, virtual.shape, soundfile.info("virtual.wav").subtype) == (
        4000,
        (9000, 5),
        "FLOAT",
    )
    assert decibels(virtual[:, :4], true) < -20
    assert pdegp("predict run points.csv")[0] == 0
    assert pd.read_csv("field.csv").groupby(["frame", "frequency"]).size().eq(5).all()
    for line, cause in [
        ("fit heat a.wav --positions mics.csv", "only `pdegp fit helmholtz`"),
        ("fit helmholtz mics.csv --band 1:2", "--band does not apply to a table"),
        ("fit helmholtz a.wav --sheet one", "--sheet does not apply to a sound file"),
        ("fit helmholtz a.wav --channels 5-2", "0-30:3"),
        ("fit helmholtz a.wav --positions mics.csv", "12 channel(s), but there are 20 positions"),
    ]:
        status, text = pdegp(line)
        assert (status, cause in text) == (2, True), text


@pytest.mark.slow
def test_an_exterior_field_is_continued_outwards():
    def monopoles(x):
        r = np.linalg.norm(x[:, None] - 5 - np.array([[[0.05, 0, 0.1], [-0.1, 0.05, 0]]]), axis=2)
        return np.exp(-12j * r) / r @ [1, -0.5j]

    around = DIRECTIONS / np.linalg.norm(DIRECTIONS, axis=1, keepdims=True)
    data, further = (
        pg.observe(5 + around[:50], noisy(monopoles(5 + around[:50]))),
        5 + 2.5 * around[50:],
    )
    fit = pg.fit_map(pg.models.helmholtz(data, 12, kernel="exterior"), data)
    assert decibels(pg.predict(fit, further).mean, monopoles(further)) < -20
    assert pg.plots.field(fit).get_xlabel() == "azimuth (°)"
    with pytest.raises(ValueError, match="outside the sphere"):
        pg.predict(fit, [[5, 5, 5.001]])


@pytest.mark.slow
@pytest.mark.study
def test_a_reverberant_room(tmp_path):
    found = sound.in_a_room(tmp_path)
    assert found["ours"] < found["linear"] - 1


@pytest.mark.slow
@pytest.mark.study
@pytest.mark.skipif(not (MEASURED / "kemar.sofa").exists(), reason="no measured data")
def test_measurements(tmp_path):
    found = sound.on_a_line(MEASURED / "line_array.wav", 0.03 * np.arange(32), tmp_path)
    assert found["ours"] < found["linear"] - 1
    assert any("on a line" in warning for warning in pg.load(tmp_path / "posterior.nc").warnings)
    found = sound.on_a_head(MEASURED / "kemar.sofa", tmp_path)
    assert found["ours"] <= found["harmonics"] < found["nearest"]
