"""Points as people have them: meshgrids, data frames, dates and degrees."""

import sys

import numpy as np
import pandas as pd
import pytest
from pyproj import Geod

import pdegp_jax as pg
from pdegp_jax.diagnostics.places import place_warnings
from pdegp_jax.fields import reference

EARTH = Geod(ellps="WGS84")
NOON = np.datetime64("2024-03-31T12:00:00.25")
SECONDS = np.array([0.0, 0.5, 1.0, 2.5, 3.0, 4.0])
DATES = NOON + (1e3 * SECONDS).astype("timedelta64[ms]")
DEPTHS, VALUES = np.linspace(0, 1, 6), np.arange(6.0) % 3
FRAME = pd.DataFrame({"x": DEPTHS, "t": DATES})
GP = pg.GP(pg.kernels.squared_exponential(1.0), 0.1)


def test_a_meshgrid_is_answered_in_its_shape():
    result = pg.condition(GP, pg.observe(np.c_[DEPTHS, SECONDS], [VALUES, -VALUES]))
    grid = np.stack(np.meshgrid([0.0, 1, 2], [0.0, 1]), axis=-1)
    for each in ({}, {"direction": grid + 1, "weight": grid[..., 0]}):
        field = pg.predict(result, grid, **each)
        rows = {name: own.reshape(6, *own.shape[2:]) for name, own in each.items()}
        flat = pg.predict(result, grid.reshape(6, 2), **rows)
        assert field.mean.shape == field.interval()[0].shape == (2, 2, 3)
        np.testing.assert_array_equal(field.mean.reshape(2, 6), flat.mean)
        np.testing.assert_array_equal(field.std.reshape(2, 6), flat.std)


@pytest.mark.parametrize(
    "x",
    [
        FRAME,
        FRAME.convert_dtypes(),
        FRAME.to_numpy(),
        FRAME.assign(t=FRAME.t.dt.tz_localize("Europe/Berlin")),
        (FRAME.x, FRAME.t),
        [DEPTHS, DATES],
        list(zip(DEPTHS, DATES, strict=True)),
        (FRAME.x, FRAME.t - NOON.astype("datetime64[s]")),
        (FRAME.x, pd.Series(SECONDS + 0.25)),
    ],
)
def test_columns_and_dates_become_numbers(x):
    data = pg.observe(x, pd.Series(VALUES, index=range(6, 0, -1), dtype="Float64"))
    np.testing.assert_allclose(data.x, np.c_[DEPTHS, SECONDS + 0.25], atol=1e-9)
    np.testing.assert_array_equal(data.y, VALUES)


def test_predictions_and_further_readings_keep_the_first_clock():
    first, later = (pg.observe(FRAME[part], VALUES[part]) for part in (slice(3), slice(3, 6)))
    result = pg.condition(GP, pg.concatenate([first, later]))
    plain = pg.condition(GP, pg.observe(np.c_[DEPTHS, SECONDS], VALUES))
    expected = pg.predict(plain, np.c_[DEPTHS, SECONDS + 1]).mean
    found = pg.predict(result, (DEPTHS, DATES + np.timedelta64(1, "s"))).mean
    np.testing.assert_allclose(found, expected, atol=1e-9)
    grid = pg.predict_grid(result, x=DEPTHS, t=DATES[1] + np.timedelta64(1, "s"))
    np.testing.assert_allclose(grid["mean"][1], expected[1])
    assert grid["t"] == DATES[1] + np.timedelta64(1, "s")
    with pytest.raises(ValueError, match="times in seconds"):
        pg.predict(plain, FRAME)
    with pytest.raises(ValueError, match="no time zone"):
        pg.predict(result, FRAME.assign(t=FRAME.t.dt.tz_localize("UTC")))
    with pytest.raises(ValueError, match="dates in all or none"):
        pg.concatenate([first, plain.data])


@pytest.mark.parametrize(
    ("x", "message"),
    [
        (FRAME[["t", "x"]], "time must be the last"),
        (FRAME.assign(t=FRAME.t.mask(FRAME.x == 1)), "Date 5 in `x` is missing"),
        (FRAME.assign(x="a"), "columns of numbers"),
        ((DEPTHS[:5], DATES), "of one length"),
    ],
)
def test_bad_columns_are_named(x, message):
    with pytest.raises(ValueError, match=message):
        pg.observe(x, VALUES)


def around(longitude, latitude, reach=2e5, count=30):
    rng = np.random.default_rng(0)
    azimuths, distances = rng.uniform(0, [360, reach], (count, 2)).T
    found = EARTH.fwd([longitude] * count, [latitude] * count, azimuths, distances)
    return np.column_stack([*found[:2], rng.uniform(500, 1500, count)])


@pytest.mark.parametrize("place", [(28, -25), (179.9, 60), (0, -89.5)])
def test_the_projection_keeps_distances_and_directions(place):
    x = around(*place)
    data = pg.observe(x, np.ones(30), direction=[0.6, 0.8, 0], geographic=True)
    apart = np.linalg.norm(np.diff(data.x[:, :2], axis=0), axis=1)
    np.testing.assert_allclose(apart, EARTH.inv(*x[:-1, :2].T, *x[1:, :2].T)[2], rtol=5e-4)
    ahead = EARTH.fwd(*x[:, :2].T, np.full(30, np.degrees(np.arctan2(0.6, 0.8))), np.ones(30))
    moved = reference.projected(data.reference, np.column_stack([*ahead[:2], x[:, 2]]))
    np.testing.assert_allclose(data.direction, moved - data.x, atol=5e-4)
    back = reference.in_degrees(data.reference, data.x)
    np.testing.assert_allclose((back - x + 180) % 360, 180, atol=1e-9)
    assert place_warnings(data, False) == []


def test_vectors_come_back_as_east_and_north_from_parts_with_other_projections():
    x, v = around(10, 80, count=6)[:, :2], np.random.default_rng(1).normal(size=(6, 2))
    parts = [pg.observe_vectors(x[own], v[own], geographic=True) for own in (slice(3), slice(3, 6))]
    result = pg.condition(pg.GP(pg.kernels.squared_exponential(3e4), 1e-5), pg.concatenate(parts))
    np.testing.assert_allclose(pg.predict(result, x).mean, v, atol=1e-6)
    grid = pg.predict_grid(result, longitude=x[:, 0].min(), y=[79.0, 80, 81, 82, 83, 84])
    points = np.c_[np.full(6, x[:, 0].min()), grid["latitude"]]
    np.testing.assert_allclose(grid["mean"].T, pg.predict(result, points).mean)
    with pytest.raises(ValueError, match="longitude and a latitude in degrees"):
        pg.predict(result, [[4e5, 6e6]])


def test_doubtful_coordinates_are_named(caplog):
    def said(x, **options):
        return " ".join(place_warnings(pg.observe(x, np.ones(len(x)), **options), False))

    x = around(28, -25)
    assert "too large to be flat" in said(around(28, -25, 2e6), geographic=True)
    assert "look like degrees" in said(x)
    assert "look like degrees" in said(x * [1, 1, 0] + [0, 0, 300])
    boreholes = np.c_[x[:3, :2].repeat(10, axis=0), -x[:, 2]]
    assert said(boreholes) == said(x * [1e5, 1e5, 1]) == said(x * [1, 1, 1e-3]) == ""
    said(pd.DataFrame(x[:, :2], columns=["Lon", "Lat"]))
    assert "geographic=True" in caplog.text


def test_without_the_extra_the_message_says_what_to_install(monkeypatch):
    monkeypatch.setitem(sys.modules, "pyproj", None)
    with pytest.raises(ValueError, match=r"pip install 'pdegp-jax\[geo\]'"):
        pg.observe([[1.25, 2.5]], [0.0], geographic=True)


@pytest.mark.parametrize(
    ("ticks", "message"),
    [
        ({"x": [0, 1]}, "each of x, y; got x"),
        ({"x": [0, 2, 1], "y": 0}, "rise or fall"),
        ({"x": np.arange(6000), "y": np.arange(6000)}, "may have 25,000,000 nodes"),
    ],
)
def test_a_bad_grid_is_refused(ticks, message):
    result = pg.condition(GP, pg.observe(np.c_[DEPTHS, SECONDS], VALUES))
    with pytest.raises(ValueError, match=message):
        pg.predict_grid(result, **ticks)
