"""A medium that moves or has layers, and the model's arguments that describe it."""

from dataclasses import replace
from typing import Any

import numpy as np
import numpyro.distributions as dist
from jax.typing import ArrayLike
from scipy.ndimage import maximum, minimum

from pdegp_jax.equations.common.defaults import PriorLike, prior_or_default
from pdegp_jax.equations.common.options import duration
from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.inference.equation import Params, Spans
from pdegp_jax.inference.priors import is_inferred
from pdegp_jax.support import checks
from pdegp_jax.support.diagnostic import Diagnostic
from pdegp_jax.support.geometry import median_gap
from pdegp_jax.support.pytrees import pytree, static

# Each layer adds a parameter and an element to the mesh, so their number bounds the cost.
_MAX_MEDIUM_LAYERS = 8
# Each window adds a velocity and a state-space model, so their number bounds the cost too.
_MAX_VELOCITY_WINDOWS = 200
# A window needs enough readings to determine its velocity, or it joins the one before it.
_MIN_WINDOW_TIMES = 12  # distinct times
_MIN_WINDOW_FILL = 0.25  # as a fraction of the times in a usual window
# Sensors record "one after another" if each begins and ends later than its neighbour by this
# fraction of the shorter time series. That is far more than a logger's delay between channels.
_MIN_SENSOR_STAGGER = 0.1
# The Péclet number of the search's starts, over one gap between sensors. It blurs the signal enough
# that a start matches a flow which is `_SEED_SPEED_RATIO` times faster or slower.
_SEED_PECLET = 10.0
_SEED_SPEED_RATIO = 2.5  # about the ratio between the speeds of neighbouring starts
_MAX_SEED_SPEEDS = 12  # in each direction; this bounds the cost, as every start is optimised
# The stored powers of the transition matrix reach 2**32 time steps. The step is lengthened if need
# be, so that all lags stay well below that.
_MAX_STEPS_IN_SERIES = 2**22  # from the first reading to the last
_MAX_STEPS_SINCE_START = 2**30  # from the time origin to the last reading
# The Péclet number vL/D, in the layer where it is largest, above which a fit warns. Diffusion then
# leaves too little trace to tell the layers apart.
_MAX_PECLET_WITH_LAYERS = 50.0
# A real capacity ratio is near 1. Above this value, a heat capacity was given in its place.
_MAX_CAPACITY_RATIO = 10.0


@pytree
class Medium:
    """The layers, the flow and the time windows of a medium that is not uniform and at rest."""

    step: Any  # the usual time between a sensor's readings
    moving: bool = static()
    layers: Any  # the positions of the borders between layers, or None
    windows: Any  # the times from which each velocity holds, or None
    window_rows: int = static()  # the most rows in any one window
    capacity_ratio: Any  # the bed's heat capacity per volume over that of water, or None
    slowest: Any  # see `_slowest_velocity`

    @property
    def layer_count(self) -> int | None:
        return None if self.layers is None else len(self.layers) + 1

    def for_averages(self, averages: Observations, width: float) -> "Medium":
        """Return the medium for averages of the readings, which are `width` apart in time."""
        windows, times = self.windows, np.unique(np.asarray(averages.x)[:, -1])
        if windows is not None:
            # Times at whole or half steps from a window's start are by far the quickest.
            windows = times[np.searchsorted(times[:-1], windows)] - width / 2
        rows = _max_window_rows(windows, averages)
        return replace(self, step=np.asarray(width), windows=windows, window_rows=rows)

    def seeds(self, data: Observations) -> Params:
        """Return starts for the search, with flows in both directions.

        The lags between neighbouring sensors range from one time step to half the time series, or
        half a window.
        """
        if not self.moving:
            return {}
        x = np.asarray(data.x)
        gap, longest = median_gap(x[:, :-1]), np.ptp(x[:, -1]) / 2 / np.size(self.windows)
        count = int(np.log(longest / self.step) / np.log(_SEED_SPEED_RATIO)) + 2
        speeds = gap / np.geomspace(longest, self.step, np.clip(count, 2, _MAX_SEED_SPEEDS))
        velocity = np.r_[-speeds[::-1], speeds]
        return {"velocity": velocity, "diffusivity": np.abs(velocity) * gap / _SEED_PECLET}

    def spans(self, data: Observations) -> list[Spans]:
        """Return the extent of each diffusivity's layer, and of each velocity's time window."""
        (low, _), (high, last) = np.min(np.asarray(data.x), 0), np.max(np.asarray(data.x), 0)
        found = []
        if self.layers is not None:
            found.append(Spans(("diffusivity",), 0, np.r_[low, self.layers, high]))
        if self.windows is not None:
            fluxes = () if self.capacity_ratio is None else ("darcy_flux", "darcy_flux_per_day")
            found.append(Spans(("velocity", *fluxes), 1, np.r_[self.windows, last]))
        return found

    def conventions(self) -> list[str]:
        """Return the notes on signs and assumptions that a report shows."""
        notes = []
        if self.moving:
            notes.append(
                "A positive velocity is towards larger x: downward, if x is depth. It is the speed "
                "at which the flow carries the signal, which for heat is not that of the water."
            )
        if self.slowest is not None:
            notes.append(
                "The sensors record one after another, so a flow is taken to carry one signal past "
                f"them in turn, at no less than {abs(self.slowest):.2g} m/s."
            )
        if self.capacity_ratio is not None:
            notes.append(
                f"The Darcy flux is {self.capacity_ratio:g} times the velocity, with the same "
                "sign; its interval takes that ratio as exact."
            )
        if self.layers is not None:
            notes.append("The layers are taken to have the same heat capacity per volume.")
        return notes

    def check(self, params: Params, places: np.ndarray) -> list[Diagnostic]:
        """Warn if the flow is too fast for the layers' diffusivities to be reliable."""
        if self.layers is None or not self.moving:
            return []
        peclet = np.abs(params["velocity"]).max() * np.ptp(places) / np.min(params["diffusivity"])
        return [
            Diagnostic(
                "fast_flow_in_layers",
                f"The flow is fast (vL/D is up to {peclet:.0f}), so diffusion leaves little trace. "
                "A layer's diffusivity can then be off by a third, and its interval too narrow.",
                "Add sensors, or leave out `layers`.",
            )
        ] * bool(peclet > _MAX_PECLET_WITH_LAYERS)

    def require_matching_data(self, data: Observations) -> None:
        """Raise `ValueError` if a time window has more readings than the model was made for."""
        if _max_window_rows(self.windows, data) > self.window_rows:
            raise ValueError("The model's windows are for other times: make it from these data.")


def make_medium(
    data: Observations,
    start: np.ndarray,
    velocity: PriorLike,
    layers: ArrayLike | None,
    window: float | str | None,
    capacity_ratio: float | None,
) -> tuple[Medium | None, Params]:
    """Return the `Medium` that the model's arguments describe, and the velocity's prior by name.

    A uniform medium at rest gives None and no priors.
    """
    x = np.asarray(data.x)
    if isinstance(velocity, bool | np.bool_):  # True means "infer it", never 1 m/s
        velocity = None if velocity else 0.0
    step, duration = _usual_step(x, start), np.ptp(x[:, -1])
    windows, borders = _window_starts(window, data, start), _layer_borders(layers, x[:, 0])
    slowest = _slowest_velocity(data) if velocity is None else None
    typical = (np.ptp(x[:, 0]) or 1.0) / np.sqrt(step * duration)
    flow = _velocity_prior(velocity, typical, slowest, windows)
    ratio, moving = _checked_ratio(capacity_ratio, flow), flow is not None
    if not moving and borders is None:
        return None, {}
    rows = _max_window_rows(windows, data)
    medium = Medium(np.asarray(step), moving, borders, windows, rows, ratio, slowest)
    return medium, {"velocity": flow} if moving else {}


def _usual_step(x: np.ndarray, start: np.ndarray) -> float:
    """Return the median time between two readings of the same sensor.

    The step between all readings would mislead, since a logger may read its sensors in quick
    succession.
    """
    changes, t = np.diff(x[np.lexsort(x.T[::-1])], axis=0), x[:, -1]
    own = changes[~changes[:, :-1].any(1) & (changes[:, -1] > 0), -1]
    step = np.median(own if len(own) else np.diff(np.unique(t)))
    return float(
        max(step, np.ptp(t) / _MAX_STEPS_IN_SERIES, (t.max() - start) / _MAX_STEPS_SINCE_START)
    )


def _max_window_rows(windows: np.ndarray | None, data: Observations) -> int:
    if windows is None:
        return 0
    return int(np.bincount(np.searchsorted(windows[1:], np.asarray(data.x)[:, -1], "right")).max())


def _layer_borders(layers: ArrayLike | None, places: np.ndarray) -> np.ndarray | None:
    if layers is None or not np.size(layers):
        return None
    borders, (low, high) = (
        np.atleast_1d(checks.finite("layers", layers)),
        (places.min(), places.max()),
    )
    if borders.ndim > 1 or np.any(np.diff(np.r_[low, borders, high]) <= 0):
        raise ValueError(
            "`layers` lists the borders between layers in rising order, all between the outermost "
            f"sensors at {low:.12g} and {high:.12g}; got {borders.tolist()!s:.80}."
        )
    if len(borders) >= _MAX_MEDIUM_LAYERS:
        raise ValueError(
            f"`layers` takes at most {_MAX_MEDIUM_LAYERS - 1} borders; got {len(borders)}."
        )
    return borders


def _window_starts(
    window: float | str | None, data: Observations, start: np.ndarray
) -> np.ndarray | None:
    """Return the time at which each window begins, or None without a `window`.

    The first begins at `start`, and each later one at its first reading. A window with few readings
    joins the one before it.
    """
    if window is None:
        return None
    length = duration("`window`", window) if isinstance(window, str) else window
    length = float(checks.scalar(checks.positive, "window", length))
    times = np.unique(np.asarray(data.x)[present(data).reshape(-1, len(data.x)).any(0), -1])
    number = np.floor((times - times[0]) / length + 1e-9)  # a border may be a reading's time
    _, first, counts = np.unique(number, return_index=True, return_counts=True)
    usual = np.median(counts.repeat(counts))
    starts = times[first[counts >= max(_MIN_WINDOW_FILL * usual, _MIN_WINDOW_TIMES)]]
    if usual < _MIN_WINDOW_TIMES or not 2 <= len(starts) <= _MAX_VELOCITY_WINDOWS:
        raise ValueError(
            f"`window` must cut the time series of {np.ptp(times):.6g} s into 2 to "
            f"{_MAX_VELOCITY_WINDOWS} parts of at least {_MIN_WINDOW_TIMES} times each; "
            f"{length:.6g} s gives {len(counts)} with {usual:.0f}."
        )
    return np.r_[start, starts[1:]]


def _slowest_velocity(data: Observations) -> np.ndarray | None:
    """Return the slowest flow that links the time series of sensors that record one after another.

    The sign gives the flow's direction. The result is None unless each sensor records later than
    its neighbour.

    A slower or opposite flow would carry what one sensor saw past the next while that is off. No
    reading contradicts such a flow, so it can seem to fit better than the true one.
    """
    kept = present(data).reshape(-1, len(data.x)).any(0)
    x = np.asarray(data.x)[kept]
    places, sensor = np.unique(x[:, 0], return_inverse=True)
    first, last = (extreme(x[:, -1], sensor, range(len(places))) for extreme in (minimum, maximum))
    shorter = np.minimum((last - first)[1:], (last - first)[:-1])
    shifts = np.diff([first, last])
    if len(places) < 2 or not shorter.all():
        return None
    sign = np.sign(shifts[0, 0])
    if not np.all(sign * shifts > _MIN_SENSOR_STAGGER * shorter):
        return None
    # At this lag, half of the shorter time series still overlaps the other.
    lags = (last[1:] - first[:-1] if sign > 0 else last[:-1] - first[1:]) - shorter / 2
    return np.asarray(sign * np.max(np.diff(places) / lags))


def _velocity_prior(
    velocity: PriorLike, typical: float, slowest: np.ndarray | None, windows: np.ndarray | None
) -> Any:
    """Return the velocity's prior or known value, or None for a medium at rest.

    The default is a Cauchy distribution: nearly flat up to `typical`, with very long tails.
    """
    count = None if windows is None else len(windows)
    if velocity is None and slowest is not None:
        velocity = dist.TruncatedCauchy(0.0, typical, **{"low" if slowest > 0 else "high": slowest})
    elif velocity is None:
        velocity = dist.Cauchy(0.0, typical)
    prior = prior_or_default("velocity", velocity, lambda: None, checks.finite, count, signed=True)
    if is_inferred(prior) or np.any(prior):
        return prior
    if windows is not None:
        raise ValueError("`window` gives the velocity over time: add `velocity=None`.")
    return None


def _checked_ratio(capacity_ratio: float | None, velocity: Any) -> np.ndarray | None:
    if capacity_ratio is None:
        return None
    ratio = np.asarray(checks.scalar(checks.positive, "capacity_ratio", capacity_ratio))
    if not is_inferred(velocity):
        raise ValueError(
            "`capacity_ratio` turns an inferred velocity into a flux: add `velocity=None`."
        )
    if ratio > _MAX_CAPACITY_RATIO:
        raise ValueError(
            "`capacity_ratio` is the bed's heat capacity per volume over that of water, usually "
            f"0.5 to 0.9; got {ratio:g}."
        )
    return ratio
