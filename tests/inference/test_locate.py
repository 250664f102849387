import numpy as np
import numpyro.distributions as dist
import pytest
from scipy import stats

import pdegp_jax as pg
from pdegp_jax.diagnostics.summary import source_rows
from pdegp_jax.equations.helmholtz import cavity
from pdegp_jax.inference.point_sources import match_source_order
from tests import problems, reference

BOX = [-2.5, -2.5, 3], [2.5, 2.5, 6]


def searching(data, count):
    return pg.models.helmholtz(
        data, dist.Uniform(3, 20), pg.sources.unknown(count, [0, 0], cavity.SIZE)
    )


@pytest.mark.slow
def test_cavity_has_two_sources_and_a_source_free_field_none(tmp_path):
    data = problems.cavity_data()
    posterior = problems.sample(searching(data, None), data, draws=400)
    assert posterior.warnings == []
    np.testing.assert_allclose(
        posterior.draws["source_positions"].mean((0, 1)), cavity.POSITIONS, atol=0.02
    )
    np.testing.assert_allclose(posterior.draws["wavenumber"].mean(), cavity.WAVENUMBER, rtol=0.015)
    np.testing.assert_allclose(pg.strengths(posterior).mean, cavity.STRENGTHS, atol=0.08)
    pg.save(posterior, tmp_path / "run.nc")
    assert list(pg.load(tmp_path / "run.nc", model=searching(data, None)).evidence) == [
        0,
        1,
        2,
        3,
        4,
    ]

    rng = np.random.default_rng(0)
    free = pg.observe(
        data.x,
        reference.plane_waves(rng, 9.16, np.asarray(data.x)).real + 0.02 * rng.normal(size=48),
    )
    assert "source_positions" not in pg.fit_map(searching(free, None), free).params


@pytest.mark.slow
@pytest.mark.study
def test_unequal_close_sources_in_reverberation():
    rng, k = np.random.default_rng(0), 33.2
    x = np.column_stack([rng.uniform(-0.85, 0.85, (128, 2)), np.zeros(128)])
    positions = np.array([[-1.6, -0.5, 4.6], [0.4, 1.1, 3.6], [1.0, 1.1, 3.7]])
    direct = reference.helmholtz_green(k, x, positions) @ [1, 0.3j, -0.6]
    y = direct + direct.std() * (
        0.1 * reference.plane_waves(rng, k, x, 200) + 0.01 * rng.normal(size=128)
    )
    data = pg.observe(x, y[None])
    fit = pg.fit_map(
        pg.models.acoustic(data, [k * 344 / (2 * np.pi)], 344.0, pg.sources.unknown(3, *BOX)), data
    )
    error = np.abs(fit.params["source_positions"] - positions)
    assert np.all(error < [0.1, 0.1, 0.3])  # a planar array sees range least well
    for row, true in zip(source_rows(fit), (1, 0.3, 0.6), strict=True):
        size, spread = row["magnitude"], row["sd"] / 2**0.5
        rice = stats.rice(np.hypot(*row["mean"]) / spread, scale=spread)
        np.testing.assert_allclose(
            [size["low"], size["high"]], rice.interval(0.95), atol=spread / 5
        )
        assert abs(size["mean"] - true) < 0.1


@pytest.mark.slow
def test_a_buried_mass():
    rng, position = np.random.default_rng(0), np.array([0.3, -0.2, -0.4])
    x = rng.uniform([-1, -1, 0], [1, 1, 0.1], (80, 3))
    y = 2 / np.linalg.norm(x - position, axis=1) + 5 + x[:, 0] + 0.01 * rng.normal(size=80)
    data = pg.observe(x, y)
    fit = pg.fit_map(
        pg.models.laplace(data, sources=pg.sources.unknown(1, [-1, -1, -1], [1, 1, -0.1])), data
    )
    np.testing.assert_allclose(fit.params["source_positions"], [position], atol=0.02)
    np.testing.assert_allclose(pg.strengths(fit).mean, -8 * np.pi, rtol=0.1)
    assert fit.warnings == []

    x[:, 2] = 0
    flat = pg.observe(x, 2 / np.linalg.norm(x - position, axis=1) + 0.01 * rng.normal(size=80))
    both_sides = pg.sources.unknown(1, [-1, -1, -1], [1, 1, 1])
    fit = pg.fit_map(pg.models.laplace(flat, sources=both_sides), flat)
    assert any("`source_positions` has several modes" in warning for warning in fit.warnings)


@pytest.mark.slow
def test_direction_of_arrival():
    rng = np.random.default_rng(0)
    x, angles = rng.uniform(0, 1, (40, 2)), 2.4 + 0.15 * rng.normal(size=20)
    waves = np.exp(30j * x @ [np.cos(angles), np.sin(angles)] + 2j * np.pi * rng.uniform(size=20))
    data = pg.observe(x, waves.sum(1) + 0.1 * rng.normal(size=40))
    fit = pg.fit_map(pg.models.helmholtz(data, 30.0, kernel="directional"), data)
    assert abs(np.arctan2(*fit.params["direction"][::-1]) - 2.4) < 0.1
    assert 15 < fit.params["concentration"] < 400  # about 1/0.15²
    assert fit.warnings == []

    on_line = pg.observe(
        x * [1, 0], np.exp(30j * x[:, 0] * np.cos(2.4)) + 0.1 * rng.normal(size=40)
    )
    fit = pg.fit_map(pg.models.helmholtz(on_line, 30.0, kernel="directional"), on_line)
    assert any("`direction` has several modes, with 50%" in warning for warning in fit.warnings)


def test_sources_keep_their_identity():
    order = np.array([[0.0, 0], [1, 0], [0, 1]])
    np.testing.assert_array_equal(
        match_source_order(np.stack([order[::-1], order[[1, 2, 0]]]) + 0.1, order),
        [order + 0.1] * 2,
    )


@pytest.mark.slow
def test_measured_loudspeaker(measured):
    table = problems.shared_table(measured, "planar_array_one_source.csv")
    x, y = problems.columns(table, "x", "y", "z"), table["re"] + 1j * table["im"]

    def fit(rows):
        data = pg.observe(x[rows], y[rows])
        k = 2 * np.pi * table["frequency"][0] / 344
        return pg.fit_map(pg.models.helmholtz(data, k, pg.sources.unknown(1, *BOX)), data)

    (found,) = fit(slice(None)).params["source_positions"]
    assert np.linalg.norm(found - np.array([-1.606, -0.470, 4.599])) < 0.05
    splits = [np.split(np.random.default_rng(seed).permutation(128), 2) for seed in range(5)]
    errors = [np.abs(pg.predict(fit(a), x[b]).mean - y[b]) ** 2 for a, b in splits]
    assert 10 * np.log10(np.mean(errors) / np.mean(np.abs(y) ** 2)) < -7.5


def test_numpyro_needs_a_fixed_count():
    with pytest.raises(ValueError, match="fixed number of sources"):
        pg.numpyro_model(searching(problems.cavity_data(), None))
