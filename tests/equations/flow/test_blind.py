"""What a flow's sensors cannot see gets a wide prior, and a warning."""

import numpy as np
import pytest

import pdegp_jax as pg
from examples.simulations import vectors
from pdegp_jax.diagnostics.summary import conventions
from pdegp_jax.equations.flow.blind import blind_fields, blind_warnings

RNG = np.random.default_rng(0)
X, CLOUD = RNG.uniform(-1, 1, (40, 2)), RNG.uniform(-1, 1, (40, 3))
LINE, RING = X * [1, 0], X / np.linalg.norm(X, axis=1, keepdims=True)
BOTH = ("curl", "divergence")


def sensors(x, direction=None):
    v = np.ones(x.shape if direction is None else len(x))
    return pg.observe_vectors(x, v, direction=direction)


@pytest.mark.parametrize(
    ("data", "words"),
    [
        (sensors(LINE + 1e-3 * X), "on a line, so they cannot show the curl, the divergence"),
        (sensors(CLOUD * [1, 1, 0]), "in a plane, so they cannot show the curl's two components"),
        (sensors(RING), "on one curve or on two lines, so they cannot show the curl"),
        (sensors(np.c_[X[:, 0], np.sign(X[:, 1]) / 3]), "on one curve or on two lines"),
        (sensors(X, X - [0, -3]), "along too few directions"),
    ],
)
def test_a_layout_is_told_what_it_cannot_show(data, words):
    (warning,) = blind_warnings(data, BOTH)
    assert (warning.code, words in warning.finding) == ("unseen_quantity", True)


def test_sound_layouts_keep_the_simple_prior_and_get_no_warning():
    stations = np.array([[-2.0, -1.5], [2.0, -1.5]])[np.arange(40) % 2]
    for data in (sensors(X), sensors(X[:4]), sensors(CLOUD), sensors(X, X - stations)):
        assert (blind_fields(data, BOTH), blind_warnings(data, BOTH)) == (None, [])
    strip = np.stack(np.meshgrid(np.arange(500.0), np.arange(5.0)), -1).reshape(-1, 2)
    for x in (strip, X * [1, 0.1], np.r_[X, [[300, 200]]]):
        assert blind_warnings(sensors(x), BOTH) == []


@pytest.mark.parametrize("part", BOTH)
def test_blind_fields_give_no_readings_and_keep_a_constraint(part):
    turn = np.linalg.qr(CLOUD[:3])[0]
    x = (CLOUD * [1, 1, 0]) @ turn + 7
    blind = blind_fields(sensors(x), (part,))

    def field(point):
        return np.array([blind.along(point, axis) for axis in np.eye(3)])

    np.testing.assert_allclose(field(x[0]), 0, atol=1e-12)
    slopes = np.array([field(CLOUD[0] + 7 + e) - field(CLOUD[0] + 7 - e) for e in np.eye(3)]) / 2
    sizes = {"curl": slopes - slopes.swapaxes(0, 1), "divergence": np.trace(slopes)}
    assert [np.abs(sizes[name]).max() > 1e-10 for name in BOTH] == [name == part for name in BOTH]


@pytest.mark.slow
def test_a_shear_across_a_line_is_held_and_the_line_itself_is_as_well_known(tmp_path, caplog):
    shear = vectors.FLOWS[2]["shear"]
    data = pg.observe_vectors(LINE, shear(LINE) + np.random.default_rng(1).normal(0, 0.01, X.shape))
    pg.save(pg.fit_map(pg.models.flow(data), data), tmp_path / "fit.nc")
    fit = pg.load(tmp_path / "fit.nc")
    assert "unseen_quantity" in [warning.code for warning in fit.warnings]
    assert (fit.notes, "on a line" in " ".join(conventions(fit))) == ([], False)
    caplog.clear()
    assert pg.predict(fit, LINE).std.max() < 0.01
    assert caplog.messages == []
    for found, true in ((pg.curl(fit, LINE), -1), (pg.predict(fit, X), shear(X))):
        assert np.mean(np.abs(found.mean - true) < 1.96 * found.std) > 0.95
    assert ["cannot show" in message for message in caplog.messages] == [True, True]
