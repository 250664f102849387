"""A quick test of whether a flow would explain the misfit of a model at rest.

A second fit would take too long to compile. Instead, the outermost sensors' time series go through
the closed-form response of a uniform column, and the result is compared with the inner sensors:
once with a velocity, and once with side losses in its place.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.inference.sensors.layout import sensor_layout

# The range of the number of even times. Longer time series are averaged down to keep the test fast.
_RESAMPLED_TIMES_RANGE = (64, 2048)
# The most sensors used, evenly spread by rank, also to keep the test fast.
_MAX_FLOW_TEST_SENSORS = 8
# This first fraction of the time series is not compared, as the unknown initial state acts there.
_INITIAL_TRANSIENT_FRACTION = 1 / 3
# Within that fraction, the initial state must decay by this exponent, which leaves 8% of it.
_MIN_TRANSIENT_DECAY = 2.5
# The Péclet numbers vL/D of the starting grid: from rest to a fast flow, in both directions.
_PECLET_START_GRID = (-300.0, -30.0, -3.0, 0.0, 3.0, 30.0, 300.0)
# A flow is named as the cause only if it explains nearly everything. The variance that it leaves
# must be below both of these fractions.
_MAX_FLOW_TO_LOSS_MISFIT = 0.15  # of the variance that side losses leave in its place
_MAX_UNEXPLAINED_BY_FLOW = 0.05  # of the variance of the inner sensors' own signal


class _Series(NamedTuple):
    """The sensors' evenly resampled time series, with length and duration scaled to 1."""

    along: np.ndarray  # the inner sensors' positions, between 0 and 1
    inner: np.ndarray  # the inner sensors' values, shape (sensors, times)
    ends: np.ndarray  # the outer sensors' spectra
    growth: np.ndarray  # iω, with time in units of the duration


def velocity_explaining_misfit(data: Observations) -> float:
    """Return the velocity that would remove nearly all of the misfit, or 0 if none would."""
    if data.direction is not None or data.weight is not None or np.iscomplexobj(data.y):
        return 0.0
    x, first = np.asarray(data.x), (0,) * (data.y.ndim - 1)
    rows = sensor_layout(data, timed=True).time_series_rows(x[:, -1], present(data)[first])
    rows = sorted(rows, key=lambda own: x[own[0], 0])
    rows = [
        rows[i]
        for i in np.unique(
            np.linspace(0, len(rows) - 1, _MAX_FLOW_TEST_SENSORS).round().astype(int)
        )
    ]
    places = np.array([x[own[0], 0] for own in rows])
    if len(np.unique(places)) < 3:
        return 0.0
    series = _resampled(x[:, -1], np.asarray(data.y)[first], rows, places)

    def with_flow(z: np.ndarray) -> np.ndarray:
        return _residuals(series, *_diffusivity_and_peclet(z), 0)

    def with_loss(z: np.ndarray) -> np.ndarray:
        return _residuals(series, np.exp(z[0]) / 10, 0, np.exp(z[1]))

    # The logarithm of how often a signal could cross the column within the time series.
    rates = np.arange(0, np.log(10 * series.inner.shape[1]), 0.5)
    best, misfit_with_flow = _minimise_misfit(with_flow, rates, np.arcsinh(_PECLET_START_GRID))
    misfit_with_loss = _minimise_misfit(with_loss, rates, np.array([-3.0, 2.0]))[1]
    diffusivity, peclet = _diffusivity_and_peclet(best)
    has_settled = (
        diffusivity * (np.pi**2 + peclet**2 / 4) * _INITIAL_TRANSIENT_FRACTION
        > _MIN_TRANSIENT_DECAY
    )
    explains_misfit = misfit_with_flow < min(
        _MAX_FLOW_TO_LOSS_MISFIT * misfit_with_loss,
        _MAX_UNEXPLAINED_BY_FLOW * _correlated_variance(series.inner),
    )
    return float(
        has_settled * explains_misfit * peclet * diffusivity * np.ptp(places) / np.ptp(x[:, -1])
    )


def _diffusivity_and_peclet(z: np.ndarray) -> tuple[float, float]:
    """Convert the search coordinates to D and vL/D. z[0] sets the lag at any velocity."""
    return np.exp(z[0]) / np.hypot(np.sinh(z[1]), 10), np.sinh(z[1])


def _resampled(t: np.ndarray, y: np.ndarray, rows: list[np.ndarray], places: np.ndarray) -> _Series:
    """Resample each sensor's time series to common, evenly spaced times.

    Before its first reading and after its last, a sensor keeps that reading's value.
    """
    count = max(len(np.unique(t)), _RESAMPLED_TIMES_RANGE[0])
    merged = -(-count // _RESAMPLED_TIMES_RANGE[1])
    even = np.linspace(t.min(), t.max(), count)[: count - count % merged]
    values = np.array([np.interp(even, t[own], y[own]) for own in rows])
    values = values.reshape(len(rows), -1, merged).mean(2)
    count, ends = values.shape[1], values[[0, -1]]
    # The transform is periodic: the ends return to their start, and stay there for a while.
    back = np.linspace(ends[:, -1], ends[:, 0], count // 4, axis=1)
    padded = np.hstack([ends, back, ends[:, :1].repeat(count - count // 4, axis=1)])
    along = (places[1:-1, None] - places[0]) / np.ptp(places)
    growth = 1j * np.pi * np.arange(1, count + 1)
    return _Series(along, values[1:-1], np.fft.rfft(padded)[:, 1:], growth)


def _residuals(series: _Series, diffusivity: float, peclet: float, loss: float) -> np.ndarray:
    """Return the inner sensors' values minus those that the outer sensors predict for them."""
    root, along = np.sqrt(peclet**2 + 4 * (series.growth + loss) / diffusivity), series.along
    from_first = np.exp((peclet - root) / 2 * along) * np.expm1(-root * (1 - along))
    from_last = np.exp(-(peclet + root) / 2 * (1 - along)) * np.expm1(-root * along)
    spectra = (from_first * series.ends[0] + from_last * series.ends[1]) / np.expm1(-root)
    expected = np.fft.irfft(np.pad(spectra, [(0, 0), (1, 0)]))
    return series.inner - expected[:, : series.inner.shape[1]]


def _correlated_variance(values: np.ndarray) -> float:
    """Return the lag-one autocovariance after the initial transient, plus two standard errors.

    White noise adds only to the standard errors, so this measures the systematic part.
    """
    later = values[:, int(_INITIAL_TRANSIENT_FRACTION * values.shape[1]) :]
    later = later - later.mean(1, keepdims=True)
    return float(abs(np.mean(later[:, 1:] * later[:, :-1])) + 2 * later.var() / later.size**0.5)


def _minimise_misfit(
    residuals: Callable[[np.ndarray], np.ndarray], first: np.ndarray, second: np.ndarray
) -> tuple[np.ndarray, float]:
    """Return the best two search coordinates, and the correlated variance of their residuals.

    The search starts at the best point of the grid `first` × `second`.
    """

    def cost(z: np.ndarray) -> float:
        return float(np.log(_correlated_variance(residuals(np.clip(z, -20, 20))) + 1e-300))

    start = min((np.array([a, b]) for a in first for b in second), key=cost)
    options = {"initial_simplex": start + 0.3 * np.eye(3, 2), "xatol": 0.01, "fatol": 0.01}
    found = minimize(cost, start, method="Nelder-Mead", options=options)
    return np.clip(found.x, -20, 20), float(np.exp(found.fun))
