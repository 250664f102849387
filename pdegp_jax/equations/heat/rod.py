"""The interval and the mesh of a one-dimensional heat model, chosen from the sensors' positions."""

import numpy as np

from pdegp_jax.equations.heat.medium import Medium
from pdegp_jax.equations.heat.state_space import Mesh, make_mesh
from pdegp_jax.fields.observations import Observations, present
from pdegp_jax.inference.sensors.layout import sensor_layout
from pdegp_jax.support import checks

# With only two sensors, one end lies this many gaps beyond its sensor. That is far enough that the
# end cannot simply reproduce the sensor's readings.
_FAR_END_GAPS = 4.0
# How far the outlet lies beyond the last sensor, in gaps between sensors. A sharp front needs a
# short element, and a smooth signal a wide margin.
_STAGGERED_OUTLET_GAPS = 0.25  # if the sensors record one after another
_COPIED_OUTLET_GAPS = 0.5  # if the two outermost sensors read nearly the same signal
# The outermost sensors read nearly the same signal, as in a fast flow, if the standard deviation of
# their difference is below this fraction of the signal's.
_COPIED_SIGNAL_TOLERANCE = 0.15
# The most elements between the sensors. With more gaps, they share elements to bound the cost.
_MAX_SENSOR_ELEMENTS = 8
# A sensor gets no border this near another, as a fraction of the rod's length. So narrow an element
# would add states, and very stiff ones.
_MIN_ELEMENT_WIDTH = 0.005
# The default degree aims at this many modes. The cost grows with their square.
_RESTING_ROD_MODES = 26
_RESTING_DEGREE_RANGE = (4, 8)  # the lowest and highest default degree
# A flow carries fast waves to the next sensor, so a moving medium needs a finer mesh.
_MOVING_ROD_MODES = 32
_MOVING_DEGREE_RANGE = (5, 12)  # the lowest and highest default degree
# Above this degree, the polynomials' coefficients in powers of x lose too many digits.
_MAX_ELEMENT_DEGREE = 16


def interval(
    data: Observations, bounds: tuple[float, float] | None, kernel: str, medium: Medium | None
) -> np.ndarray:
    """Return the rod's two ends: the checked `bounds`, or by default the outermost sensors.

    One default end moves outward if there are only two sensors, or if a fast flow leaves there.
    """
    places = np.unique(np.asarray(data.x)[:, 0])
    if bounds is not None:
        given = np.asarray(checks.finite("bounds", bounds))
        if given.shape != (2,) or given[0] > places[0] or given[1] < places[-1]:
            raise ValueError(
                f"`bounds` must be (low, high) around all sensors, which span {places[0]:.12g} to "
                f"{places[-1]:.12g}; got {bounds}."
            )
        return given
    ends, outlet = places[[0, -1]], _outlet(data, medium)
    if kernel == "driven" and len(places) == 2:
        # Two free ends at two sensors would explain any readings, so the quieter end moves away.
        x, y = np.asarray(data.x)[:, 0], np.ma.array(data.y, mask=~present(data))
        quieter = int(np.argmin([y[..., x == place].std() for place in places]))
        far = quieter if outlet is None else outlet
        ends[far] += _FAR_END_GAPS * (ends[far] - ends[1 - far])
    elif medium is not None and outlet is not None:
        gaps = _COPIED_OUTLET_GAPS if medium.slowest is None else _STAGGERED_OUTLET_GAPS
        ends[outlet] += gaps * (ends[outlet] - places[[1, -2]][outlet])
    return ends


def _outlet(data: Observations, medium: Medium | None) -> int | None:
    """Return the end, 0 or 1, through which a fast flow evidently leaves the rod, or None.

    A freely driven end at the outlet's sensor would waste that sensor. And if the sensor reads what
    the first one did a moment before, instant diffusion between the two would explain the other
    readings just as well. With a slower flow, an end beyond the sensor would bias D, since less
    diffusion would spare that end from matching the signal.
    """
    if medium is None or not medium.moving:
        return None
    if medium.slowest is not None:
        return int(medium.slowest > 0)
    x, field = np.asarray(data.x), (0,) * (data.y.ndim - 1)
    series_rows = sensor_layout(data, timed=True).time_series_rows(x[:, -1], present(data)[field])
    first, *_, last = sorted(2 * series_rows, key=lambda rows: x[rows[0], 0])
    t, y = x[first, -1], np.asarray(data.y)[field].real
    difference = np.interp(t, x[last, -1], y[last]) - y[first]
    if not 0 < difference.std() < _COPIED_SIGNAL_TOLERANCE * y[first].std():
        return None
    rise = np.gradient(y[first] + difference / 2)
    return int((difference - difference.mean()) @ rise < 0)


def mesh(
    places: np.ndarray, ends: np.ndarray | None, degree: int | None, medium: Medium | None
) -> Mesh:
    """Return a mesh between `ends`, with element borders at sensors and between layers."""
    assert ends is not None
    ranks = np.linspace(0, len(places) - 1, min(len(places), _MAX_SENSOR_ELEMENTS + 1))
    inner = places[ranks.round().astype(int)]
    # Past the outermost sensor, waves need as fine a first element as before it.
    beyond = 2 * inner[[0, -1]] - inner[[1, -2]]
    borders = np.r_[ends, [] if medium is None or medium.layers is None else medium.layers]
    for place in np.sort(np.r_[inner, beyond]):
        if ends[0] < place < ends[1] and np.abs(
            borders - place
        ).min() > _MIN_ELEMENT_WIDTH * np.ptp(ends):
            borders = np.append(borders, place)
    if degree is None and medium is not None and medium.moving:
        degree = int(np.clip(_MOVING_ROD_MODES // (len(inner) - 1), *_MOVING_DEGREE_RANGE))
    elif degree is None:
        degree = int(
            np.clip(round(_RESTING_ROD_MODES / (len(borders) - 1)), *_RESTING_DEGREE_RANGE)
        )
    if checks.count("degree", degree, least=2) > _MAX_ELEMENT_DEGREE:
        raise ValueError(f"`degree` must be at most {_MAX_ELEMENT_DEGREE}; got {degree}.")
    return make_mesh(np.sort(borders), degree)
