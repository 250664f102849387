"""The readings beside their fitted values, split into traces that each make one plot."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import jax
import numpy as np

from pdegp_jax.diagnostics.summary import coordinate_names, field_labels
from pdegp_jax.fields.gp import GP
from pdegp_jax.fields.observations import present
from pdegp_jax.fields.reference import in_degrees, map_rotations
from pdegp_jax.fields.representations import Windows
from pdegp_jax.inference.components import conditioned
from pdegp_jax.inference.results import Fit, Posterior, used_readings
from pdegp_jax.inference.sensors.layout import SensorLayout, sensor_layout
from pdegp_jax.regression.leave_one_out import leave_one_out
from pdegp_jax.reporting.curves import Sense
from pdegp_jax.reporting.drawing import axis_labels, plot_coordinates, time_unit
from pdegp_jax.reporting.section import axis_label, section_through, sense_of

# Times or frequencies that make a curve for each sensor. With fewer, and fewer than there are
# sensors, each time or frequency is shown across the sensors instead.
_LEAST_CURVE_POINTS = 12
# Scattered readings in one plot, so that each still has a marker of its own.
_MOST_STRETCH_READINGS = 150
# A row reads along an axis if its other entries are below this share, which allows for rounding.
_OFF_AXIS_SHARE = 1e-6


class Comparison(NamedTuple):
    """Each reading and what the fit expects of it, all of shape (fields, rows).

    Whatever is not defined is NaN: everything for a missing reading, and all but the `reading` for
    an outlier. The standard deviation of a complex value is that of its magnitude.
    """

    reading: np.ndarray
    residual: np.ndarray  # the reading less its fitted value, which includes the sensor's error
    sensor_error: np.ndarray  # the estimated offset, and the errors that tolerances allow for
    held_out_error: np.ndarray  # the reading less its prediction from all others
    held_out_std: np.ndarray  # of that error
    replicate_std: np.ndarray  # of a repeated reading about the fitted value
    noise_std: np.ndarray

    @property
    def fitted(self) -> np.ndarray:
        """The value that the fit expects each sensor to have read."""
        return self.reading - self.residual

    def at(self, index: Any) -> "Comparison":
        """Return the entries at a NumPy index."""
        return Comparison(*(values[index] for values in self))


class Trace(NamedTuple):
    """Readings of one quantity that share a plot, in the order of `along`."""

    title: str
    unit: str
    along: np.ndarray
    values: Comparison  # with one entry for each of `along`


class Traces(NamedTuple):
    """All traces of a result, and the coordinate that they run along."""

    each: list[Trace]
    label: str  # of the coordinate
    sense: Sense = "right"
    by_sensor: bool = False  # whether each trace is one sensor's, over time or frequency
    is_curve: bool = True  # false if neighbours along the coordinate need not be alike


def compare(result: Fit | Posterior) -> Comparison:
    """Compare the readings with the fit at its best parameters.

    This needs only the leave-one-out statistics, which the checks have compiled already.
    """
    at_best = conditioned(result.model, result.best_params, result.data)
    pointwise, y = jax.device_get(leave_one_out(at_best)), np.asarray(result.data.y)
    used, layout = used_readings(result), sensor_layout(result.data, result.model.equation.timed)
    alpha = np.where(used, pointwise.residual, 0) / np.where(used, pointwise.noise_variance, 1)
    gp = at_best.gp if isinstance(at_best.gp, GP) else at_best.gp.gps
    columns = (
        pointwise.residual,
        y - np.asarray(at_best.data.y) + _offsets(gp, np.asarray(result.data.x), layout, alpha),
        pointwise.error,
        np.sqrt(pointwise.error_variance),
        np.sqrt(np.abs(pointwise.replicate_variance)),
        np.sqrt(pointwise.noise_variance),
    )
    masked = (
        np.where(present(result.data), y, np.nan),
        *(np.where(used, c, np.nan) for c in columns),
    )
    return Comparison(*(values.reshape(-1, y.shape[-1]) for values in masked))


def _offsets(gp: GP, x: np.ndarray, layout: SensorLayout, alpha: np.ndarray) -> Any:
    """Return the posterior mean of each reading's offset: its covariance with them times alpha."""
    shifts: Any = 0.0
    if (visits := gp.visits) is not None:
        visit = np.searchsorted(np.asarray(visits.borders), x[:, -1])
        in_visit = visit[:, None] == np.unique(visit)
        shifts = np.asarray(visits.shift_std) ** 2 * alpha @ in_visit @ in_visit.T
    if gp.offset_std is None:
        return shifts
    group = layout.index
    if isinstance(form := gp.kernel.representation, Windows):  # each has its own offsets
        window = np.searchsorted(np.asarray(form.each.start)[1:], x[:, -1], side="right")
        group = np.where(group < 0, -1, group + len(layout.labels) * window)
    sums = SensorLayout(group, tuple(range(group.max() + 1)), layout.positions).total(alpha)
    of_sensors = np.where(group < 0, 0, sums[..., group])
    return shifts + np.asarray(gp.offset_std)[..., None] ** 2 * of_sensors


def root_mean_square(values: np.ndarray) -> float:
    """Return the root mean square of the entries that are not NaN, or 0 if there are none."""
    known = values[~np.isnan(values)]
    return float(np.sqrt(np.mean(np.abs(known) ** 2))) if known.size else 0.0


def traces_of(result: Fit | Posterior, comparison: Comparison) -> Traces:
    """Split the readings by sensor if each has many, and otherwise by field and time."""
    timed, axis, x = result.model.equation.timed, result.model.field_axis, np.asarray(result.data.x)
    layout = sensor_layout(result.data, timed)
    sweep = x[:, -1] if timed else np.zeros(1) if axis is None else axis.values
    points, sensors = len(np.unique(sweep)), len(layout.labels)
    if timed:  # a sensor that moves has a new position for every time
        points = min(points, len(x) // max(sensors, 1))
    has_curves = points > 1 and points >= min(_LEAST_CURVE_POINTS, sensors)
    found = (_by_sensor if has_curves else _across_sensors)(result, comparison, layout)
    return found._replace(each=[t for t in found.each if not np.isnan(t.values.reading).all()])


def _by_sensor(result: Fit | Posterior, comparison: Comparison, layout: SensorLayout) -> Traces:
    """Return a trace for each sensor and quantity, against time or else against the field axis."""
    (kind, quantities), axis = quantities_read(result), result.model.field_axis
    if timed := result.model.equation.timed:
        section = section_through(result)
        label, along = axis_labels(section)[0], plot_coordinates(section, result.data.x)[:, 0]
        fields: list[tuple[Any, str]] = list(enumerate(field_labels(result)))
    else:
        assert axis is not None
        label, fields = f"{axis.name} ({axis.unit})", [(np.arange(len(axis.values)), "")]
    places, rows_of = in_degrees(result.data.reference, layout.positions), layout.rows()
    varying = [i for i, extent in enumerate(np.ptp(places, axis=0)) if extent or len(places) == 1]
    # Sensors are listed as they lie in the ground: by depth, or from the greatest height down.
    signs = [
        -1 if sense_of(result, i, is_upright=True) == "up" else 1 for i in range(places.shape[1])
    ]
    each = []
    for sensor in sorted(range(len(places)), key=lambda s: tuple(places[s] * signs)):
        where = ", ".join(f"{axis_label(result, i)} = {places[sensor, i]:.7g}" for i in varying)
        name = f"sensor {layout.labels[sensor]}" if result.data.sensor is not None else ""
        for number in np.unique(kind[rows_of[sensor]]):
            rows, (quantity, unit) = _where(rows_of[sensor], kind, number), quantities[number]
            for field, field_label in fields:
                of_field, row = (own.ravel() for own in np.meshgrid(field, rows))
                own = along[row] if timed or axis is None else axis.values[of_field]
                title = _joined(name, where, quantity, field_label)
                each.append(_sorted_trace(title, unit, own, comparison.at((of_field, row))))
    return Traces(each, label, by_sensor=True)


def _across_sensors(
    result: Fit | Posterior, comparison: Comparison, layout: SensorLayout
) -> Traces:
    """Return a trace for each field, time and quantity: along a line, or in the rows' order."""
    section, (kind, quantities) = section_through(result), quantities_read(result)
    timed, along = result.model.equation.timed, plot_coordinates(section, result.data.x)
    labels, rows = axis_labels(section), np.flatnonzero(layout.index >= 0)
    spatial = len(section.ticks) - timed
    is_line = spatial == 1 and not section.note
    moments = [(rows, "")]
    if timed and 2 * len(times := np.unique(along[:, 0])) <= len(along):
        step = time_unit(np.ptp(section.ticks[0]))[0]
        moments = [(_where(rows, along[:, 0], t), f"after {t:.4g} {step}") for t in times]
    elif timed:  # the readings are scattered in time too
        is_line = False
    each = []
    for field, field_label in enumerate(field_labels(result)):
        for at_once, time_label in moments:
            for number in np.unique(kind[at_once]):
                own, (quantity, unit) = _where(at_once, kind, number), quantities[number]
                title, values = (
                    _joined(field_label, time_label, quantity),
                    comparison.at((field, own)),
                )
                if is_line:
                    each.append(_sorted_trace(title, unit, along[own, -1], values))
                else:
                    each += _stretches(Trace(title, unit, np.arange(len(own)), values))
    if is_line:
        return Traces(each, labels[-1], section.senses[-1])
    return Traces(each, "reading, in the order given", is_curve=False)


def _stretches(trace: Trace) -> Iterator[Trace]:
    """Cut a long trace into equal parts. In a survey, these follow the lines that were measured."""
    for part in np.array_split(trace.along, -(-len(trace.along) // _MOST_STRETCH_READINGS)):
        yield trace._replace(along=part, values=trace.values.at(part))


def quantities_read(result: Fit | Posterior) -> tuple[np.ndarray, list[tuple[str, str]]]:
    """Return the index of the quantity that each row reads, and each quantity's name and unit."""
    data, names = result.data, coordinate_names(result)
    unit, count = data.reference.unit if data.reference else "", len(data.x)
    weight = np.ones(count) if data.weight is None else np.asarray(data.weight)
    slope = np.zeros((count, 1)) if data.direction is None else np.asarray(data.direction)
    has_slope, has_weight = (np.reshape(own, (count, -1)).any(1) for own in (slope, weight))
    if data.of_vectors:
        pointing, is_along = weight, ~has_slope
        along = [(f"{name} component", unit) for name in names]
    else:
        pointing, is_along = slope, ~has_weight
        per_metre = unit.removesuffix(" m") if unit.endswith(" m") else unit and f"{unit}/m"
        along = [(f"∂u/∂{name}", per_metre) for name in names]
    if is_along.any() and (turns := map_rotations(data.reference, data.x)) is not None:
        pointing = np.einsum("nji,nj->ni", turns, pointing)  # back to east and north
    size = np.abs(pointing)
    is_axial = size.sum(1) <= (1 + _OFF_AXIS_SHARE) * size.max(1)
    others = [(f"{'component' if data.of_vectors else 'slope'} as read", along[0][1])]
    others += [("", unit), ("other readings", "")]
    kinds = np.select(
        [is_along & is_axial, is_along, ~has_slope],
        [size.argmax(1), len(along), len(along) + 1],
        len(along) + 2,
    )
    if len(along) in kinds:  # a beam that happens to lie along an axis stays with the other beams
        kinds = np.maximum(kinds, len(along))
    return kinds, along + others


def common_unit(result: Fit | Posterior) -> str:
    """Return the unit of the readings, or "" unless it is known and the same for all."""
    kinds, quantities = quantities_read(result)
    units = {quantities[kind][1] for kind in np.unique(kinds)}
    return units.pop() if len(units) == 1 else ""


def _where(rows: np.ndarray, values: np.ndarray, wanted: Any) -> np.ndarray:
    return rows[values[rows] == wanted]


def _sorted_trace(title: str, unit: str, along: np.ndarray, values: Comparison) -> Trace:
    order = np.argsort(along, kind="stable")
    return Trace(title, unit, along[order], values.at(order))


def _joined(*parts: str) -> str:
    return ", ".join(filter(None, parts))
