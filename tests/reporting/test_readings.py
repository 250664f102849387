"""The readings beside the fit, and the direction of depth. Nothing here is optimised or sampled."""

import io

import numpy as np
import numpyro.distributions as dist
import pandas as pd
import pytest
from matplotlib.figure import Figure

import pdegp_jax as pg
from pdegp_jax.fields.observations import with_reference
from pdegp_jax.fields.reference import Reference
from pdegp_jax.inference.results import Fit
from pdegp_jax.inference.search.modes import SearchSummary
from pdegp_jax.reporting import drawing, readings
from pdegp_jax.reporting.section import FieldMap, section_through
from pdegp_jax.reporting.traces import Comparison, common_unit, compare, traces_of


def fit_at(model, data, **params):
    search = SearchSummary(params={}, shares=np.ones(1), converged=True, scan=None)
    return Fit(params=params, model=model, data=data, search=search, parameter_draws={})


def comparison_with(data, residual=0.1):
    """A comparison with made-up residuals, which is all that the layout of the plots needs."""
    y = np.array(data.y).reshape(-1, len(data.x))
    y = y if data.mask is None else np.where(np.reshape(data.mask, y.shape), np.nan, y)
    residual, std = 0 * y + np.broadcast_to(residual, y.shape), 0 * y.real + 0.1
    return Comparison(y, residual, 0 * residual, residual, std, std, std)


def logged(depths, times, name="x", **options):
    x, t = (v.ravel() for v in np.meshgrid(depths, 60.0 * np.arange(times)))
    data = pg.observe(pd.DataFrame({name: x, "t": t}), 10 * x + np.sin(t / 500), **options)
    return fit_at(pg.models.heat(data), data)


def drawn(fit, comparison=None):
    traces = traces_of(fit, comparison or comparison_with(fit.data))
    return readings.figure_of(fit, traces, readings.chosen_traces(traces))


def test_the_fit_its_residuals_and_the_offsets_are_those_of_numpy():
    rng, sensor = np.random.default_rng(0), np.arange(12) % 3
    x, y, seen = rng.uniform(0, 3, 12), rng.normal(size=12), np.arange(12) != 5
    data = pg.observe(x, y, mask=~seen, sensor=sensor)

    def build(p):
        return pg.GP(pg.kernels.squared_exponential(p["length"]), 0.3, offset_std=0.5)

    found = compare(fit_at(pg.Model({"length": dist.Uniform(0.5, 2)}, build), data, length=1.0))
    x, y, sensor = x[seen], y[seen], sensor[seen]
    field, offsets = (
        np.exp(-(np.subtract.outer(x, x) ** 2) / 2),
        0.25 * np.equal.outer(sensor, sensor),
    )
    inverse = np.linalg.inv(field + offsets + 0.09 * np.eye(11))
    of_signal = np.diag(field + offsets - (field + offsets) @ inverse @ (field + offsets))
    expected = {
        "reading": y,
        "fitted": (field + offsets) @ inverse @ y,
        "sensor_error": offsets @ inverse @ y,
        "held_out_error": inverse @ y / np.diag(inverse),
        "held_out_std": np.diag(inverse) ** -0.5,
        "replicate_std": np.sqrt(of_signal + 0.09),
        "noise_std": 0.3,
    }
    for name, values in expected.items():
        np.testing.assert_allclose(getattr(found, name)[0, seen], values, atol=1e-6, err_msg=name)
    assert np.isnan(found.at((0, 5))).all()


def test_each_sensor_gets_its_readings_and_residuals_from_the_top_down():
    labels = np.tile(["$a_{$", "<b>", "c"], 20)
    fit = logged([0.3, 0.1, 0.2], 20, "depth", sensor=labels, mask=np.arange(60) == 4)
    unit = Reference(unit="$^$", downward=0)
    fit = fit_at(fit.model, with_reference(fit.data, unit))
    figure = drawn(fit)
    figure.savefig(io.BytesIO(), dpi=20)  # fails if a label is read as a formula
    rows = np.reshape(figure.axes, (3, 2))
    assert [ax.get_title("left") for ax in rows[:, 0]] == [
        "sensor <b>, depth = 0.1",
        "sensor c, depth = 0.2",
        "sensor $a_{$, depth = 0.3",
    ]
    (curve, dots), minutes = rows[0, 0].lines, np.arange(20.0)
    expected = np.where(minutes == 1, np.nan, 1 + np.sin(60 * minutes / 500))
    np.testing.assert_allclose(dots.get_data(), [minutes, expected])
    np.testing.assert_allclose(curve.get_ydata(), np.delete(expected, 1) - 0.1)
    assert rows[0, 1].get_title("right") == "residual, rms 0.1 $^$"
    assert rows[2, 0].get_xlabel() == "time from the start (min)"


def test_an_outlier_is_marked_at_the_edge_and_leaves_the_scale_alone():
    fit = logged([0.1, 0.2, 0.3], 20)
    comparison = comparison_with(fit.data)
    comparison.reading[0, 9], comparison.residual[0, 9] = 999, np.nan
    ax = drawn(fit, comparison).axes[0]
    assert ax.get_ylim()[1] < 3
    np.testing.assert_allclose(ax.lines[-1].get_xydata(), [[3, ax.get_ylim()[1]]])


def test_of_many_sensors_the_worst_are_shown_and_all_are_summed_up():
    fit, sizes = logged(np.arange(1.0, 31), 12), np.where(np.arange(30) == 17, 0.5, 0.1)
    comparison = comparison_with(fit.data, np.tile(sizes, 12))
    for values in comparison[1:]:  # all readings of another sensor are outliers
        values[0, 3::30] = np.nan
    traces = traces_of(fit, comparison)
    shown = readings.chosen_traces(traces)
    titles = {trace.title for trace in shown}
    assert {"x = 1", "x = 4, among the worst", "x = 18, among the worst"} <= titles
    assert "96 of 360 readings" in readings.caption(fit, traces, shown)
    readings.figure_of(fit, traces, shown[:3])
    ax = readings.draw_all_residuals(fit, comparison, Figure().add_subplot())
    points = sorted(ax.collections[0].get_offsets().tolist(), key=lambda point: point[1])
    np.testing.assert_allclose(points, np.delete(np.c_[sizes, np.arange(1, 31)], 3, axis=0))
    assert ax.yaxis_inverted()


def sweep(frequencies, sensors):
    f, x = np.linspace(100, 900, frequencies), np.linspace(0, 1, sensors)
    data = pg.observe(x, np.exp(-0.02j * np.outer(f, x)))
    return fit_at(pg.models.acoustic(data, f, speed=343.0), data)


def scattered(observe, count, *shape):
    rng = np.random.default_rng(0)
    data = observe(rng.random((count, 2)), rng.normal(size=(count, *shape)))
    return fit_at(pg.Model({}, lambda p: None), with_reference(data, Reference(unit="V")))


IN_ORDER = "reading, in the order given"


@pytest.mark.parametrize(
    ("make", "count", "first", "label"),
    [
        (lambda: sweep(20, 4), 4, "x = 0", "frequency (Hz)"),
        (lambda: sweep(3, 20), 3, "100 Hz", "x"),
        (lambda: logged(np.arange(1.0, 21), 3, "depth"), 3, "after 0 s", "depth"),
        (lambda: scattered(pg.observe, 400), 3, "", IN_ORDER),
        (lambda: scattered(pg.observe_vectors, 20, 2), 2, "x component", IN_ORDER),
        (lambda: scattered(pg.observe_gradient, 20, 2), 2, "∂u/∂x", IN_ORDER),
    ],
    ids=["long sweep", "long array", "logs", "survey", "vectors", "gradients"],
)
def test_every_reading_is_in_one_trace(make, count, first, label):
    fit = make()
    traces = traces_of(fit, comparison_with(fit.data))
    assert (len(traces.each), traces.each[0].title, traces.label) == (count, first, label)
    shown = np.concatenate([trace.values.reading for trace in traces.each])
    np.testing.assert_array_equal(np.sort(shown), np.sort(np.ravel(fit.data.y)))
    assert all(ax.has_data() for ax in readings.figure_of(fit, traces, traces.each[:1]).axes)


def test_a_slope_has_its_own_unit():
    assert common_unit(scattered(pg.observe_gradient, 20, 2)) == "V/m"
    assert common_unit(scattered(pg.observe_vectors, 20, 2)) == "V"


@pytest.mark.parametrize(
    ("name", "sign", "label", "is_down"),
    [("Depth (m)", 1, "depth", True), ("x", 1, "x", True), ("x", -1, "x", False)],
)
def test_the_deepest_sensor_is_lowest_in_a_map_and_in_a_log(name, sign, label, is_down):
    fit = logged(sign * np.arange(1.0, 21), 3, name)
    section, (quantity, *_) = section_through(fit), fit.model.describe(fit.data).quantities
    values = section.points[None, :, :1]
    ax = drawing.draw_mean(
        Figure().add_subplot(), fit, FieldMap(section, quantity, values, values), 0
    )
    for own in (ax, drawn(fit).axes[0]):
        assert (own.get_ylabel(), own.yaxis_inverted()) == (label, is_down)


def test_a_depth_beside_another_coordinate_is_upright():
    x = np.random.default_rng(0).random((20, 2))
    data = pg.observe(pd.DataFrame(x, columns=["depth", "along"]), x[:, 0])
    section = section_through(fit_at(pg.Model({}, lambda p: None), data))
    assert (section.labels, section.senses) == (["y", "depth"], ("right", "down"))
    np.testing.assert_allclose(section.project(x), x[:, ::-1])


def test_a_file_says_that_x_is_a_depth(tmp_path):
    for header, expected in (("depth (cm)", Reference(downward=0)), ("x", None)):
        (tmp_path / "log.csv").write_text(f"{header},t,u\n1,0,5\n2,0,6\n1,9,7\n2,9,8\n")
        table = pg.read_table(tmp_path / "log.csv")
        assert pg.observe(table[["x", "t"]], table["u"]).reference == expected
