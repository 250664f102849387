"""Tolerances, against formulas for what errors of sensors must do to an estimate."""

import functools

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.special import hankel2
from scipy.stats import multivariate_normal

import pdegp_jax as pg
from examples.simulations import instruments
from examples.simulations.instruments import DIFFUSIVITY, GAP, SPEED
from pdegp_jax.diagnostics.tolerances import budgets
from pdegp_jax.inference.sensors.linearised import Linearised
from pdegp_jax.inference.sensors.shared import SharedErrors
from tests import problems

NONE = dict.fromkeys(("position", "gain", "phase", "delay", "leftover"), 0)
TUBE, FREQUENCY = np.linspace(0, 1, 16) ** 1.2, np.linspace(200, 700, 6)


def tube(position=0.0, gain=0.0, noise=1e-3, unit=1.0):
    """Waves both ways along a tube, at six frequencies."""
    rng = np.random.default_rng(0)
    phase = np.outer(2 * np.pi * FREQUENCY / SPEED, TUBE + position * rng.normal(size=16))
    y = (np.exp(-1j * phase) + 0.5 * np.exp(1j * phase + 1j)) * (1 + gain * rng.normal(size=16))
    return pg.observe(TUBE / unit, y + noise * rng.normal(size=(6, 16, 2)) @ [1, 1j])


def acoustic(data, tolerances, unit=1.0):
    speed = dist.Uniform(250 / unit, 450 / unit)
    return pg.models.acoustic(data, FREQUENCY, speed, tolerances=tolerances)


@functools.cache
def tube_fit():
    data = tube(0.004, 0.02)
    return pg.fit_map(acoustic(data, True), data)


def stretch(places, position):
    """The standard error of a line's slope: what misplaced sensors leave open of the scale."""
    return position / np.linalg.norm(places - places.mean())


@pytest.mark.slow
def test_inferred_sizes_and_the_interval():
    fit = tube_fit()
    table = pg.summary(fit)
    assert fit.warnings == []
    # No readings can show that part of the misplacements which is a stretch.
    slope = np.polyfit(TUBE, 0.004 * np.random.default_rng(0).normal(size=16), 1)[0]
    assert abs(table["mean"]["speed"] - SPEED / (1 + slope)) < 0.2 * table.sd["speed"]
    for name, true in {"position_std": 0.004, "gain_std": 0.02}.items():
        assert table.low[name] < true < table.high[name]
    np.testing.assert_allclose(table.sd["speed"], SPEED * stretch(TUBE, 0.004), rtol=0.3)
    (budget,) = budgets(fit)
    assert (budget.label, budget.shares["position"] > 0.9) == ("speed", True)
    np.testing.assert_allclose(sum(budget.shares.values()), 1)


def test_the_field_of_a_fit_accounts_for_them():
    points = np.linspace(0, 1, 31)
    phase = np.outer(2 * np.pi * FREQUENCY / SPEED, points)
    field = pg.predict(tube_fit(), points)
    scores = np.abs(field.mean - np.exp(-1j * phase) - 0.5 * np.exp(1j * phase + 1j)) / field.std
    assert 0.3 < np.sqrt(np.mean(scores**2)) < 2
    draws = pg.draw(jax.random.key(0), tube_fit(), points, 30)
    np.testing.assert_allclose(draws.std(0).mean(), field.std.mean(), rtol=0.3)


def test_units_do_not_matter():
    data = tube(0.004, 0.02, unit=1e-3)
    found = pg.summary(pg.fit_map(acoustic(data, True, unit=1e-3), data))
    for name in ("speed", "position_std"):
        np.testing.assert_allclose(1e-3 * found.loc[name], pg.summary(tube_fit()).loc[name], 0.03)


def test_a_fit_is_saved_whole(tmp_path):
    pg.save(tube_fit(), tmp_path / "fit.nc")
    for model in (None, acoustic(tube(0.004, 0.02), True)):
        loaded = pg.load(tmp_path / "fit.nc", model=model)
        assert budgets(loaded) == budgets(tube_fit())
        np.testing.assert_allclose(*(pg.predict(f, [0.3]).std for f in (loaded, tube_fit())))
    with pytest.raises(ValueError, match="saved with `tolerances`"):
        pg.load(tmp_path / "fit.nc", model=acoustic(tube(), False))


@pytest.mark.slow
def test_ideal_sensors_are_contradicted_and_the_warning_names_the_argument():
    data = tube(0.0, 0.05)
    (warning,) = pg.fit_map(acoustic(data, False), data).warnings
    assert "`tolerances=True`" in warning
    assert pg.fit_map(acoustic(tube(), False), tube()).warnings == []


@pytest.mark.slow
def test_a_stated_position_gives_the_textbook_error_and_a_false_one_a_warning():
    data = tube(0.002)
    fit = pg.fit_map(acoustic(data, NONE | {"position": 0.002}), data)
    np.testing.assert_allclose(pg.summary(fit).sd["speed"], SPEED * stretch(TUBE, 0.002), rtol=0.1)
    assert fit.warnings == []
    (warning,) = pg.fit_map(acoustic(data, NONE | {"position": 0.0002}), data).warnings
    assert "more than their stated tolerances" in warning


@pytest.mark.slow
def test_at_one_frequency_a_misplacement_is_all_in_the_phase():
    rng, x = np.random.default_rng(0), np.linspace(0, 1, 40)
    y = np.exp(-9j * (x + rng.normal(0, 0.002, 40))) + rng.normal(0, 1e-4, (40, 2)) @ [1, 1j]
    data, known = pg.observe(x, y), {"noise": 1.4e-4, "tolerances": NONE | {"position": 0.002}}
    fit = pg.fit_map(pg.models.helmholtz(data, dist.Uniform(3, 20), **known), data)
    np.testing.assert_allclose(pg.summary(fit).sd["wavenumber"], 9 * stretch(x, 0.002), rtol=0.1)


@pytest.mark.slow
def test_nuts_agrees_with_map_and_its_leave_one_out_is_sound():
    data = tube(0.004, 0.02)
    posterior = problems.sample(acoustic(data, True), data, chains=2, draws=400, warmup=200)
    found, expected = (pg.summary(result) for result in (posterior, tube_fit()))
    assert list(found) == ["mean", "sd", "low", "high", "r_hat", "ess"]
    np.testing.assert_allclose(found.sd["speed"], expected.sd["speed"], rtol=0.15)
    assert abs(found["mean"]["speed"] - expected["mean"]["speed"]) < 0.2 * found.sd["speed"]
    assert float(pg.to_arviz(posterior).log_likelihood["u"].mean()) > np.log(1 / 0.01**2)


@pytest.mark.slow
@pytest.mark.parametrize("periods", [3, 12])
@pytest.mark.study
def test_a_longer_record_does_not_shrink_the_stretch_of_a_rod(periods):
    rng, places = np.random.default_rng(0), GAP * (2 + np.arange(8))
    field = instruments.driven(rng, "weather", 10.0, 0.08)
    errors = np.array([[3e-4], [0], [0]]) * rng.normal(size=(3, 8))
    times = np.arange(25 * periods) * 0.4
    noise = rng.normal(0, 1e-3, 8 * len(times))
    data = pg.observe(*instruments.record(field, places, times, errors, noise))
    fit = pg.fit_map(pg.models.heat(data, tolerances=NONE | {"position": 3e-4}), data)
    mean, sd = pg.summary(fit).loc["diffusivity", ["mean", "sd"]] / DIFFUSIVITY
    np.testing.assert_allclose(sd, 2 * stretch(places, 3e-4), rtol=0.15)
    # The readings cannot know that part of these errors which is a stretch, and need no more.
    np.testing.assert_allclose(mean, (1 + np.polyfit(places, errors[0], 1)[0]) ** -2, atol=sd / 3)


@pytest.mark.slow
def test_a_wave_that_fades_along_the_rod_leaves_the_doubt_of_the_fisher_bound():
    data = pg.observe(*instruments.laboratory_rod(1000, period=5))
    sizes = {"position": 0.8e-3, "gain": 0.01, "delay": 0.03}
    fit = pg.fit_map(pg.models.heat(data, tolerances=sizes), data)
    low, high = pg.summary(fit).loc["diffusivity", ["low", "high"]]
    np.testing.assert_allclose(np.log(high / low), np.log(instruments.least_high_over_low(5)), 0.1)


@pytest.mark.slow
def test_a_stated_noise_far_below_the_errors():
    data = pg.observe(*instruments.laboratory_rod(0, period=5))
    free, stated = (
        pg.fit_map(pg.models.heat(data, noise=noise, tolerances=True), data)
        for noise in (None, 1e-3)
    )
    assert stated.warnings == []
    found, expected = (pg.summary(fit).loc["diffusivity"] for fit in (stated, free))
    np.testing.assert_allclose(found, expected, atol=0.3 * expected.sd)


def two_layers(depths, border, upper, lower):
    """Ten days of weather over a half-space, with equal heat capacities."""
    rng, cycles = np.random.default_rng(0), np.r_[1, 2, np.geomspace(0.05, 3, 20)]
    weights = np.r_[8, 2, np.full(20, 0.6)] * np.exp(2j * np.pi * rng.uniform(size=22))
    angular = 2 * np.pi * cycles / 86400
    x, t = (v.reshape(-1, 1) for v in np.meshgrid(depths, 7200.0 * np.arange(120)))
    q, q2 = (np.sqrt(1j * angular / diffusivity) for diffusivity in (upper, lower))
    echo = (upper**0.5 - lower**0.5) / (upper**0.5 + lower**0.5)
    above = np.minimum(x, border)
    waves = (np.exp(-q * above) + echo * np.exp(q * (above - 2 * border))) * np.exp(
        -q2 * (x - above)
    )
    u = (waves * np.exp(1j * angular * t) @ weights).real
    return pg.observe(np.c_[x, t], u + rng.normal(0, 0.03, len(u)))


@pytest.mark.slow
@pytest.mark.parametrize("lower", [2e-7, 1.2e-6])
def test_layers_are_not_excused_where_the_sensors_are_dense(lower):
    data = two_layers([0.04, 0.08, 0.16, 0.4, 0.8], 0.09, 2e-7, lower)
    fit = pg.fit_map(pg.models.heat(data, tolerances=True), data)
    assert any("Misfit" in warning for warning in fit.warnings) == (lower != 2e-7)


@pytest.mark.slow
def test_a_flow_is_not_excused_as_errors_of_sensors():
    x, t = (v.ravel() for v in np.meshgrid(GAP * np.arange(8), np.arange(75) * 0.8))
    speed, angular = 3e-3, 2 * np.pi / 20
    q = (speed - np.sqrt(speed**2 + 4j * angular * DIFFUSIVITY)) / (2 * DIFFUSIVITY)
    u = np.exp(q * x + 1j * angular * t).real + np.random.default_rng(0).normal(0, 1e-3, len(x))
    data = pg.observe(np.c_[x, t], u)
    fit = pg.fit_map(pg.models.heat(data, tolerances=True), data)
    assert any("more likely wrong than the sensors" in warning for warning in fit.warnings)
    assert not pg.check_sensors(fit).suspect.any()


@pytest.mark.slow
def test_strengths_and_positions_of_sources_account_for_them():
    rng, angles = np.random.default_rng(0), np.linspace(0, 2 * np.pi, 24, endpoint=False)
    x, source = np.c_[np.cos(angles), np.sin(angles)] * np.tile([[0.7], [1]], (12, 1)), [0.1, 0.2]
    ranges = np.linalg.norm(x + rng.normal(0, 0.005, x.shape) - source, axis=1)
    y = np.outer([1, 2j, -1.5], 0.25j * hankel2(0, 5 * ranges)) * (1 + rng.normal(0, 0.02, 24))
    data = pg.observe(x, y + rng.normal(0, 1e-4, (3, 24, 2)) @ [1, 1j])
    unknown = pg.sources.unknown(1, [-0.4, -0.4], [0.4, 0.4])
    tolerances = NONE | {"position": 0.005, "gain": 0.02}
    model = pg.models.helmholtz(data, 5.0, unknown, amplitude=1e-6, tolerances=tolerances)
    fit = pg.fit_map(model, data)
    # By least squares on the ranges, and as the mean of 24 gains and of 24 phases k · δ.
    positions = fit.parameter_draws["source_positions"][0, :, 0]
    np.testing.assert_allclose(positions.std(0), 0.005 / np.sqrt(12), rtol=0.2)
    assert np.all(np.abs(positions.mean(0) - source) < 3 * positions.std(0))
    expected = np.hypot(0.02, 5 * 0.005) / np.sqrt(24) * np.array([1, 2, 1.5])
    np.testing.assert_allclose(pg.strengths(fit).std[:, 0], expected, rtol=0.25)


@pytest.mark.slow
def test_a_batch_and_a_model_with_nothing_to_infer():
    data = tube(0.004, 0.02)
    fits = pg.fit_map_batch(acoustic(data, {"position": 0.004}), data)
    assert pg.predict(fits, [0.5]).std.shape == (6, 1)
    assert all(abs(f.params["speed"] - SPEED) < 4 * pg.summary(f).sd["speed"] for f in fits)
    known = {"amplitude": 1.0, "noise": 0.01, "tolerances": NONE | {"gain": 0.1}}
    fit = pg.fit_map(pg.models.acoustic(data, FREQUENCY, SPEED, **known), data)
    field = pg.predict(fit, [0.5])
    np.testing.assert_allclose(field.std / np.abs(field.mean), 0.1 / np.sqrt(16), rtol=0.3)


def test_the_shared_errors_posterior_against_quadrature():
    rng, prior = np.random.default_rng(0), dist.LogNormal(0.0, 1.0)
    design, physics, floor = (
        rng.normal(size=(7, 5, 1)),
        rng.normal(size=(7, 1)),
        rng.uniform(size=7),
    )
    residual = 3 * design[..., 0] @ rng.normal(size=5) + rng.normal(size=7)
    problem = Linearised(residual, design, physics, floor)
    zeros = np.zeros((5, 1))
    shared = SharedErrors(problem, ["delay"], {"delay": prior}, {}, zeros, np.zeros(1), zeros)
    draws = shared.draws(8000)

    sizes, rest = np.exp(np.linspace(-5, 5, 200)), np.diag(1 + floor) + physics @ physics.T
    covs = [s**2 * design[..., 0] @ design[..., 0].T + rest for s in sizes]
    weights = [multivariate_normal.pdf(residual, cov=cov) for cov in covs]
    weights = weights * np.exp(-0.5 * np.log(sizes) ** 2)
    means = np.array([physics[:, 0] @ np.linalg.solve(cov, residual) for cov in covs])
    variances = [1 - physics[:, 0] @ np.linalg.solve(cov, physics[:, 0]) for cov in covs]
    mean = np.average(means, weights=weights)
    variance = np.average(variances + (means - mean) ** 2, weights=weights)
    # The shift adds to what the readings say of the physics if they are taken at their word.
    own_variance = 1 / (1 + np.sum(physics**2))
    own_mean = own_variance * physics[:, 0] @ residual
    np.testing.assert_allclose(
        draws.sizes["delay"].mean(), np.average(sizes, weights=weights), 0.05
    )
    np.testing.assert_allclose(own_mean + draws.shifts.mean(), mean, atol=0.02)
    np.testing.assert_allclose(own_variance + draws.shifts.var(), variance, rtol=0.05)
    np.testing.assert_allclose(sum(shared.budget().values()), draws.shifts.var(), rtol=0.1)


@pytest.mark.parametrize(("size", "is_pinned"), [(0.3, False), (1.0, False), (20.0, True)])
def test_a_size_is_pinned_only_if_the_readings_push_it_to_its_limit(size, is_pinned):
    rng, prior, zeros = np.random.default_rng(0), dist.LogNormal(0.0, 1.0), np.zeros((5, 1))
    design, physics = rng.normal(size=(7, 5, 1)), rng.normal(size=(7, 1))
    residual = size * design[..., 0] @ rng.normal(size=5) + rng.normal(size=7)
    problem, limits = Linearised(residual, design, physics, np.zeros(7)), {"delay": 2.0}
    shared = SharedErrors(problem, ["delay"], {"delay": prior}, limits, zeros, np.zeros(1), zeros)
    assert shared.capped(shared.draws(1000).sizes) == (limits if is_pinned else {})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tolerances": {"offset": 1}}, "map some of position, gain"),
        ({"tolerances": 0.01}, "must be True, or map"),
        ({"tolerances": {"gain": -0.01}}, r"tolerances\['gain'\]"),
        ({"tolerances": {"gain": 2}}, "0.01 for 1%"),
        ({"tolerances": {"position": 1}}, "exceeds the gap"),
        ({"tolerances": {"position": [0.001, 0.002]}}, "one value"),
        ({"tolerances": {"delay": 0.1, "phase": 0.1}}, "give only one"),
        ({"outliers": 3}, "True or False"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        pg.models.helmholtz(tube(), **options)


def test_only_errors_that_have_an_effect_become_parameters():
    def sizes(y, tolerances):
        priors = pg.models.helmholtz(pg.observe(TUBE, y), tolerances=tolerances).priors
        return {name: prior for name, prior in priors.items() if name.endswith("_std")}

    assert set(sizes(np.sin(TUBE), {"delay": 1, "gain": 0})) == {"position_std", "leftover_std"}
    assert sizes(np.exp(1j * TUBE), {"delay": 0.1})["phase_std"] == 0.1
    assert sizes(np.sin(TUBE), NONE) == {}


def test_what_cannot_be_done_is_refused():
    with pytest.raises(ValueError, match="several passes"):
        pg.numpyro_model(acoustic(tube(), True))
    many = pg.observe(np.random.default_rng(0).uniform(size=(1100, 2)), np.eye(2, 1100))
    with pytest.raises(ValueError, match="at most 3000"):
        pg.fit_map(pg.models.helmholtz(many, 3.0, tolerances=True), many)


@pytest.mark.slow
@pytest.mark.study
def test_measured_ice_with_and_without_offsets(measured):
    table = pg.read_table(measured / "glacier_ice.csv")
    data = pg.observe(table[["x", "t"]], table["u"])
    # A gain brings offsets with it, so only a model without one has none.
    fits = [pg.fit_map(pg.models.heat(data, tolerances=t), data) for t in (True, {"gain": 0})]
    low, high = np.array([pg.summary(f).loc["diffusivity", ["low", "high"]] for f in fits]).T
    assert ["offset_std" in fit.params for fit in fits] == [True, False]
    assert 1.0e-6 < low[0] < 1.25e-6 < high[0] < 1.5e-6
    assert low.max() < high.min()


@pytest.mark.slow
@pytest.mark.parametrize("name", ["tracer_saturated.csv", "tracer_unsaturated.csv"])
@pytest.mark.study
def test_measured_tracers_are_not_diffusion(measured, name):
    table = pg.read_table(measured / name)
    data = pg.observe(table[["x", "t"]], table["u"])
    for tolerances in (False, True):
        text = " ".join(pg.fit_map(pg.models.heat(data, tolerances=tolerances), data).warnings)
        assert ("Misfit" in text, "A flow would cure it" in text, "steady" in text) == (
            True,
            True,
            False,
        )


@pytest.mark.slow
def test_measured_soil_is_not_uniform(measured):
    """By the daily wave's phase, D rises fivefold from the top pair of sensors to the third."""
    table = pg.read_table(measured / "desert_soil.csv")
    data = pg.observe(table[["x", "t"]], table["u"])
    fit = pg.fit_map(pg.models.heat(data, tolerances=True), data)
    assert any("more likely wrong than the sensors" in warning for warning in fit.warnings)
    assert {"scan_disagrees", "tolerance_at_limit"} <= {warning.code for warning in fit.warnings}
