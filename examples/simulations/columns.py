"""Columns of a moving, layered medium, by finite differences that share no code with the package.

The sensors span a length of 1, D is about 1, and the column goes on for a while at both sides.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack
from scipy.signal import lfilter
from scipy.special import erfc, erfcx

SENSORS = np.linspace(0, 1, 5)
_MARGIN, _CELLS, _SUBSTEPS, _SPIN_UP_DAYS = 0.1, 1200, 16, 3


class Record(NamedTuple):
    x: np.ndarray  # rows (place, time)
    y: np.ndarray
    day: float  # the period of the daily wave


def weather(rng: np.random.Generator, days: np.ndarray) -> np.ndarray:
    """A daily wave whose size varies, fronts that last days, and clouds that last hours."""

    def wandering(memory: float) -> np.ndarray:
        keep = np.exp(-(days[1] - days[0]) / memory)
        series = lfilter([1], [1, -keep], lfilter([1], [1, -keep], rng.normal(size=len(days))))
        return series / np.sqrt((1 + keep**2) / (1 - keep**2) ** 3)

    daily = (1 + 0.3 * wandering(1.0)) * np.sin(2 * np.pi * (days + rng.uniform()))
    return daily + 0.7 * wandering(1.0) + 0.15 * wandering(0.05)


def simulate(
    rng: np.random.Generator,
    velocity: float | Callable[[float], float],
    diffusivity: Callable[[np.ndarray], np.ndarray] = np.ones_like,
    *,
    days: int = 10,
    day: float | None = None,
    far_end: float = 0.5,
    noise: float = 0.02,
    sensors: np.ndarray = SENSORS,
    per_day: int = 48,
) -> Record:
    """u_t = (D u_x)_x - v u_x, with weather at both ends. A function for v takes the day.

    By default a day is twice the time that a change needs to cross the sensors. `far_end` is the
    size of the weather at the last one.
    """
    at = velocity if callable(velocity) else lambda _: velocity
    day = day or 2 / (abs(at(0.0)) + 10)
    x = np.linspace(-_MARGIN, 1 + _MARGIN, _CELLS + 1)
    clock = np.arange(-_SPIN_UP_DAYS * per_day * _SUBSTEPS, days * per_day * _SUBSTEPS)
    clock = clock / (per_day * _SUBSTEPS)
    ends = np.array([weather(rng, clock), far_end * weather(rng, clock) + rng.normal()])
    dx, dt = x[1] - x[0], day / (per_day * _SUBSTEPS)
    coupling = diffusivity((x[1:] + x[:-1]) / 2) * dt / dx**2
    u = earlier = np.linspace(*ends[:, 0], len(x))
    readings = []
    for step, now in enumerate(clock):  # second-order backward differences in time
        carried = at(now) * dt / (2 * dx)
        below, above = np.r_[-coupling[:-1] - carried, 0], np.r_[0, -coupling[1:] + carried]
        known = np.r_[ends[0, step], (2 * u - earlier / 2)[1:-1], ends[1, step]]
        diagonal = np.r_[1, 1.5 + coupling[:-1] + coupling[1:], 1]
        earlier, u = u, lapack.dgtsv(below, diagonal, above, known)[3]
        if now >= 0 and step % _SUBSTEPS == 0:
            readings.append(np.interp(sensors, x, u))
    times = day / per_day * np.arange(len(readings))
    rows = np.stack(np.meshgrid(sensors, times), axis=-1).reshape(-1, 2)
    return Record(rows, np.ravel(readings) + rng.normal(0, noise, len(rows)), day)


def breakthrough(
    rng: np.random.Generator, peclet: float, blur: float = 0.0, noise: float = 0.004
) -> tuple[np.ndarray, np.ndarray]:
    """A step of tracer that three sensors record only while it passes, with v = 1, D = 1/`peclet`.

    The inlet is at x = 0 and the sensors at 1, 1.5 and 2. It is fed with a given flux (Lindstrom
    and others 1967), and opens around t = 0 with a standard deviation of `blur` in time.
    """
    x, diffusivity = np.repeat([1.0, 1.5, 2.0], 35), 1 / peclet
    t = x * np.exp(np.tile(np.linspace(-3, 3, 35), 3) * np.sqrt(2 * diffusivity + blur**2))
    delays, weights = np.polynomial.hermite_e.hermegauss(21)
    elapsed = np.maximum(t - blur * delays[:, None], 1e-9)
    ahead, image = ((x + sign * elapsed) / np.sqrt(4 * diffusivity * elapsed) for sign in (-1, 1))
    rest = np.sqrt(elapsed * peclet / np.pi) - (1 + peclet * (x + elapsed)) * erfcx(image) / 2
    u = weights @ (erfc(ahead) / 2 + np.exp(-(ahead**2)) * rest) / weights.sum()
    return np.c_[x, t], u + rng.normal(0, noise, len(u))
