"""How far a parameter rests on the field's prior, and the allowance that its interval makes."""

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist
from scipy.special import ndtri

import pdegp_jax as pg
from examples.simulations import arrays
from pdegp_jax.inference import allowance
from pdegp_jax.inference.information import information

SCORES = ndtri((np.arange(2000) + 0.5) / 2000)


def information_at(x, k):
    data = pg.observe(x, np.exp(1j * k * x[:, 0]))
    params = {"wavenumber": k, "amplitude": 1.0, "noise": 0.01}
    return information(pg.models.helmholtz(data), params, data, "wavenumber")


def test_the_two_parts_add_up_to_the_fisher_information():
    x = np.random.default_rng(0).uniform(-1, 1, (60, 3))
    phases = 3 * cdist(x, x)
    values = np.sinc(phases / np.pi)
    change = np.linalg.solve(values + 1e-4 * np.eye(60), (np.cos(phases) - values) / 3)
    found = information_at(x, 3.0)
    np.testing.assert_allclose(sum(found), np.trace(change @ change), rtol=1e-3)


def test_a_closed_surface_rests_on_the_prior_and_a_volume_does_not():
    rng = np.random.default_rng(0)
    surface, volume = arrays.unit_vectors(rng, 60), rng.uniform(-0.7, 0.7, (60, 3))
    assert information_at(surface, 2.0).prior_share > 0.9
    assert information_at(volume, 2.0).prior_share < 0.5


def test_draws_step_outward_only_where_the_others_reach_further():
    points, others = SCORES[None, ::-1, None], np.where(SCORES < 0, 2, 0.5) * SCORES
    covering = points + allowance.steps_to_cover(points, others[:, None])
    np.testing.assert_allclose(np.quantile(covering, [0.025, 0.975]), [-3.92, 1.96], atol=0.03)


def test_a_move_widens_the_interval_in_quadrature():
    widened = allowance._widened_by(5 + 3 * SCORES / 1.96, 4.0)
    np.testing.assert_allclose(np.quantile(widened, [0.025, 0.5, 0.975]), [0, 5, 10], atol=0.02)


@pytest.mark.parametrize("side", [-1, 1])
def test_a_bound_spreads_one_half_of_the_draws_by_the_likelihood(side):
    draws, prior = side * (1 + 1e-3 * SCORES), side * np.linspace(0, 2, 4001)
    spread = allowance._spread_beyond(draws, prior, lambda v, b: (v / b) ** 3 * (v / b < 1))
    np.testing.assert_array_equal(spread[1000:], draws[1000:])
    # The density g³ leaves 5% of that half below 0.05^(1/4).
    np.testing.assert_allclose(np.quantile(side * spread, 0.025), 0.05**0.25, atol=0.003)


@pytest.mark.slow
def test_the_measured_sphere_warns_that_its_speed_rests_on_the_prior(measured):
    table = pd.read_csv(measured / "rigid_sphere.csv")
    table["u"] = table.re + 1j * table.im
    u = table.pivot(index="frequency", columns=["x", "y", "z"], values="u")
    data = pg.observe(np.array(u.columns.tolist()), u.to_numpy())
    fit = pg.fit_map(pg.models.acoustic(data, u.index.to_numpy(), lobes=0), data)
    (warning,) = (one for one in fit.warnings if one.code == "rests_on_prior")
    assert "inside the region" in warning.remedy
