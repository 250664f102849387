import numpy as np
import pytest
from matplotlib.figure import Figure

import pdegp_jax as pg
from examples.simulations import vectors
from examples.validation import vectors as study
from examples.validation.vectors import rms

RNG = np.random.default_rng(0)
X, NEW = RNG.uniform(-1, 1, (40, 2)), RNG.uniform(-0.8, 0.8, (30, 2))
NOISE = RNG.normal(0, 0.02, X.shape)


def whirl(x):
    return vectors.vortex(x, core=0.6)[0]


def spring(x):
    """A quarter turn of each vector makes the curl a divergence."""
    return whirl(x)[:, ::-1] * [1, -1]


def fit_to(v, **options):
    data = pg.observe_vectors(X, v + NOISE)
    return pg.fit_map(pg.models.flow(data, **options), data)


def assert_holds(estimate, truth, error):
    assert rms(estimate.mean - truth) < error
    assert np.mean(np.abs(estimate.mean - truth) < 2 * estimate.std) > 0.85


def test_a_vortex_in_a_stream_has_its_vorticity():
    fit, vorticity = fit_to(whirl(X) + np.array([30, -10])), vectors.vortex(NEW, core=0.6)[1]
    assert fit.warnings == []
    assert_holds(pg.predict(fit, NEW), whirl(NEW) + np.array([30, -10]), 0.04)
    assert_holds(pg.curl(fit, NEW), vorticity, 0.15 * rms(vorticity))
    assert_holds(pg.divergence(fit, NEW), 0, 0.03 * rms(vorticity))
    along = pg.predict(fit, NEW, direction=[3, 4]).mean
    np.testing.assert_allclose(along, pg.predict(fit, NEW).mean @ np.array([0.6, 0.8]))


@pytest.mark.parametrize("share", [0.0, 0.5, 1.0])
def test_the_shares_are_those_of_the_parts(share):
    table = pg.summary(fit_to(share**0.5 * whirl(X) + (1 - share) ** 0.5 * spring(X)))
    mean, low, high = table.loc["divergence_free_share", ["mean", "low", "high"]]
    assert abs(mean - share) < 0.15
    assert low - 0.02 < share < high + 0.02
    np.testing.assert_allclose(table.loc["curl_free_share", "mean"], 1 - mean)


def test_a_potential_flow_has_no_shares():
    around = 1 - 1 / (X @ [1, 1j] + 2.5) ** 2  # a cylinder in a stream
    (warning,) = fit_to(5 * np.c_[around.real, -around.imag]).warnings
    assert "the shares mean nothing" in warning


@pytest.mark.slow
def test_an_exact_constraint_is_kept_or_contradicted():
    fit = fit_to(whirl(X), divergence=0)
    assert (fit.warnings, list(pg.summary(fit).index)) == (
        [],
        ["curl_scale", "curl_length", "noise"],
    )
    assert np.abs(pg.divergence(fit, X).mean).max() < 1e-10
    assert any(
        "leave out `divergence`" in w for w in fit_to(whirl(X) + spring(X), divergence=0).warnings
    )


@pytest.mark.slow
def test_two_doppler_stations_give_the_whole_vector():
    x = np.random.default_rng(1).uniform(-1, 1, (120, 2))
    beams = x - np.array([[-2.0, -1.5], [2.0, -1.5]])[np.arange(120) % 2]
    radial = (whirl(x) * beams).sum(1) / np.linalg.norm(beams, axis=1)
    data = pg.observe_vectors(x, vectors.noisy(RNG, radial, 0.02), direction=beams)
    assert_holds(pg.predict(pg.fit_map(pg.models.flow(data), data), NEW), whirl(NEW), 0.06)


@pytest.mark.slow
def test_a_magnet_seen_along_a_path_in_a_plane():
    def field(x):
        paths = x - [0.2, 0.0, -1.2]
        r = np.linalg.norm(paths, axis=1, keepdims=True)
        return 3 * paths * paths[:, 2:] / r**5 - [0, 0, 1] / r**3 + [20, 0, -40]

    t = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    x = np.column_stack([np.sin(3 * t), np.sin(4 * t), 0 * t])
    missing = np.arange(180).reshape(60, 3) % 7 == 0
    v = np.where(missing, np.nan, field(x) + RNG.normal(0, 0.005, x.shape))
    data = pg.observe_vectors(x, v, mask=missing)
    fit = pg.fit_map(pg.models.flow(data, curl=0), data)
    new = np.c_[NEW, np.zeros(len(NEW))]
    assert_holds(pg.predict(fit, new), field(new), 0.02)
    assert np.abs(pg.curl(fit, new + 0.3).mean).max() < 1e-10
    assert any("in a plane, so they cannot show the divergence" in w for w in fit.warnings)


@pytest.mark.slow
def test_a_noisy_corner_is_pointed_out():
    x, noise = np.random.default_rng(2).uniform(-1, 1, (250, 2)), RNG.normal(0, 0.01, (250, 2))
    for factor, expected in ((1, []), (6, [True])):
        local = np.where((x > 0).all(1, keepdims=True), factor, 1)
        data = pg.observe_vectors(x, whirl(x) + local * noise)
        warnings = pg.fit_map(pg.models.flow(data, divergence=0), data).warnings
        assert ["near (0." in w for w in warnings if w.code != "outliers"] == expected


def test_frames_share_a_fit_through_the_batch_path():
    fit = fit_to(whirl(X))
    frames = np.array([whirl(X), -2 * whirl(X), whirl(X) + 0.5])
    missing = np.arange(120).reshape(3, 40) % 11 == 0
    data = pg.observe_vectors(X, np.where(missing[..., None], np.nan, frames), mask=missing)
    field = pg.reconstruct_batch(fit.model.build, fit.params, data, X, in_axes=(None, 0))
    assert field.mean.shape == field.std.shape == (3, 40, 2)
    assert rms((field.mean - frames)[missing]) < 0.1
    assert field.std[missing].min() > np.median(field.std)


def test_plots_show_speed_vorticity_and_uncertainty():
    fit = fit_to(whirl(X))

    def shown(plot, **options):
        ax = plot(fit, Figure().add_subplot(), **options)
        mesh = ax.collections[0]
        centres = mesh.get_coordinates()[:-1, :-1] / 2 + mesh.get_coordinates()[1:, 1:] / 2
        return ax, np.reshape(centres.data, (-1, 2)), np.ravel(mesh.get_array())

    ax, places, speed = shown(pg.plots.field, arrows=True)
    assert rms(speed - np.linalg.norm(whirl(places), axis=1)) < 0.06
    arrows = ax.collections[1]
    true = whirl(np.c_[arrows.X, arrows.Y])
    assert np.corrcoef(np.r_[arrows.U, arrows.V], true.T.ravel())[0, 1] > 0.99
    assert rms(shown(pg.plots.vorticity)[2] - vectors.vortex(places, core=0.6)[1]) < 0.4
    expected = np.linalg.norm(pg.predict(fit, places).std, axis=1)
    np.testing.assert_allclose(shown(pg.plots.uncertainty)[2], expected, rtol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "count", "prototype"),
    [("vortex_piv.csv", 20, 0.35), ("vortex_piv.csv", 50, 0.24), ("gulf_drifters.csv", 120, 0.045)],
)
@pytest.mark.study
def test_measurements_are_predicted_better_than_by_components(measured, name, count, prototype):
    x, v = study.measured(measured / name)
    trials = np.array([study.split(x, v, count, seed) for seed in range(10)])
    own, matern, gaussian, held = trials.mean(0)[:4]
    assert own < min(matern, gaussian, prototype + trials[:, 0].std())
    assert held > 0.88
