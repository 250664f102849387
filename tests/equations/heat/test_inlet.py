"""Breakthrough curves are held against a sharp step at the inlet."""

import re

import numpy as np
import pytest

import pdegp_jax as pg
from examples.simulations.columns import breakthrough
from pdegp_jax.equations.heat.inlet import inlet_warnings


def curves(peclet=100, blur=0.0, noise=0.004):
    return breakthrough(np.random.default_rng(0), peclet, blur, noise)


@pytest.mark.parametrize("peclet", [5, 30, 500])
@pytest.mark.parametrize("noise", [0.001, 0.03])
def test_a_sharp_step_gives_no_warning_even_if_the_estimate_is_off(peclet, noise):
    data = pg.observe(*curves(peclet, noise=noise))
    assert inlet_warnings(data, (1 + 10 * noise) / peclet, 1.0) == []


@pytest.mark.parametrize(("length", "time", "height"), [(1, 1, 1), (-0.1, 300, -40)])
def test_a_blurred_inlet_is_named_with_the_value_that_the_moments_give(length, time, height):
    x, y = curves(blur=0.15)
    unit = length**2 / time
    (warning,) = inlet_warnings(
        pg.observe(x * [length, time], 7 + height * y), unit / 100, length / time
    )
    assert (warning.code, "wider" in warning) == ("inlet_disagrees", True)
    # The arrival time has the variance 2Dx/v³ + blur², and a sharp step takes all of it for D.
    quoted = float(re.search(r"gives (\S+) m²/s", warning)[1])
    np.testing.assert_allclose(quoted / unit, 0.01 + 0.15**2 / (2 * 1.5), rtol=0.1)


def test_a_front_that_is_too_sharp_at_first():
    x, y = curves()
    (warning,) = inlet_warnings(pg.observe(x + 0.6, y), 0.01, 1.0)
    assert "sharper" in warning


def test_other_origins_and_signals_are_left_alone():
    x, y = curves(blur=0.15)
    for rows, values in ((x + np.array([0, 1.7e9]), y), (x - 1, y), (x, y * (1 - y)), (x, 0 * y)):
        assert inlet_warnings(pg.observe(rows, values), 0.01, 1.0) == []
