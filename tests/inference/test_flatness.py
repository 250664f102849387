"""A flat layout is spoken of where it hides something, and nowhere else."""

import numpy as np
import pytest

import pdegp_jax as pg
from pdegp_jax.fields.observations import make_functionals
from pdegp_jax.inference.flatness import announce_unseen, flat_layout, layout_remarks

RNG = np.random.default_rng(0)
TURN = np.linalg.qr(RNG.normal(size=(3, 3)))[0]
CLOUD, Y = RNG.uniform(-1, 1, (30, 3)), RNG.normal(size=30)
LINE, PLANE = CLOUD * [1, 0, 0], CLOUD * [1, 1, 0]


def remarks(make, x, options=None, **kind):
    data = pg.observe(x, Y, **kind)
    return " ".join(layout_remarks(make(data, **options or {}), data))


def test_lines_and_planes_are_found_at_any_angle_and_with_small_errors():
    shapes = (flat_layout(x @ TURN + 50 + 1e-3 * CLOUD) for x in (LINE, PLANE, CLOUD))
    assert [flat and flat.shape for flat in shapes] == ["line", "plane", None]


def test_a_strip_that_the_sensors_resolve_is_not_flat():
    strip = np.stack(np.meshgrid(np.arange(500.0), np.arange(5.0)), -1).reshape(-1, 2)
    assert (flat_layout(strip), flat_layout(strip[::101]).shape) == (None, "line")


def test_a_plane_suffices_with_slopes_across_it_or_with_all_sources_below():
    assert "in a plane" in remarks(pg.models.laplace, PLANE)
    is_slope = np.arange(30) % 2
    both = {"direction": np.outer(is_slope, [0, 0, 1]), "weight": 1 - is_slope}
    assert remarks(pg.models.laplace, PLANE, **both) == ""
    assert remarks(pg.models.laplace, PLANE, {"kernel": "halfspace"}) == ""
    assert "on a line" in remarks(pg.models.laplace, LINE, {"kernel": "halfspace"})


@pytest.mark.parametrize(
    ("x", "direction", "words"),
    [
        ([3, 0, 0], None, ""),
        ([0, 0, 0], [1, 0, 0], ""),
        ([0, 0.2, 0], None, "cannot show the field off it"),
        ([0, 0, 0], [0, 0, 1], "cannot show a derivative across it"),
    ],
)
def test_only_a_prediction_that_leaves_the_layout_is_warned_of(caplog, x, direction, words):
    data = pg.observe(LINE @ TURN, Y)
    model = pg.models.laplace(data)
    announce_unseen(model, data, make_functionals([x @ TURN], direction and direction @ TURN, None))
    assert [words in message for message in caplog.messages] == [True] * bool(words)
