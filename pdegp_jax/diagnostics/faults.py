"""Sensors that the others contradict, found by leaving each one out."""

import dataclasses
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.special import stdtrit

from pdegp_jax.diagnostics.jackknife import Jackknife, ReducedFit
from pdegp_jax.diagnostics.summary import coordinate_names
from pdegp_jax.fields.reference import in_degrees
from pdegp_jax.inference.results import Fit, Posterior, require_inferred
from pdegp_jax.inference.sensors.layout import errors_are_shared
from pdegp_jax.support.progress import announce

if TYPE_CHECKING:
    import pandas as pd

# The most sensors that are left out together. Each takes another round of the jackknife.
_MOST_SUSPECT_SENSORS = 10
# Among more sensors than this, two single readings would suit each other's place by chance.
_MOST_SENSORS_FOR_SWAPS = 200
# The fewest remaining sensors that can outvote a suspect. Two alone determine nothing.
_LEAST_REMAINING_SENSORS = 3
# The fewest remaining sensors if the error has no known pattern, which takes more proof.
_LEAST_SENSORS_FOR_INCONSISTENCY = 5
# The least misfit of a faulty sensor. A misfit is an RMS error in standard deviations.
_SIGNIFICANT_SENSOR_MISFIT = 3.0
# The misfit that shows a fault even if the error is not gross and has no pattern.
_EXTREME_SENSOR_MISFIT = 15.0
# Such an error must also exceed this share of the signal, since tiny noise makes any misfit large.
_LEAST_FAULT_SIGNAL_SHARE = 0.01
# An error is gross, and beyond any tolerance, if the sensor would have to be off by this share of
# the gap between sensors to cause it.
_GROSS_ERROR_GAPS = 0.8
# That limit stays within these shares of the signal, since the slope behind it is rough.
_GROSS_ERROR_RANGE = (0.15, 0.5)


class SensorCheck(NamedTuple):
    """The outcome of leaving each sensor out. The arrays have an entry per sensor."""

    labels: tuple[object, ...]
    positions: np.ndarray  # in degrees if the readings were
    misfits: np.ndarray  # the RMS error over what the others expect; about 1 for a sound sensor
    estimates: dict[str, np.ndarray]  # of each physical scalar, without that sensor
    faults: dict[int, str]  # by sensor number, for the faulty ones only
    repeated: bool  # whether each sensor gives many readings; if not, a fault is just an outlier


def check_sensors(result: Fit | Posterior) -> "pd.DataFrame":
    """Compare each sensor with what the others predict for it.

    The other sensors are taken as ideal, whatever the model's `tolerances`.

    Returns:
        A row per sensor, under its label from `observe` or else its number. It has the position;
        `misfit`, the error in units of what the others expect, about 1 for a sound sensor; each
        physical parameter as estimated without it, and for a suspect without all suspects;
        `suspect`; and `fault`: "stuck", "dead", "reversed", "swapped with ..." or "inconsistent".

    Examples:
        >>> x = np.linspace(0, 1, 20)
        >>> y = np.sin(7 * x) + np.random.default_rng(0).normal(0, 0.01, 20)
        >>> y[4] *= -1
        >>> data = pg.observe(x, y)
        >>> build = lambda p: pg.GP(pg.kernels.squared_exponential(0.3), p["noise"])
        >>> fit = pg.fit_map(pg.Model({"noise": dist.LogUniform(0.001, 1)}, build), data)
        >>> pg.check_sensors(fit).query("suspect").fault.to_dict()
        {4: 'reversed'}
    """
    import pandas as pd

    require_inferred(result, "`check_sensors`")
    check = examine_sensors(result)
    faults = [check.faults.get(sensor, "") for sensor in range(len(check.labels))]
    columns = dict(zip(coordinate_names(result), check.positions.T, strict=False))
    columns |= {"misfit": check.misfits, **check.estimates}
    columns |= {"suspect": [bool(fault) for fault in faults], "fault": faults}
    return pd.DataFrame(columns, index=pd.Index(check.labels, name="sensor", tupleize_cols=False))


def examine_sensors(result: Fit | Posterior) -> SensorCheck:
    """Find faulty sensors, by leaving out the worst one after another and testing those."""
    announce("Checking each sensor against the others")
    jackknife = Jackknife(result)
    misfits, estimates, reduced = jackknife.first_round()
    faults, cleared = dict[int, str](), reduced
    most = max(2, min(len(misfits) // 10, _MOST_SUSPECT_SENSORS))
    while reduced is not None and reduced.remaining_sensors >= _LEAST_REMAINING_SENSORS:
        found = _confirmed_faults(jackknife, reduced)
        if reduced.sensors[-1] in found:
            reduced = jackknife.without_sway(reduced)
            found = _confirmed_faults(jackknife, reduced)
        if len(found) == len(reduced.sensors):
            faults, cleared = found, reduced
        # Two faults can hide each other, so one round may pass without a finding.
        if len(reduced.sensors) >= min(most, len(faults) + 2) or not _should_drop_more(
            jackknife, reduced
        ):
            break
        reduced = jackknife.drop_next_sensor(reduced)
    if faults and cleared is not None:
        misfits[list(faults)] = [jackknife.misfit(cleared, sensor) for sensor in faults]
        for name, value in jackknife.estimates(cleared).items():
            estimates[name][list(faults)] = value
    repeated = errors_are_shared(result.data, jackknife.layout)
    positions = in_degrees(result.data.reference, jackknife.layout.positions)
    return SensorCheck(jackknife.layout.labels, positions, misfits, estimates, faults, repeated)


@dataclasses.dataclass
class _Comparison:
    """One sensor's readings and the others' prediction; for a time series, less their means."""

    read: np.ndarray
    expected: np.ndarray
    misfit: float
    gross: float  # the error beyond which no tolerance explains it

    @property
    def error(self) -> float:
        return _rms(self.read - self.expected)


def _compare(jackknife: Jackknife, reduced: ReducedFit, sensor: int) -> _Comparison:
    read, expected, slope = jackknife.comparison(reduced, sensor)
    low, high = (share * max(_rms(expected), _rms(read)) for share in _GROSS_ERROR_RANGE)
    gross = np.clip(_GROSS_ERROR_GAPS * jackknife.layout.gap * _rms(slope), low, high)
    return _Comparison(read, expected, jackknife.misfit(reduced, sensor), float(gross))


def _should_drop_more(jackknife: Jackknife, reduced: ReducedFit) -> bool:
    """True if the sensor left out last disagrees enough to make another round worthwhile."""
    last = _compare(jackknife, reduced, reduced.sensors[-1])
    return (
        last.misfit > _SIGNIFICANT_SENSOR_MISFIT / 2
        and last.error > _LEAST_FAULT_SIGNAL_SHARE * _rms(last.expected)
    )


def _confirmed_faults(jackknife: Jackknife, reduced: ReducedFit) -> dict[int, str]:
    """Return the fault of each left-out sensor that the remaining ones contradict."""
    comparisons = {sensor: _compare(jackknife, reduced, sensor) for sensor in reduced.sensors}
    faults, is_real = {}, jackknife.on_sharp_features(reduced)
    # With few readings the noise is itself uncertain, and a single one can stray by chance.
    by_chance = -stdtrit(
        max(reduced.remaining_readings / 2, 1), 0.002 / len(jackknife.layout.labels)
    )
    for sensor, own in comparisons.items():
        threshold = max(
            _SIGNIFICANT_SENSOR_MISFIT, 1 + (max(by_chance, 5) - 1) / own.read.size**0.5
        )
        others = {jackknife.layout.labels[s]: r for s, r in comparisons.items() if s != sensor}
        may_swap = own.read.size > 1 or len(jackknife.layout.labels) <= _MOST_SENSORS_FOR_SWAPS
        fault = _fault_kind(own, others if may_swap else {})
        extreme = (
            own.misfit > _EXTREME_SENSOR_MISFIT
            and own.error > _LEAST_FAULT_SIGNAL_SHARE * _rms(own.expected)
        )
        # An error without a pattern takes more proof: it could be chance, or the equation's.
        gross = (
            own.error > own.gross and reduced.remaining_sensors >= _LEAST_SENSORS_FOR_INCONSISTENCY
        )
        if (
            own.misfit > threshold
            and not is_real[sensor]
            and (
                fault
                or gross
                or (extreme and reduced.remaining_sensors > _LEAST_SENSORS_FOR_INCONSISTENCY)
            )
        ):
            faults[sensor] = fault or "inconsistent"
    return faults


def _fault_kind(own: _Comparison, others: dict[object, _Comparison]) -> str:
    """Name the fault (swapped, stuck, reversed or dead), or return "" if none of them fits."""
    for label, other in others.items():
        if own.read.shape == other.read.shape:
            exchanged = np.hypot(_rms(own.read - other.expected), _rms(other.read - own.expected))
            if exchanged < np.hypot(own.error, other.error) / 2:
                return f"swapped with {label}"
    size, following = _rms(own.read), abs(np.vdot(own.expected, own.read)) / own.read.size
    if own.read.size > 2 and _rms(own.read - own.read.mean()) <= 1e-9 * _rms(own.expected):
        return "stuck"
    if _rms(own.read + own.expected) < own.error / 4:
        return "reversed"
    if size < _rms(own.expected) / 10 or (own.read.size > 20 and following < size**2 / 5):
        return "dead" if following < _rms(own.expected) ** 2 / 5 else ""
    return ""


def _rms(values: np.ndarray) -> float:
    return float(np.sqrt(np.mean(np.abs(values) ** 2)))
