"""Intervals of estimates that follow Student's t."""

import jax
import numpy as np
import pytest
from scipy import stats

from pdegp_jax.inference import mixture
from pdegp_jax.regression.estimate import Estimate, entries, shaped

MEAN, STD = np.arange(6.0), np.linspace(1, 2, 6)


def estimate(dof, shift=0.0):
    return Estimate(MEAN + shift, STD, None, np.array(0), dof and np.array(float(dof)))


def student(dof, shift=0.0):
    return stats.t(dof, MEAN + shift, STD / stats.t(dof).std())


@pytest.mark.parametrize("level", [0.5, 0.95, 0.999])
def test_the_interval_is_that_of_students_t_with_the_same_variance(level):
    expected = np.array(student(5).interval(level))
    np.testing.assert_allclose(estimate(5).interval(level), expected)
    np.testing.assert_allclose(jax.jit(Estimate.interval)(estimate(5), level), expected)
    on_a_grid = shaped(estimate(5), (2, 3)).interval(level)
    np.testing.assert_allclose(on_a_grid, expected.reshape(2, 2, 3))


def test_joined_fields_keep_their_own_tails():
    low, _ = mixture.joined([estimate(4), estimate(None)], True).interval(0.5)
    np.testing.assert_allclose(low, [student(4).ppf(0.25), stats.norm.ppf(0.25, MEAN, STD)])


def test_a_mixture_has_the_tails_of_its_components():
    def components(where):
        return (entries(estimate(4, shift), where or slice(None)) for shift in (0.0, 3.0))

    _, high = mixture.mixture_of(components, 2).interval(0.99)
    np.testing.assert_allclose((student(4).cdf(high) + student(4, 3).cdf(high)) / 2, 0.995)
