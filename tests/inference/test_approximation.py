"""The draws of a MAP fit against densities whose marginals are known in closed form."""

import numpy as np
import pytest
from scipy import stats

from pdegp_jax.inference.approximation import approximate
from pdegp_jax.inference.search.local import refine_mode

SIZE = 12  # of every density here, so that L-BFGS compiles once
GROUPS = list(np.arange(SIZE)[:, None])
ENDS_AND_MEDIAN = [0.025, 0.5, 0.975]


def draws(log_density, sought=(0,), starts=(0.1,)):
    """The approximation of a density of points (..., SIZE), and how many points that took."""
    calls = []

    def evaluate(points):
        calls.append(len(points))
        moved = points[:, None] + 1e-20j * np.eye(SIZE)  # a complex step gives the exact gradient
        return log_density(points), log_density(moved).imag / 1e-20

    modes = [refine_mode(evaluate, np.r_[start, np.zeros(SIZE - 1)], GROUPS) for start in starts]
    calls.clear()
    return *approximate(evaluate, modes, list(sought), [], GROUPS), sum(calls)


def normal(z, mean=0.0, sd=1.0):
    return -(((z - mean) / sd) ** 2) / 2 - np.log(sd)


def rest(z, first=1):
    return normal(z[..., first:]).sum(-1)


def assert_marginal(values, cdf):
    shares = cdf(np.quantile(values, ENDS_AND_MEDIAN))
    assert np.all(np.abs(shares - ENDS_AND_MEDIAN) < [0.004, 0.015, 0.004]), shares


def test_a_gaussian_costs_one_probe():
    def density(z):
        return normal(z[..., 0], 1, 0.01) + normal(z[..., 1], 30 * z[..., 0] - 30, 0.1) + rest(z, 2)

    points, doubtful, cost = draws(density, sought=(0, 1))
    assert cost <= 20
    assert doubtful == []
    np.testing.assert_allclose(points.std(0)[:2], [0.01, np.sqrt(0.1)], rtol=0.02)


def test_a_one_sided_marginal_on_a_narrow_curved_ridge():
    def density(z):
        t = 3 * z[..., 0]
        return t - np.exp(t) + normal(z[..., 1], z[..., 0] ** 2, 0.003) + rest(z, 2)

    points, doubtful, _ = draws(density)
    assert_marginal(3 * points[:, 0], stats.gumbel_l.cdf)
    assert np.std(points[:, 1] - points[:, 0] ** 2) == pytest.approx(0.003, rel=0.1)
    assert doubtful == []


def test_the_mass_of_a_funnel_lies_away_from_its_peak():
    def density(z):
        widths = 0.1 * np.exp(z[..., :1] / 2)
        return normal(z[..., 0], sd=0.5) + normal(z[..., 1:], sd=widths).sum(-1)

    # The peak is at -1.4, nearly 3 standard deviations from the marginal's.
    points, *_ = draws(density)
    assert_marginal(points[:, 0], stats.norm(0, 0.5).cdf)


def test_two_skewed_coordinates_are_both_corrected():
    def density(z):
        t = z[..., :2] * np.array([3, -20])[(None,) * (z.ndim - 1)]
        return (t - np.exp(t)).sum(-1) + rest(z, 2)

    points, doubtful, _ = draws(density, sought=(0, 1))
    assert_marginal(3 * points[:, 0], stats.gumbel_l.cdf)
    assert_marginal(-20 * points[:, 1], stats.gumbel_l.cdf)
    assert doubtful == []


@pytest.mark.parametrize("apart", [0.35, 3.0], ids=["on one ridge", "far apart"])
def test_modes_are_drawn_in_proportion_to_their_mass(apart):
    def density(z):
        t = z[..., 0]
        both = 0.7 * np.exp(normal(t, 0, 0.1)) + 0.3 * np.exp(normal(t, apart, 0.08))
        return np.log(both) + rest(z)

    points, *_ = draws(density, starts=(0, apart))
    first, second = stats.norm(0, 0.1), stats.norm(apart, 0.08)
    assert_marginal(points[:, 0], lambda t: 0.7 * first.cdf(t) + 0.3 * second.cdf(t))
    # A prediction takes every twentieth draw.
    assert np.mean(points[::20, 0] > apart / 2) == pytest.approx(0.3, abs=0.06)


def test_a_ridge_too_long_to_follow_is_reported():
    def density(z):
        return normal(z[..., 0]) + np.cos(80 * z[..., 0]) + rest(z)

    assert draws(density, starts=(0,))[1] == [0]


@pytest.mark.parametrize("count", [4, 8])
def test_a_few_evenly_spaced_draws_have_the_right_mean_and_spread(count):
    points, *_ = draws(lambda z: normal(z, 2.0, 0.3).sum(-1))
    few = points[:: len(points) // count]
    np.testing.assert_allclose(few.mean(0), 2.0, rtol=1e-4)
    np.testing.assert_allclose(few.std(0), 0.3, rtol=0.08)
    assert abs(np.corrcoef(few[:, :2].T)[0, 1]) < 1e-3
