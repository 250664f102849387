"""Hints at a reversed sign, on closed-form fields."""

import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.special import hankel2

import pdegp_jax as pg
from examples.simulations import vectors
from examples.validation import slips
from examples.validation.vectors import measured as measured_flow
from pdegp_jax.diagnostics.signs import sign_warnings
from tests.catalogue import fitted, noisy, scattered
from tests.compiling import compilations

X = scattered(40, 2)


def test_a_reversed_component_is_found_with_the_fits_own_compiled_code():
    assert sign_warnings(fitted("flow")) == []
    data = pg.observe_vectors(X, noisy(vectors.vortex(X - 0.5)[0] * [1, -1]))
    with compilations() as names:
        fit = pg.fit_map(pg.models.flow(data), data)
    hints = [w for w in fit.warnings if "fit far better" in w.finding]
    assert [hint.code for hint in hints] == ["reversed_component"]
    assert not [name for name in names if "gradient" in name]


@pytest.mark.slow
def test_a_source_shows_the_sign_of_the_phase_even_if_that_drives_it_to_a_bound():
    u = noisy(hankel2(0, 10 * np.linalg.norm(X - [1.3, 0.5], axis=1)))
    box = pg.sources.unknown(1, [1.05, 0], [2, 1])

    def make(data):
        return pg.models.helmholtz(data, dist.Uniform(8, 12), box, lobes=0)

    right, wrong = pg.observe(X, u), pg.observe(X, np.conj(u))
    assert slips.hinted("phase_sign", make, right, wrong) == [False, True]


@pytest.mark.slow
@pytest.mark.study
def test_a_dipole_shows_the_sign_of_the_phase():
    assert slips.dipole(0) == [False, True]


@pytest.mark.slow
def test_a_measured_vortex_is_hinted_at_only_with_a_component_reversed(measured):
    x, v = measured_flow(measured / "vortex_piv.csv")
    rows = np.random.default_rng(0).permutation(len(x))[:40]
    both = (pg.observe_vectors(x[rows], v[rows] * [1, sign]) for sign in (1, -1))
    assert slips.hinted("reversed_component", pg.models.flow, *both) == [False, True]
