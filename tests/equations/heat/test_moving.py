import functools
import json

import jax
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy.linalg import expm, solve_continuous_lyapunov

import pdegp_jax as pg
from examples.simulations import columns, instruments, rods
from examples.validation.velocity import amplitude_and_phase
from pdegp_jax.equations.heat import elements
from pdegp_jax.equations.heat.missing_flow import velocity_explaining_misfit
from pdegp_jax.fields.dynamics import coupled
from pdegp_jax.regression.leave_one_out import leave_one_out
from tests import problems

PARAMS = {"diffusivity": 0.9, "loss": 0.5, "amplitude": np.array([1.0, 0.4]), "noise": 0.02}
PARAMS |= {"timescale": 0.05, "initial": 0.3, "offset_std": 0.1}


@functools.cache
def column(velocity, lower=1.0):
    rng = np.random.default_rng(0)
    record = columns.simulate(rng, velocity, lambda x: np.where(x < 0.4, 1, lower), days=5)
    return pg.observe(record.x, record.y)


def assert_holds(result, label, true, within):
    row = pg.summary(result).loc[label]
    assert abs(row["mean"] - true) < 3 * row.sd < within * abs(true)


def test_coupled_motion_is_the_matrix_exponential():
    rng = np.random.default_rng(0)
    # A chain, which has a single eigenvector, and one state that is very stiff.
    generator = np.diag([-2.0, -2, -2, -2, -1e5]) + np.diag([2.0, 2, 2, 1e5], -1)
    kicks, (left, right) = np.eye(5, 1), rng.normal(size=(2, 1, 6, 5))
    times = np.array([[0, 0.5, 0.5, 0.75, 1.0, 2.125, 9.0, 9.5]])
    dynamics, stationary = jax.jit(coupled)(generator, kicks, 0.25)
    exact = solve_continuous_lyapunov(generator, -kicks @ kicks.T)
    np.testing.assert_allclose(stationary, exact, atol=1e-7)
    found, t = jax.jit(type(dynamics).stretches)(dynamics, left, right, times), times[0, 1:-1]
    for i, j in zip(*np.tril_indices(6), strict=True):
        product = left[0, i] @ expm(generator * (t[i] - t[j])) @ right[0, j]
        np.testing.assert_allclose(found.products[0, i, j], product, atol=1e-9)
    np.testing.assert_allclose(found.step[0], expm(9.5 * generator), atol=1e-12)
    np.testing.assert_allclose(found.seen[0, 2], left[0, 2] @ expm(0.75 * generator), atol=1e-9)
    np.testing.assert_allclose(found.passed[0, 5], expm(0.5 * generator) @ right[0, 5], atol=1e-9)


@jax.jit
def waves(physics, growth, places):
    borders = np.array([0, 0.25, 0.4, 0.75, 1])
    weights = jax.vmap(lambda x: elements.interpolation(borders, 8, physics, x))(places)
    return weights @ elements.response(elements.rates(borders, 8, physics), growth)


@pytest.mark.parametrize("velocity", [0.0, 0.1, -8.0, 60.0, -300.0, 300.0])
def test_elements_carry_the_waves_of_two_layers(velocity):
    growth, layers = 3j * (abs(velocity) + 10), np.array([[1.0], [3.0]])
    root = np.sqrt(velocity**2 + 4 * layers * (growth + 0.5))
    rates, starts = (velocity + root * [-1, 1]) / (2 * layers), np.array([[0, 0.4], [0.4, 1]])

    def basis(x, layer, flux=False):
        own = np.exp(rates[layer] * (x - starts[layer])) * (layers * rates)[layer] ** flux
        return np.kron(np.eye(2)[layer], own)

    border = [basis(0.4, 0, flux) - basis(0.4, 1, flux) for flux in (False, True)]
    weights = np.linalg.inv([basis(0, 0), basis(1, 1), *border])[:, :2]
    places = np.r_[0.25, 0.75, 0.002, 0.1, 0.33, 0.6, 0.9, 0.998]
    exact = np.array([basis(x, int(x > 0.4)) for x in places]) @ weights
    found = waves(elements.Physics(layers.repeat(2), velocity, 0.5), growth, places)
    # At the highest speed, the layer at the far end is thinner than the nodes' spacing.
    at_sensors, between = (1e-5, 5e-4) if abs(velocity) < 100 else (2e-3, 1e-2)
    np.testing.assert_allclose(found[:2], exact[:2], atol=at_sensors)
    np.testing.assert_allclose(found, exact, atol=between)


def test_a_carried_release_solves_the_equation():
    green = pg.greens.heat(0.3, 0.2, velocity=-1.5)
    field = functools.partial(green, position=np.array([0.4, 0.0]))
    residual = jax.jit(lambda x: pg.operators.heat(0.3, 0.2, velocity=-1.5)(field, x))
    assert abs(residual(np.array([0.1, 0.5]))) < 1e-14
    np.testing.assert_allclose(field(np.array([-0.35, 0.5])), np.exp(-0.1) / (0.6 * np.pi) ** 0.5)


@jax.jit
def likelihood(model, params, data):
    return pg.log_marginal_likelihood(model.build(params), data)


@pytest.mark.slow
def test_at_rest_it_is_the_plain_model_on_even_and_uneven_times():
    even = column(3.0)
    jitter = 1e-3 * np.random.default_rng(0).uniform(size=(len(even.x), 1)) * [0, 1]
    for data in (even, pg.observe((even.x + jitter)[:90], even.y[:90])):
        plain, moving = (
            pg.models.heat(data, offsets=True, velocity=v, degree=5) for v in (0, None)
        )
        expected = likelihood(plain, PARAMS, data)
        found = likelihood(moving, PARAMS | {"velocity": 0.0}, data)
        np.testing.assert_allclose(found, expected, rtol=1e-6)


@pytest.mark.slow
@pytest.mark.parametrize("velocity", [1.0, -30.0, 300.0])
def test_the_search_finds_the_flow_of_a_simulated_column(velocity):
    data = column(velocity)
    fit = pg.fit_map(pg.models.heat(data, velocity=None, capacity_ratio=0.8), data)
    assert fit.warnings == []
    assert_holds(fit, "velocity", velocity, 0.05)
    assert_holds(fit, "darcy_flux_per_day", 0.8 * 86400 * velocity, 0.05)
    assert_holds(fit, "diffusivity", 1.0, 0.2)


@pytest.mark.parametrize(("velocity", "outlet"), [(200.0, [0, 1.125]), (-200.0, [-0.125, 1])])
def test_a_flow_that_crosses_within_a_step_moves_its_far_end(velocity, outlet):
    record = columns.simulate(np.random.default_rng(0), velocity, days=2, day=0.5)
    model = pg.models.heat(pg.observe(record.x, record.y), velocity=None)
    assert model.build.bounds.tolist() == outlet
    assert pg.models.heat(column(-30.0), velocity=None).build.bounds.tolist() == [0, 1]


@pytest.mark.parametrize(("velocity", "warnings"), [(3.0, 0), (-30.0, 1)])
def test_layers_in_a_fast_flow_are_doubted(velocity, warnings):
    data = column(3.0, 3.0)
    medium = pg.models.heat(data, velocity=None, layers=[0.4]).build.medium
    params = {"velocity": velocity, "diffusivity": np.array([1, 1 / 3])}
    assert len(medium.check(params, columns.SENSORS)) == warnings


@pytest.mark.slow
def test_layers_with_a_flow_are_sampled_and_saved(tmp_path):
    data = column(3.0, 3.0)
    model = pg.models.heat(data, velocity=None, layers=[0.4], degree=4)
    posterior = problems.sample(model, data, chains=2, draws=60, warmup=40)
    for label, true in {"velocity": 3, "diffusivity[0]": 1, "diffusivity[1]": 3}.items():
        assert_holds(posterior, label, true, 0.1)
    assert pg.summary(posterior).loc["diffusivity[1]", ["start", "end"]].tolist() == [0.4, 1]
    (lines,) = pg.plots.marginal(posterior, Figure().add_subplot(), name="diffusivity").collections
    np.testing.assert_allclose(lines.get_segments()[1], [[0.4, 3], [1, 3]], rtol=0.1)
    pg.save(posterior, tmp_path / "run.nc")
    loaded = pg.load(tmp_path / "run.nc")
    assert "same heat capacity" in " ".join(loaded.model.describe(loaded.data).conventions)
    np.testing.assert_array_equal(loaded.model.build.medium.layers, [0.4])


@pytest.mark.slow
def test_windows_are_the_parts_taken_by_themselves():
    order = np.random.default_rng(0).permutation(200)
    x, y = np.asarray(column(3.0).x)[order], np.asarray(column(3.0).y)[order]
    data, step = pg.observe(x, y), np.diff(np.unique(x[:, 1]))[0]
    model = pg.models.heat(data, offsets=True, velocity=None, window=20 * step, degree=3)
    params = PARAMS | {"velocity": np.array([2.0, -5.0])}
    whole, grid = pg.condition(model.build(params), data), x[:9] * [0.9, 1] + [0.02, step / 3]
    single = pg.models.heat(data, offsets=True, velocity=None, degree=3).build
    total = 0
    for window, start in enumerate(model.build.medium.windows):
        own, points = ((t[:, 1] > 19.5 * step) == window for t in (x, grid))
        gp = jax.tree.map(lambda v, s=start: s if v is single.start else v, single)(
            params | {"velocity": params["velocity"][window]}
        )
        part = pg.condition(gp, readings := pg.observe(x[own], y[own]))
        total += jax.jit(pg.log_marginal_likelihood)(gp, readings)
        np.testing.assert_allclose(
            leave_one_out(whole).error[own], leave_one_out(part).error, atol=1e-8
        )
        found, expected = pg.predict(whole, grid), pg.predict(part, np.maximum(grid, [0, start]))
        np.testing.assert_allclose(found.mean[points], expected.mean[points], atol=1e-8)
        np.testing.assert_allclose(found.std[points], expected.std[points], rtol=1e-6)
    np.testing.assert_allclose(likelihood(model, params, data), total, rtol=1e-9)


@pytest.mark.slow
def test_velocity_over_time_from_the_command_line(pdegp, tmp_path):
    rng = np.random.default_rng(0)
    record = columns.simulate(rng, lambda day: 2.0 if day < 2 else -2.0, days=4, per_day=24)
    unit = 86400 / record.day
    clock = pd.date_range("2026-06-01", periods=96, freq="h", name="time")
    pd.DataFrame(record.y.reshape(96, 5), clock, list("abcde")).to_csv("probe.csv")
    flags = "--positions 0,0.25,0.5,0.75,1 --window 2d --capacity-ratio 0.8 --ideal-sensors --map"
    status, text = pdegp(f"fit heat probe.csv {flags}")
    assert (status, "towards larger x" in text, "No warnings" in text) == (0, True, True), text
    table = pd.read_csv(tmp_path / "run" / "windows.csv")
    assert table.start_time.tolist() == ["2026-06-01", "2026-06-03"]
    assert np.all(np.abs(table.velocity * unit - [2, -2]) < 3 * table.velocity_sd * unit)
    assert np.all(table.velocity_sd * unit < 0.1)
    np.testing.assert_allclose(table.darcy_flux, 0.8 * table.velocity)
    found = json.loads((tmp_path / "run" / "summary.json").read_text())["parameters"]
    assert found["velocity[1]"]["start"] == 2 * 86400
    np.testing.assert_allclose(found["diffusivity"]["mean"] * unit, 1, rtol=0.05)
    page = (tmp_path / "run" / "report.html").read_text(encoding="utf-8")
    assert ("<h2>Over time</h2>" in page, "downward, if x is depth" in page) == (True, True)


@pytest.mark.parametrize("velocity", [1.0, -30.0])
def test_a_flow_is_known_to_cure_its_misfit(velocity):
    np.testing.assert_allclose(velocity_explaining_misfit(column(velocity)), velocity, rtol=0.1)


def test_no_flow_is_blamed_for_layers_losses_or_sensors():
    x = rods.layout(times=np.linspace(0.005, 0.5, 100))
    others = [column(0.0, 3.0), pg.observe(x, rods.simulate("square wave", 20.0)(x))]
    others += [pg.observe(*instruments.rod(seed)[:2]) for seed in range(3)]
    assert [velocity_explaining_misfit(data) for data in others] == [0] * 5


@pytest.mark.slow
def test_the_warning_names_the_flow():
    data = column(-30.0)
    (warning,) = [w for w in pg.fit_map(pg.models.heat(data), data).warnings if "Misfit:" in w]
    assert "velocity of about 3.0e+01 m/s towards smaller x" in warning


def test_records_that_follow_each_other_limit_the_default_flow():
    x = np.c_[np.repeat([0.0, 1, 2], 11), np.tile(np.arange(11.0), 3) + np.repeat([0, 8, 16], 11)]
    for sign in (1, -1):
        prior = pg.models.heat(pg.observe(x * [sign, 1], x[:, 1]), velocity=None).priors["velocity"]
        assert [bool(prior.support(sign * v)) for v in (-1, 1 / 14, 1 / 12)] == [False, False, True]
    assert pg.models.heat(column(1.0), velocity=None).priors["velocity"].support(0.0)


def test_sensors_that_are_read_in_quick_succession_keep_their_step():
    x = rods.layout(columns.SENSORS, 600.0 * np.arange(50))
    data = pg.observe(x + x[:, :1] * [0, 0.004], x[:, 1])
    model = pg.models.heat(data, velocity=True)
    np.testing.assert_allclose(model.build.medium.step, 600)
    assert model.priors["velocity"].support(-1.0)


def test_the_amplitude_and_phase_method_is_exact_for_one_wave():
    x = rods.layout(columns.SENSORS, np.arange(480) / 48)
    growth = (-2 - np.sqrt(4 + 4 * 0.5 * 2j * np.pi)) / (2 * 0.5)
    record = columns.Record(x, np.exp(x @ [growth, 2j * np.pi]).real, 1.0)
    np.testing.assert_allclose(amplitude_and_phase(record, 0, 1), [-2, 0.5], rtol=1e-3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"layers": [0.6, 0.3]}, "rising order"),
        ({"layers": [1.0]}, "between the outermost"),
        ({"layers": np.linspace(0.1, 0.9, 8)}, "at most 7"),
        ({"layers": [0.5], "diffusivity": [1, 2, 3]}, "one value for all, or 2"),
        ({"layers": [0.5], "sources": [[0.5, 0.1]]}, "one uniform medium"),
        ({"velocity": None, "kernel": "natural"}, "driven kernel"),
        ({"velocity": np.nan}, "`velocity`"),
        ({"window": 0.3}, "add `velocity=None`"),
        ({"velocity": None, "window": "3 moons"}, "such as 3d"),
        ({"velocity": None, "window": "3d"}, "into 2 to 200 parts"),
        ({"velocity": None, "window": 0.01}, "at least 12 times"),
        ({"capacity_ratio": 0.8}, "add `velocity=None`"),
        ({"velocity": None, "capacity_ratio": 3e6}, "over that of water"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        pg.models.heat(column(1.0), **options)


def measured_fit(path, **options):
    table = pg.read_table(path)
    data = pg.observe(table[["x", "t"]], table["u"])
    return pg.summary(pg.fit_map(pg.models.heat(data, velocity=None, **options), data))


@pytest.mark.slow
@pytest.mark.study
def test_measured_streambed(measured):
    found = measured_fit(measured / "streambed.csv", tolerances=True)
    np.testing.assert_allclose(found["mean"]["diffusivity"], 9.5e-7, rtol=0.1)
    low, high = found.loc["velocity", ["low", "high"]]
    assert max(low, 3.5e-8 / 1.15) < min(high, 1.4e-7 / 1.15)
    assert high - low > 3.2e-7


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "velocity", "diffusivity"),
    [("saturated", 4.17e-4, 2.2e-7), ("unsaturated", 4.22e-5, 6.5e-8)],
)
@pytest.mark.study
def test_measured_tracers(measured, name, velocity, diffusivity):
    found = measured_fit(measured / f"tracer_{name}.csv")["mean"]
    np.testing.assert_allclose(found["velocity"], velocity, rtol=0.05)
    assert 1 / 2.5 < found["diffusivity"] / diffusivity < 2.5
